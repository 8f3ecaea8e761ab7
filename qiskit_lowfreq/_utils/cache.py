"""A process-wide cache of arrays, bounded in bytes.

It lets a solved pulse be reused across circuits, backends and threads. When the cache is full, the
least recently used entries are dropped.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import cachetools

K = TypeVar("K")
V = TypeVar("V", bound=tuple[Any, ...])

MOST_BYTES = 100_000_000
_ENTRY_BYTES = 2000  # An allowance for a key and its Python objects, so that tiny entries count.


class BoundedCache(Generic[K, V]):
    """A decorator that caches a function from one hashable key to a tuple of arrays.

    If a thread asks for a key that another thread is computing, it waits for that result.
    """

    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function
        self.clear()
        if hasattr(os, "register_at_fork"):
            # A forked child would otherwise wait for threads that it does not have.
            os.register_at_fork(after_in_child=self.clear)

    def __call__(self, key: K) -> V:
        return self._cached(key)

    def many(self, keys: Sequence[K]) -> list[V]:
        """Return the value of each key, in order.

        Keys that another thread is computing are fetched last, so that this thread works on the
        rest in the meantime.
        """
        values: dict[int, V] = {}
        for index, key in enumerate(keys):
            if key not in self._underway:
                values[index] = self(key)
        return [values.get(index) or self(key) for index, key in enumerate(keys)]

    def _compute(self, key: K) -> V:
        self._underway.add(key)
        try:
            return self._function(key)
        finally:
            self._underway.discard(key)

    def clear(self) -> None:
        """Empty the cache, and give it a new lock."""
        self._underway: set[K] = set()
        cache: Any = cachetools.LRUCache(MOST_BYTES, getsizeof=_size)
        self._cached = cachetools.cached(cache, condition=threading.Condition())(self._compute)


def _size(arrays: tuple[Any, ...]) -> int:
    return _ENTRY_BYTES + sum(array.nbytes for array in arrays)
