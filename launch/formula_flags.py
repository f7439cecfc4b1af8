"""The flags that give a formula's names their values, which `solve` and `export` share."""

import re
from typing import Any

from absl import flags

from launch import field_flags

ORIGIN = flags.DEFINE_list(
    "origin", None, "The first sample's position on each axis; from the file, or 0."
)
PARAMETERS = flags.DEFINE_list(
    "parameters", [], "A formula's numbers or files of arrays, as in nu=0.3,g=2."
)
OPERATORS = flags.DEFINE_list(
    "operators", [], "Its multipliers, as in D=table.csv: k, then value or re, im."
)


def _pairs(flag: flags.FlagHolder[Any]) -> dict[str, str]:
    if odd := [entry for entry in flag.value if "=" not in entry]:
        raise ValueError(f"--{flag.name} takes NAME=VALUE, not {odd[0]!r}")
    return {
        name.strip(): value for name, _, value in (entry.partition("=") for entry in flag.value)
    }


def formulas(entries: list[str]) -> str | list[str]:
    """The `equation` of `solve`. A system's formulas are repeated, or parted by semicolons."""
    texts = [part for text in entries for part in text.split(";") if part.strip()]
    return texts if texts[1:] and all("=" in text for text in texts) else "".join(texts[-1:])


def points(texts: list[str] | None) -> Any:
    """The `num_points` of `solve`."""
    if texts and texts != ["auto"] and not all(text.strip().isdecimal() for text in texts):
        raise ValueError(
            f"--num_points must be auto, or a whole number for each axis, not {','.join(texts)}"
        )
    found = [text if text == "auto" else int(text) for text in texts or []]
    return found if found[1:] else next(iter(found), None)


def keywords(defaults: dict[str, Any]) -> dict[str, Any]:
    """The defaults, with `length`, `origin`, `parameters` and `operators` from the flags."""
    from hinlri_tf import read_field
    from hinlri_tf.io.readers.tables import read_table

    box = {"length": field_flags.numbers(field_flags.LENGTH), "origin": field_flags.numbers(ORIGIN)}
    call = defaults | {name: x for name, x in box.items() if x is not None}
    dimension = len(call["length"]) if isinstance(call.get("length"), list | tuple) else 1
    call["parameters"] = {
        name: read_field(text, dimension=dimension).u
        if re.search(r"\.([A-Za-z]{3}|h5|hdf5)$", text)
        else field_flags.number("parameters", text)
        for name, text in _pairs(PARAMETERS).items()
    }
    return call | {
        "operators": {name: read_table(path) for name, path in _pairs(OPERATORS).items()}
    }
