"""The settings that determine a dataset's records."""

import dataclasses

from hinlri_tf import equations
from hinlri_tf.fields.gaussian import Distribution

SPLITS = ("train", "validation", "test")


@dataclasses.dataclass(frozen=True)
class SplitConfig:
    """One split of a dataset.

    Attributes:
      fields: The number of fields drawn.
      grids: The numbers of points N, taken in turn.
      octaves: The step sizes that the split serves run from 2^-octaves[0] to 2^-octaves[1].
      distribution: The distribution from which its fields are drawn.
      paired: Whether each of `grids` has one octave of steps to itself, the first the longest. A
        corrector whose band of modes follows the step then trains with one program for each grid.
    """

    fields: int
    grids: tuple[int, ...]
    octaves: tuple[int, int]
    distribution: Distribution
    paired: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.fields <= 10**7:
            raise ValueError(f"a split needs from 1 to 10^7 fields, not {self.fields}")
        if not self.grids or not all(8 <= n <= 2**16 for n in self.grids):
            raise ValueError(f"grids must have from 8 to 65536 points, not {self.grids}")
        if len(self.octaves) != 2 or not 1 <= self.octaves[0] <= self.octaves[1] <= 15:
            raise ValueError(f"octaves must be two rising numbers from 1 to 15, not {self.octaves}")

    def first_octave(self, grid_index: int) -> float:
        """The octave p of the longest step, 2^-p, on the grid `grids[grid_index]`."""
        low, high = self.octaves
        return low + self.paired * max(0, high - low - 1) * grid_index / max(1, len(self.grids) - 1)


@dataclasses.dataclass(frozen=True)
class DataConfig:
    """A dataset: training windows, and validation and test fields solved to the end.

    Attributes:
      equation: The canonical equation: kdv, cnls, cnls_focusing or qnls; or "formula".
      window: The number of steps in a training window.
      seed: 0 takes the paper's seed ranges; any other value takes disjoint ones.
      source: The formula, if the equation is one.
      duration: The time of a whole run, and the unit of every step.
      refinement: The initial ratio of a window's step to the step of its reference.
    """

    equation: str
    train: SplitConfig
    validation: SplitConfig
    test: SplitConfig
    window: int = 16
    seed: int = 0
    source: equations.Source | None = None
    duration: float = 1.0
    refinement: int = 64

    def __post_init__(self) -> None:
        equations.stored(self.equation, self.source)
        if not 0 <= self.seed < 200_000:
            raise ValueError(f"seed must be from 0 to 199999, not {self.seed}")
        if len(self.validation.grids) > 1 or len(self.test.grids) > 1:
            raise ValueError("validation and test fields each have a single grid")

    @property
    def canonical(self) -> equations.Equation:
        """The `Equation` that `equation` and `source` describe."""
        return equations.stored(self.equation, self.source)

    def split(self, name: str) -> SplitConfig:
        """The settings of the split `name`, which is one of `SPLITS`."""
        return {"train": self.train, "validation": self.validation, "test": self.test}[name]
