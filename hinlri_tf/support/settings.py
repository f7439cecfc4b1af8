"""Frozen dataclasses of settings, to and from the JSON that is stored beside their results."""

import dataclasses
import typing
from typing import Any, TypeVar

import numpy as np

from hinlri_tf.support.errors import StorageError

T = TypeVar("T")


def from_dict(cls: type[T], values: Any) -> T:
    """Rebuilds nested dataclasses. A field that the JSON lacks takes its default."""
    hints = typing.get_type_hints(cls)
    try:
        return cls(**{name: _restore(hints[name], value) for name, value in values.items()})
    except (KeyError, TypeError, AttributeError) as error:
        raise StorageError(
            f"stored settings are damaged or from a later release: {error}"
        ) from error


def _restore(hint: Any, value: Any) -> Any:
    for kind in (hint, *typing.get_args(hint)):
        if value is not None and isinstance(kind, type) and dataclasses.is_dataclass(kind):
            return from_dict(kind, value)
    return tuple(_restore(None, x) for x in value) if isinstance(value, list | tuple) else value


def check_version(what: Any, version: Any, latest: int) -> None:
    """Refuses a format version that is not from 1 to `latest`."""
    if np.ndim(version) or version not in range(1, latest + 1):
        raise StorageError(
            f"{what} has format version {version}, and this release reads up to {latest}: "
            "upgrade this package"
        )


def differences(stored: Any, wanted: Any, prefix: str = "") -> list[str]:
    """Describes each setting in which two dataclasses of one type differ."""
    if not (dataclasses.is_dataclass(stored) and dataclasses.is_dataclass(wanted)):
        return (
            [] if stored == wanted else [f"{prefix[:-1]} is {stored!s:.200}, not {wanted!s:.200}"]
        )
    return [
        line
        for name in (field.name for field in dataclasses.fields(stored))
        for line in differences(getattr(stored, name), getattr(wanted, name), f"{prefix}{name}.")
    ]


def override(settings: T, **changes: Any) -> T:
    """A copy with those of `changes` that are not None."""
    given = {name: value for name, value in changes.items() if value is not None}
    return dataclasses.replace(settings, **given)  # type: ignore[type-var]
