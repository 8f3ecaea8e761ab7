"""Argument checks whose errors name the argument, the rule and the value.

Most checks take the argument's name and its value, and return the value converted to a plain type.
They raise a TypeError for a wrong type and a ValueError for a wrong value. The ranges are wide, and
mainly catch a wrong unit, such as nanoseconds given for seconds.
"""

from __future__ import annotations

import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from qiskit_lowfreq._utils.types import Array

T = TypeVar("T")

LONGEST_PULSE = 1e-3
LOWEST_FREQUENCY = 1e5
HIGHEST_FREQUENCY = 1e11


class AccuracyWarning(UserWarning):
    """The warning that a result is less accurate, or a gate is worse, than the call suggests.

    Its message gives the cause, such as too few levels or too coarse a measurement of the drive
    line. To make it an error, call ``warnings.simplefilter("error", lf.AccuracyWarning)``.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", lf.AccuracyWarning)
        ...     lf.Qubit.fluxonium(EJ=4.92, EC=0.88, EL=0.50, levels=4)
        Traceback (most recent call last):
        qiskit_lowfreq...AccuracyWarning: levels=4 is not converged: ...
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning that points at the nearest caller outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def real(name: str, value: Any) -> float:
    """A finite real number."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, got {value!r}")
        value = float(value)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return value


def between(name: str, value: Any, low: float, high: float) -> float:
    """A real number in a closed range."""
    number = real(name, value)
    if not low <= number <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, got {number:g}")
    return number


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """A whole number in a closed range; 1e4 counts as one."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    if isinstance(value, bool) or not (whole or isinstance(value, numbers.Integral)):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    number = int(value)
    if number < low or (high is not None and number > high):
        rule = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {rule}, got {number}")
    return number


def flag(name: str, value: Any) -> bool:
    """True or False, so that a string such as "off" is not read as true."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def seconds(name: str, value: Any, longest: float = LONGEST_PULSE, likely: str = "e-9") -> float:
    """A time in seconds, of either sign and smaller in size than `longest`.

    A larger value was probably given in another unit, so the error suggests the same number with
    the exponent `likely`.
    """
    number = real(name, value)
    if abs(number) >= longest:
        plausible = 1e-4 <= abs(number) < 1e5
        hint = f"did you mean {number:g}{likely}?" if plausible else "are the arguments in order?"
        raise ValueError(f"{name} must be in seconds, below {longest:g}, got {number:g}; {hint}")
    return number


def duration(name: str, value: Any, longest: float = LONGEST_PULSE, likely: str = "e-9") -> float:
    """A positive time in seconds."""
    number = seconds(name, value, longest, likely)
    if number < 1e-12:
        raise ValueError(f"{name} must be positive, at least 1e-12 seconds, got {number:g}")
    return number


def frequency(name: str, value: Any) -> float:
    """A qubit frequency in Hz."""
    number = real(name, value)
    if not LOWEST_FREQUENCY <= number <= HIGHEST_FREQUENCY:
        unit = "e9" if number < 10 else "e6"
        hint = f"; did you mean {number:g}{unit}?" if 1e-3 <= number < LOWEST_FREQUENCY else ""
        raise ValueError(
            f"{name} must be in Hz, between {LOWEST_FREQUENCY:g} and {HIGHEST_FREQUENCY:g}, "
            f"got {number:g}{hint}"
        )
    return number


def sample_rate(name: str, value: Any) -> float:
    """A rate in samples per second."""
    rate = real(name, value)
    if not 1e6 <= rate <= 1e13:
        hint = ""
        if 1e-3 <= rate < 1e3:
            hint = f"; did you mean {rate:g}e9?"
        elif 1e-13 <= rate <= 1e-6:
            hint = f"; if that is the time between samples, give {1 / rate:g}"
        raise ValueError(f"{name} must be in samples per second, 1e6 to 1e13, got {rate:g}{hint}")
    return rate


def full_scale(value: Any) -> float:
    """The drive in Hz that an instrument's largest sample makes."""
    return between("full_scale (in Hz)", value, 1e3, 1e13)


def carrier_at(value: Any) -> float:
    """Where in a sample an oscillator's phase is taken: 0 at its start, 1 at its end."""
    return between("carrier_at (as a fraction of a sample)", value, 0, 1)


def angle(name: str, value: Any) -> float:
    """A rotation angle in radians, small enough not to be degrees given by mistake."""
    number = real(name, value)
    if abs(number) > 2 * math.pi + 1e-9:
        raise ValueError(f"{name} must be in radians, between -2 pi and 2 pi, got {number:g}")
    return number


def reals(name: str, values: Any) -> Array:
    """An array of finite real numbers, of any shape."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be an array of real numbers, got {values!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)].flat[0]}")
    return array.astype(float, copy=False)


def times(name: str, values: Any, duration: float) -> Array:
    """An array of times in seconds, refused if it is far too long for a signal of `duration`."""
    array = reals(name, values)
    if array.size and array.max() > 1e3 * duration + 1e-2:
        raise ValueError(
            f"{name} must be in seconds, for a signal of {duration:g} s, got {array.max():g}"
        )
    return array


def vector(name: str, values: Any) -> Array:
    """One or more finite real numbers, as a one-dimensional array."""
    array = np.atleast_1d(reals(name, values))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty list, got shape {array.shape}")
    return array


def choice(name: str, value: Any, options: Collection[T]) -> T:
    """One of a few fixed values."""
    for option in options:
        if np.ndim(value) == 0 and value == option:
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def one_or_many(name: str, value: Any, kind: type[T]) -> list[T]:
    """One object of a class, or a non-empty list of them, as a list."""
    entries = list(value) if isinstance(value, list | tuple) else [value]
    integer(f"len({name})", len(entries), 1)
    for entry in entries:
        instance(name, entry, kind)
    return entries


def for_each_qubit(name: str, value: Any, count: int, *kinds: type) -> tuple[Any, ...]:
    """A tuple with one entry for each qubit, from a list or from one value for all."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    entries = tuple(value) if is_list else (value,) * count
    if len(entries) != count:
        raise ValueError(
            f"{name} must have one entry for each of {count} qubits, got {len(entries)}"
        )
    for entry in entries:
        instance(name, entry, *kinds)
    return entries


def instance(name: str, value: Any, *kinds: type) -> None:
    """Raise a TypeError unless the value is an instance of one of the given classes."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__.removesuffix("Type") for kind in kinds)
        shown = repr(value)
        if callable(value) and hasattr(value, "__name__"):
            shown = f"the function {value.__name__}; call it first"
        elif len(shown) >= 60:
            shown = f"a {type(value).__name__}"
        raise TypeError(f"{name} must be a {wanted}, got {shown}")
