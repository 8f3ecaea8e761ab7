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

# The call that holds this lock has set the process-wide limit, and is the one to lift it.
# threadpoolctl ignores a change from any other thread than the one that made the last.
_setter = threading.Lock()


def _renew_lock() -> None:
    """Replace the lock in a forked child, which lacks the thread that may have held it."""
    global _setter
    _setter = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, in which BLAS uses one thread. It may nest, in any threads.

    Where calls in two threads overlap, the limit ends with the call that began first.
    """
    with ExitStack() as undo:
        if _setter.acquire(blocking=False):
            undo.callback(_setter.release)
            undo.enter_context(_controller().limit(limits=1))
        yield
