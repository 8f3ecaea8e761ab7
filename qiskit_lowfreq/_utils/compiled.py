"""Numba compilation and the threads that run compiled code."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

from qiskit_lowfreq._utils.blas import one_blas_thread

T = TypeVar("T")
R = TypeVar("R")

_worker = threading.local()


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and keep the machine code on disk if possible."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # Numba found no directory that it may write to.
        return numba.njit(function, nogil=True, error_model="numpy")


def thread_count() -> int:
    """The threads that this call may use: NUMBA_NUM_THREADS, or one inside a worker."""
    if getattr(_worker, "busy", False):
        return 1
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Return ``[function(item) for item in items]``, computed in threads made for this call.

    Numba's own thread pools are not used, because they can abort the process when they are entered
    from two threads or after a fork.
    """
    threads = min(thread_count(), len(items))
    if threads < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "busy", True))
    with one_blas_thread(), pool:
        return list(pool.map(function, items))
