"""Keeps NumPy's and SciPy's linear algebra on one thread while we compute.

Our matrices are small. BLAS threads gain nothing on them, and on a busy machine they wait for one
another so long that a solve takes many times longer. The user's setting is restored afterwards.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  It loads SciPy's own BLAS, which the controller must find.
from threadpoolctl import ThreadpoolController


class _Limit:
    """Counts the active calls. The first sets the process-wide limit, and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._calls = 0
        self._restore = ExitStack()

    def enter(self) -> None:
        with self._lock:
            if self._calls == 0:
                self._restore.enter_context(_controller().limit(limits=1))
            self._calls += 1

    def leave(self) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                self._restore.close()

    def renew_lock(self) -> None:
        """Replace the lock in a forked child, which lacks the thread that may have held it."""
        self._lock = threading.Lock()


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.renew_lock)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, in which BLAS uses one thread. It may nest, in any threads."""
    _limit.enter()
    try:
        yield
    finally:
        _limit.leave()
