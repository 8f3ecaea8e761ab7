"""Tables of measurement outcomes, weighted by shots or by exact probabilities.

`run` and `probabilities` share one simulation. They differ in their `Splitter`, which at each
measurement either draws shots or multiplies probabilities.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array, IndexArray

LEAKED = 2  # Outcomes are the levels 0 and 1, or this for any higher one.
MOST_EXACT_OUTCOMES = 2**20
_NEGLIGIBLE = 1e-18


class Outcomes(NamedTuple):
    """A table of measurement records.

    Attributes:
        levels: The outcomes 0, 1 or `LEAKED`, of shape (rows, measurements).
        weights: The number of shots or the probability of each row, of shape (rows,).
    """

    levels: NDArray[np.uint8]
    weights: NDArray[Any]

    def merged(self) -> Outcomes:
        """The table with equal rows added up."""
        rows, index = np.unique(self.levels, axis=0, return_inverse=True)
        totals = np.zeros(len(rows), self.weights.dtype)
        np.add.at(totals, index.ravel(), self.weights)
        return Outcomes(rows, totals)


class Splitter:
    """Divides shots among outcomes at random, or probability exactly if `shots` is None."""

    def __init__(self, shots: int | None, rng: np.random.Generator) -> None:
        self.total = shots or 1.0
        self.rng = rng
        self.exact = shots is None

    def share(self, weight: float) -> Splitter:
        """Return a splitter for one branch, with `weight` shots or conditional probabilities."""
        return Splitter(None if self.exact else int(weight), self.rng)

    def start(self) -> Outcomes:
        """Return the table before any measurement, whose one row has all the weight."""
        return Outcomes(np.empty((1, 0), np.uint8), np.array([self.total]))

    def split(
        self, outcomes: Outcomes, chances: Array, kind: type = np.uint8
    ) -> tuple[Outcomes, IndexArray]:
        """Divide each row's weight among the outcomes of further measurements.

        Args:
            outcomes: The table so far.
            chances: The joint probabilities of the new outcomes, given each row. The first axis is
                the row, and there is one further axis for each new measurement.
            kind: The type of the new columns, where outcomes can pass 255.

        Returns:
            The table with the new columns, and for each of its rows the index of the old row.
        """
        flat = chances.reshape(len(chances), -1)
        if self.exact:
            shares = outcomes.weights[:, None] * flat
            self.check_rows(int(np.count_nonzero(shares > _NEGLIGIBLE)))
        else:
            shares = self.rng.multinomial(outcomes.weights, np.minimum(flat, 1.0))
        parents, *found = np.nonzero(shares.reshape(chances.shape) > _NEGLIGIBLE)
        columns: NDArray[Any] = np.array(found, kind).reshape(-1, len(parents)).T
        levels = np.hstack([outcomes.levels[parents], columns])
        return Outcomes(levels, shares[shares > _NEGLIGIBLE]), parents

    def join(self, parts: Sequence[Outcomes]) -> Outcomes:
        """Return the joint table of independent groups, with their columns side by side."""
        parts = [part for part in parts if part.levels.shape[1]] or [self.start()]
        if len(parts) == 1:
            return parts[0]
        if not self.exact:
            levels = np.hstack([self.shots(part) for part in parts])
            return Outcomes(levels, np.ones(len(levels), dtype=int))
        self.check_rows(np.prod([len(part.weights) for part in parts], dtype=float))
        rows = np.indices([len(part.weights) for part in parts]).reshape(len(parts), -1)
        picks = list(zip(parts, rows, strict=True))
        weights = np.prod([part.weights[row] for part, row in picks], axis=0)
        return Outcomes(np.hstack([part.levels[row] for part, row in picks]), weights)

    def shots(self, outcomes: Outcomes) -> NDArray[np.uint8]:
        """Return the outcomes of each shot in random order, of shape (shots, measurements)."""
        return outcomes.levels[self.shot_rows(outcomes)]

    def shot_rows(self, outcomes: Outcomes) -> IndexArray:
        """Return the row index of each shot in random order, of shape (shots,)."""
        return self.rng.permutation(np.repeat(np.arange(len(outcomes.weights)), outcomes.weights))

    def check_rows(self, rows: float) -> None:
        """Refuse a table of exact probabilities with too many rows. `run` limits shots itself."""
        if self.exact and rows > MOST_EXACT_OUTCOMES:
            raise ValueError(
                f"circuit must have at most {MOST_EXACT_OUTCOMES} outcomes for exact "
                f"probabilities, got {rows:.3g} or more; sample it with run"
            )


def tally(outcomes: Outcomes, clbits: Sequence[int]) -> tuple[list[int], NDArray[Any], IndexArray]:
    """Add up the rows that leave the same value in the classical bits, one for each column.

    Returns:
        The distinct values, as integers whose lowest bit is clbit 0; the shots or the probability
        of each value; and, for each row of the outcomes, the index of its value.
    """
    levels, weights = outcomes
    packed = np.zeros((len(levels), max(clbits, default=0) // 8 + 1), np.uint8)
    for column, clbit in enumerate(clbits):
        packed[:, clbit // 8] |= levels[:, column] << clbit % 8
    distinct, index = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    totals = np.zeros(len(distinct), weights.dtype)
    np.add.at(totals, index, weights)
    return [int.from_bytes(row.tobytes(), "little") for row in distinct], totals, index
