"""Caches of large results, which are bounded by their bytes and not by their number."""

import threading
from collections.abc import Callable
from typing import Any

import cachetools

MOST_BYTES = 2**26  # of one cache


def bounded_cache(size_of: Callable[[Any], int]) -> Any:
    """Return a decorator that keeps the latest results. `size_of` gives the bytes of one."""
    return cachetools.cached(cachetools.LRUCache(MOST_BYTES, getsizeof=size_of), lock=threading.Lock())
