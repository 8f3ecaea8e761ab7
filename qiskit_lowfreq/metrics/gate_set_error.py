"""The errors of a gate set's X and SX, as the Target, the designs and the budgets report them.

Unlike `gate_error`, these play a gate as its gate set does: in its frame, with its predistortion,
and for some X gates as two SX pulses.
"""

from __future__ import annotations

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE, default_phases
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.quasistatic import frequency_spread, mean_over_offsets
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_duration
from qiskit_lowfreq.pulses.rotation import gate_rotations
from qiskit_lowfreq.solvers.propagator import Propagator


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


def gate_set_error(
    qubit: Qubit, gates: GateSet, name: str, chain: SignalChain | None = None, padding: float = 0.0
) -> float:
    """The `gate_error` of "x" or "sx" without noise. The arguments are those of `gate_columns`."""
    played = gates.spelling(name)
    phases = default_phases(qubit, gates.pulse(played[0]))
    between_pulses = padding if len(played) > 1 else 0.0
    columns = gate_columns(qubit, gates, name, phases, chain, between_pulses)
    return float(unitary_error(columns, rx(GATE_ANGLES[name])).mean())


def quasistatic_noise_error(qubit: Qubit, gates: GateSet, name: str) -> float:
    """What quasi-static frequency noise adds to the error of "x" or "sx", on a perfect wire."""
    if not frequency_spread(qubit):
        return 0.0
    plain = gates.replace(predistortion=None)

    def error(frame: float) -> float:
        return gate_set_error(qubit, plain.replace(frame_frequency=frame), name)

    frame = gates.frame_frequency
    mean = mean_over_offsets(qubit, gate_duration(gates, name), frame, error)
    return max(mean - error(frame), 0.0)
