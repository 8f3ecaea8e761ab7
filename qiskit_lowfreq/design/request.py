"""The arguments of one pulse design and their checks. The fits take them as a `Request`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.design.least_squares import Linearised, excess_residuals
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.pulses.phase_resolved import PhaseResolvedPulse, peak_drive
from qiskit_lowfreq.pulses.pulse import rwa_amplitude

# These methods are fitted on a perfect wire, and a predistortion then undoes the line.
PREDISTORTED_METHODS = ("shaped", "phase_resolved")
_PERIODS = (0.5, 500)
# The shortest phase-resolved gates that the design finds, in Larmor periods, by how many of two
# things are so: that the drive has zero area, and that the qubit feels its slope.
_SHORTEST_FOUND = (0.29, 0.66, 1.0)
_NO_DC = 1e-2  # A line whose gain at zero frequency is below this share of that at the qubit.
_PREFERRED_PEAK_WEIGHT = 0.01
_MAX_PEAK_WEIGHT = 0.1
_PEAK_MARGIN = 0.97  # A limit is soft while fitting, and is sought at a few times and phases only.
_WITHIN_PEAK = 1 - 1e-3  # The true peak may lie between the times at which it is sought.
PEAK_OVER_RWA = 1.2
AREA_WEIGHT = 0.1  # With `zero_area`, an area of a radian costs as much as an error of its square.


@dataclass(frozen=True)
class Request:
    """One pulse to design. It is hashable, as the key of the design cache.

    The fields are the arguments of `design_pulse`, and are assumed to be checked. `chain` is the
    DAC and the line to fit through, or None for a perfect wire.
    """

    duration: float
    angle: float
    method: str
    envelope: Envelope = SINE_SQUARED
    max_peak: float | None = None
    max_bandwidth: float | None = None
    chain: SignalChain | None = None
    preferred_peak: float | None = None  # One that a phase-resolved pulse may pass if it must.
    zero_area: bool = False  # Whether a shaped or phase-resolved D(t) must integrate to zero.

    @property
    def rwa_amplitude(self) -> float:
        """The amplitude that the rotating-wave approximation gives for this angle, in Hz."""
        return rwa_amplitude(self.duration, self.angle, self.envelope)

    @property
    def is_flip(self) -> bool:
        """Whether the rotation is by pi."""
        return math.isclose(abs(self.angle), math.pi)

    @property
    def peak_limit(self) -> float:
        """The largest |D| / 2 pi that a shaped pulse may have, in Hz."""
        return self.max_peak or PEAK_OVER_RWA * abs(self.rwa_amplitude)

    def most_terms(self) -> int:
        """The number of pairs in `Pulse.shape` that stay within `max_bandwidth`.

        Pair k times sin^2 reaches (k + 2) / (2 T) from the carrier.
        """
        if self.max_bandwidth is None:
            return 2**31
        return math.floor(2 * self.duration * self.max_bandwidth + 1e-9) - 1

    def peak_residuals(self, signal: ComplexArray, moves: ComplexArray) -> Linearised:
        """The penalty on a phase-resolved signal's peak; see `least_squares.excess_residuals`."""
        weight, limit = _PREFERRED_PEAK_WEIGHT, self.preferred_peak or math.inf
        if self.max_peak is not None:
            weight, limit = _MAX_PEAK_WEIGHT, _PEAK_MARGIN * self.max_peak
        excess, of_excess = excess_residuals(signal, moves, limit)
        return weight * excess, weight * of_excess

    def within_peak(self, pulse: PhaseResolvedPulse, frequency: float) -> PhaseResolvedPulse:
        """The pulse, scaled down if it passes `max_peak` in a frame at `frequency` Hz."""
        if self.max_peak is None:
            return pulse
        return pulse._scaled(min(1.0, _WITHIN_PEAK * self.max_peak / peak_drive(pulse, frequency)))

    def through(self, chain: SignalChain, qubit: Qubit) -> Request:
        """The request for a pulse that is to pass a signal chain.

        The paper's methods are fitted through the chain. The others are fitted on a perfect wire,
        and a predistortion cannot restore what a line blocks. So where the line passes no DC, a
        phase-resolved flux pulse must have zero area. The slope of a charge pulse always has.
        """
        if (
            chain
            and self.method == "phase_resolved"
            and blocks_dc(chain)
            and not feels_slope(qubit)
        ):
            return replace(self, zero_area=True)
        if not chain or self.method in PREDISTORTED_METHODS:
            return self
        # Rounding to bits would make the fit's derivatives noisy.
        held = None if chain.converter is None else Converter(chain.converter.rate)
        return replace(self, chain=replace(chain, converter=held))


