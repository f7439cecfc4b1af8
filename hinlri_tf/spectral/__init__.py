"""Grids, transforms and phi functions, in operations that every engine can run."""

from hinlri_tf.spectral.box import Box, resample
from hinlri_tf.spectral.flow import Flow
from hinlri_tf.spectral.functions import abs2, cexp, cis, phi1, phis, rotation, sinc
from hinlri_tf.spectral.grid import Grid, Modes, Operator, fast_size

__all__ = [
    "Box",
    "Flow",
    "Grid",
    "Modes",
    "Operator",
    "abs2",
    "cexp",
    "cis",
    "fast_size",
    "phi1",
    "phis",
    "resample",
    "rotation",
    "sinc",
]
