"""Small KdV models, trained alike and kept on disk, for the studies that compare designs."""

import dataclasses
import hashlib
import pathlib
from collections.abc import Callable
from typing import Any, TypeVar

from hinlri_tf.datasets import dataset
from hinlri_tf.datasets.config import DataConfig, SplitConfig
from hinlri_tf.fields.gaussian import Distribution
from hinlri_tf.model.config import ModelConfig
from hinlri_tf.model.network import HinLri
from hinlri_tf.studies.base import Context
from hinlri_tf.studies.timing import timed
from hinlri_tf.support import files
from hinlri_tf.training import run
from hinlri_tf.training.config import RunConfig, TrainConfig, learning_rate_for
from hinlri_tf.training.validation import HeldOut

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Workbench:
    """A dataset of benchmark fields, and the models trained on it."""

    context: Context
    data: dataset.Dataset
    test: HeldOut
    data_seconds: float

    @classmethod
    def open(cls, context: Context) -> "Workbench":
        """The workbench in the context's cache. Its dataset is generated if it is missing."""
        points, octaves = context.pick((128, (4, 8)), (16, (2, 3)))
        sizes = context.pick((256, 8, 8), (8, 2, 2))
        train, validation, test = (
            SplitConfig(n, (points,), octaves, Distribution()) for n in sizes
        )
        config = DataConfig("kdv", train, validation, test, window=context.pick(16, 2))
        folder = context.folder / "cache" / "variants"
        data, spent = _timed(folder / "data.json", lambda: dataset.ensure(config, folder / "data"))
        return cls(context, data, HeldOut.of(data, "test"), spent)

    @property
    def description(self) -> str:
        """The set-up, for a table's title."""
        train = self.data.config.train
        return (
            f"KdV, gamma = 0.5, N = {train.grids[0]}, {train.fields} windows, "
            f"{len(self.test.initial)} test fields"
        )

    def updates(self, model: ModelConfig) -> int:
        """The number of updates for `model`. Heads with no analytic starting point get more."""
        return self.context.pick(600 if {"dense", "phase"} & set(model.heads) else 100, 1)

    def train(self, model: dict[str, Any], **training: Any) -> tuple[HinLri, float]:
        """A model trained with the given changes to the defaults, and the seconds that took."""
        architecture = ModelConfig("kdv", **model)
        rate = learning_rate_for(architecture, TrainConfig.learning_rate)
        settings = {"unroll": self.data.config.window, "learning_rate": rate, **training}
        config = RunConfig(
            self.data.config,
            architecture,
            TrainConfig(self.updates(architecture), validations=1, **settings),
        )
        digest = hashlib.sha256(repr(config).encode()).hexdigest()[:12]
        folder = self.context.folder / "cache" / "variants" / digest
        return _timed(folder / "time.json", lambda: run.train_model(config, folder, self.data))


def _timed(path: pathlib.Path, job: Callable[[], T]) -> tuple[T, float]:
    """The result of the cached `job`, and the seconds of its first run, as stored at `path`."""
    spent, result = timed(job)
    if not path.exists():
        files.write_json(path, spent)
    return result, float(files.read_json(path))
