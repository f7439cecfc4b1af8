"""The flags that describe a user's field and its equation, which `solve` and `finetune` share."""

import sys
from typing import TYPE_CHECKING

from absl import flags

if TYPE_CHECKING:
    from hinlri_tf import Field

INPUT = flags.DEFINE_string("input", None, "A .npy, .npz, .mat, .csv, .tsv or .txt file.")
_COLUMNS = flags.DEFINE_string("columns", None, "What unnamed columns hold, as in x,u or re,im.")
_KEY = flags.DEFINE_string("key", None, "The array to take from a .npz or .mat file.")
LENGTH = flags.DEFINE_float("length", None, "The period; from the file's x, or else 2 pi.")
DISPERSION = flags.DEFINE_float("dispersion", None, "The coefficient a; 1/6 for kdv, else 1.")


def read() -> "Field":
    """The field in --input. What the reader did to it goes to standard error."""
    from hinlri_tf import read_field

    field = read_field(
        INPUT.value or "", columns=_COLUMNS.value, key=_KEY.value, length=LENGTH.value
    )
    for notice in field.notices:
        print(f"notice: {notice}", file=sys.stderr)
    return field
