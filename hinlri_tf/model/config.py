"""The settings that define a model's architecture."""

import dataclasses
from typing import Any

from hinlri_tf.equations import Source
from hinlri_tf.support import settings

FORMAT_VERSION = 4
HEADS = ("latent", "grid", "dense", "phase")
BASES = ("midpoint", "res1")
BASES_OF_DENSE_HEAD = ("fourier", "learned")


@dataclasses.dataclass(frozen=True)
class ModelConfig:
    """A model's architecture.

    Attributes:
      equation: The canonical equation: kdv, cnls, cnls_focusing or qnls; or "formula".
      base: The analytic step under the corrector.
      heads: The corrector's heads, whose outputs add.
      iterations: M, the Picard iterations of the `midpoint` base.
      period: kappa; the corrector acts on every iteration whose number is a multiple of kappa.
      shift: Whether the `midpoint` base applies the analytic resonant phase.
      latent_modes: K. The latent band is |k| <= K / 2.
      nodes: The number of times within a step at which the latent head forms products.
      sweeps: The number of the latent head's Picard iterations, each a layer of products.
      width: The width of the trunk networks.
      norm_bound: W_max, the largest spectral norm of any matrix.
      scale_net: Whether the scale lambda is learned, rather than fixed at 1.
      basis: The dense head's restriction: Fourier modes, or a learned matrix.
      seed: Seeds the initial weights.
      scale_free: Whether the band follows the step, and no feature has a unit. Such a model has
        only the two product heads, and ignores `latent_modes`, `scale_net` and `basis`.
      source: The formula, if the equation is one.
      learns_nodes: Whether training also spreads a scale-free model's nodes, and widens its band.
      stabilized: Whether a scale-free model has the two safeguards for long runs: it restores any
        mass that the equation keeps, and leaves the last few modes of KdV's grid uncorrected.
    """

    equation: str
    base: str = "midpoint"
    heads: tuple[str, ...] = ("latent", "grid")
    iterations: int = 1
    period: int = 1
    shift: bool = True
    latent_modes: int = 64
    nodes: int = 12
    sweeps: int = 2
    width: int = 32
    norm_bound: float = 2.1
    scale_net: bool = True
    basis: str = "fourier"
    seed: int = 0
    scale_free: bool = False
    source: Source | None = None
    learns_nodes: bool = False
    stabilized: bool = False

    def __post_init__(self) -> None:
        if not self.heads or set(self.heads) - set(HEADS) or len(set(self.heads)) < len(self.heads):
            raise ValueError(f"heads must be distinct names among {', '.join(HEADS)}")
        for name, choices in (("base", BASES), ("basis", BASES_OF_DENSE_HEAD)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}")
        ranges = {
            "iterations": (0, 16),
            "period": (1, max(1, self.iterations)),
            "latent_modes": (2, 1024),
            "nodes": (2, 128),
            "sweeps": (1, 8),
            "width": (1, 1024),
            "norm_bound": (1e-3, 1e3),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {getattr(self, name)}")
        plain = self.base == "midpoint" and self.shift and self.iterations
        if (self.scale_free or self.source) and not (
            self.scale_free and plain and set(self.heads) <= {"latent", "grid"}
        ):
            raise ValueError(
                "a formula's corrector is scale-free: it takes the latent and grid heads, "
                "on the midpoint base with its shift, and sets its own latent modes"
            )
        if "grid" in self.heads and (self.base != "midpoint" or not self.shift):
            raise ValueError(
                "the grid head corrects the midpoint base with its shift; drop it from heads"
            )


def from_stored(config: dict[str, Any]) -> ModelConfig:
    """The architecture in a stored model's Keras config."""
    settings.check_version("the model", config.get("format_version"), FORMAT_VERSION)
    return settings.from_dict(ModelConfig, config["architecture"])
