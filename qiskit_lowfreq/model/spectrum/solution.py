"""Fits the search's candidates to all the points, and keeps those that fit as well as the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import stdtrit

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.levels import LOWER, UPPER, Prediction, centred, predict
from qiskit_lowfreq.model.spectrum.points import UNLABELLED, Points
from qiskit_lowfreq.model.spectrum.search import FINEST_SCATTER, candidates, typical_miss

_TAIL = 3.2e-5  # The chance of a normal variable beyond four standard deviations, on one side.
_STRAY_COST = 25.0  # In chi-squared; the most that a stray counts against a fit.
_LABEL_COST = 2.0  # In chi-squared, for reading a point without a label as other than f01.
_FEWEST_ON_A_LINE = 5
_MOST_SOLUTIONS = 4
_WIDEST = 3.0  # The standard deviation given to a parameter that the data leave wholly free.


@dataclass(frozen=True)
class Solution:
    """One local least-squares fit.

    Attributes:
        parameters: The vector that `levels.py` describes.
        covariance: That of the fitted parameters, which are the first three or all five.
        misses: Each point's frequency less the fitted one, in GHz.
        pairs: The transition that each point is nearest to, with shape (points, 2).
        kept: Whether each point was fitted, and not set aside as a stray.
        scatter: The standard deviation of a point of weight one, in GHz.
        correlation: That between the misses of neighbouring points, or zero if it may be chance.
    """

    parameters: Array
    covariance: Array
    misses: Array
    pairs: NDArray[np.intp]
    kept: NDArray[np.bool_]
    scatter: float
    correlation: float


def best_solutions(points: Points) -> list[Solution]:
    """The best fit, followed by any distinct ones that the data cannot tell from it."""
    starts = candidates(points)
    misses = (points.frequency - predict(starts, points).frequency) * points.weight
    typical = np.maximum(typical_miss(misses, points.unknowns), _least_scatter(points))
    solutions: list[Solution] = []
    for start in starts[typical < 3 * typical.min()]:
        if len(solutions) < _MOST_SOLUTIONS and _is_new(start, solutions):
            solutions.append(_solve(start, points))

    # Compare all on one scale, that of the closest fit.
    closest = min(solutions, key=lambda solution: solution.scatter)
    limit = _cut(points, int(closest.kept.sum())) ** 2
    costs = [_cost(solution, points, closest.scatter, limit) for solution in solutions]
    best: list[Solution] = []
    for index in np.argsort(costs):
        solution = solutions[index]
        # The margin is a little over one stray, so that no single point decides between fits.
        margin = 1.25 * limit * _inflation(solution.correlation)
        if costs[index] < min(costs) + margin and _is_new(solution.parameters, best):
            best.append(solution)
    return best


def _solve(start: Array, points: Points) -> Solution:
    """Alternate between setting strays aside and least squares on the rest."""
    unknowns = points.unknowns
    parameters = start
    prediction = predict(parameters[None], points)
    misses = (points.frequency - prediction.frequency[0]) * points.weight
    scatter = max(1.48 * float(typical_miss(misses, unknowns)), _least_scatter(points))
    kept = np.zeros(len(points), dtype=bool)
    for _ in range(4):
        close = _close_points(points, prediction, scatter)
        if np.array_equal(close, kept):
            break
        kept = close
        assigned = replace(points, pairs=prediction.pair[0][:, None]).take(kept)
        parameters = centred(_least_squares(parameters, assigned, scatter))
        prediction = predict(parameters[None], points)
        misses = (points.frequency - prediction.frequency[0]) * points.weight
        freedom = max(kept.sum() - unknowns, 1)
        scatter = max(float(np.sqrt(np.sum(misses[kept] ** 2) / freedom)), _least_scatter(points))

    pairs = prediction.pair[0]
    correlation = _correlation(misses[kept] / scatter, pairs[kept])
    # A scatter estimated from few points may be too small, which Student's t allows for.
    variance = (scatter * _cut(points, int(kept.sum()), tail=0.02275) / 2) ** 2
    variance *= _inflation(correlation)
    jacobian = (prediction.jacobian[0] * points.weight[:, None])[kept]
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    spreads = 1 / (strengths**2 / variance + _WIDEST**-2)
    covariance = (directions.T * spreads) @ directions
    return Solution(
        parameters, covariance, misses / points.weight, pairs, kept, scatter, correlation
    )


def _least_squares(start: Array, points: Points, scatter: float) -> Array:
    free = slice(points.unknowns)
    fixed = start[points.unknowns :]
    weights = points.weight / scatter

    @lru_cache(maxsize=1)
    def at(*values: float) -> Prediction:
        return predict(np.r_[values, fixed][None], points)

    result = least_squares(
        lambda values: (at(*values).frequency[0] - points.frequency) * weights,
        start[free],
        lambda values: at(*values).jacobian[0] * weights[:, None],
        bounds=(LOWER[free] - 1e-6, UPPER[free] + 1e-6),
        ftol=1e-3 / len(points),
        max_nfev=int(np.clip(2500 / len(points), 12, 200)),
    )
    return np.r_[result.x, fixed]


def _close_points(points: Points, prediction: Prediction, scatter: float) -> NDArray[np.bool_]:
    """Which points are not strays."""
    misses = (points.frequency - prediction.frequency[0]) * points.weight
    close = np.abs(misses) < _cut(points, len(points)) * scatter
    on_lines = close.copy()
    # A loose fit can bend an upper level through a few strays, or along a resonator's flat line.
    for pair in UNLABELLED[1:]:
        line = close & (prediction.pair[0] == pair).all(axis=1)
        if line.sum() < _FEWEST_ON_A_LINE or points.frequency[line].std() < 2 * scatter:
            on_lines &= points.labelled | ~line
    for kept in (on_lines, close):
        if points.span and kept.sum() > points.unknowns:
            return kept
    return np.ones(len(points), dtype=bool)


def _least_scatter(points: Points) -> float:
    return max(points.uncertainty or 0, FINEST_SCATTER)


def _cut(points: Points, count: int, tail: float = _TAIL) -> float:
    """The multiple of the scatter that is exceeded with chance `tail`, if `count` points set it."""
    freedom = 1e6 if points.uncertainty else max(count - points.unknowns, 1)
    return float(-stdtrit(freedom, tail))


def _cost(solution: Solution, points: Points, scatter: float, limit: float) -> float:
    """Chi-squared, in which no point counts for more than `limit`."""
    squares = np.minimum((solution.misses * points.weight / scatter) ** 2, limit)
    guessed = ~points.labelled & (solution.pairs[:, 1] > 1)
    costs = np.where(solution.kept, squares + _LABEL_COST * guessed, min(limit, _STRAY_COST))
    return float(costs.sum())


def _correlation(misses: Array, pairs: NDArray[np.intp]) -> float:
    """The correlation of neighbouring misses along each transition, if it is beyond chance."""
    along_lines = misses[np.lexsort(pairs.T)]
    correlation = float(np.mean(along_lines[1:] * along_lines[:-1]))
    return min(correlation, 0.95) if correlation > 3 / np.sqrt(len(misses)) else 0.0


def _inflation(correlation: float) -> float:
    """How much correlated misses raise the variance of a mean, for a first-order autoregression."""
    return (1 + correlation) / (1 - correlation)


def difference(parameters: Array, reference: Array) -> Array:
    """One circuit's parameters less another's, comparing their nearest half fluxes."""
    return centred(parameters - np.r_[0, 0, 0, reference[3], 0]) - reference * [1, 1, 1, 0, 1]


def _is_new(parameters: Array, solutions: list[Solution]) -> bool:
    """Whether a circuit lies outside the error bars of every solution so far."""
    for solution in solutions:
        errors = np.sqrt(np.diag(solution.covariance))
        distance = np.abs(difference(parameters, solution.parameters))[: len(errors)]
        # Error bars come from a linear model, which says nothing about distant circuits.
        if (distance < np.minimum(3 * errors, 0.1) + 1e-4).all():
            return False
    return True
