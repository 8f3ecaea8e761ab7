"""`Pulse`: the parameters of one drive pulse, and the formula for its signal.

The formula is written only here. The solvers, the schedules and the exports all evaluate it through
the methods of `Pulse`.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.kind import PulseKind

# The chirp may not slow the carrier to less than this fraction of w_d, since Q diverges at zero.
_SLOWEST_CARRIER = 0.05
_TUNABLE = ("amplitude", "quadrature", "detuning", "chirp")


class ResolvedPulse(NamedTuple):
    """The fixed pulse and the virtual Zs that a phase-resolved pulse plays at one carrier phase.

    Attributes:
        z_before: The angle in radians of the rz before the pulse.
        pulse: The `Pulse` that is played.
        z_after: The angle in radians of the rz after the pulse.

    Examples:
        >>> zero = (0, 0, 0)
        >>> series = lf.PhaseResolvedPulse(20e-9, 0, np.pi, zero, zero, (50e6, 1e6, 0), zero)
        >>> z_before, pulse, z_after = series.at(0.0)
        >>> z_before, pulse.amplitude / 1e6, z_after
        (0.0, 51.0, 0.0)
    """

    z_before: float
    pulse: Pulse
    z_after: float


def rwa_amplitude(duration: float, angle: float, envelope: Envelope = SINE_SQUARED) -> float:
    """The amplitude in Hz that rotates by `angle` radians in the rotating-wave approximation."""
    return angle / (2 * math.pi * envelope.area * duration)


@dataclass(frozen=True, repr=False)
class Pulse(PulseKind):
    r"""An immutable drive pulse. Its signal D(t) lasts from t = 0 to T, and is in rad/s.

    .. math::

        D(t) &= I(t) \cos c(t) + Q(t) \sin c(t) \\
        I(t) &= 2 \pi\, \mathrm{amplitude}\; e(t / T) \\
        q(t) &= \mathrm{quadrature}\; \dot I(t) \\
        \theta(t) &= \mathrm{chirp} \int_0^t (I^2 + q^2)\, dt' \\
        \omega_d &= 2 \pi\, (\mathrm{frequency} - \mathrm{detuning}) \\
        c(t) &= c(0) + \omega_d t - \theta(t) \\
        Q(t) &= q(t)\, \omega_d / (\omega_d - \theta(t) / t)

    The qubit frequency and the carrier phase c(0) are given when the pulse is played. D is Eq. (3)
    of the paper, I is Eq. (9) and q is Eq. (11). The chirp's :math:`\dot\theta` is Eq. (19) and its
    :math:`\theta / t` is Eq. (20), which enter the carrier as in Eq. (22) and Q as in Eq. (23).

    Args:
        duration: The length T, in seconds.
        amplitude: The peak of the in-phase envelope, in Hz.
        quadrature: The weight of the derivative in Q, in seconds. It is the paper's lambda.
        detuning: How far the carrier lies below the qubit frequency, in Hz.
        chirp: The shift of the carrier's frequency per unit of drive power, in seconds. It follows
            the qubit's AC Stark shift. The paper's Omega_Delta is ``chirp / qubit.chirp_unit``.
        taper: A rise time :math:`\tau` in seconds, or 0 for none. It multiplies I and Q by
            :math:`1 - \exp(-(T \sin(\pi t / T) / (\pi \tau))^2)`. That removes the kink of Q at
            both ends, and the leakage that the kink causes.
        shape: Pairs :math:`(a_k, b_k)` for k = 0, 1, ... that add :math:`a_k` and :math:`b_k` times
            :math:`I(t) \cos(k \pi t / T)` to I and to Q. Neither `taper` nor `shape` enters
            :math:`\theta`.
        envelope: The `Envelope` e, by default :math:`\sin^2(\pi t / T)`. If it is complex, the
            formulas hold for I + iQ together.

    Examples:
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
        """A copy with some of the constructor's arguments changed, such as ``detuning=1e6``.

        Returns:
            A new `Pulse`. This one stays as it is.
        """
        return dataclasses.replace(self, **changes)

    def envelopes(self, times: ArrayLike, frequency: float) -> tuple[Array, Array]:
        """The in-phase and quadrature envelopes.

        Args:
            times: Times in seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz. Q depends on it only through a chirp.

        Returns:
            I(t) / 2 pi and Q(t) / 2 pi in Hz, each in the shape of `times` and zero outside
            the pulse.
        """
        return self._evaluate(times, frequency)[:2]

    def carrier(self, times: ArrayLike, frequency: float) -> Array:
        """The phase that the carrier has gained since the pulse's start.

        Args:
            times: Times in seconds, of any shape. Those outside the pulse count as its nearer end.
            frequency: The qubit frequency in Hz.

        Returns:
            c(t) - c(0) in radians, in the shape of `times` and not wrapped.
        """
        return self._evaluate(times, frequency)[2]

    def carrier_advance(self, frequency: float) -> float:
        """The phase that the carrier gains during the pulse, for a qubit at `frequency` Hz.

        It includes the chirp. A schedule adds it to the running carrier phase after the pulse.

        Returns:
            The difference c(T) - c(0) of the carrier phase, in radians.
        """
        shift = float(self._chirp_rate(self.envelope._total_powers)) if self.chirp else 0.0
        return (self._drive_frequency(frequency) - shift) * self.duration

    def chirp_detunings(self, times: ArrayLike) -> tuple[Array, Array]:
        r"""How far the chirp detunes the carrier, in the lab frame and in the rotating frame.

        These are Eqs. (20) and (19) of the paper.

        .. math::

            \Delta(t) = \theta(t) / t, \qquad \Delta'(t) = \dot\theta(t)

        Args:
            times: Times in seconds within the pulse, of any shape.

        Returns:
            Delta / 2 pi and Delta' / 2 pi in Hz, each in the shape of `times`.
        """
        fractions = np.clip(checks.times("times", times, self.duration) / self.duration, 0, 1)
        mean = self._chirp_rate(self.envelope._mean_powers(fractions))
        momentary = self._chirp_rate(self.envelope._powers(fractions))
        return mean / (2 * np.pi), momentary / (2 * np.pi)

    def analytic_signal(self, times: ArrayLike, frequency: float) -> ComplexArray:
        r"""The complex signal z(t), from which the drive at any carrier phase follows.

        .. math::

            z(t) &= (I(t) - i Q(t))\, e^{i (c(t) - c(0))} / 2 \pi \\
            D(t) / 2 \pi &= \mathrm{Re}[z(t)\, e^{i c(0)}]

        Args:
            times: Times in seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz.

        Returns:
            z(t) in Hz, in the shape of `times` and zero outside the pulse.
        """
        in_phase, quadrature, carrier = self._evaluate(times, frequency)
        return (in_phase - 1j * quadrature) * np.exp(1j * carrier)

    def signal(self, times: ArrayLike, frequency: float, carrier_phase: float = 0.0) -> Array:
        """The real drive signal: Eq. (3) of the paper.

        Args:
            times: Times in seconds from the pulse's start, of any shape.
            frequency: The qubit frequency in Hz.
            carrier_phase: c(0), in radians.

        Returns:
            D(t) / 2 pi in Hz, in the shape of `times` and zero outside the pulse.
        """
        phase = checks.real("carrier_phase", carrier_phase)
        return (self.analytic_signal(times, frequency) * np.exp(1j * phase)).real

    def _at_phase(self, carrier_phase: float) -> ResolvedPulse:
        """The fixed pulse and the virtual Zs that are played at a carrier phase, in radians."""
        return ResolvedPulse(0.0, self, 0.0)

    def _over_phases(self, count: int) -> list[ResolvedPulse]:
        """`_at_phase` at up to `count` phases, to show the range of the parameters."""
        return [self._at_phase(0.0)]

    def _advance_series(self, frequency: float) -> list[float]:
        return [self.carrier_advance(frequency)]

    def _scaled(self, factor: float) -> Pulse:
        """A pulse whose signal is `factor` times as large, on the same carrier."""
        # The chirp's phase is proportional to the power.
        return self.replace(amplitude=factor * self.amplitude, chirp=self.chirp / factor**2)

    def _parameter(self, name: str) -> float:
        """A parameter that a calibration can tune, as its mean over the carrier phase."""
        return getattr(self, checks.choice("parameter", name, _TUNABLE))

    def _with_parameter(self, name: str, value: float) -> Pulse:
        """A copy for which `_parameter` gives `value`."""
        return self.replace(**{checks.choice("parameter", name, _TUNABLE): value})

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
            both *= self._window(fractions)
        carrier = (drive - shift) * fractions * self.duration
        return both.real, both.imag, carrier

    def _window(self, fractions: Array) -> Array | float:
        """The factor by which the taper multiplies I and Q, at fractions of the pulse."""
        if not self.taper:
            return 1.0
        from_end = self.duration * np.sin(np.pi * fractions) / np.pi
        return -np.expm1(-((from_end / self.taper) ** 2))

    def _chirp_rate(self, powers: Array) -> Array:
        """chirp (I^2 + q^2) in rad/s, from the envelope's three powers or from their means."""
        return self.chirp * (2 * np.pi * self.amplitude) ** 2 * (powers @ self._power_weights())

    def _power_weights(self) -> Array:
        """1, k and k^2 for k = quadrature / T; see `Envelope._powers`."""
        scaled = self.quadrature / self.duration
        return np.array([1.0, scaled, scaled**2])

    def _drive_frequency(self, frequency: float) -> float:
        """w_d in rad/s. A detuning or chirp that would stop the carrier is refused: Q diverges."""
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
