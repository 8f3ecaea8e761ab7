"""The one loop that designs every kind of gate.

A kind of gate is a `Problem`. It says which gate a table of parameters stands for, how that gate's
error and penalties depend on them, and which of them to free next. The loop does the rest:

- `descend` goes from a start to the nearest local minimum, by Gauss-Newton steps. The gate is then
  judged at carrier phases that were not fitted.
- `most_promising` ranks short trial fits from several starts, and keeps the best few.
- `search` refines trial fits, with more parameters at each stage, until one is good enough.

A *table* has a row for each parameter, scaled to be of order 1. A fixed pulse has one column. Where
the parameters are series in the carrier phase or in the rotation angle, there is a column for each
term, and all terms are fitted at once at a grid of phases or angles. The series are then smooth by
construction, whereas separate fits would settle on different pulses that are equally good.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.least_squares import Linearised, minimise, stacked
from qiskit_lowfreq.metrics.fidelity import unitary_error
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.propagator import Propagator

_CHECK_OFFSET = 0.01  # In radians. It moves the phases that judge a gate off the grid of any fit.
_MOST_REFINED = 3
_DISTINCT = 0.05  # The least difference in a scaled parameter between two local minima.


class Stage(NamedTuple):
    """The settings of one local fit.

    Attributes:
        free: The rows of the table that may change.
        evaluations: The most tables to try.
        least_gain: The fit ends once a step lowers the cost by less than this share.
        penalty: The weight of the problem's penalties.
        terms: The number of columns of the table.
    """

    free: Sequence[int]
    evaluations: int
    least_gain: float = 1e-2
    penalty: float = 0.0
    terms: int = 1


class Candidate(NamedTuple):
    """The result of a local fit: its problem, its table, and the error by which it is ranked."""

    problem: Problem
    table: Array
    error: float

    @property
    def gate(self) -> Any:
        """The pulse, family or rotation that the table stands for."""
        return self.problem.gate(self.table)


class Problem(ABC):
    """A kind of gate, to be fitted on one model.

    Attributes:
        propagator: The qubit and its signal chain, on fixed levels.
        target: The wanted unitary on the qubit states.
        check_phases: The number of carrier phases at which a gate is judged.
        aim: The error below which refining stops.
        patience: Refining also stops if so many stages have not halved the error.
        slack: An earlier, simpler stage is preferred if its error is within this factor.
    """

    check_phases = 48
    aim = 0.0
    patience = 1
    slack = 1.0
    propagator: Propagator
    target: ComplexArray

    @abstractmethod
    def gate(self, table: Array) -> Any:
        """The gate that a table stands for, in SI units."""

    @abstractmethod
    def residuals(self, values: Array, stage: Stage) -> Iterable[Linearised]:
        """The gate error and the penalties, as residuals whose squares add up to the cost.

        Args:
            values: The scaled parameters at each point of the grid of `basis`: (points, rows).
            stage: Gives the free rows, and the weight of the penalties.

        Returns:
            For each point, the residuals and their derivatives by the free rows.

        Raises:
            ValueError: If the values give a pulse that cannot be played. The fit then steps back.
        """

    def refinement(self, step: int, error: float) -> Stage | None:
        """Stage 0, 1, ... of refining a trial fit, given the error so far. None after the last."""
        return None

    def basis(self, rows: int, terms: int) -> Array:
        """What multiplies each entry of a table at each fitted point: (points, rows, terms).

        The default suits a fixed pulse, which has one point and one term.
        """
        return np.ones((1, rows, terms))

    def regularisation(self, stage: Stage) -> NDArray | float:
        """The weights that pull a table's free rows towards zero. They broadcast to that shape."""
        return 0.0

    def columns(self, gate: Any, phases: Array) -> ComplexArray:
        """What a gate makes of the qubit states at each carrier phase: (phases, levels, states)."""
        return self.propagator.columns([gate], phases)[0]

    def errors(self, gate: Any) -> Array:
        """A gate's error at each of `check_phases` carrier phases, of which no fit uses any."""
        phases = fourier.grid(self.check_phases, self.propagator.period) + _CHECK_OFFSET
        return unitary_error(self.columns(gate, phases), self.target)

    def error(self, gate: Any) -> float:
        """The error that is reported for a gate. By default it is that at the worst phase."""
        return float(self.errors(gate).max())

    def judged(self, table: Array, cost: float) -> Candidate:
        """The candidate for a table at which a fit ended with this cost, ranked by its `error`."""
        return Candidate(self, table, self.error(self.gate(table)))


