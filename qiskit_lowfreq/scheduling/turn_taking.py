"""What the qubits of a coupled pair must know of each other while a circuit is scheduled.

Their gates may spoil each other where they overlap. Such a gate then takes the first gap that the
partner leaves, so the order in which a circuit lists the two qubits' gates delays neither by much.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.pulses.gate_definition import GateDefinition


class TurnTaking:
    """The times at which each qubit is busy, in samples, and the virtual Zs that it is owed.

    Attributes:
        has_delayed: Whether any gate has had to wait for its turn.
    """

    def __init__(self) -> None:
        self.has_delayed = False
        self._starts: dict[int, list[int]] = defaultdict(list)
        self._stops: dict[int, list[int]] = defaultdict(list)
        self._owed: dict[int, list[tuple[int, float]]] = defaultdict(list)

    def place_gate(self, gate: GateDefinition, earliest: int, samples: int) -> int:
        """Book a gate of so many samples at the first time that it may start, and return that."""
        start = self.first_gap(gate.blocks, earliest, samples)
        self.has_delayed |= start > earliest
        if gate.blocks:
            self.book(gate.qubit, start, samples)
        for qubit, angle in gate.virtual_zs:
            self._owed[qubit].append((start, angle))
        return start

    def first_gap(self, qubits: Collection[int], earliest: int, samples: int) -> int:
        """The first time from which all the qubits are free for so many samples, which may be 0."""
        for qubit in qubits:
            starts, stops = self._starts[qubit], self._stops[qubit]
            start = earliest
            for index in range(bisect_right(stops, earliest), len(stops)):
                if starts[index] >= start + samples:
                    break
                start = stops[index]
            if start > earliest:
                return self.first_gap(qubits, start, samples)
        return earliest

    def book(self, qubit: int, start: int, samples: int) -> None:
        """Mark a qubit as busy. With 0 samples, a gate of its partner only may not span `start`."""
        self._starts[qubit].append(start)
        self._stops[qubit].append(start + samples)

    def virtual_zs(self, qubit: int, row_starts: IndexArray) -> Array:
        """The virtual Z, in radians, that the partner's gates add before each of a qubit's rows."""
        turns = np.zeros(len(row_starts))
        if self._owed[qubit]:
            times, angles = zip(*self._owed[qubit], strict=True)
            np.add.at(turns, row_starts.searchsorted(times, side="right"), angles)
        return turns
