"""Settings, to and from the JSON that is stored beside their results, and their comparison."""

import dataclasses
import json
import typing
from typing import Any, TypeVar

import numpy as np

from hinlri_tf.support.errors import StorageError

T = TypeVar("T")
PROBES = "probes"  # The entry of a description that holds the `probe` of each computed value.


def from_dict(cls: type[T], values: Any) -> T:
    """Rebuilds the nested dataclass `cls` from JSON `values`, with defaults for missing fields."""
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
    """A copy of the dataclass `settings`, with each of `changes` that is not None."""
    given = {name: value for name, value in changes.items() if value is not None}
    return dataclasses.replace(settings, **given)  # type: ignore[type-var]


def probe(x: np.ndarray) -> list[float]:
    """A fingerprint of `x`: its shape, two random sums that move with any change, and its norm.

    Unlike a hash, it lets two arrays that differ only by round-off be recognized as the same.
    """
    rng, flat = np.random.default_rng(0), x.ravel().astype(complex).view(float)
    sums = [float(rng.uniform(-1, 1, flat.size) @ flat) for _ in range(2)]
    return [*x.shape, *sums, float(np.linalg.norm(flat))]


def changes(stored: Any, wanted: dict[str, Any]) -> list[str]:
    """Describes each entry in which two descriptions of a problem differ."""
    wanted, stored = json.loads(json.dumps(wanted)), stored if isinstance(stored, dict) else {}

    def is_same(name: str) -> bool:
        a, b = (described.get(PROBES, {}).get(name) for described in (stored, wanted))
        if a and b and a[:-3] == b[:-3] and np.allclose(a[-3:], b[-3:], 0, 1e-13 * b[-1]):
            return True
        return name == PROBES or stored.get(name) == wanted.get(name)

    def shown(value: Any) -> Any:
        if isinstance(value, list):
            return ",".join(map(str, value))
        return "not given" if value is None else value

    return [
        f"{name} is {shown(stored.get(name))} there, and {shown(wanted.get(name))} here"
        for name in {**wanted, **stored}
        if not is_same(name)
    ]


def require_same(place: Any, stored: Any, wanted: dict[str, Any]) -> None:
    """Refuses the output at `place` if its `stored` description differs from the `wanted` one."""
    found = changes(stored, wanted)
    if found:
        raise StorageError(
            f"{place} was made with other settings ({'; '.join(found[:4])}): "
            "choose another output, or delete it"
        )
