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
from qiskit.circuit import Clbit, QuantumCircuit

from qiskit_lowfreq.scheduling.control_flow import Path, follow, joined_pairs
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.sampling import execution
from qiskit_lowfreq.simulation.sampling.execution import Measured
from qiskit_lowfreq.simulation.sampling.groups import Question, Settings, check_work, find_groups
from qiskit_lowfreq.simulation.sampling.outcomes import Outcomes, Splitter
from qiskit_lowfreq.simulation.sampling.readout import Readout, confusion

_MOST_PATHS = 20_000  # Each takes some milliseconds, so these take minutes.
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
        pending: list[tuple[dict[int, int], float]] = [({}, splitter.total)]
        for _ in range(_MOST_PATHS):
            known, weight = pending.pop()
            path = follow(self.circuit, known, self.most_iterations)
            found = self._draw(path, groups, settings, readouts, splitter, weight)
            levels, weights = found.outcomes
            if path.needed:
                for bits, share in _distinct(levels, weights):
                    drawn = dict(zip(path.needed, bits, strict=True))
                    pending.append((known | drawn, share))
            else:
                outcomes = Outcomes(self._final_bits(path, levels), weights)
                yield found._replace(outcomes=outcomes, clbits=list(range(self.circuit.num_clbits)))
            if not pending:
                return
        raise ValueError(
            f"circuit must take at most {_MOST_PATHS} decisions over all its paths, got more in "
            f"{self.circuit.name!r}; use fewer conditions or fewer shots"
        )

    def _draw(
        self,
        path: Path,
        groups: list[list[int]],
        settings: Settings,
        readouts: Sequence[Readout],
        splitter: Splitter,
        weight: float,
    ) -> Measured:
        """Share a path's weight among the outcomes that it needs, given those that it knows.

        The columns follow `path.needed`, or at the circuit's end `_open_bits`.
        """
        timeline = self.lay_out(path)
        measures = [event for event in timeline.events if event.name == "measure"]
        wanted = [measures[index] for index in path.needed or _open_bits(path).values()]
        given = {}
        for index, bit in path.memory.outcomes.items():
            readout = readouts[measures[index].qubits[0]]
            given[id(measures[index])] = confusion(readout, classified=True)[:, bit]
        if path.needed:  # At the end every group counts, for its leakage.
            asked = {event.qubits[0] for event in wanted}
            groups = [group for group in groups if asked.intersection(group)]
        question = Question(groups, set(map(id, wanted)), given)
        for group in groups:
            shots = math.inf if splitter.exact else weight
            check_work(timeline, group, question.read, settings, shots)

        found = execution.measure(timeline, question, settings, readouts, splitter.share(weight))
        levels, weights = found.outcomes
        if splitter.exact:  # These probabilities are conditional on the path.
            weights = weights * weight
        order = list(map(id, found.events))
        columns = [order.index(id(event)) for event in wanted]
        return found._replace(outcomes=Outcomes(levels[:, columns], weights))

    def _final_bits(self, path: Path, levels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Every clbit: as the path has fixed it, or else as it was measured."""
        measured = list(_open_bits(path))
        table = np.zeros((len(levels), self.circuit.num_clbits), np.uint8)
        for bit, value in path.memory.bits.items():
            column = value.number if bit not in measured else levels[:, measured.index(bit)]
            table[:, self.circuit.find_bit(bit).index] = column
        return table


def _open_bits(path: Path) -> dict[Clbit, int]:
    """The clbits whose outcomes no condition has read, and the measurement that each holds."""
    known = path.memory.outcomes.keys()
    unknown = {bit: value for bit, value in path.memory.bits.items() if value.number is None}
    return {bit: min(value.sources - known) for bit, value in unknown.items()}


def _distinct(levels: NDArray[np.uint8], weights: NDArray[Any]) -> list[tuple[list[int], float]]:
    """Each different row and its weight. The heaviest is last, so an endless loop shows soon."""
    rows, index = np.unique(levels, axis=0, return_inverse=True)
    totals = np.zeros(len(rows), weights.dtype)
    np.add.at(totals, index.ravel(), weights)
    order = [row for row in np.argsort(totals) if totals[row] > _NEGLIGIBLE_PATH]
    return [(rows[row].tolist(), totals[row].item()) for row in order]
