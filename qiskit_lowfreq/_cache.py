"""A process-wide cache of arrays, bounded in bytes."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import cachetools

K = TypeVar("K")
V = TypeVar("V", bound=tuple[Any, ...])

MOST_BYTES = 100_000_000


def bounded_cache(function: Callable[[K], V]) -> Callable[[K], V]:
    """Cache a function from one hashable value to a tuple of arrays.

    A thread that asks for what another is computing waits for it.
    """
    cached: Callable[[K], V]

    def size(arrays: tuple[Any, ...]) -> int:
        return 2000 + sum(array.nbytes for array in arrays)

    def start_afresh() -> None:
        nonlocal cached
        cache: Any = cachetools.LRUCache(MOST_BYTES, getsizeof=size)
        cached = cachetools.cached(cache, condition=threading.Condition())(function)

    start_afresh()
    if hasattr(os, "register_at_fork"):
        # A forked child would otherwise wait for threads that it does not have.
        os.register_at_fork(after_in_child=start_afresh)
    return lambda key: cached(key)
