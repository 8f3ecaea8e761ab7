"""The checked arguments of one pulse design, which the fits take and the design cache hashes."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope
from qiskit_lowfreq.pulses.pulse import rwa_amplitude

PEAK_OVER_RWA = 1.2
AREA_WEIGHT = 0.1  # With `zero_area`, an area of a radian costs as much as an error of its square.


@dataclass(frozen=True)
class Request:
    """One pulse to design, from arguments that are already checked. See `design_gates`."""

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
