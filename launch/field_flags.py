"""The flags that describe a user's field and its equation, which `solve` and `finetune` share."""

import re
import sys
from typing import TYPE_CHECKING, Any

from absl import flags

if TYPE_CHECKING:
    from hinlri_tf import Field

INPUT = flags.DEFINE_multi_string(
    "input",
    None,
    "A .npy, .npz, .mat, .h5, .csv, .tsv or .txt file; NAME=FILE for each of several fields.",
)
_COLUMNS = flags.DEFINE_string("columns", None, "What unnamed columns hold, as in x,u or re,im.")
_KEY = flags.DEFINE_string("key", None, "The name of the array or the column to take.")
_SNAPSHOT = flags.DEFINE_integer(
    "snapshot", None, "The time to take from a space-time array, from 0."
)
LENGTH = flags.DEFINE_list(
    "length", None, "The period of each axis; from the file's x, or else 2*pi."
)
DISPERSION = flags.DEFINE_float("dispersion", None, "The coefficient a; 1/6 for kdv, else 1.")


def number(flag: str, text: str) -> Any:
    """A number, which may be written as a formula such as 2*pi."""
    from hinlri_tf.language import values

    try:
        return values.sample(text, {}).item()
    except ValueError as error:
        raise ValueError(f"--{flag} must be a number: {error}") from error


def numbers(flag: flags.FlagHolder[Any]) -> Any:
    """A flag's number for each axis, as `solve` takes them."""
    found = [number(flag.name, text) for text in flag.value or []]
    return found if found[1:] else next(iter(found), None)


def by_name(entries: list[str] | None, names: list[str]) -> dict[str, str]:
    """Entries NAME=VALUE. One that starts with no such name is for the first."""
    found = {}
    for entry in entries or []:
        named = re.fullmatch(r"\s*(\w+)\s*=(.*)", entry, re.S)
        if named and (named[1] in names or len(names) > 1):
            found[named[1]] = named[2]
        else:
            found[names[0]] = entry
    return found


def read(path: str, dimension: int = 1, key: str | None = None) -> "Field":
    """The field in a file. What the reader did to it goes to standard error."""
    from hinlri_tf import read_field

    length = numbers(LENGTH) if dimension == 1 else None
    field = read_field(
        path,
        columns=_COLUMNS.value,
        key=_KEY.value or key,
        length=length,
        snapshot=_SNAPSHOT.value,
        dimension=dimension,
    )
    for notice in field.notices:
        print(f"notice: {notice}", file=sys.stderr)
    return field
