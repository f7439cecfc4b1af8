"""The flags that describe a dataset, which `generate` and `train` share."""

import functools
from typing import TYPE_CHECKING, Any

from absl import flags

from launch import field_flags, keyword_flags

if TYPE_CHECKING:
    from hinlri_tf.datasets.config import DataConfig
    from hinlri_tf.datasets.dataset import Dataset
    from hinlri_tf.equations import System
    from hinlri_tf.training.config import RunConfig

flags.adopt_module_key_flags(field_flags)
_EQUATION = flags.DEFINE_string(
    "equation", None, "kdv, cnls, qnls, a preset, or formulas with ; between them.", required=True
)
keyword_flags.define(keyword_flags.EQUATION_KEYWORDS)
_PRESET = flags.DEFINE_enum(
    "preset",
    "default",
    ["smoke", "default", "shipped", "paper", "paper_model"],
    "The settings that flags amend.",
)
_T_FINAL = flags.DEFINE_float("t_final", None, "The time of your runs, for a formula or --input.")
_OCTAVES = flags.DEFINE_list("octaves", None, "P,Q trains for runs of 2^P to 2^Q steps.")
SEED = flags.DEFINE_integer("seed", None, "Seeds the fields, and in training the weights too.")
_TRAIN = flags.DEFINE_integer("train_fields", None, "The number of training windows.")
_VALIDATION = flags.DEFINE_integer("validation_fields", None, "The number of validation fields.")
_TEST = flags.DEFINE_integer("test_fields", None, "The number of test fields.")
_GRIDS = flags.DEFINE_list("grids", None, "The numbers of points to train on, in turn.")
_POINTS = flags.DEFINE_integer("num_points", None, "One grid for training, validation and test.")
BLOCKS = flags.DEFINE_integer(
    "blocks_per_shard", 4, "Blocks of 8 records in a shard. It changes no record.", lower_bound=1
)


def _whole_numbers(flag: flags.FlagHolder[Any], example: str) -> Any:
    if flag.value is not None and not all(n.isdecimal() for n in flag.value):
        raise ValueError(f"{flag.name} must be whole numbers, as in --{flag.name}={example}")
    return flag.value and tuple(map(int, flag.value))


@functools.cache
def _given() -> tuple["System", list[Any]]:
    """The equation, and the samples in each input file."""
    from hinlri_tf.equations import system_of

    keywords = keyword_flags.given({})
    fields = [field_flags.read(path) for path in field_flags.INPUT.value or []]
    if fields and fields[0].length is not None:
        keywords.setdefault("length", fields[0].length)
    return system_of(keyword_flags.formulas([_EQUATION.value]), **keywords), [x.u for x in fields]


def units() -> dict[str, Any]:
    """The scales that turn a dataset's records into the user's variables."""
    from hinlri_tf.training import task

    return task.units(*_given())


def run_config(scale_free: bool, stored: "DataConfig | None" = None) -> tuple["RunConfig", Any]:
    """The preset with the data flags applied, and the coefficients of the user's fields or None.

    `stored` settings may be from a release with other defaults. The result keeps their training
    grids, their range of steps, and any linear interpolation in an operator's table.
    """
    from hinlri_tf.datasets.config import SPLITS
    from hinlri_tf.support.settings import override
    from hinlri_tf.training import task

    system, fields = _given()
    sizes = _POINTS.value, _T_FINAL.value, _whole_numbers(_OCTAVES, "4,9")
    config, user_fields = task.pose(system, _PRESET.value, scale_free, fields, *sizes)
    if stored and stored.source != config.data.source:
        older = task.pose(system.with_straight_tables(), _PRESET.value, scale_free, fields, *sizes)
        config, user_fields = (
            older if stored.source == older[0].data.source else (config, user_fields)
        )
    if user_fields is not None and _GRIDS.value:
        raise ValueError(
            "--input is trained on its own grid: leave --grids out, or give --num_points"
        )
    grids = _whole_numbers(_GRIDS, "128,256")
    if grids and config.data.train.paired and not grids[1:]:
        grids *= len(config.data.train.grids)
    if stored and not (grids or _POINTS.value or fields):
        grids = stored.train.grids
    data = override(
        config.data,
        seed=SEED.value,
        train=override(config.data.train, fields=_TRAIN.value, grids=grids),
        validation=override(config.data.validation, fields=_VALIDATION.value),
        test=override(config.data.test, fields=_TEST.value),
    )
    if stored and not _OCTAVES.value:
        kept = {x: override(data.split(x), octaves=stored.split(x).octaves) for x in SPLITS}
        data = override(data, **kept)
    return override(config, data=data), user_fields


def print_counts(data: "Dataset") -> None:
    """Prints how many fields of each split are usable, blew up, or lack an accurate reference."""
    from hinlri_tf.datasets.config import SPLITS

    for split in SPLITS:
        usable, blown_up, inaccurate = data.counts(split).values()
        print(
            f"{split}: {usable} fields ({blown_up} more blew up, "
            f"{inaccurate} lacked an accurate reference)"
        )