def descend(problem: Problem, start: ArrayLike, stage: Stage) -> Candidate:
    """Find the `local_minimum` that is nearest a start, and judge its gate."""
    return problem.judged(*local_minimum(problem, start, stage))


def local_minimum(problem: Problem, start: ArrayLike, stage: Stage) -> tuple[Array, float]:
    """Fit the free rows of a table, to the local minimum of the cost that is nearest the start.

    Args:
        problem: The kind of gate.
        start: A table, or its first column. Missing rows and columns start at zero.
        stage: What is free, and how long to try.

    Returns:
        The new table and its cost, which is infinite if the start cannot be played.
    """
    free = list(stage.free)
    given = np.array(start, dtype=float).reshape(np.shape(start)[0], -1)
    table = np.zeros((max(len(given), max(free) + 1), stage.terms))
    table[: len(given), : given.shape[1]] = given
    basis = problem.basis(*table.shape)
    share = 1 / math.sqrt(len(basis))  # The cost is the mean over the points.
    pull = (problem.regularisation(stage) * np.ones((len(free), stage.terms))).ravel()

    def linearised(entries: Array) -> Linearised:
        table[free] = entries.reshape(len(free), -1)
        at_points = problem.residuals((basis * table).sum(axis=-1), stage)
        parts = [
            (share * residuals, (by_row[..., None] * own).reshape(len(residuals), -1))
            for (residuals, by_row), own in zip(at_points, share * basis[:, free], strict=True)
        ]
        return stacked(*parts, (pull * entries, np.diag(pull)))

    entries, cost = minimise(linearised, table[free].ravel(), stage.evaluations, stage.least_gain)
    table[free] = entries.reshape(len(free), -1)
    return table, cost


def most_promising(
    trials: Iterable[Candidate], row: int | None = None, refined: Sequence[Candidate] = ()
) -> list[Candidate]:
    """The best three of some short trial fits from different starts, the best first.

    Args:
        trials: The trial fits.
        row: A parameter that tells local minima apart, such as the detuning. Where refining is
            slow, give it to keep only one trial for each minimum.
        refined: Earlier trials, whose minima need no second visit.
    """
    kept = list(refined)
    for trial in sorted(trials, key=lambda each: each.error):
        distances = (abs(trial.table[row].sum() - other.table[row].sum()) for other in kept)
        if row is None or all(distance > _DISTINCT for distance in distances):
            kept.append(trial)
    return kept[len(refined) :][:_MOST_REFINED]


def search(rounds: Iterable[Sequence[Candidate]], good_enough: float) -> Candidate:
    """Refine trial fits, a round at a time, and return the best result.

    Args:
        rounds: Lists of trial fits. From a generator, a round costs nothing unless it is reached.
        good_enough: The search ends after the first round that brings the error below this.
    """
    found: list[Candidate] = []
    for trials in rounds:
        found += map(_refined, trials)
        if lowest(found).error < good_enough:
            break
    return lowest(found)


def lowest(candidates: Iterable[Candidate]) -> Candidate:
    """The first of the candidates with the lowest error."""
    return min(candidates, key=lambda each: each.error)


def _refined(trial: Candidate) -> Candidate:
    """Take a trial fit through its problem's stages, until the aim is met or they stop helping."""
    problem = trial.problem
    found = [trial]
    while stage := problem.refinement(len(found) - 1, found[-1].error):
        found.append(descend(problem, found[-1].table, stage))
        earlier = found[-1 - problem.patience].error if len(found) > problem.patience else math.inf
        if found[-1].error < problem.aim or found[-1].error > earlier / 2:
            break
    refined = found[1:] or found
    near_enough = problem.slack * lowest(refined).error
    return next(each for each in refined if each.error <= near_enough)
