"""The learned corrector, in two designs, and the files that hold its weights."""

import numpy as np

from hinlri_tf import equations
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.corrector import Corrector
from hinlri_tf.model.fixed_scale.corrector import FixedScale
from hinlri_tf.model.layers import Maker, Scope
from hinlri_tf.model.scale_free.corrector import ScaleFree


def build(config: ModelConfig, make: Maker = lambda name, start, trained: start) -> Corrector:
    """A corrector whose weights `make` gives: Keras variables for training, or arrays."""
    design = ScaleFree if config.scale_free else FixedScale
    scope = Scope(make, np.random.default_rng(config.seed))
    return design(scope, config, equations.stored(config.equation, config.source))
