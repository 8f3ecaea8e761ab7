"""A drive pulse, and the one home of its signal formula."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope

_SLOWEST_CARRIER = 0.05  # Of w_d. The chirp may not slow the carrier more, since Q would diverge.


def rwa_amplitude(duration: float, angle: float, envelope: Envelope = SINE_SQUARED) -> float:
    """The amplitude in Hz that turns by `angle` in the rotating-wave approximation."""
    return angle / (2 * math.pi * envelope.area * duration)


@dataclass(frozen=True, repr=False)
class Pulse:
    """An immutable drive pulse D(t) = I(t) cos c(t) + Q(t) sin c(t), for 0 <= t <= T.

        I(t)     = 2 pi amplitude e(t / T), where e is sin^2(pi t / T) by default
        q(t)     = quadrature dI/dt
        theta(t) = chirp * integral_0^t (I^2 + q^2)
        w_d      = 2 pi (frequency - detuning)
        c(t)     = carrier_phase + w_d t - theta(t)
        Q(t)     = q(t) w_d / (w_d - theta(t) / t)

    The frequency and the carrier phase are given when the pulse is played. D is Eq. (3) of the
    paper, I is Eq. (9) and q is Eq. (11). The chirp's d(theta)/dt is Eq. (19) and its theta / t is
    Eq. (20), which enter the carrier as in Eq. (22) and Q as in Eq. (23).

    Args:
        duration: T, in seconds.
        amplitude: Peak of the in-phase envelope, in Hz.
        quadrature: The paper's lambda, in seconds.
        detuning: How far the carrier lies below the qubit frequency, in Hz.
        chirp: In seconds. The paper's Omega_Delta is `chirp / qubit.chirp_unit`.
        taper: In seconds. Multiplies I and Q by 1 - exp(-(T sin(pi t / T) / (pi taper))^2), which
            removes the kink of Q at both ends, and the leakage that the kink causes.
        shape: Pairs (a_k, b_k) for k = 0, 1, ... that add a_k and b_k times I(t) cos(k pi t / T)
            to I and to Q. Neither `taper` nor `shape` enters theta.
        envelope: The `Envelope` e. If it is complex, these formulas hold for I + iQ together.

    Example:
        >>> pulse = lf.Pulse(duration=20e-9, amplitude=50e6)
        >>> float(pulse.signal(10e-9, frequency=100e6).round())
        50000000.0
    """

    duration: float
    amplitude: float
    quadrature: float = 0.0
    detuning: float = 0.0
    chirp: float = 0.0
    _: KW_ONLY
    taper: float = 0.0
    shape: tuple[tuple[float, float], ...] = ()
    envelope: Envelope = SINE_SQUARED

    def __post_init__(self) -> None:
        check_envelope(self.envelope)
        duration = checks.duration("duration", self.duration)
        vars(self).update(
            duration=duration,
            amplitude=_checked_amplitude(self.amplitude),
            quadrature=checks.seconds("quadrature", self.quadrature, longest=1e-4),
            detuning=checks.real("detuning", self.detuning),
            chirp=checks.seconds("chirp", self.chirp, longest=1e-4),
            taper=checks.between("taper (in seconds)", self.taper, 0, duration),
            shape=_checked_shape(self.shape),
        )

    def replace(self, **changes: Any) -> Pulse:
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def envelopes(self, times: ArrayLike, frequency: float) -> tuple[Array, Array]:
        """The in-phase and quadrature envelopes.

        Args:
            times: In seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz. Q depends on it only through a chirp.

        Returns:
            I(t) / 2 pi and Q(t) / 2 pi in Hz, each in the shape of `times` and zero outside
            the pulse.
        """
        return self._evaluate(times, frequency)[:2]

    def carrier(self, times: ArrayLike, frequency: float) -> Array:
        """c(t) - c(0) in radians, at times in seconds within the pulse; `frequency` is in Hz."""
        return self._evaluate(times, frequency)[2]

    def carrier_advance(self, frequency: float) -> float:
        """c(T) - c(0) in radians, for a qubit at `frequency` Hz."""
        shift = float(self._chirp_rate(self.envelope._total_powers)) if self.chirp else 0.0
        return (self._drive_frequency(frequency) - shift) * self.duration

    def chirp_detunings(self, times: ArrayLike) -> tuple[Array, Array]:
        """How far the chirp detunes the carrier, in the lab frame and in the rotating frame.

            Delta(t)  = theta(t) / t      Eq. (20) of the paper
            Delta'(t) = d(theta)/dt       Eq. (19) of the paper

        Args:
            times: In seconds, within the pulse.

        Returns:
            Delta / 2 pi and Delta' / 2 pi in Hz, each in the shape of `times`.
        """
        fractions = np.clip(checks.times("times", times, self.duration) / self.duration, 0, 1)
        mean = self._chirp_rate(self.envelope._mean_powers(fractions))
        momentary = self._chirp_rate(self.envelope._powers(fractions))
        return mean / (2 * np.pi), momentary / (2 * np.pi)

    def analytic_signal(self, times: ArrayLike, frequency: float) -> ComplexArray:
        """The complex signal z(t), from which the drive at any carrier phase follows.

            z(t)        = (I(t) - i Q(t)) exp(i (c(t) - c(0))) / 2 pi
            D(t) / 2 pi = Re[z(t) exp(i carrier_phase)]

        Args:
            times: In seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz.

        Returns:
            z(t) in Hz, in the shape of `times` and zero outside the pulse.
        """
        in_phase, quadrature, carrier = self._evaluate(times, frequency)
        return (in_phase - 1j * quadrature) * np.exp(1j * carrier)

    def signal(self, times: ArrayLike, frequency: float, carrier_phase: float = 0.0) -> Array:
        """The real drive signal: Eq. (3) of the paper.

        Args:
            times: In seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz.
            carrier_phase: c(0), in radians.

        Returns:
            D(t) / 2 pi in Hz, in the shape of `times` and zero outside the pulse.
        """
        phase = checks.real("carrier_phase", carrier_phase)
        return (self.analytic_signal(times, frequency) * np.exp(1j * phase)).real

    def _evaluate(self, times: ArrayLike, frequency: float) -> tuple[Array, Array, Array]:
        """I / 2 pi and Q / 2 pi in Hz, and c(t) - c(0)."""
        drive = self._drive_frequency(frequency)
        times = checks.times("times", times, self.duration)
        fractions = np.clip(times / self.duration, 0, 1)
        amplitude = np.where((times >= 0) & (times < self.duration), self.amplitude, 0.0)
        shift = self._chirp_rate(self.envelope._mean_powers(fractions)) if self.chirp else 0.0
        base = amplitude * self.envelope.values(fractions)
        slope = amplitude * self.envelope.slopes(fractions) / self.duration
        both = base + 1j * self.quadrature * slope * drive / (drive - shift)  # I + iQ
        if self.shape:
            terms = np.array(self.shape) @ [1, 1j]
            # cos(k x) is the Chebyshev polynomial T_k(cos x).
            both += base * np.polynomial.chebyshev.chebval(np.cos(np.pi * fractions), terms)
        if self.taper:
            from_end = self.duration * np.sin(np.pi * fractions) / np.pi
            both *= -np.expm1(-((from_end / self.taper) ** 2))
        carrier = (drive - shift) * fractions * self.duration
        return both.real, both.imag, carrier

    def _chirp_rate(self, powers: Array) -> Array:
        """chirp (I^2 + q^2) in rad/s, from the envelope's three powers or from their means."""
        return self.chirp * (2 * np.pi * self.amplitude) ** 2 * (powers @ self._power_weights())

    def _power_weights(self) -> Array:
        """1, k and k^2 for k = quadrature / T; see `Envelope._powers`."""
        scaled = self.quadrature / self.duration
        return np.array([1.0, scaled, scaled**2])

    def _drive_frequency(self, frequency: float) -> float:
        """w_d, once it is certain that the carrier never stops, where Q would diverge."""
        frequency = checks.frequency("frequency", frequency)
        if abs(self.detuning) >= frequency:
            raise ValueError(
                f"detuning must be smaller than the qubit frequency {frequency:g} Hz, "
                f"got {self.detuning:g}"
            )
        drive = 2 * math.pi * (frequency - self.detuning)
        if self.chirp <= 0:
            return drive
        largest_mean = self.envelope._largest_mean_powers @ np.abs(self._power_weights())
        power = float(largest_mean) * (2 * math.pi * self.amplitude) ** 2
        limit = (1 - _SLOWEST_CARRIER) * drive / max(power, 1.0)
        if self.chirp > limit:
            raise ValueError(
                f"chirp must be below {limit:.3g} s for this pulse, or it stops the carrier, "
                f"got {self.chirp:g}"
            )
        return drive

    def __repr__(self) -> str:
        shown = [
            f"{name}={value}" if name in ("shape", "envelope") else f"{name}={value:.6g}"
            for name, value in vars(self).items()
            if (value and value != SINE_SQUARED) or name == "amplitude"
        ]
        return f"Pulse({', '.join(shown)})"


def _checked_amplitude(amplitude: float) -> float:
    amplitude = checks.real("amplitude", amplitude)
    # The lower end lets through the rounding residue of a scan that crosses zero.
    if 1e-6 < abs(amplitude) < 500:
        unit = "e9" if abs(amplitude) < 1 else "e6"
        hint = f"; did you mean {amplitude:g}{unit}?" if abs(amplitude) >= 1e-4 else ""
        raise ValueError(
            f"amplitude must be in Hz, either 0 or at least 500, got {amplitude:g}{hint}"
        )
    return amplitude


def _checked_shape(shape: Any) -> tuple[tuple[float, float], ...]:
    if isinstance(shape, tuple) and not shape:
        return ()
    pairs = checks.reals("shape", shape)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise ValueError(f"shape must be a list of (in-phase, quadrature) pairs, got {shape!r}")
    return tuple((a, b) for a, b in pairs.reshape(-1, 2).tolist())
