"""The flags that describe a dataset, which `generate` and `train` share."""

from typing import TYPE_CHECKING

from absl import flags

from launch import common

if TYPE_CHECKING:
    from hinlri_tf.datasets.dataset import Dataset
    from hinlri_tf.training.config import RunConfig

_EQUATION = flags.DEFINE_enum("equation", None, common.EQUATIONS, "The equation.", required=True)
_NONLINEARITY = flags.DEFINE_float("nonlinearity", None, "For cnls, a positive value focuses.")
_PRESET = flags.DEFINE_enum(
    "preset", "default", ["smoke", "default", "shipped", "paper"], "The settings that flags amend."
)
SEED = flags.DEFINE_integer("seed", None, "Seeds the fields, and in training the weights too.")
_TRAIN = flags.DEFINE_integer("train_fields", None, "The number of training windows.")
_VALIDATION = flags.DEFINE_integer("validation_fields", None, "The number of validation fields.")
_TEST = flags.DEFINE_integer("test_fields", None, "The number of test fields.")
_GRIDS = flags.DEFINE_list("grids", None, "The numbers of points to train on, in turn.")
BLOCKS = flags.DEFINE_integer(
    "blocks_per_shard", 4, "Blocks of 8 records in a shard. It changes no record.", lower_bound=1
)


def run_config() -> "RunConfig":
    """The preset, with the data flags applied."""
    from hinlri_tf import equations
    from hinlri_tf.support.settings import override
    from hinlri_tf.training.config import preset

    config = preset(_PRESET.value, equations.get(_EQUATION.value, _NONLINEARITY.value))
    if _GRIDS.value is not None and not all(n.isdigit() for n in _GRIDS.value):
        raise ValueError("grids must be whole numbers, as in --grids=128,256")
    grids = None if _GRIDS.value is None else tuple(map(int, _GRIDS.value))
    data = override(
        config.data,
        seed=SEED.value,
        train=override(config.data.train, fields=_TRAIN.value, grids=grids),
        validation=override(config.data.validation, fields=_VALIDATION.value),
        test=override(config.data.test, fields=_TEST.value),
    )
    return override(config, data=data)


def print_counts(data: "Dataset") -> None:
    """Says what became of each split's fields."""
    from hinlri_tf.datasets.config import SPLITS

    for split in SPLITS:
        usable, blown_up, inaccurate = data.counts(split).values()
        print(
            f"{split}: {usable} fields ({blown_up} more blew up, "
            f"{inaccurate} lacked an accurate reference)"
        )
