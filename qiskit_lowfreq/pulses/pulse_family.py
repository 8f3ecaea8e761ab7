"""`PulseFamily`: one pulse for every rotation angle, with parameters that are smooth in the angle.

Negating the drive reverses a rotation and leaves its Stark shift as it was. So the amplitude is odd
in the angle and every other parameter is even, and small and negative angles need no special case.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope
from qiskit_lowfreq.pulses.kind import PulseKind
from qiskit_lowfreq.pulses.pulse import Pulse

Series = tuple[float, ...]

_SERIES = ("amplitude", "quadrature", "detuning", "chirp")
_ROUNDING = 1e-12  # How far in radians an angle may pass +-pi.
_SURVEY = np.linspace(0, math.pi, 17)[1:]  # The angles at which a whole family is inspected.


@dataclass(frozen=True, repr=False)
class PulseFamily(PulseKind):
    r"""An immutable family of pulses that rotates about x by any angle from -pi to pi.

    ``design_gates(..., any_angle=True)`` makes one, as `GateSet.rx`. Each parameter p of `Pulse` is
    a Chebyshev series in the square of the angle, and the amplitude has one more factor.

    .. math::

        p(\theta) &= \sum_k p_k\, T_k(2 \theta^2 / \pi^2 - 1) \\
        \mathrm{amplitude}(\theta) &= \frac{\theta}{\pi} \sum_k a_k\, T_k(2 \theta^2 / \pi^2 - 1)

    Args:
        duration: The length of every pulse, in seconds.
        amplitude: The coefficients :math:`a_k`, in Hz.
        quadrature: The coefficients of the quadrature, in seconds.
        detuning: The coefficients of the detuning, in Hz.
        chirp: The coefficients of the chirp, in seconds.
        taper: The taper of every pulse, in seconds.
        shape: A pair of series for each pair of `Pulse.shape`.
        envelope: The `Envelope` of every pulse.

    Examples:
        >>> lf.GateSet.rwa(100e6, 20e-9, any_angle=True).rx.at(-np.pi / 4)
        Pulse(duration=2e-08, amplitude=-1.25e+07)
    """

    duration: float
    amplitude: Series
    quadrature: Series = (0.0,)
    detuning: Series = (0.0,)
    chirp: Series = (0.0,)
    _: KW_ONLY
    taper: float = 0.0
    shape: tuple[tuple[Series, Series], ...] = ()
    envelope: Envelope = SINE_SQUARED

    _takes_angle = True

    def __post_init__(self) -> None:
        series = {name: _checked_series(name, getattr(self, name)) for name in _SERIES}
        vars(self).update(series, shape=_checked_shape(self.shape))
        # At pi every Chebyshev polynomial is 1. `Pulse` checks the units of what that gives.
        amplitude, quadrature, detuning, chirp = map(sum, series.values())
        common: dict[str, Any] = {"taper": self.taper, "envelope": self.envelope}
        largest = Pulse(self.duration, amplitude, quadrature, detuning, chirp, **common)
        vars(self).update(duration=largest.duration, taper=largest.taper)

    def at(self, angle: float) -> Pulse:
        """Evaluate the family's series at `angle`, in radians from -pi to pi.

        Returns:
            The fixed `Pulse` that makes this rotation.
        """
        angle = checks.real("angle", angle)
        amplitude, quadrature, detuning, chirp, *rest = self._values(angle).tolist()
        pulse = Pulse(
            self.duration,
            0.0,
            quadrature,
            detuning,
            chirp,
            taper=self.taper,
            shape=tuple(zip(rest[::2], rest[1::2], strict=True)),
            envelope=self.envelope,
        )
        # A tiny angle has an amplitude that the constructor would take for one in MHz.
        vars(pulse).update(amplitude=amplitude)
        return pulse

    def carrier_advances(self, angles: ArrayLike, frequency: float) -> Array:
        """`Pulse.carrier_advance` for many angles at once.

        Args:
            angles: Angles in radians from -pi to pi, of any shape.
            frequency: The qubit frequency in Hz.

        Returns:
            c(T) - c(0) in radians, in the shape of `angles`.
        """
        frequency = checks.frequency("frequency", frequency)
        amplitude, quadrature, detuning, chirp = self._values(angles, rows=len(_SERIES))
        rate = 2 * math.pi * (frequency - detuning)
        if any(self.chirp):
            powers = np.polynomial.polynomial.polyval(
                quadrature / self.duration, self.envelope._total_powers
            )
            rate = rate - chirp * (2 * math.pi * amplitude) ** 2 * powers
        return rate * self.duration

    def replace(self, **changes: Any) -> PulseFamily:
        """A copy with some of the constructor's arguments changed.

        Returns:
            A new `PulseFamily`. This one stays as it is.
        """
        return dataclasses.replace(self, **changes)

    def scaled(self, gain: float) -> PulseFamily:
        """A copy whose signal is `gain` times as large at every angle, on the same carrier.

        Returns:
            A new `PulseFamily`. This one stays as it is.
        """
        gain = checks.real("gain", gain)
        if gain == 0:
            raise ValueError("gain must not be zero, got 0")
        return self.replace(
            amplitude=tuple(gain * term for term in self.amplitude),
            chirp=tuple(term / gain**2 for term in self.chirp),
        )

    def _at_angle(self, angle: float) -> Pulse:
        return self.at(angle)

    def _advances_by_angle(self, angles: Array, frequency: float) -> Array:
        return self.carrier_advances(angles, frequency)

    def _members(self) -> list[Pulse]:
        """Pulses at evenly spaced angles up to pi, for questions about the whole family."""
        return [self.at(angle) for angle in _SURVEY]

    def _values(self, angles: ArrayLike, rows: int | None = None) -> Array:
        """The first `rows` parameters at `angles`, in the shape (rows, *angles.shape)."""
        angles = checks.reals("angle", angles)
        outside = np.abs(angles) > math.pi + _ROUNDING
        if outside.any():
            raise ValueError(f"angle must be between -pi and pi, got {angles[outside].flat[0]:g}")
        fractions = angles / math.pi
        values = np.asarray(chebyshev.chebval(2 * fractions**2 - 1, self._table[:rows].T), float)
        values[0] *= fractions
        return values

    @cached_property
    def _table(self) -> Array:
        """A row of coefficients for amplitude, quadrature, detuning, chirp and each shape term."""
        rows = [getattr(self, name) for name in _SERIES]
        rows += [series for pair in self.shape for series in pair]
        table = np.zeros((len(rows), max(map(len, rows))))
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)] = row
        return table

    @cached_property
    def _hash(self) -> int:
        # Only numbers enter, whose hashes are the same in the process that opens a pickle.
        series = (getattr(self, name) for name in _SERIES)
        return hash((self.duration, self.taper, self.shape, *series))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return (
            f"PulseFamily(duration={self.duration:.6g}, amplitude {sum(self.amplitude):.6g} at pi, "
            f"degree {self._table.shape[1] - 1} in angle^2)"
        )


def check_family(name: str, family: PulseFamily, frame_frequency: float) -> None:
    """Refuse anything but a family whose pulses this frame can play."""
    if type(family) is not PulseFamily:  # A subclass would not survive being saved.
        raise TypeError(f"{name} must be a PulseFamily, got {family!r}")
    for pulse in family._members():
        pulse.carrier_advance(frame_frequency)


def _checked_series(name: str, series: Any) -> Series:
    terms = checks.reals(name, series)
    if terms.ndim != 1 or not terms.size:
        raise ValueError(f"{name} must be a list of Chebyshev coefficients, got {series!r}")
    return tuple(terms.tolist())


def _checked_shape(shape: Any) -> tuple[tuple[Series, Series], ...]:
    try:
        pairs = [(in_phase, quadrature) for in_phase, quadrature in shape]
    except (TypeError, ValueError):
        raise ValueError(
            f"shape must be a list of (in-phase, quadrature) pairs of series, got {shape!r}"
        ) from None
    return tuple((_checked_series("shape", a), _checked_series("shape", b)) for a, b in pairs)
