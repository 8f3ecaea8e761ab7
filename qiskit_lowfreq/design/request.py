"""The arguments of one pulse design and their checks. The fits take them as a `Request`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.pulses.pulse import rwa_amplitude

# These methods are fitted on a perfect wire, and a predistortion then undoes the line.
PREDISTORTED_METHODS = ("shaped", "phase_resolved")
_PERIODS = (0.5, 500)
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
    zero_area: bool = False  # Whether a shaped or phase-resolved D(t) must integrate to zero.

    @property
    def rwa_amplitude(self) -> float:
        """The amplitude that the rotating-wave approximation gives for this angle, in Hz."""
        return rwa_amplitude(self.duration, self.angle, self.envelope)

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

    def through(self, chain: SignalChain) -> Request:
        """The request with a signal chain added, if its method fits the pulse through the chain."""
        if not chain or self.method in PREDISTORTED_METHODS:
            return self
        # Rounding to bits would make the fit's derivatives noisy.
        held = None if chain.converter is None else Converter(chain.converter.rate)
        return replace(self, chain=replace(chain, converter=held))


def checked_request(
    qubit: Qubit,
    duration: float | None,
    angle: float,
    method: str,
    envelope: Envelope = SINE_SQUARED,
    max_peak: float | None = None,
    max_bandwidth: float | None = None,
) -> Request:
    """Check the arguments of `design_pulse`, and return its request on a perfect wire."""
    checks.instance("qubit", qubit, Qubit)
    check_envelope(envelope)
    duration = checked_duration(qubit, duration)
    request = Request(duration, checks.angle("angle", angle), checked_method(method), envelope)
    amplitude = abs(request.rwa_amplitude)
    if amplitude < 1e3:
        raise ValueError(f"angle must need an amplitude of at least 1 kHz, got {angle:g}")
    if request.method != "shaped" and (max_peak, max_bandwidth) != (None, None):
        raise ValueError(f'max_peak and max_bandwidth must come with "shaped", got {method!r}')
    if max_peak is not None:
        # Even a square pulse needs this much to make the angle.
        least = amplitude * envelope.area
        request = replace(
            request, max_peak=checks.between("max_peak (in Hz)", max_peak, least, 1e12)
        )
    if max_bandwidth is not None:
        bandwidth = checks.between("max_bandwidth (in Hz)", max_bandwidth, 1 / duration, 1e12)
        request = replace(request, max_bandwidth=bandwidth)
    return request


def checked_duration(qubit: Qubit, duration: float | None) -> float:
    """Return a gate's length in seconds: the default for None, or else 0.5 to 500 periods."""
    if duration is None:
        return default_duration(qubit.frequency)
    duration = checks.duration("duration", duration)
    low, high = (periods / qubit.frequency for periods in _PERIODS)
    if not low <= duration <= high:
        raise ValueError(
            f"duration must be {_PERIODS[0]} to {_PERIODS[1]} Larmor periods, {low:.3g} to "
            f"{high:.3g} s on this qubit, got {duration:g}"
        )
    return duration
