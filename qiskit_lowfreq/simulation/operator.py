"""The noise-free operator of a circuit, which `FluxoniumBackend.operator` returns.

`simulation.propagation` gives each qubit's propagator from one CZ to the next. This module
multiplies those propagators and the ideal CZs in time order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.propagation.segment_maps import unitary_segments

MOST_OPERATOR_QUBITS = 8


def qubit_operator(timeline: Timeline, models: Sequence[Model], first_phase: float) -> ComplexArray:
    """Multiply a timeline's segments and CZs into one matrix, in the logical frame.

    Each segment is cut down to the qubit levels, so population that has leaked when a CZ starts
    does not come back.

    Args:
        timeline: The circuit. Its only events must be CZs.
        models: The noise-free model of each of the circuit's qubits.
        first_phase: The carrier phase of every qubit at time 0, in radians.

    Returns:
        A complex matrix of shape (2^n, 2^n) for n qubits, with qubit 0 as the lowest bit.
    """
    count = len(models)
    if count > MOST_OPERATOR_QUBITS:
        raise ValueError(f"circuit must have at most {MOST_OPERATOR_QUBITS} qubits, got {count}")
    segments = [iter(unitary_segments(model, timeline, first_phase)) for model in models]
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
