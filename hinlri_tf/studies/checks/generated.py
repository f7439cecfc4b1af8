"""Whether `tolerance` is met at every saved time, on generated problems of seven kinds.

Seeds from 100,000 up are for debugging the solver. The study takes those from 0.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hinlri_tf.api.arguments import system_in
from hinlri_tf.api.solution import Solution
from hinlri_tf.api.solve import demo_arguments, solve
from hinlri_tf.engines import SMALLEST_NORM
from hinlri_tf.equations.presets import PRESETS
from hinlri_tf.language import values
from hinlri_tf.spectral import resample
from hinlri_tf.studies.base import Context, Report
from hinlri_tf.studies.checks import independent, manufactured, trust

_PRESETS = [name for name, p in PRESETS.items() if np.ndim(p.length) == 0 and name != "gnlse"]
_KIND_CYCLE = ["presets", *["manufactured"] * 4, *independent.KINDS]  # Seeds take these in turn.
# The limits on steps times points, for a reference by `solve` and for one in NumPy.
_MOST_REFERENCE, _MOST_INDEPENDENT = 2e8, 5e7


def _preset(seed: int) -> dict[str, Any]:
    """The arguments of a preset's demo, with a random amplitude, duration and tolerance."""
    rng, name = np.random.default_rng([seed, 3]), _PRESETS[seed // len(_KIND_CYCLE) % len(_PRESETS)]
    call = demo_arguments(name)
    u0, size = call["u0"], round(rng.uniform(0.7, 1.2), 3)
    fields = u0 if isinstance(u0, dict) else {"u": u0}
    return call | {
        "u0": {name: f"{size}*({text})" for name, text in fields.items()},
        "t_final": call["t_final"] * rng.uniform(0.03, 0.25),
        "tolerance": 10 ** rng.uniform(-6, -2),
        "snapshots": int(rng.choice([2, 7, 30])),
        "num_points": "auto" if rng.random() < 0.5 else call["num_points"],
    }


def _norms(fields: list[np.ndarray]) -> np.ndarray:
    """The root mean square of all `fields` together, at each time. Time is their first axis."""
    return np.sqrt(sum(np.mean(np.abs(u).reshape(len(u), -1) ** 2, 1) for u in fields))


def _error(found: list[np.ndarray], truth: list[np.ndarray], peak: float) -> float:
    """The largest relative error over the times, with norms of at least SMALLEST_NORM * `peak`."""
    distances = _norms([u - v for u, v in zip(found, truth, strict=True)])
    return float(np.max(distances / np.maximum(_norms(truth), SMALLEST_NORM * peak + 1e-300)))


def _against_the_formula(found: Solution, case: manufactured.Manufactured) -> float:
    system = system_in(case.call)

    def exact(times: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
        coordinates = {"t": times.reshape(-1, *[1] * len(shape)), **system.coordinates(shape)}
        samples = (values.sample(case.exact[name], coordinates) for name in system.orders)
        return [np.broadcast_to(u, (times.size, *shape)) for u in samples]

    shape = found.u.shape[1:]
    peak = _norms(exact(np.linspace(0, found.t[-1], 4001), (7,) * len(shape))).max()
    return _error([found.fields[name] for name in system.orders], exact(found.t, shape), peak)


def _against_a_finer_run(found: Solution, call: dict[str, Any]) -> float:
    """The error against ever shorter steps, on twice the points if the solver chose the grid."""
    points = found.x.size * (2 if call["num_points"] == "auto" else 1)
    names, goal = system_in(call).orders, call["tolerance"] / 10
    call = call | {"tolerance": None, "num_points": points, "method": "etdrk4"}

    def fields_after(steps: float) -> list[np.ndarray]:
        solved = solve(**call, dt=found.t[-1] / steps)
        return [solved.fields[name] for name in names]

    # At the start the samples are exact, and their interpolant need not be.
    later = [resample(found.fields[name][1:], (points,)) for name in names]
    return _against_ever_more_steps(
        later, fields_after, found.steps, _MOST_REFERENCE / points, goal
    )


def _against_numpy(found: Solution, call: dict[str, Any], case: independent.Posed) -> float:
    """The error against ever shorter steps of NumPy code that the solver does not share."""
    is_chosen = (case.initial or case.before) and call.get("num_points", "auto") == "auto"
    points, length = found.x.size * (2 if is_chosen else 1), call["length"]
    if case.initial:
        u0 = np.atleast_2d(case.initial(length * (np.arange(points) / points - 0.5)))
    else:
        samples = call["u0"].u[-1] if case.before else call["u0"]
        u0 = independent.interpolated(samples[None], points)

    def fields_after(steps: float) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return list(independent.solved(case.model, u0, length, found.t, round(steps)))

    # Steps that do not resolve every mode can agree on a rough field, and yet be wrong.
    phase = independent.fastest_phase(case.model, found.x.size, length, np.ptp(found.t))
    steps = max(phase / 4 if case.is_rough else found.steps / 2, 30)
    later = [independent.interpolated(u[1:], points) for u in found.fields.values()]
    most_steps, goal = _MOST_INDEPENDENT / points, call["tolerance"] / 10
    return _against_ever_more_steps(later, fields_after, steps, most_steps, goal)


def _against_ever_more_steps(
    later: list[np.ndarray],
    fields_after: Callable[[float], list[np.ndarray]],
    steps: float,
    most_steps: float,
    goal: float,
) -> float:
    """The error of the fields `later`, which omit the start, against `fields_after(steps)`.

    The steps grow until two references agree to within `goal`. If they reach `most_steps` first,
    the distance between the last two is added to the error.
    """
    steps, reference_error = 2.0 * steps, math.inf
    truth = fields_after(steps)
    while reference_error == math.inf or (not reference_error <= goal and steps < most_steps):
        steps *= 1.9
        before, truth = truth, fields_after(steps)
        reference_error = _error(before, truth, 0)
    error = _error(later, [u[1:] for u in truth], _norms(truth).max())
    return error if reference_error <= goal else error + reference_error


def _drawn(seed: int) -> tuple[str, dict[str, Any], Callable[[Solution], float]]:
    """A case's kind, its arguments, and the function that gives the error of its solution."""
    kind = _KIND_CYCLE[seed % len(_KIND_CYCLE)]
    if kind == "manufactured":
        made = manufactured.case(seed)
        return made.kind, made.call, lambda found: _against_the_formula(found, made)
    if kind == "presets":
        call = _preset(seed) | {"periodic": True}
        return "presets, 1-D", call, lambda found: _against_a_finer_run(found, call)
    case = independent.KINDS[kind](np.random.default_rng([seed, 4]))
    call = case.call | ({"u0": solve(**case.before, periodic=True)} if case.before else {})
    return f"{kind}, 1-D", call, lambda found: _against_numpy(found, call, case)


def verified(seed: int) -> trust.Verified:
    """Solves the case of `seed`, and compares its true error with its tolerance."""
    kind, call, error_of = _drawn(seed)
    call = call | {"periodic": True, "workers": 1}
    return trust.verified(kind, lambda: solve(**call), lambda x: (error_of(x), call["tolerance"]))


def run(context: Context) -> Report:
    cases = trust.for_seeds(verified, range(context.pick(1000, 12)), context)
    return trust.summary("The true error over the tolerance, at the worst saved time", cases)
