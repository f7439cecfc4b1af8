"""Keeping what was made for a grid."""

import bisect
import functools
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_SIZES = (2**14, 2**18, 2**22)  # Entries of a state...
_COUNTS = (128, 16, 4, 1)  # ...and how many results are kept up to each, and beyond.


def by_size(make: Callable[..., T]) -> Callable[..., T]:
    """Remembers results by a first argument with a `size`: many small ones, and few large ones."""
    caches = [functools.lru_cache(maxsize=count)(make) for count in _COUNTS]

    def remembered(first: Any, *rest: Any) -> T:
        return caches[bisect.bisect_left(_SIZES, first.size)](first, *rest)

    return remembered
