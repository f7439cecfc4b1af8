"""The settings of a training run, and the presets."""

import dataclasses
import math
from typing import Any

from hinlri_tf.datasets.config import DataConfig, SplitConfig
from hinlri_tf.equations import Equation, Source
from hinlri_tf.fields.gaussian import Distribution
from hinlri_tf.model import default_config
from hinlri_tf.model.config import ModelConfig

LOSSES = ("bourgain", "l2")
PRESETS = ("smoke", "default", "shipped", "paper", "paper_model")
PAPER_MODEL: dict[str, Any] = {"base": "res1", "heads": ("dense",), "latent_modes": 32}


@dataclasses.dataclass(frozen=True)
class TrainConfig:
    """The settings of the optimization.

    Attributes:
      steps: The number of updates.
      batch_size: Windows per update, over all devices.
      unroll: Solver steps per window, at most the dataset's `window`.
      learning_rate: AdamW's initial rate, which decays to zero along a cosine.
      weight_decay: AdamW's weight decay.
      clip_norm: The largest global norm of a gradient.
      loss: The norm of a window's error: "bourgain" or "l2".
      sobolev: The exponent s of the loss's weight <k>^(2s).
      validations: How many times during training the error of whole held-out runs is measured.
      checkpoint_every: Updates between checkpoints.
      seed: Seeds the order of the windows.
    """

    steps: int
    batch_size: int = 8
    unroll: int = 16
    learning_rate: float = 2e-2
    weight_decay: float = 1e-4
    clip_norm: float = 1.0
    loss: str = "bourgain"
    sobolev: float = 0.0
    validations: int = 4
    checkpoint_every: int = 50
    seed: int = 0

    def __post_init__(self) -> None:
        positive = ("steps", "batch_size", "unroll", "learning_rate", "clip_norm")
        for name in (*positive, "validations", "checkpoint_every"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be positive, not {getattr(self, name)}")
        if self.loss not in LOSSES:
            raise ValueError(f"loss must be one of {', '.join(LOSSES)}")


@dataclasses.dataclass(frozen=True)
class RunConfig:
    """Everything that determines a run's weights."""

    data: DataConfig
    model: ModelConfig
    training: TrainConfig

    def __post_init__(self) -> None:
        if self.training.unroll > self.data.window:
            raise ValueError(f"unroll must be at most the window of {self.data.window} steps")


def learning_rate_for(model: ModelConfig, rate: float) -> float:
    """The learning rate `rate`, capped for the dense head, which needs smaller updates."""
    return min(rate, 3e-3) if "dense" in model.heads else rate


def preset(name: str, equation: Equation, scale_free: bool = True) -> RunConfig:
    """The settings of one of `PRESETS`.

    "paper" is the paper's training of our heads on a fixed band, and "paper_model" the same
    training of the paper's own network. Neither is scale-free.
    """
    if name not in PRESETS:
        raise ValueError(f"preset must be one of {', '.join(PRESETS)}, not {name!r}")
    if scale_free and not name.startswith("paper"):
        return _scale_free(name, equation)
    if Source.of(equation):
        raise ValueError(
            "a formula's corrector is scale-free: it takes the latent and grid heads on the "
            "midpoint base, sets its own latent modes, and has no paper preset"
        )
    return _fixed_scale(name, equation)


def _scale_free(name: str, equation: Equation) -> RunConfig:
    mixed, benchmark = Distribution.mixed(equation), Distribution()
    source = Source.of(equation)
    model = default_config(equation, source)
    # The filters must meet a band that is a small part of its grid, as on the first grid and
    # octave, and one that is most of it, as on the last. The first is half of the test's grid.
    points = 256 if source else 1024
    train = SplitConfig(128, (points // 2, 256), (4, 8), mixed, paired=True)
    validation = SplitConfig(16, (256,), (4, 7), mixed)
    test = SplitConfig(8, (points,), (4, 6), benchmark)
    training = TrainConfig(100, learning_rate=1e-2, loss="l2", validations=2)
    if name == "smoke":
        train = SplitConfig(32, (64,), (4, 5), benchmark, paired=True)
        validation = test = SplitConfig(8, (64,), (4, 5), benchmark)
        model = dataclasses.replace(model, nodes=8, heads=("latent",), learns_nodes=False)
        if not source:  # With one sweep, a formula's step can be worse than `midpoint`.
            model = dataclasses.replace(model, sweeps=1)
        training = dataclasses.replace(training, steps=40, checkpoint_every=10)
    elif name == "shipped":
        train = SplitConfig(384, (128, 256, 384), (4, 9), mixed, paired=True)
        validation = SplitConfig(32, (384,), (4, 8), mixed)
        training = dataclasses.replace(training, steps=360, validations=4)
    data = DataConfig(equation.key, train, validation, test, source=source, refinement=256)
    return RunConfig(data, model, training)


def _fixed_scale(name: str, equation: Equation) -> RunConfig:
    wide, benchmark = Distribution.wide(equation), Distribution()
    model = ModelConfig(equation.key)
    grids = (128, 256, 512)
    if name == "smoke":
        train = SplitConfig(32, (64,), (4, 5), benchmark)
        validation = test = SplitConfig(8, (64,), (4, 5), benchmark)
        model = ModelConfig(equation.key, heads=("grid",))
        training = TrainConfig(40, validations=2, checkpoint_every=10)
    elif name == "default":
        train = SplitConfig(128, grids[:2], (3, 8), wide)
        validation = SplitConfig(16, (256,), (3, 8), wide)
        test = SplitConfig(8, (1024,), (4, 6), benchmark)
        training = TrainConfig(200, validations=2)
    elif name == "shipped":
        train = SplitConfig(384, grids, (3, 10), wide)
        validation = SplitConfig(24, (512,), (3, 10), wide)
        test = SplitConfig(8, (1024,), (4, 6), benchmark)
        model = ModelConfig(equation.key, latent_modes=96, nodes=16)
        training = TrainConfig(600, validations=3)
    else:
        train = SplitConfig(500, grids, (3, 10), wide)
        validation = SplitConfig(100, (256,), (3, 10), wide)
        test = SplitConfig(16, (1024,), (4, 8), benchmark)
        model = ModelConfig(equation.key, latent_modes=32, nodes=8)
        if name == "paper_model":
            model = dataclasses.replace(model, **PAPER_MODEL)
        steps = 250 * math.ceil(500 / 8)
        training = TrainConfig(
            steps, learning_rate=1e-3, sobolev=-0.5, validations=10, checkpoint_every=250
        )
    return RunConfig(DataConfig(equation.key, train, validation, test), model, training)
