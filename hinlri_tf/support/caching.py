"""Keeping what was made for a grid."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_SMALL = 2**14  # Entries of a state.


def by_size(make: Callable[..., T]) -> Callable[..., T]:
    """Remembers results by a first argument with a `size`: many small ones, and few large ones."""
    small, large = (functools.lru_cache(maxsize=count)(make) for count in (128, 4))

    def remembered(first: Any, *rest: Any) -> T:
        return (small if first.size <= _SMALL else large)(first, *rest)

    return remembered
