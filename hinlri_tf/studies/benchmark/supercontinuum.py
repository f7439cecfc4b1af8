"""The whole supercontinuum of Dudley, Genty and Coen (2006), beside the gnlse package."""

import contextlib
import functools
import importlib.util
import io
import types
from typing import Any

import numpy as np

from hinlri_tf.api.solve import solve
from hinlri_tf.equations import presets
from hinlri_tf.studies import scripts
from hinlri_tf.studies.base import Context, Report, relative
from hinlri_tf.studies.catalogue import typed
from hinlri_tf.studies.timing import timed
from hinlri_tf.support import figures
from hinlri_tf.support.tables import Cell, Table, cell_text

_LIGHT = 299792.458  # The speed of light, in nm / ps.


def _times(points: int) -> np.ndarray:
    """The times in ps at which the gnlse package samples a pulse. None of them is 0."""
    window = 12.5 * (points - 1) / points
    return np.linspace(-window / 2, window / 2, points)


def _gnlse(u0: np.ndarray, metres: float, tolerance: float) -> tuple[float, np.ndarray]:
    """The seconds that the gnlse package takes for `metres` of fibre, and its final field."""
    import gnlse

    setup = gnlse.GNLSESetup()
    setup.resolution, setup.time_window = u0.size, np.ptp(_times(u0.size))
    setup.z_saves, setup.fiber_length, setup.pulse_model = 2, metres, u0
    setup.wavelength, setup.nonlinearity, setup.self_steepening = 835, 0.11, True
    # The package's own Taylor series needs a NumPy older than ours.
    dispersion = presets.PRESETS["gnlse"].operators["D"]
    setup.dispersion_model = types.SimpleNamespace(D=lambda frequency: dispersion(-frequency))
    setup.raman_model, setup.rtol, setup.atol = gnlse.raman_blowwood, tolerance, tolerance / 10
    with contextlib.redirect_stderr(io.StringIO()):
        return timed(lambda: gnlse.GNLSE(setup).run().At[-1])


def _gnlse_operators(points: int) -> dict[str, Any]:
    """The Raman and self-steepening operators R and S, as the gnlse package discretizes them.

    The package transforms samples of the Raman response, which lie half a sample late.
    """
    import gnlse

    response = np.fft.fft(np.fft.fftshift(gnlse.raman_blowwood(_times(points))[1])) * 12.5 / points

    def raman(k: np.ndarray) -> np.ndarray:
        return 0.82 + 0.18 * response[np.rint(k * 12.5 / (2 * np.pi)).astype(int) % points]

    return {"R": raman, "S": lambda k: 1 - k * 835 / (2 * np.pi * _LIGHT)}


def run(context: Context) -> Report:
    """The times, and the errors against a NumPy script with far more steps on the same points.

    The script and the package keep the mode N / 2 of the intensity, and we drop it. On the usual
    8192 points that alone puts us 5e-4 from the script, whatever our steps.
    """
    points, metres, steps = context.pick((8192, 0.15, 24000), (1024, 1e-3, 200))
    is_installed = importlib.util.find_spec("gnlse")
    u0 = 100 / np.cosh(_times(points) / 0.0284) + 0j
    operators = _gnlse_operators(points) if is_installed else {}
    case = typed.supercontinuum(u0[None], metres, points, **operators)
    truth, check = (scripts.etdrk4(case.systems()[False], n)[0] for n in (steps, 2 * steps // 3))
    table = Table("A supercontinuum", ["Solver", "Seconds", "Error", "Its time / ours"])
    table.add("The reference, with two thirds of its steps", "", relative(check, truth), "")
    fields = {"reference": truth}
    for rtol in context.pick((1e-5, 1e-6, 1e-7), (1e-5,)):
        theirs, error = 0.0, rtol * 1e4
        if is_installed:
            theirs, fields["gnlse"] = _gnlse(u0, metres, rtol)
            error = relative(fields["gnlse"], truth)
        tolerance = min(error, 0.1)
        ours, found = timed(functools.partial(solve, **case.call, tolerance=tolerance, padding=1))
        fields["ours"] = found.u[-1]
        reached = relative(found.u[-1], truth)
        if is_installed:
            ratio: Cell = theirs / ours if reached <= error else "none: ours is less accurate"
            table.add(f"`gnlse`, rtol {rtol:g}", theirs, error, ratio)
        table.add(f"Ours, tolerance {cell_text(tolerance)}", ours, reached, "")
    figure, (plot,) = figures.panels(1, 1)
    figure.set_size_inches(9, 3.6)
    wavelength = 1 / (1 / 835 - np.fft.fftshift(np.fft.fftfreq(points, 12.5 / points)) / _LIGHT)
    for name, field in fields.items():
        decibels = 20 * np.log10(np.abs(np.fft.fftshift(np.fft.fft(field))) + 1e-30)
        plot.plot(wavelength, decibels, label=name, linewidth=0.7)
    plot.set(xlim=(450, 1350), ylim=(10, 90))
    figures.label(plot, "The spectrum after 15 cm", "wavelength, nm", "dB")
    return Report([table], figure)
