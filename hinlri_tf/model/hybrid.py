"""An analytic step with a learned corrector inside its iteration."""

import numpy as np

from hinlri_tf import equations
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.corrector import Corrector
from hinlri_tf.model.fixed_scale.corrector import FixedScale
from hinlri_tf.model.layers import Maker, Scope
from hinlri_tf.model.scale_free.corrector import ScaleFree
from hinlri_tf.schemes import Scheme


class Hybrid:
    """The HIN-LRI step. Its weights are Keras variables for training, and arrays for solving.

    Attributes:
      architecture: The settings it was built from.
      corrector: The learned part, in one of two designs.
    """

    def __init__(self, architecture: ModelConfig, make: Maker) -> None:
        self.architecture = architecture
        self.equation = equations.stored(architecture.equation, architecture.source)
        design = ScaleFree if architecture.scale_free else FixedScale
        scope = Scope(make, np.random.default_rng(architecture.seed))
        self.corrector: Corrector = design(scope, architecture, self.equation)

    @property
    def scheme(self) -> Scheme:
        """The corrected step, as a scheme like any other."""
        return self.corrector.scheme

    @property
    def base_scheme(self) -> Scheme:
        """The step without the corrector."""
        return self.corrector.base_scheme
