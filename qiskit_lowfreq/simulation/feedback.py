"""Runs a circuit whose path depends on its measurements.

Each path is simulated as the plain circuit that it is, with its own clock and carrier phases. Where
a condition needs outcomes, they are drawn, and the shots of each go on with those outcomes given.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit

from qiskit_lowfreq.simulation import execution
from qiskit_lowfreq.simulation.execution import Measured
from qiskit_lowfreq.simulation.groups import Question, Settings, check_work, find_groups
from qiskit_lowfreq.simulation.outcomes import Outcomes, Splitter
from qiskit_lowfreq.simulation.readout import Readout, confusion
from qiskit_lowfreq.transpiler.paths import Path, follow, joined_pairs
from qiskit_lowfreq.transpiler.timeline import Timeline

_MOST_PATHS = 20_000
_NEGLIGIBLE_PATH = 1e-12  # As a probability. It ends a loop that repeats until it succeeds.


@dataclass(frozen=True)
class DynamicCircuit:
    """A circuit with conditions.

    Attributes:
        circuit: The circuit.
        lay_out: Gives the timeline of one of its paths.
        most_iterations: Of a while loop.
    """

    circuit: QuantumCircuit
    lay_out: Callable[[Path], Timeline]
    most_iterations: int

    def measure(
        self, settings: Settings, readouts: Sequence[Readout], splitter: Splitter
    ) -> Measured:
        """As `execution.measure`, with one column for each clbit."""
        ends = list(self._ends(settings, readouts, splitter))
        outcomes = Outcomes(*map(np.concatenate, zip(*(end.outcomes for end in ends), strict=True)))
        splitter.check_rows(len(outcomes.weights))
        leakage = sum(end.leakage * end.outcomes.weights.sum() for end in ends) / splitter.total
        approximations = frozenset().union(*(end.approximations for end in ends))
        return Measured(outcomes, ends[0].clbits, [], float(leakage), approximations)

    def _ends(
        self, settings: Settings, readouts: Sequence[Readout], splitter: Splitter
    ) -> Iterator[Measured]:
        """What each whole path reports, weighted by its shots or its probability."""
        # A later CZ must not change which qubits share a starting phase.
        groups = find_groups(self.circuit.num_qubits, list(joined_pairs(self.circuit)))
        pending: list[tuple[dict[int, int], Any]] = [({}, splitter.total)]
        for _ in range(_MOST_PATHS):
            known, weight = pending.pop()
            path = follow(self.circuit, known, self.most_iterations)
            timeline = self.lay_out(path)
            events = [event for event in timeline.events if event.name == "measure"]
            unknown = {
                bit: min(v.sources) for bit, v in path.memory.bits.items() if v.number is None
            }
            wanted = path.needed or list(unknown.values())
            given = {
                id(events[index]): confusion(readouts[events[index].qubits[0]], True)[:, bit]
                for index, bit in known.items()
            }
            read = {id(events[index]) for index in wanted}
            asked = {qubit for index in wanted for qubit in events[index].qubits}
            relevant = [group for group in groups if asked & set(group) or not path.needed]
            own = splitter.share(weight)
            for group in relevant:
                check_work(timeline, group, read, settings, math.inf if own.exact else weight)
            found = execution.measure(
                timeline, Question(relevant, read, given), settings, readouts, own
            )
            weights = found.outcomes.weights * (weight if own.exact else 1)
            order = list(map(id, found.events))
            columns = [order.index(id(events[index])) for index in wanted]
            levels = found.outcomes.levels[:, columns]
            if path.needed:
                for bits, share in _distinct(levels, weights):
                    pending.append(({**known, **dict(zip(wanted, bits, strict=True))}, share))
            else:
                table = self._final_bits(path, list(unknown), levels)
                clbits = list(range(self.circuit.num_clbits))
                yield found._replace(outcomes=Outcomes(table, weights), clbits=clbits)
            if not pending:
                return
        raise ValueError(
            f"circuit must take at most {_MOST_PATHS} decisions over all its paths, got more in "
            f"{self.circuit.name!r}; use fewer conditions or fewer shots"
        )

    def _final_bits(
        self, path: Path, measured: list[Any], levels: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        """Every clbit: as the path has fixed it, or else as it was measured."""
        table = np.zeros((len(levels), self.circuit.num_clbits), np.uint8)
        for bit, value in path.memory.bits.items():
            column = value.number if bit not in measured else levels[:, measured.index(bit)]
            table[:, self.circuit.find_bit(bit).index] = column
        return table


def _distinct(levels: NDArray[np.uint8], weights: NDArray[Any]) -> list[tuple[list[int], Any]]:
    """Each different row and its weight. The heaviest is last, so an endless loop shows soon."""
    rows, index = np.unique(levels, axis=0, return_inverse=True)
    totals = np.zeros(len(rows), weights.dtype)
    np.add.at(totals, index.ravel(), weights)
    order = [row for row in np.argsort(totals) if totals[row] > _NEGLIGIBLE_PATH]
    return [(rows[row].tolist(), totals[row].item()) for row in order]
