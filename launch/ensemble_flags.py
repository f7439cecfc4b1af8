"""The flags that describe many members, which `ensemble` and `generate --members` share."""

from typing import TYPE_CHECKING

from absl import flags

from hinlri_tf.running import keywords
from launch import field_flags, keyword_flags, problem_flags

if TYPE_CHECKING:
    from hinlri_tf.ensembles.members import Ensemble

flags.adopt_module_key_flags(problem_flags)
keyword_flags.define(keywords.names_for("solve"))
flags.mark_flag_as_required("members")
_SPECTRUM = flags.DEFINE_multi_string(
    "spectrum",
    None,
    "The shape of the mean |c_k|^2: a formula in k, or a file of k and values; "
    "NAME=... for each of several fields. With --noise or --sweep it may be left out.",
)
_POWER = flags.DEFINE_multi_string(
    "power", None, "The expected mean of |u|^2, 1 by default; or NAME=..."
)
_REAL = flags.DEFINE_bool(
    "real", None, "Whether the field is real; by default if the equation keeps it so."
)
BLOCK = flags.DEFINE_integer(
    "block_size", None, "Members in a task: a kill loses no more.", lower_bound=1
)


def ensemble() -> tuple["Ensemble", int]:
    """The ensemble that the flags give, and its number of members."""
    from hinlri_tf.ensembles.members import Ensemble
    from hinlri_tf.io.readers.tables import read_table
    from hinlri_tf.model import store
    from hinlri_tf.support import files

    call = problem_flags.arguments(optional_fields=True)
    if not (_SPECTRUM.value or "noise" in call or "sweep" in call):
        raise ValueError("give --spectrum, --noise or --sweep, or all members would be the same")
    call.setdefault("snapshots", 21)
    if "model" in call and not store.is_untrained(call["model"]):
        call["model"] = files.absolute(call["model"])
    names = problem_flags.system_in(call).names
    spectra, powers = (field_flags.by_name(flag.value, names) for flag in (_SPECTRUM, _POWER))
    count, sweep = call.pop("members"), call.pop("sweep", {})
    tables = {name: read_table(x) for name, x in spectra.items() if keyword_flags.names_a_file(x)}
    numbers = {name: keyword_flags.number("power", text) for name, text in powers.items()}
    seed = problem_flags.SEED.value
    return Ensemble(call, spectra | tables, numbers, seed, _REAL.value, sweep), count
