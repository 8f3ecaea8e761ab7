"""The gates of a gate set, each of which is one pulse or two."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.solvers.errors import ERROR_TOLERANCE, default_phases
from qiskit_lowfreq.solvers.evolution import propagators
from qiskit_lowfreq.solvers.fidelity import rx, unitary_error
from qiskit_lowfreq.solvers.playing import play


def gate_columns(
    qubit: Qubit, gates: GateSet, name: str, phases: NDArray[np.float64], padding: float = 0.0
) -> NDArray[np.complex128]:
    """What levels 0 and 1 become under "x" or "sx": (phases, qubit.levels, 2).

    `padding` is the idle time between two pulses, in seconds.
    """
    frame = gates.frame_frequency
    detunings = qubit.energies - frame * np.arange(qubit.levels)
    columns = np.eye(qubit.levels, 2, dtype=complex)
    for index, pulse in enumerate(map(gates.pulse, gates.spelling(name))):
        if index:
            columns = np.exp(-2j * np.pi * detunings * padding)[:, None] * columns
        unitaries = propagators(
            qubit, pulse, phases, tolerance=ERROR_TOLERANCE, frame_frequency=frame
        )
        columns = unitaries @ columns
        phases = play(pulse, phases, frame).last_phases.ravel() + 2 * np.pi * frame * padding
    return columns


def gate_set_error(qubit: Qubit, gates: GateSet, name: str, padding: float = 0.0) -> float:
    """The `gate_error` of "x" or "sx", in the gate set's frame."""
    phases = default_phases(qubit, gates.pulse(gates.spelling(name)[0]))
    columns = gate_columns(qubit, gates, name, phases, padding)
    return float(unitary_error(columns, rx(GATE_ANGLES[name])).mean())
