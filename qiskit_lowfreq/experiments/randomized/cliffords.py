"""Random one-qubit Clifford sequences in rz, sx and x.

A sequence is a list of indices into the 24 Cliffords, and is inverted with their multiplication
table. The same sequence can then be played with many candidate gate sets, without transpiling.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from qiskit.circuit import Instruction
from qiskit.circuit.library import RZGate, SXGate, XGate

from qiskit_lowfreq._utils.types import ComplexArray, IndexArray
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.scheduling.pulse_gate import gates_for

X_PER_CLIFFORD = 4 / 24
SX_PER_CLIFFORD = 16 / 24
PULSES_PER_CLIFFORD = X_PER_CLIFFORD + SX_PER_CLIFFORD
EQUAL_X_AND_SX = SX_PER_CLIFFORD - X_PER_CLIFFORD  # The `extra_x` that makes them equally frequent.

# A Clifford is some quarter turns about Z, then a pulse or none, and then more quarter turns.
_CLIFFORDS = [(0, pulse, after) for pulse in (None, "x") for after in range(4)]
_CLIFFORDS += [(before, "sx", after) for before in range(4) for after in range(4)]
X_INDEX = _CLIFFORDS.index((0, "x", 0))


def random_sequence(
    length: int, rng: np.random.Generator, flipped: bool = False, extra_x: float = 0.0
) -> list[int]:
    """Return the indices of `length` random Cliffords, and of one that inverts them all.

    With `flipped` the sequence amounts to an X instead of the identity. An extra X follows each
    random Clifford with the probability `extra_x`.
    """
    products = _products()
    indices = []
    total = 0
    for index, draw in zip(rng.integers(24, size=length).tolist(), rng.random(length), strict=True):
        indices += [index, X_INDEX] if draw < extra_x else [index]
    for index in indices:
        total = products[index, total]
    return [*indices, int(np.flatnonzero(products[:, total] == (X_INDEX if flipped else 0))[0])]


def clifford_gates(gates: GateSet) -> list[list[Instruction]]:
    """Return the instructions of each of the 24 Cliffords, with this gate set's pulses."""
    return _spelled({name: gates_for(gates, name) for name in GATE_ANGLES})


@cache
def clifford_matrices() -> ComplexArray:
    """Return the unitaries of the 24 Cliffords, of shape (24, 2, 2)."""
    matrices = np.tile(np.eye(2, dtype=complex), (24, 1, 1))
    for index, gates in enumerate(_spelled({"x": [XGate()], "sx": [SXGate()]})):
        for gate in gates:
            matrices[index] = gate.to_matrix() @ matrices[index]
    return matrices


def _spelled(pulses: dict[str, list[Instruction]]) -> list[list[Instruction]]:
    turns = [[RZGate(quarter * math.pi / 2)] if quarter else [] for quarter in range(4)]
    return [
        turns[before] + (pulses[pulse] if pulse else []) + turns[after]
        for before, pulse, after in _CLIFFORDS
    ]


@cache
def _products() -> IndexArray:
    """Return the (24, 24) table whose entry [a, b] is the index of Clifford b followed by a."""
    matrices = clifford_matrices()
    overlaps = np.einsum("cik,aij,bjk->abc", matrices.conj(), matrices, matrices)
    return np.abs(overlaps).argmax(axis=-1)
