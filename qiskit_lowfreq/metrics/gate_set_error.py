"""The gates of a gate set, each of which is one pulse or two."""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE, default_phases
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.quasistatic import frequency_spread, mean_over_offsets
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_duration
from qiskit_lowfreq.pulses.rotation import gate_rotations
from qiskit_lowfreq.solvers.evolution import propagators, qubit_columns
from qiskit_lowfreq.solvers.line.through_line import checked_engine, gate_columns_through, gate_rate
from qiskit_lowfreq.solvers.playing import play


def gate_columns(
    qubit: Qubit,
    gates: GateSet,
    name: str,
    phases: Array,
    path: SignalChain | None = None,
    padding: float = 0.0,
) -> ComplexArray:
    """What levels 0 and 1 become under "x" or "sx": (phases, levels, 2).

    `padding` is the idle time between two pulses, in seconds.
    """
    rotations = gate_rotations(gates, name)
    pulse = rotations[0].pulse
    if path or gates.predistortion is not None:
        path = path or SignalChain(qubit.frequency)
        slot = pulse.duration + padding
        engine = checked_engine(qubit, path, rotations[0], gate_rate(path, slot))
        return gate_columns_through(engine, rotations[0], phases, len(rotations), slot)

    frame = gates.frame_frequency
    if len(rotations) == 1:
        return qubit_columns(qubit, pulse, phases, tolerance=ERROR_TOLERANCE, frame_frequency=frame)
    detunings = qubit.energies - frame * np.arange(qubit.levels)
    columns = np.eye(qubit.levels, 2, dtype=complex)
    for index in range(len(rotations)):
        if index:
            columns = np.exp(-2j * np.pi * detunings * padding)[:, None] * columns
        unitaries = propagators(
            qubit, pulse, phases, tolerance=ERROR_TOLERANCE, frame_frequency=frame
        )
        columns = unitaries @ columns
        phases = play(pulse, phases, frame).last_phases.ravel() + 2 * np.pi * frame * padding
    return columns


def gate_set_error(
    qubit: Qubit, gates: GateSet, name: str, path: SignalChain | None = None, padding: float = 0.0
) -> float:
    """The `gate_error` of "x" or "sx", in the gate set's frame and with its predistortion."""
    played = gates.spelling(name)
    phases = default_phases(qubit, gates.pulse(played[0]))
    between_pulses = padding if len(played) > 1 else 0.0
    columns = gate_columns(qubit, gates, name, phases, path, between_pulses)
    return float(unitary_error(columns, rx(GATE_ANGLES[name])).mean())


def slow_noise_error(qubit: Qubit, gates: GateSet, name: str) -> float:
    """What the slow frequency offset adds to the error of "x" or "sx"."""
    if not frequency_spread(qubit):
        return 0.0
    plain = gates.replace(predistortion=None)

    def error(frame: float) -> float:
        return gate_set_error(qubit, plain.replace(frame_frequency=frame), name)

    frame = gates.frame_frequency
    return max(
        mean_over_offsets(qubit, gate_duration(gates, name), frame, error) - error(frame), 0.0
    )
