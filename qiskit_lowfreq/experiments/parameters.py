"""The pulse parameters that experiments scan and calibrations tune, with their units and scales."""

from __future__ import annotations

import math

from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, peak_drive
from qiskit_lowfreq.pulses.pulse import rwa_amplitude
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.templates import headroom_in_a_train

UNITS = {"amplitude": "Hz", "quadrature": "s", "detuning": "Hz", "chirp": "s"}
_MARGIN = 0.995  # The true peak may lie between the times at which the signal is evaluated.


def one_radian(pulse: AnyPulse, name: str, angle: float) -> float:
    """Return the change of a parameter that adds about one radian of rotation or phase to a gate.

    `angle` is the gate's rotation angle in radians. The result is in the parameter's unit, and sets
    the width of a scan.
    """
    if name == "amplitude":
        return abs(pulse._parameter(name)) / angle
    if name == "detuning":
        return 1 / (2 * math.pi * pulse.duration)
    # Quadrature and chirp both add a phase of their size times the integral of I^2.
    peak = 2 * math.pi * rwa_amplitude(pulse.duration, angle, pulse.envelope)
    return 1 / (pulse.envelope.mean_power * peak**2 * pulse.duration)


def headroom(pulse: AnyPulse, gates: GateSet, full_scale: float) -> float:
    """Return the factor by which a pulse can grow before it saturates, or clips at `full_scale`."""
    if gates.predistortion is not None:
        rotation = Rotation(pulse, 0.0, gates.frame_frequency, predistortion=gates.predistortion)
        return _MARGIN * headroom_in_a_train(rotation, full_scale)
    if math.isinf(full_scale):
        return math.inf
    return _MARGIN * full_scale / max(peak_drive(pulse, gates.frame_frequency), 1.0)


def all_pulses(gates: GateSet) -> list[AnyPulse]:
    """X, SX, and the pulses of the family `rx` at angles across its range."""
    members = [] if gates.rx is None else gates.rx._members()
    return [*gates.pulses.values(), *members]


def least_headroom(gates: GateSet, full_scale: float) -> float:
    """Return the smallest `headroom` of all the pulses that a gate set can play."""
    return min(headroom(pulse, gates, full_scale) for pulse in all_pulses(gates))


def sent_peak(gates: GateSet) -> float:
    """The largest |D| / 2 pi of a gate set's pulses before their predistortion, in Hz."""
    return max(peak_drive(pulse, gates.frame_frequency) for pulse in all_pulses(gates))
