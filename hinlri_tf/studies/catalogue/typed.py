"""Problems beyond the built-in equations: each as a call of `solve`, and as a script has it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from hinlri_tf.equations.presets import PRESETS
from hinlri_tf.language import values
from hinlri_tf.studies.catalogue import Case
from hinlri_tf.studies.scripts import Map, Semidiscrete, power

# A nonlinear term's coefficients, from the field's and the transforms `physical` and `spectral`.
Term = Callable[[np.ndarray, Map, Map], np.ndarray]


class _Grid:
    """A script's grid, centred on the origin. Its coordinates `x` and wavenumbers `k` broadcast."""

    def __init__(self, points: tuple[int, ...], lengths: tuple[float, ...], real: bool = False):
        self.points, self.lengths, self.real = points, lengths, real
        sides = list(zip(points, lengths, strict=True))
        self.x = np.ix_(*((np.arange(n) / n - 0.5) * length for n, length in sides))
        k = [math.tau * scipy.fft.fftfreq(n, length / n) for n, length in sides]
        self.k = np.ix_(*k[:-1], np.abs(k[-1][: points[-1] // 2 + 1]) if real else k[-1])
        self.k2 = sum(part**2 for part in self.k)

    def sample(self, formula: str) -> np.ndarray:
        return np.broadcast_to(
            values.sample(formula, dict(zip("xyz", self.x, strict=False))), self.points
        )

    def case(
        self,
        u0: str | np.ndarray,
        equation: str | list[str],
        t_final: float,
        target: float,
        linear: Any,
        *,
        term: Term,
        **more: Any,
    ) -> Case:
        """The case of `equation`, which a script solves as c_t = `linear` c + `term`.

        The script has no padding, and uses SciPy's threads in two and three dimensions. `more`
        holds further arguments of `solve`.
        """
        u = self.sample(u0)[None] if isinstance(u0, str) else u0
        u = u if self.real else u + 0j
        options = {"axes": range(1, u.ndim), "workers": -1 if u.ndim > 2 else 1}
        spectral = functools.partial(scipy.fft.rfftn if self.real else scipy.fft.fftn, **options)
        physical = functools.partial(scipy.fft.irfftn if self.real else scipy.fft.ifftn, **options)
        system = Semidiscrete(
            spectral(u),
            t_final,
            linear + 0j,
            lambda c: term(c, physical, spectral),
            physical,
            spectral,
            physical,
        )
        call = {
            "u0": dict(zip("uv", u, strict=False)),
            "equation": equation,
            "t_final": t_final,
            "length": self.lengths,
            "origin": tuple(-length / 2 for length in self.lengths),
            "periodic": True,
        }
        return Case(call | more, target, system, u0 if isinstance(u0, str) else "")

    def schrodinger(self, *problem: Any, phase_rate: Map, area: Map | None = None) -> Case:
        """A `case` with the nonlinear term i phase_rate(u) u. For `area`, see `Semidiscrete`."""

        def term(c: np.ndarray, physical: Map, spectral: Map) -> np.ndarray:
            u = physical(c)
            return spectral(1j * phase_rate(u) * u)

        case = self.case(*problem, term=term)
        system = case.systems()[False]._replace(
            nonlinear_flow=lambda u, h: u * np.exp(1j * h * phase_rate(u)), area=area
        )
        return case._replace(system=system)

    def trapped(self, shape: str, trap: str, g: float, t_final: float) -> Case:
        """A condensate in the potential `trap`, which starts as `shape` scaled to unit mass."""
        norm = math.sqrt(power(self.sample(shape)).mean() * math.prod(self.lengths))
        potential = self.sample(trap)
        equation = f"i*u_t + laplacian(u)/2 = {trap}*u + {g}*abs(u)^2*u"
        problem = f"{shape}/{norm!r}", equation, t_final, 1e-4, -0.5j * self.k2
        return self.schrodinger(*problem, phase_rate=lambda u: -potential - g * power(u))

    def advected(self, *problem: Any, degree: int = 2) -> Case:
        """A `case` whose nonlinear term is -u^(degree - 1) u_x."""
        slope = -1j * self.k[0] / degree

        def term(c: np.ndarray, physical: Map, spectral: Map) -> np.ndarray:
            u = physical(c)
            return slope * spectral(u * u if degree == 2 else u * u * u)

        return self.case(*problem, term=term)


def _cubic(factor: complex, pump: float = 0.0) -> Term:
    """The nonlinear term `factor` |u|^2 u + `pump`."""

    def term(c: np.ndarray, physical: Map, spectral: Map) -> np.ndarray:
        u = physical(c)
        return spectral(factor * power(u) * u + pump if pump else factor * power(u) * u)

    return term


def supercontinuum(u0: str | np.ndarray, metres: float, points: int = 8192, **others: Any) -> Case:
    """The fibre of Dudley, Genty and Coen (2006). `others` replace its operators D, R or S."""
    grid, operators = _Grid((points,), (12.5,)), {**PRESETS["gnlse"].operators, **others}
    (k,) = grid.k
    steepening, raman = 0.11j * operators["S"](k), operators["R"](k)[: points // 2 + 1]

    def term(c: np.ndarray, physical: Map, spectral: Map) -> np.ndarray:
        u = physical(c)
        return np.asarray(
            steepening * spectral(u * scipy.fft.irfft(raman * scipy.fft.rfft(power(u))))
        )

    equation = "u_t = D(u) + 0.11*i*S(u*R(abs(u)^2))"
    return grid.case(u0, equation, metres, 1e-3, operators["D"](k), term=term, operators=operators)


def _two_polarisations(seed: int, t_final: float) -> Case:
    """Manakov's system for a fibre, with five channels of random phases on each polarisation."""
    grid = _Grid((16384,), (2048,))
    (k,) = np.abs(grid.k)
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(seed).integers(4, size=(2, k.size)))
    signal = scipy.fft.ifft(symbols * (k < 2.5 * np.pi) * (k % np.pi > 0.2))
    signal *= np.sqrt(0.1 / power(signal).sum(0).mean())
    formulas = [f"i*{f}_t + {f}_xx/2 + (abs(u)^2 + abs(v)^2)*{f} = 0" for f in "uv"]
    problem = signal, formulas, t_final, 1e-3, -0.5j * grid.k2
    return grid.schrodinger(*problem, phase_rate=lambda u: power(u).sum(0))


def ten(s: float = 1.0) -> dict[str, Case]:
    """Ten problems on which the solver was tuned. A factor `s` near 1 varies fields and times."""
    focus, spiral = _Grid((256, 256), (32, 32)), _Grid((128, 128), (50, 50))
    plasma, comb = _Grid((192, 128), (48, 32), True), _Grid((768,), (100,))
    flame, deep = _Grid((192,), (32 * np.pi,), True), _Grid((1024,), (20 * np.pi,), True)
    return {
        "condensate_2d": _Grid((160, 160), (22, 22)).trapped(
            f"(x - {s} + i*y)*exp(-(x^2 + y^2)/7)", "(x^2 + 1.21*y^2)/2", 200, 3 * s
        ),
        "condensate_3d": _Grid((64, 64, 40), (16, 16, 9)).trapped(
            f"exp(-((x - {s}/2)^2 + y^2)/4 - 0.7*z^2)", "(x^2 + y^2 + 4*z^2)/2", 60, 1.5 * s
        ),
        "self_focusing_2d": focus.schrodinger(
            f"2.6*exp(-(x^2 + {s}*y^2/1.5)/2)",
            "i*u_t + laplacian(u) + abs(u)^2*u/(1 + abs(u)^2/20) = 0",
            *(1.2 * s, 1e-4, -1j * focus.k2),
            phase_rate=lambda u: 20 - 400 / (20 + power(u)),
        ),
        "ginzburg_landau_2d": spiral.case(
            f"(i*x + {s}*y)*exp(-0.06*(x^2 + y^2))/2",
            "u_t = laplacian(u) + u - (1 + 1.3*i)*abs(u)^2*u",
            *(12 * s, 1e-4, 1 - spiral.k2),
            term=_cubic(-1 - 1.3j),
        ),
        "zakharov_kuznetsov": plasma.advected(
            f"5*{s}*exp(-((x + 8)^2 + y^2)/9)",
            "u_t + u*u_x + dx(laplacian(u)) = 0",
            *(3 * s, 1e-4, 1j * plasma.k[0] * plasma.k2),
        ),
        "kuramoto_sivashinsky": flame.advected(
            f"cos(x/16)*({s} + sin(x/16))",
            "u_t + u*u_x + u_xx + u_xxxx = 0",
            *(80 * s, 1e-5, flame.k2 - flame.k2**2),
        ),
        "benjamin_ono": deep.advected(
            f"2*{s}*cos(x/10)", "u_t + u*u_x + hilbert(u_xx) = 0", 12 * s, 1e-4, -1j * deep.k2
        ),
        "microcomb": comb.case(
            f"0.1 - 0.3*i + 3.2*{s}*sech(2.2*x)",
            "u_t = -(1 + 5*i)*u + i*abs(u)^2*u + i*u_xx + 2.3",
            *(20 * s, 1e-5, -1 - 5j - 1j * comb.k2),
            term=_cubic(1j, 2.3),
        ),
        "two_polarisations": _two_polarisations(round(100 * s), 10 * s),
        "supercontinuum": supercontinuum(f"55*{s}*sech(x/0.0284)", 0.1 * s),
    }


def more_tuned(s: float = 1.0) -> dict[str, Case]:
    """Five more problems on which the solver was tuned. The factor `s` is as in `ten`."""
    lattice, beam = _Grid((192, 192), (8 * np.pi,) * 2), _Grid((48, 48, 48), (20, 20, 20))
    stripes, wave = _Grid((128, 128), (20 * np.pi,) * 2, True), _Grid((1024,), (80,), True)
    fibre, wells = _Grid((2048,), (80,)), lattice.sample("1.5*(cos(x)^2 + cos(y)^2)")
    return {
        "optical_lattice_2d": lattice.schrodinger(
            f"1.2*{s}*exp(-(x^2 + y^2)/8 + i*x/2)",
            "i*u_t + laplacian(u)/2 = 1.5*(cos(x)^2 + cos(y)^2)*u + abs(u)^2*u",
            *(2 * s, 1e-5, -0.5j * lattice.k2),
            phase_rate=lambda u: -wells - power(u),
        ),
        "cubic_quintic_3d": beam.schrodinger(
            f"{s}*exp(-(x^2 + y^2)/8 - z^2/5)",
            "i*u_t + laplacian(u)/2 + (abs(u)^2 - abs(u)^4)*u = 0",
            *(2 * s, 1e-4, -0.5j * beam.k2),
            phase_rate=lambda u: 0.25 - (power(u) - 0.5) ** 2,
        ),
        "swift_hohenberg_2d": stripes.case(
            f"0.5*{s}*exp(-(x^2 + y^2)/60)*(cos(x) + sin(0.6*x + 0.8*y))",
            "u_t = -0.7*u - 2*laplacian(u) - laplacian(laplacian(u)) - u^3",
            *(40 * s, 1e-5, 0.3 - (1 - stripes.k2) ** 2),
            term=_cubic(-1),
        ),
        "mkdv_breather": wave.advected(
            f"3*{s}*sech(x)*cos(1.5*x)",
            "u_t + u^2*u_x + u_xxx = 0",
            *(2 * s, 1e-5, 1j * wave.k[0] ** 3),
            degree=3,
        ),
        "third_order_fibre": fibre.schrodinger(
            f"3*{s}*sech(x)",
            "i*u_t + u_xx/2 - 0.02*i*u_xxx + abs(u)^2*u = 0",
            *(1.5 * s, 1e-4, -0.5j * fibre.k2 - 0.02j * fibre.k[0] ** 3),
            phase_rate=power,
        ),
    }


def held_back(s: float = 1.0) -> dict[str, Case]:
    """Five problems on which nothing was tuned. The factor `s` is as in `ten`."""
    drop, phases = _Grid((192, 192), (36, 36)), _Grid((128, 128), (40, 40), True)
    water, pair = _Grid((768,), (200,), True), _Grid((2048,), (120,))
    film = _Grid((512,), (150,), True)
    sech = [pair.sample(f"1.2*{s}*sech(1.2*(x + {6 * v}))*exp({v}*i*x)") for v in (1, -1)]
    coupled = [
        f"i*{f}_t + {f}_xx/2 + (abs({f})^2 + 2*abs({g})^2/3)*{f} = 0" for f, g in ("uv", "vu")
    ]

    def cahn_hilliard(c: np.ndarray, physical: Map, spectral: Map) -> np.ndarray:
        u = physical(c)
        return np.asarray(-phases.k2 * spectral(u * u * u))

    return {
        "droplets_2d": drop.schrodinger(
            f"0.9*{s}*(exp(-((x - 5)^2 + (y - 1)^2)/8 - i*x) + exp(-((x + 5)^2 + y^2)/8 + i*x))",
            "i*u_t + laplacian(u)/2 + (abs(u)^2 - abs(u)^4/2)*u = 0",
            *(6 * s, 1e-4, -0.5j * drop.k2),
            phase_rate=lambda u: 0.5 - (power(u) - 1) ** 2 / 2,
        ),
        "cahn_hilliard_2d": phases.case(
            f"0.3*{s}*(cos(pi*x/5)*sin(3*pi*y/20) + sin(pi*(x + 3*y)/20))",
            "u_t = laplacian(u^3 - u - laplacian(u))",
            *(30 * s, 1e-4, phases.k2 - phases.k2**2),
            term=cahn_hilliard,
        ),
        "kawahara": water.advected(
            f"2*{s}*exp(-x^2/30)",
            "u_t + u*u_x + u_xxx - dx(u, 5) = 0",
            *(40 * s, 1e-5, 1j * (water.k[0] ** 3 + water.k[0] ** 5)),
        ),
        "birefringent_fibre": pair.schrodinger(
            np.array(sech),
            coupled,
            *(14 * s, 1e-5, -0.5j * pair.k2),
            phase_rate=lambda u: power(u) + power(u[::-1]) * (2 / 3),
        ),
        "falling_film": film.advected(
            f"{s}*exp(-x^2/20)*cos(0.7*x)",
            "u_t + u*u_x + u_xx + 0.5*u_xxx + u_xxxx = 0",
            *(40 * s, 1e-5, film.k2 - film.k2**2 + 0.5j * film.k[0] ** 3),
        ),
    }


def varying_dispersion(s: float = 1.0) -> dict[str, Case]:
    """A tapered fibre and a dispersion map, whose scripts integrate the dispersion exactly."""
    grid = _Grid((2048,), (80,))

    def fibre(u0: str, dispersion: str, t_final: float, area: Map) -> Case:
        equation = f"i*u_t + {dispersion}*u_xx/2 + abs(u)^2*u = 0"
        problem = u0, equation, t_final * s, 1e-4, -0.5j * grid.k2
        return grid.schrodinger(*problem, phase_rate=power, area=area)

    return {
        "taper": fibre(f"1.4*{s}*sech(x)", "exp(-t/8)", 12, lambda t: -8 * np.expm1(-t / 8)),
        "dispersion_map": fibre(
            f"{s}*exp(-x^2/2)",
            "(0.3 + 4*sign(sin(2*pi*t)))",
            20,
            lambda t: 0.3 * t + 4 * np.abs(t - np.round(t)),
        ),
    }


# The sets of problems, each under the title of its table in the benchmark.
SETS = {
    "Problems on which the solver was tuned, at other fields and durations": ten,
    "Five more on which it was tuned": more_tuned,
    "Held back from the tuning": held_back,
    "Dispersion that varies in t": varying_dispersion,
}
