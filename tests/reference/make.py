"""Makes the reference solutions again, by Lawson's RK4 in NumPy and SciPy alone.

    python -m tests.reference.make [kdv cnls qnls problems typed_problems] [--output=FOLDER]

No step of the solver takes part. On rough fields the steps are so short that no interaction's
phase advances 2 pi in one, so kdv takes half an hour. The stored initial fields of kdv, cnls and
qnls are data, and are kept. For each solution it prints the distance from the stored one.
"""

import argparse
import pathlib

import numpy as np
import scipy.fft

from hinlri_tf.studies import scripts
from hinlri_tf.studies.catalogue import built_in, typed
from hinlri_tf.support import files

HERE = pathlib.Path(__file__).parent

# The dispersion, the nonlinearity and the steps, on [0, 2 pi) up to t = 1.
BUILT_IN = {"kdv": (1 / 6, 1, 2**22), "cnls": (1, -1, 2**19), "qnls": (1, 1, 2**19)}
STEPS = {  # The steps of the reference for each problem of the catalogue.
    "zabusky_kruskal": 60_000,
    "soliton_collision": 200_000,
    "bound_state": 40_000,
    "integrable_turbulence": 15_000,
    "fibre_link": 8_000,
    "kdv_dam_break": 50_000,
    "nls_dam_break": 60_000,
    "talbot_kdv": 1_500_000,
    "strong_rough_kdv": 400_000,
    "strong_rough_nls": 300_000,
    "condensate_2d": 2_000,
    "condensate_3d": 400,
    "self_focusing_2d": 500,
    "ginzburg_landau_2d": 500,
    "zakharov_kuznetsov": 3_000,
    "kuramoto_sivashinsky": 100_000,
    "benjamin_ono": 50_000,
    "microcomb": 40_000,
    "two_polarisations": 1_500,
    "supercontinuum": 8_000,
}


def probes(u):
    """A fixed random choice of up to 4096 samples of `u`: all that is stored of a large field."""
    return u.ravel()[np.random.default_rng(0).permutation(u.size)[:4096]]


def solved(u0, equation, t_final, length, dispersion, nonlinearity, steps):
    """The final samples of a built-in equation from `u0`, on |k| < N/2 and with no aliasing."""
    n, real = u0.shape[-1], equation == "kdv"
    points = 2 * n if equation == "cnls" else 3 * n // 2
    modes = np.arange(n // 2) if real else np.r_[: n // 2, 1 - n // 2 : 0]
    k = 2 * np.pi / length * modes
    to_physical, to_spectral = (
        (scipy.fft.irfft, scipy.fft.rfft) if real else (scipy.fft.ifft, scipy.fft.fft)
    )
    factor = -0.5j * nonlinearity * k if real else 1j * nonlinearity

    def samples(c, count):
        if real:
            return to_physical(c, count, norm="forward")
        wide = np.zeros((*c.shape[:-1], count), complex)
        wide[..., modes] = c
        return to_physical(wide, norm="forward")

    def coefficients(u):
        c = to_spectral(u, norm="forward")
        return c[..., : n // 2] if real else c[..., modes]

    def nonlinear(c):
        u = samples(c, points)
        return factor * coefficients(u * (scripts.power(u) if equation == "cnls" else u))

    linear = 1j * dispersion * (k**3 if real else -(k**2))
    system = scripts.Semidiscrete(
        coefficients(u0), t_final, linear, nonlinear, None, None, lambda c: samples(c, n)
    )
    return scripts.lawson(system, steps)


def of_problem(name):
    return solved(**built_in.problems()[name].call, steps=STEPS[name])


def of_typed_problem(name):
    return probes(scripts.lawson(typed.ten()[name].system, STEPS[name]))


def made(name, stored):
    """The arrays of the file `name`, computed again. `stored` has the arrays that it holds."""
    if name == "problems":
        return {key: of_problem(key) for key in built_in.problems()}
    if name == "typed_problems":
        return {key: of_typed_problem(key) for key in typed.ten()}
    return {"u0": stored["u0"], "u1": solved(stored["u0"], name, 1, 2 * np.pi, *BUILT_IN[name])}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*BUILT_IN, "problems", "typed_problems"])
    parser.add_argument("--output", type=pathlib.Path, default=HERE)
    given = parser.parse_args()
    for name in given.names:
        with np.load(HERE / f"{name}.npz") as file:
            stored = dict(file)
        arrays = made(name, stored)
        for key, u in arrays.items():
            distance = np.linalg.norm(u - stored[key]) / np.linalg.norm(stored[key])
            print(f"{name}, {key}: {distance:.1e}", flush=True)
        with files.replacing_local(given.output / f"{name}.npz") as temporary:
            np.savez(temporary, **arrays)


if __name__ == "__main__":
    main()
