"""A cache for what is built for a grid, which keeps fewer results the larger the grid is."""

import bisect
import functools
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_SIZES = (2**14, 2**18, 2**22)  # The upper bounds of the size classes, in entries of a state.
_COUNTS = (128, 16, 4, 1)  # The number of results kept in each size class, and above them all.


def by_size(make: Callable[..., T]) -> Callable[..., T]:
    """Caches `make`, keeping many results if its first argument's `size` is small, else few."""
    caches = [functools.lru_cache(maxsize=count)(make) for count in _COUNTS]

    def remembered(first: Any, *rest: Any) -> T:
        return caches[bisect.bisect_left(_SIZES, first.size)](first, *rest)

    return remembered
