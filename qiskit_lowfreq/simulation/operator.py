"""The noise-free operator of a circuit, which `FluxoniumBackend.operator` returns.

`simulation.propagation` gives each cluster's propagator from one CZ to the next. This
module multiplies those propagators and the ideal CZs in time order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.propagation.segment_maps import Evolution

MOST_OPERATOR_QUBITS = 8
_CZ = np.diag([1.0 + 0j, 1, 1, -1])


def qubit_operator(timeline: Timeline, models: Sequence[Model], first_phase: float) -> ComplexArray:
    """Multiply a timeline's segments and CZs into one matrix, in the logical frame.

    Each segment is cut down to the qubit levels, so population that has leaked when a CZ starts
    does not come back. A partner that is not in the circuit starts and ends in level 0.

    Args:
        timeline: The circuit. Its only events must be CZs.
        models: The noise-free model of each of the circuit's qubits. Partners share one.
        first_phase: The carrier phase of every qubit at time 0, in radians.

    Returns:
        A complex matrix of shape (2^n, 2^n) for n qubits, with qubit 0 as the lowest bit.
    """
    count = len(models)
    if count > MOST_OPERATOR_QUBITS:
        raise ValueError(f"circuit must have at most {MOST_OPERATOR_QUBITS} qubits, got {count}")
    distinct = {model.indices: model for model in models}
    segments = {
        indices: iter(Evolution(model, timeline).unitaries(first_phase))
        for indices, model in distinct.items()
    }
    # The operator has an axis for each qubit, the lowest bit last, and then one for its columns.
    axes = sorted({qubit for indices in distinct for qubit in indices}, reverse=True)
    operator = np.eye(2 ** len(axes), 2**count, dtype=complex).reshape(*[2] * len(axes), -1)

    def applied(gate: ComplexArray, qubits: Sequence[int]) -> ComplexArray:
        own = [axes.index(qubit) for qubit in reversed(qubits)]
        moved = np.moveaxis(operator, own, range(len(own)))
        result = gate @ moved.reshape(len(gate), -1)
        return np.moveaxis(result.reshape(moved.shape), range(len(own)), own)

    for event in sorted(timeline.events, key=lambda event: event.start):
        for indices in {models[qubit].indices for qubit in event.qubits}:
            operator = applied(next(segments[indices]), indices)
        operator = applied(_CZ, event.qubits)
    for indices, rest in segments.items():
        operator = applied(next(rest), indices)
    return operator.reshape(-1, 2**count)[: 2**count]
