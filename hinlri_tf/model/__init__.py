"""The learned corrector, in two designs, and the files that hold its weights."""

import functools

import numpy as np

from hinlri_tf import equations
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.corrector import Corrector
from hinlri_tf.model.fixed_scale.corrector import FixedScale
from hinlri_tf.model.layers import Maker, Scope
from hinlri_tf.model.scale_free import bands
from hinlri_tf.model.scale_free.corrector import ScaleFree


def _initial_value(name: str, start: np.ndarray, is_trained: bool) -> np.ndarray:
    return start


def build(config: ModelConfig, make: Maker = _initial_value) -> Corrector:
    """A corrector whose weights `make` gives: Keras variables for training, or arrays."""
    design = ScaleFree if config.scale_free else FixedScale
    scope = Scope(make, np.random.default_rng(config.seed))
    return design(scope, config, equations.stored(config.equation, config.source))


def default_config(equation: equations.Equation, source: equations.Source | None) -> ModelConfig:
    """The architecture that an equation gets unless another is asked for."""
    # Where the terms of second order cancel, much of the defect is of higher order.
    nodes, sweeps = equation.traits.nodes, 3 if bands.cancels(equation) else 2
    return ModelConfig(
        equation.key,
        nodes=nodes,
        sweeps=sweeps,
        scale_free=True,
        source=source,
        learns_nodes=True,
        # A formula has no shipped weights, so its calls with dt must keep their numbers.
        stabilized=equation.traits.is_canonical,
    )


@functools.lru_cache(maxsize=16)
def untrained(equation: equations.Equation) -> Corrector:
    """The equation's default corrector before training: its derived terms, with all filters 1."""
    scope = Scope(_initial_value, np.random.default_rng(0))
    return ScaleFree(scope, default_config(equation, None), equation)
