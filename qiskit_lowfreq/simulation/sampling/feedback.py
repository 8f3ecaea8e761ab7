"""Runs a circuit with classical conditions, whose instructions depend on its measurements.

A branch is one way through the conditions. It is simulated as a plain circuit, with its own clock
and carrier phases, up to the first condition that needs an unknown outcome. That outcome is drawn,
the shots are divided among its values, and each part is simulated again from the start, conditioned
on the outcomes that it has drawn.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Clbit, QuantumCircuit

from qiskit_lowfreq.scheduling.control_flow import Branch, follow, joined_pairs
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.sampling import execution
from qiskit_lowfreq.simulation.sampling.execution import Measured
from qiskit_lowfreq.simulation.sampling.groups import (
    MeasurementPlan,
    Settings,
    check_work,
    find_groups,
)
from qiskit_lowfreq.simulation.sampling.outcomes import Outcomes, Splitter
from qiskit_lowfreq.simulation.sampling.readout import Readout, confusion

_MOST_DECISIONS = 20_000  # Each takes some milliseconds, so these take minutes.
# A branch less likely than this is dropped, which ends a loop that repeats until it succeeds.
_NEGLIGIBLE_BRANCH = 1e-12


@dataclass(frozen=True)
class DynamicCircuit:
    """A circuit with conditions.

    Attributes:
        circuit: The circuit, in the Target's basis.
        lay_out: A function that returns the timeline of one branch.
        most_iterations: The most iterations that a while loop may take.
    """

    circuit: QuantumCircuit
    lay_out: Callable[[Branch], Timeline]
    most_iterations: int

    def measure(
        self, settings: Settings, readouts: Sequence[Readout], splitter: Splitter
    ) -> Measured:
        """Return the outcomes of all branches, with one column for each clbit of the circuit."""
        ends = list(self._ends(settings, readouts, splitter))
        outcomes = Outcomes(*map(np.concatenate, zip(*(end.outcomes for end in ends), strict=True)))
        splitter.check_rows(len(outcomes.weights))
        leakage = sum(end.leakage * end.outcomes.weights.sum() for end in ends) / splitter.total
        approximations = frozenset().union(*(end.approximations for end in ends))
        return Measured(outcomes, ends[0].clbits, [], float(leakage), approximations)

    def _ends(
        self, settings: Settings, readouts: Sequence[Readout], splitter: Splitter
    ) -> Iterator[Measured]:
        """Yield the outcomes of each complete branch, weighted by shots or by probability."""
        # A later CZ must not change which qubits share a starting phase.
        width = len(settings.models) if settings.pairs else self.circuit.num_qubits
        groups = find_groups(width, [*joined_pairs(self.circuit), *settings.pairs])
        pending: list[tuple[dict[int, int], float]] = [({}, splitter.total)]
        for _ in range(_MOST_DECISIONS):
            known, weight = pending.pop()
            branch = follow(self.circuit, known, self.most_iterations)
            found = self._draw(branch, groups, settings, readouts, splitter, weight)
            levels, weights = found.outcomes
            if branch.needed:
                for bits, share in _distinct(levels, weights):
                    drawn = dict(zip(branch.needed, bits, strict=True))
                    pending.append((known | drawn, share))
            else:
                outcomes = Outcomes(self._final_bits(branch, levels), weights)
                yield found._replace(outcomes=outcomes, clbits=list(range(self.circuit.num_clbits)))
            if not pending:
                return
        raise ValueError(
            f"circuit must take at most {_MOST_DECISIONS} decisions over all its branches, got "
            f"more in {self.circuit.name!r}; use fewer conditions or fewer shots"
        )

    def _draw(
        self,
        branch: Branch,
        groups: list[list[int]],
        settings: Settings,
        readouts: Sequence[Readout],
        splitter: Splitter,
        weight: float,
    ) -> Measured:
        """Divide a branch's weight among the outcomes that it needs, given those drawn so far.

        The columns of the result follow `branch.needed`. At the circuit's end, where no condition
        needs anything, they follow `_open_bits`.
        """
        timeline = self.lay_out(branch)
        measures = [event for event in timeline.events if event.name == "measure"]
        wanted = [measures[index] for index in branch.needed or _open_bits(branch).values()]
        given = {}
        for index, bit in branch.memory.outcomes.items():
            readout = readouts[measures[index].qubits[0]]
            given[id(measures[index])] = confusion(readout, classified=True)[:, bit]
        if branch.needed:  # At the end every group counts, for its leakage.
            asked = {event.qubits[0] for event in wanted}
            # What was read of another group is evidence about a starting phase that they share.
            known = {measures[index].qubits[0] for index in branch.memory.outcomes}
            asked |= known if settings.shares_signals else set()
            groups = [group for group in groups if asked.intersection(group)]
        plan = MeasurementPlan(groups, set(map(id, wanted)), given)
        for group in groups:
            shots = math.inf if splitter.exact else weight
            check_work(timeline, group, plan.read, settings, shots)

        found = execution.measure(timeline, plan, settings, readouts, splitter.share(weight))
        levels, weights = found.outcomes
        if splitter.exact:  # These probabilities are conditional on the branch.
            weights = weights * weight
        order = list(map(id, found.events))
        columns = [order.index(id(event)) for event in wanted]
        return found._replace(outcomes=Outcomes(levels[:, columns], weights))

    def _final_bits(self, branch: Branch, levels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return each clbit's value, (rows, clbits), from the branch or else from `levels`."""
        measured = list(_open_bits(branch))
        table = np.zeros((len(levels), self.circuit.num_clbits), np.uint8)
        for bit, value in branch.memory.bits.items():
            column = value.number if bit not in measured else levels[:, measured.index(bit)]
            table[:, self.circuit.find_bit(bit).index] = column
        return table


def _open_bits(branch: Branch) -> dict[Clbit, int]:
    """Map each clbit that no condition has read to the index of the measurement that wrote it."""
    known = branch.memory.outcomes.keys()
    unknown = {bit: value for bit, value in branch.memory.bits.items() if value.number is None}
    return {bit: min(value.sources - known) for bit, value in unknown.items()}


def _distinct(levels: NDArray[np.uint8], weights: NDArray[Any]) -> list[tuple[list[int], float]]:
    """Return each distinct row with its total weight, in order of increasing weight.

    The caller takes the last one first, so it soon reaches the limit of a loop that never ends.
    """
    rows, totals = Outcomes(levels, weights).merged()
    order = [row for row in np.argsort(totals) if totals[row] > _NEGLIGIBLE_BRANCH]
    return [(rows[row].tolist(), totals[row].item()) for row in order]
