"""Holds the function that drives a lab's hardware, so that a `LabBackend` can be copied.

Qiskit's samplers deep-copy a backend for each job and run jobs in threads. All copies must call the
same function, one job at a time. A pickle leaves out a function that cannot be pickled.
"""

from __future__ import annotations

import pickle
import threading
import weakref
from collections.abc import Callable
from typing import Any, NoReturn


class _Turn:
    """Holds an instrument's lock, for as long as any backend uses the instrument."""

    def __init__(self) -> None:
        self.lock = threading.RLock()


_TURNS: weakref.WeakValueDictionary[int, _Turn] = weakref.WeakValueDictionary()
_TURNS_LOCK = threading.Lock()


class Instrument:
    """A function that drives hardware, and the lock that gives one job at a time the use of it.

    All backends with the same function, or with methods of the same object, share one lock.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        owner = getattr(function, "__self__", function)
        with _TURNS_LOCK:
            self._turn = _TURNS.setdefault(id(owner), _Turn())
        self.lock = self._turn.lock

    def __deepcopy__(self, memo: dict[int, Any]) -> Instrument:
        return self  # Qiskit's samplers copy a backend for each job, and hardware has no copies.

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, TypeError, AttributeError):
            # A job holds its backend, and its counts must not be lost for want of a connection.
            return Instrument, (_left_behind,)
        return Instrument, (self.function,)


def no_function(batch: Any) -> NoReturn:
    """The function of a `LabBackend` that was given none."""
    raise TypeError(
        "play must be a function for a LabBackend to run circuits, got None; without one, "
        "calibrate it with start_calibration"
    )


def _left_behind(*arguments: Any, **options: Any) -> NoReturn:
    raise RuntimeError(
        "this LabBackend was unpickled without its function, which could not be pickled; make a "
        "new one, with gates=backend.gate_sets[0]"
    )
