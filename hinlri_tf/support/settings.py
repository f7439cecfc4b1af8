"""Frozen dataclasses of settings, to and from the JSON that is stored beside their results."""

import dataclasses
import typing
from typing import Any, TypeVar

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
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return from_dict(hint, value)
    return tuple(value) if isinstance(value, list | tuple) else value


def differences(stored: Any, wanted: Any, prefix: str = "") -> list[str]:
    """Describes each setting in which two dataclasses of one type differ."""
    if not dataclasses.is_dataclass(stored):
        return [] if stored == wanted else [f"{prefix[:-1]} is {stored}, not {wanted}"]
    return [
        line
        for name in (field.name for field in dataclasses.fields(stored))
        for line in differences(getattr(stored, name), getattr(wanted, name), f"{prefix}{name}.")
    ]


def override(settings: T, **changes: Any) -> T:
    """A copy with those of `changes` that are not None."""
    given = {name: value for name, value in changes.items() if value is not None}
    return dataclasses.replace(settings, **given)  # type: ignore[type-var]