def blocks_dc(chain: SignalChain) -> bool:
    """Whether a chain's line passes next to nothing at zero frequency, as a bias tee does."""
    return bool(abs(chain.line_response(np.zeros(1))[0]) < _NO_DC)


def feels_slope(qubit: Qubit) -> bool:
    """Whether a qubit has a charge drive, which acts as a flux drive by the signal's slope."""
    return qubit._circuit is not None and qubit._circuit.flux_matrix is not None


def checked_request(
    qubit: Qubit,
    duration: float | None,
    angle: float,
    method: str,
    envelope: Envelope = SINE_SQUARED,
    max_peak: float | None = None,
    max_bandwidth: float | None = None,
    zero_area: bool = False,
    chain: SignalChain | None = None,
) -> Request:
    """Check the arguments of `design_pulse`, and return its request for this `chain`."""
    checks.instance("qubit", qubit, Qubit)
    check_envelope(envelope)
    method = checked_method(method)
    duration = checked_duration(qubit, duration, method)
    request = Request(duration, checks.angle("angle", angle), method, envelope)
    amplitude = abs(request.rwa_amplitude)
    if amplitude < 1e3:
        raise ValueError(f"angle must need an amplitude of at least 1 kHz, got {angle:g}")
    has_limits = checks.flag("zero_area", zero_area) or (max_peak, max_bandwidth) != (None, None)
    if has_limits and method not in PREDISTORTED_METHODS:
        raise ValueError(
            'max_peak, max_bandwidth and zero_area must come with "shaped" or "phase_resolved", '
            f"got {method!r}"
        )
    if max_peak is not None:
        # Even a square pulse needs this much to make the angle.
        least = amplitude * envelope.area
        if method == "phase_resolved":
            least /= 2  # With no carrier, none of the drive is lost to counter-rotation.
        request = replace(
            request, max_peak=checks.between("max_peak (in Hz)", max_peak, least, 1e12)
        )
    if max_bandwidth is not None:
        bandwidth = checks.between("max_bandwidth (in Hz)", max_bandwidth, 1 / duration, 1e12)
        request = replace(request, max_bandwidth=bandwidth)
    request = replace(request, zero_area=zero_area)
    request = request.through(chain or SignalChain(qubit.frequency), qubit)
    if method == "phase_resolved" and (bound := broken_bound(qubit, request)):
        raise ValueError(
            f"duration must be at least {bound}, got {duration:g} s "
            f"({duration * qubit.frequency:.3g} periods); {shortest_found(qubit, request)}"
        )
    return request


def broken_bound(qubit: Qubit, request: Request) -> str | None:
    """The physical bound that a phase-resolved gate is too short for, in words, if there is one.

    The drive turns the qubit about one axis that is fixed in the lab, and only free precession
    supplies another. So a rotation at every carrier phase takes at least as long as precessing by
    its angle. Only a half turn escapes that, by reflecting the carrier phase, and only if the drive
    has a net area.
    """
    has_zero_area = request.zero_area or feels_slope(qubit)
    periods = abs(math.remainder(request.angle, math.tau)) / math.tau
    if request.duration * qubit.frequency >= periods or (request.is_flip and not has_zero_area):
        return None
    cause = "only free precession turns the qubit about a second axis"
    if request.is_flip:
        kind = "a drive of zero area" if request.zero_area else "a charge drive"
        cause = f"with {kind} only free precession can flip the qubit"
    return (
        f"{periods:.3g} Larmor periods ({periods / qubit.frequency:.3g} s) for a rotation by "
        f"{request.angle:.4g}, since {cause}"
    )


def shortest_found(qubit: Qubit, request: Request) -> str:
    """A sentence on the shortest phase-resolved X and SX that work with this kind of drive."""
    periods = _SHORTEST_FOUND[request.zero_area + feels_slope(qubit)]
    return (
        f"the shortest gates that work with this drive take about {periods} periods, or "
        f"{periods / qubit.frequency:.3g} s, and longer where the upper levels are near"
    )


def checked_duration(qubit: Qubit, duration: float | None, method: str = "full") -> float:
    """Return a gate's length in seconds: the default for None, or else 0.5 to 500 periods.

    A phase-resolved gate may be shorter. Its limit is `broken_bound`.
    """
    if duration is None:
        return default_duration(qubit.frequency)
    duration = checks.duration("duration", duration)
    low, high = (periods / qubit.frequency for periods in _PERIODS)
    if duration > high or (duration < low and method != "phase_resolved"):
        shorter = '; method="phase_resolved" makes shorter gates' if duration < low else ""
        raise ValueError(
            f"duration must be {_PERIODS[0]} to {_PERIODS[1]} Larmor periods, {low:.3g} to "
            f"{high:.3g} s on this qubit, got {duration:g}{shorter}"
        )
    return duration
