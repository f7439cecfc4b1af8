"""The grid, transforms and phi functions, in operations that every engine can run."""

from hinlri_tf.spectral.axis import fast_size
from hinlri_tf.spectral.box import Box, Shape
from hinlri_tf.spectral.flow import Flow
from hinlri_tf.spectral.functions import (
    abs2,
    as_row,
    cexp,
    cis,
    from_real_vector,
    phi1,
    phis,
    rotation,
    sinc,
    squared_norm,
    to_real_vector,
)
from hinlri_tf.spectral.interpolation import STAGGER, interpolate, resample
from hinlri_tf.spectral.ops import Operator, Tensor, as_complex, as_real, is_complex, scale
from hinlri_tf.spectral.scattered import sampler, values_at
from hinlri_tf.spectral.spectrum import TAIL_START, Spectrum, axis_tails, outermost_tails, power_of
