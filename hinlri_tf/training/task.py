"""From a user's equation and fields to the settings of a training run."""

import dataclasses
import hashlib
import math
import warnings
from typing import Any

import numpy as np

from hinlri_tf.api import arguments
from hinlri_tf.datasets import shards
from hinlri_tf.datasets.config import SPLITS
from hinlri_tf.equations import Frame, System
from hinlri_tf.fields.gaussian import Distribution, normalized
from hinlri_tf.schemes import forms
from hinlri_tf.spectral import Box
from hinlri_tf.support import checks
from hinlri_tf.support.errors import Notice
from hinlri_tf.support.settings import override
from hinlri_tf.training.config import RunConfig, preset

_MOST_CHANGE = 0.15  # tau * the nonlinear rate, at the longest step that is trained.


def _encoded(system: System, u: np.ndarray, num_points: int | None) -> tuple[Frame, np.ndarray]:
    """The frame of a user's fields, and their coefficients."""
    problem = arguments.problem_of(u, system, num_points=num_points)
    frame = problem.frame
    c = frame.encode(problem.samples, frame.time)[0]
    if not frame.grid.mass(c).all():
        raise ValueError("a field is constant or zero, and there is nothing to learn from it")
    return frame, c


def pose(
    system: System,
    name: str,
    scale_free: bool,
    fields: list[np.ndarray],
    num_points: int | None = None,
    t_final: float | None = None,
    octaves: tuple[int, ...] | None = None,
) -> tuple[RunConfig, np.ndarray | None]:
    """The preset `name` adapted to a user's problem, and the coefficients of `fields` or None."""
    frame = Frame.of(system, (32,) * len(system.lengths), system.names)
    if not forms.exists(frame.equation) or frame.equation.is_linear:
        raise ValueError(
            "this equation has no low-regularity step to correct: that takes one dimension, "
            "no damping, no t, and products of up to three fields"
        )
    if fields and system.unknowns[1:]:
        raise ValueError("--input is for one field of first order in time: leave it out")
    own = None
    if len({u.shape[-1] for u in fields}) > 1:
        raise ValueError("the input files must have the same number of samples")
    if fields:
        frame, own = _encoded(system, np.concatenate(list(map(np.atleast_2d, fields))), num_points)
        num_points = frame.points[0]
    config = preset(name, frame.equation, scale_free)
    data, duration = config.data, 1.0
    if fields or data.source or t_final is not None:
        time = 1.0 if t_final is None else abs(checks.number("t_final", t_final))
        duration = checks.number("t_final", time, positive=True) * float(frame.step(1.0))
        if not config.model.scale_free:
            raise ValueError("--input and --t_final need the scale-free corrector, the default one")
    if octaves is None and (fields or data.source):
        rate = frame.equation.nonlinear_rate(
            frame.grid, _typical(frame.grid) if own is None else own
        )
        first = min(10, max(4, math.ceil(math.log2(duration * rate.max() / _MOST_CHANGE + 1e-9))))
        octaves = first, first + data.train.octaves[1] - data.train.octaves[0]
    splits = {}
    for key in SPLITS:
        split = data.split(key)
        split = override(
            split, octaves=octaves, grids=num_points and (num_points,) * len(split.grids)
        )
        if own is not None:
            count = split.fields if key == "train" else len(shards.own_rows(len(own), key))
            digest = hashlib.sha256(own.tobytes()).hexdigest()
            split = override(split, fields=count, distribution=Distribution(own=digest))
        splits[key] = split
    if own is not None and len(own) < 3:
        warnings.warn(
            "with fewer than three fields, none is held out of training", Notice, stacklevel=2
        )
    return override(config, data=dataclasses.replace(data, duration=duration, **splits)), own  # type: ignore[arg-type]


def units(system: System, fields: list[np.ndarray]) -> dict[str, Any]:
    """The scales between a user's variables and those of the records. See `docs/formats.md`."""
    frame = Frame.of(system, (32,), system.names)
    found: dict[str, Any]
    found = {"length": system.lengths[0], "time": frame.time, "amplitude": frame.amplitude}
    if fields and frame.equation.traits.galilean:
        means = np.concatenate([np.atleast_2d(u).real.mean(-1) for u in fields])
        found["means"] = {x: means[shards.own_rows(means.size, x)].tolist() for x in SPLITS}
    return found


def _typical(grid: Box) -> np.ndarray:
    """A field of the benchmark's spectrum and norm."""
    k = grid.magnitudes
    return normalized(grid, (k != 0) * np.exp(1j * k**2)[None] / np.maximum(k, 1))
