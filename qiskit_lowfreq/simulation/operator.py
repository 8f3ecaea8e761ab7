"""The noise-free operator of a circuit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.propagation.segment_maps import unitary_segments

MOST_OPERATOR_QUBITS = 8


def qubit_operator(timeline: Timeline, models: Sequence[Model], first_phase: float) -> ComplexArray:
    """The qubit block in the logical frame, in Qiskit's order. What leaks by a CZ stays lost.

    The timeline's only events must be CZs.
    """
    count = len(timeline.tracks)
    if count > MOST_OPERATOR_QUBITS:
        raise ValueError(f"circuit must have at most {MOST_OPERATOR_QUBITS} qubits, got {count}")
    segments = [
        iter(unitary_segments(models[index], timeline, index, first_phase))
        for index in range(count)
    ]
    operator = np.eye(2**count, dtype=complex)
    bits = np.arange(2**count)[:, None] >> np.arange(count) & 1

    def apply_next(qubit: int) -> ComplexArray:
        blocks = operator.reshape(2 ** (count - 1 - qubit), 2, -1)
        return (next(segments[qubit])[:2, :2] @ blocks).reshape(operator.shape)

    for event in timeline.events:
        for qubit in event.qubits:
            operator = apply_next(qubit)
        operator[bits[:, event.qubits].all(axis=1)] *= -1
    for qubit in range(count):
        operator = apply_next(qubit)
    return operator
