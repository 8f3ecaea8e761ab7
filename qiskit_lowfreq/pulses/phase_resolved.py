"""Pulses whose parameters depend on the carrier phase at which they start.

Beyond the rotating-wave approximation, a fixed pulse acts slightly differently at each carrier
phase. The controller knows that phase, so it can play a pulse that is tuned for it. The functions
at the end of this module accept either kind of pulse, so that callers need not tell them apart.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope
from qiskit_lowfreq.pulses.kind import PulseKind
from qiskit_lowfreq.pulses.pulse import Pulse, ResolvedPulse
from qiskit_lowfreq.pulses.series import fourier

Series = tuple[float, ...]


@dataclass(frozen=True, repr=False)
class PhaseResolvedPulse(PulseKind):
    r"""A family of pulses and virtual Z corrections, periodic in the running carrier phase c.

    ``design_gates(..., method="phase_resolved")`` makes these. Each parameter p is a Fourier
    series, given by its coefficients :math:`(p_0, p_1, p_2, \ldots)`. All the series have the same
    odd length.

    .. math::

        p(c) = p_0 + \sum_{k \ge 1} (p_{2k-1} \cos kx + p_{2k} \sin kx),
        \qquad x = 2 \pi c / \mathrm{period}

    Args:
        duration: The length in seconds, as for `Pulse`.
        taper: The taper in seconds, as for `Pulse`.
        period: The period in the carrier phase, which is pi or 2 pi.
        z_before: The series of the virtual Z before the pulse, in radians.
        z_after: The series of the virtual Z after it, in radians.
        amplitude: The series of the amplitude, in Hz.
        quadrature: The series of the quadrature, in seconds.
        shape: One series for each of a_0, b_0, a_1, b_1, ... of `Pulse.shape`.
        envelope: The `Envelope`, as for `Pulse`.
        reflects_phase: Whether the virtual Z after the pulse has the further angle -2c. The running
            carrier phase after the gate is then a constant minus c. The shortest X gates do this.

    Examples:
        >>> zero = (0, 0, 0)
        >>> family = lf.PhaseResolvedPulse(20e-9, 0, np.pi, zero, zero, (50e6, 1e6, 0), zero)
        >>> family.at(np.pi / 2).pulse
        Pulse(duration=2e-08, amplitude=4.9e+07)
    """

    duration: float
    taper: float
    period: float
    z_before: Series
    z_after: Series
    amplitude: Series
    quadrature: Series
    shape: tuple[Series, ...] = ()
    _: KW_ONLY
    envelope: Envelope = SINE_SQUARED
    reflects_phase: bool = False

    _follows_phase = True

    def __post_init__(self) -> None:
        terms = len(checks.vector("amplitude", self.amplitude))
        if terms % 2 == 0 or len(self.shape) % 2:
            raise ValueError(
                "each series must have an odd length and shape an even number of series, "
                f"got {terms} and {len(self.shape)}"
            )

        def checked(name: str, series: Series) -> Series:
            values = checks.vector(name, series)
            if len(values) != terms:
                raise ValueError(f"{name} must have {terms} terms as amplitude, got {len(values)}")
            return tuple(values.tolist())

        names = ("z_before", "z_after", "amplitude", "quadrature")
        vars(self).update(
            {name: checked(name, getattr(self, name)) for name in names},
            shape=tuple(checked("shape", series) for series in self.shape),
            reflects_phase=checks.flag("reflects_phase", self.reflects_phase),
            period=checks.choice("period", self.period, (math.pi, 2 * math.pi)),
        )
        checked_pulse = self.at(0.0).pulse
        vars(self).update(duration=checked_pulse.duration, taper=checked_pulse.taper)

    @classmethod
    def from_table(
        cls,
        duration: float,
        taper: float,
        period: float,
        table: Array,
        *,
        envelope: Envelope = SINE_SQUARED,
    ) -> PhaseResolvedPulse:
        """The pulse whose series are the rows of `table`, in the order of the method `table`.

        The other arguments are those of the constructor.

        Returns:
            A `PhaseResolvedPulse` with these Fourier coefficients.
        """
        z_before, z_after, amplitude, quadrature, *shape = map(tuple, table)
        return cls(
            duration,
            taper,
            period,
            z_before,
            z_after,
            amplitude,
            quadrature,
            tuple(shape),
            envelope=envelope,
        )

    def table(self) -> Array:
        """All the Fourier coefficients, with one series in each row.

        Returns:
            An array of shape (4 + len(shape), terms). Its rows are `z_before`, `z_after`,
            `amplitude`, `quadrature`, and then the series of `shape`.
        """
        return np.array([self.z_before, self.z_after, self.amplitude, self.quadrature, *self.shape])

    def at(self, carrier_phase: float) -> ResolvedPulse:
        """Evaluate the series for a gate that starts at this carrier phase, in radians.

        Returns:
            The named tuple `(z_before, pulse, z_after)`, which is a `Pulse` between the angles
            of two virtual Zs, in radians.
        """
        phase = checks.real("carrier_phase", carrier_phase)
        values = self.table() @ fourier.basis(phase, len(self.amplitude), self.period)
        values[1] += self._phase_multiple * phase
        return resolved_from_values(self.duration, self.taper, self.envelope, values)

    def trimmed(self, gain: float = 1.0, quadrature_offset: float = 0.0) -> PhaseResolvedPulse:
        """A copy with the two corrections that a calibration makes.

        Args:
            gain: The factor by which the amplitude is multiplied at every phase.
            quadrature_offset: The amount added to the quadrature at every phase, in seconds.

        Returns:
            A new `PhaseResolvedPulse`. This one stays as it is.
        """
        gain = checks.real("gain", gain)
        offset = checks.seconds("quadrature_offset", quadrature_offset, longest=1e-4)
        return dataclasses.replace(
            self,
            amplitude=tuple(gain * term for term in self.amplitude),
            quadrature=(self.quadrature[0] + offset, *self.quadrature[1:]),
        )

    @property
    def _phase_period(self) -> float:
        return self.period

    @property
    def _phase_multiple(self) -> int:
        return -2 if self.reflects_phase else 0

    def _at_phase(self, carrier_phase: float) -> ResolvedPulse:
        return self.at(carrier_phase)

    def _over_phases(self, count: int) -> list[ResolvedPulse]:
        return [self.at(phase) for phase in fourier.grid(count, self.period).tolist()]

    def _advance_series(self, frequency: float) -> list[float]:
        series = np.add(self.z_before, self.z_after)
        series[0] += self.at(0.0).pulse.carrier_advance(frequency)
        return series.tolist()

    def _scaled(self, factor: float) -> PhaseResolvedPulse:
        return self.trimmed(gain=factor)

    def _parameter(self, name: str) -> float:
        name = checks.choice(
            "a phase-resolved pulse's parameter", name, ("amplitude", "quadrature")
        )
        return getattr(self, name)[0]

    def _with_parameter(self, name: str, value: float) -> PhaseResolvedPulse:
        current = self._parameter(name)
        if name == "amplitude":
            return self.trimmed(gain=value / current)
        return self.trimmed(quadrature_offset=value - current)

    def __repr__(self) -> str:
        return (
            f"PhaseResolvedPulse(duration={self.duration:.6g}, mean amplitude "
            f"{self.amplitude[0]:.6g}, {len(self.amplitude) // 2} harmonics)"
        )


AnyPulse = Pulse | PhaseResolvedPulse


def resolved_from_values(
    duration: float, taper: float, envelope: Envelope, values: Array
) -> ResolvedPulse:
    """The pulse for one value of each row of `PhaseResolvedPulse.table`."""
    z_before, z_after, amplitude, quadrature, *rest = values.tolist()
    shape = tuple(zip(rest[::2], rest[1::2], strict=True))
    pulse = Pulse(duration, amplitude, quadrature, taper=taper, shape=shape, envelope=envelope)
    return ResolvedPulse(z_before, pulse, z_after)


def check_pulse(name: str, pulse: AnyPulse) -> None:
    """Refuse anything but the two kinds of pulse."""
    checks.instance(name, pulse, Pulse, PhaseResolvedPulse)


def check_playable(name: str, pulse: AnyPulse, frame_frequency: float) -> None:
    """Refuse a pulse that a circuit or a file could not hold, or that this frame cannot play."""
    check_pulse(name, pulse)
    kind = PhaseResolvedPulse if pulse._follows_phase else Pulse
    ancestry = type(pulse).__mro__
    subclasses = ancestry[: ancestry.index(kind)]
    defined = [key for subclass in subclasses for key in vars(subclass)]
    changed = [key for key in defined if not key.startswith("__") and key in vars(kind)]
    if changed:
        raise TypeError(
            f"{name} must keep the signal of {kind.__name__}, since only its parameters are saved, "
            f"got a {type(pulse).__name__} that overrides {changed[0]}"
        )
    # Evaluating the carrier refuses a detuning or chirp that would stop it.
    pulse._at_phase(0.0).pulse.carrier_advance(frame_frequency)


def peak_drive(pulse: AnyPulse, frame_frequency: float) -> float:
    """The largest ``|D| / 2 pi`` in Hz, over a grid of times and at any carrier phase."""
    times = np.linspace(0, pulse.duration, 257)
    signals = [
        each.pulse.analytic_signal(times, frame_frequency) for each in pulse._over_phases(32)
    ]
    return float(np.abs(signals).max())


def bandwidth(pulse: AnyPulse) -> float:
    """How far from the frame's frequency a pulse's spectrum reaches, in Hz.

    The envelope's main lobe ends at 2 / T, and each further pair of shape terms adds 1 / 2T.
    """
    played = pulse._at_phase(0.0).pulse
    further_pairs = max(len(played.shape) - 1, 0)
    return abs(played.detuning) + (4 + further_pairs) / (2 * pulse.duration)
