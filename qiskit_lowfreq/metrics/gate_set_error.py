"""The errors of a gate set's gates, as the Target, the designs and the budgets report them.

Unlike `gate_error`, these play a gate as its gate set does: in its frame, with its predistortion,
and for some X gates as two SX pulses.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.fidelity import coherence_limit, rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE, averaging_phases, default_phases
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.quasistatic import frequency_spread, mean_over_offsets, t2_during
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_duration
from qiskit_lowfreq.pulses.rotation import Rotation, gate_rotations, played_as
from qiskit_lowfreq.solvers.line.through_line import gate_rate
from qiskit_lowfreq.solvers.propagator import Propagator

# The angles at which a family is judged, in radians. No design is fitted at any of them. They crowd
# towards pi, where a polynomial in the angle can turn fastest.
CHECK_ANGLES = np.pi * np.sin(np.pi / 2 * np.arange(1, 17) / 16)


def gate_columns(
    qubit: Qubit,
    gates: GateSet,
    name: str,
    phases: Array,
    chain: SignalChain | None = None,
    padding: float = 0.0,
) -> ComplexArray:
    """The states that levels 0 and 1 become under a gate, in the drive frame.

    Args:
        qubit: The model.
        gates: The gate set.
        name: "x" or "sx".
        phases: The carrier phases at which the gate starts, in radians.
        chain: The DAC and the line; a perfect wire by default.
        padding: The idle time between two pulses, in seconds.

    Returns:
        An array of shape (phases, solved levels, 2), up to a global phase.
    """
    rotations = gate_rotations(gates, name)
    chain = chain or SignalChain(qubit.frequency)
    propagator = Propagator.for_gate(qubit, rotations[0], chain, ERROR_TOLERANCE, padding)
    return propagator.gate_columns(rotations[0], phases, len(rotations), padding)


def family_rotations(gates: GateSet, angles: Array) -> list[Rotation]:
    """The fixed pulses that the family `gates.rx` plays at `angles`, in radians."""
    if gates.rx is None:
        raise ValueError("gates must have a family rx, got none; design them with any_angle=True")
    return [played_as(gates, gates.rx.at(angle), angle) for angle in angles.tolist()]


def family_errors_by_phase(
    qubit: Qubit,
    gates: GateSet,
    phases: Array,
    chain: SignalChain | None = None,
    angles: Array = CHECK_ANGLES,
) -> Array:
    """The errors of the family `gates.rx` without noise, in the shape (angles, phases)."""
    members = family_rotations(gates, angles)
    chain = chain or SignalChain(qubit.frequency)
    # The pulses are smooth in the angle, so a few of them settle the levels and the step for all.
    probes = sorted(members, key=lambda each: -abs(each.angle))[:: max(len(members) // 2, 1)]
    rate = gate_rate(chain, members[0].pulse.duration)
    propagator = Propagator.for_gates(qubit, probes, chain, ERROR_TOLERANCE, rate)
    return np.array(
        [unitary_error(propagator.gate_columns(each, phases), rx(each.angle)) for each in members]
    )


def family_errors(
    qubit: Qubit, gates: GateSet, chain: SignalChain | None = None, angles: Array = CHECK_ANGLES
) -> Array:
    """The `gate_error` of the family `gates.rx` at each of `angles`, without noise.

    A negative angle is the same signal half a carrier period later, and so has the same error.
    """
    phases = averaging_phases(qubit.phase_period)
    return family_errors_by_phase(qubit, gates, phases, chain, angles).mean(axis=1)


def gate_set_error(
    qubit: Qubit, gates: GateSet, name: str, chain: SignalChain | None = None, padding: float = 0.0
) -> float:
    """The `gate_error` of "x", of "sx", or of "rx" at its worst angle, without noise.

    The arguments are those of `gate_columns`.
    """
    if name == "rx":
        return float(family_errors(qubit, gates, chain).max())
    played = gates.spelling(name)
    phases = default_phases(qubit, gates.pulse(played[0]))
    between_pulses = padding if len(played) > 1 else 0.0
    columns = gate_columns(qubit, gates, name, phases, chain, between_pulses)
    return float(unitary_error(columns, rx(GATE_ANGLES[name])).mean())


def quasistatic_noise_error(qubit: Qubit, gates: GateSet, name: str) -> float:
    """What quasi-static frequency noise adds to the error of a gate, on a perfect wire.

    For "rx" it is that of the smallest angle, since a rotation refocuses some of the noise.
    """
    if not frequency_spread(qubit):
        return 0.0
    plain = gates.replace(predistortion=None)

    def error(frame: float) -> float:
        detuned = plain.replace(frame_frequency=frame)
        if name == "rx":
            return float(family_errors(qubit, detuned, angles=CHECK_ANGLES[:1])[0])
        return gate_set_error(qubit, detuned, name)

    frame = gates.frame_frequency
    mean = mean_over_offsets(qubit, gate_duration(gates, name), frame, error)
    return max(mean - error(frame), 0.0)


def noise_error(qubit: Qubit, gates: GateSet, name: str, duration: float) -> float:
    """What T1, T2 and quasi-static noise add to a gate that takes `duration` seconds, padded."""
    limit = coherence_limit(duration, qubit.t1, t2_during(qubit, duration))
    return limit + quasistatic_noise_error(qubit, gates, name)


def idle_error(qubit: Qubit, duration: float) -> float:
    """The error of waiting for `duration` seconds, from T1, T2 and quasi-static noise."""
    phase_spread = 2 * math.pi * frequency_spread(qubit) * duration
    # A Gaussian phase of spread s shrinks the coherence by exp(-s^2 / 2). The gate error is a third
    # of the coherence that is lost.
    quasistatic_error = -math.expm1(-(phase_spread**2) / 2) / 3
    return coherence_limit(duration, qubit.t1, qubit.t2) + quasistatic_error


def joint_idle_error(qubits: Sequence[Qubit], duration: float) -> float:
    """The average gate error of several qubits together, which wait for `duration` seconds."""
    # Process fidelities multiply. With d states, 1 - process fidelity = (d + 1) error / d.
    fidelity = math.prod(1 - 3 / 2 * idle_error(qubit, duration) for qubit in qubits)
    states = 2 ** len(qubits)
    return states / (states + 1) * (1 - fidelity)
