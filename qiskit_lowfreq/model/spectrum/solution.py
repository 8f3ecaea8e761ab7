"""Fits the search's candidates to all the points, and keeps those that fit as well as the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import stdtrit, xlogy

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum import departures, strays
from qiskit_lowfreq.model.spectrum.levels import (
    BARE,
    EXTENDED,
    LOWER,
    SQUARE,
    UPPER,
    Prediction,
    centred,
    predict,
    transition,
)
from qiskit_lowfreq.model.spectrum.points import Points
from qiskit_lowfreq.model.spectrum.search import FINEST_SCATTER, candidates, width_and_loss

_TAIL = 3.2e-5  # The chance of a normal variable beyond four standard deviations, on one side.
# Costs are on the scale of chi-squared. The margin is about what one stray costs, so that no
# single point decides between two fits.
_MARGIN = 20.0
_LINE_COST = 6.0  # For reading points without a label as a transition other than f01.
_MOST_SOLUTIONS = 4
_SAMPLE = 600
_MOST_ROUNDS = 20
# A resonator pushes all frequencies down by about this share, which looks like a change of all
# three energies. That makes the circuit uncertain, but not the spectrum.
_HIDDEN_PUSH = 1e-3
_LARGEST_DEPARTURES = np.array([0.2, 1.0, 1.0])  # The harmonic, and the flux's two terms.


@dataclass(frozen=True)
class Solution:
    """One local least-squares fit.

    Attributes:
        parameters: The five parameters of a bare fluxonium, which `levels.py` describes.
        covariance: The covariance matrix of the fitted parameters, which are the first three or all
            five.
        misses: Each point's frequency less the fitted one, in GHz.
        pairs: The transition that each point is nearest to, with shape (points, 2).
        kept: Whether each point was fitted, and not set aside as a stray.
        scatter: The standard deviation of a point of weight one, in GHz.
        correlation: The correlation between the misses of neighbouring points, or zero if it may be
            chance.
        departure: The further unknowns of `departures.py`. It is None in an older pickle.
        joint_covariance: The covariance matrix of the five parameters and the `departure`.
        cost: -2 log of how much likelier the points are under this fit than as strays.
        converged: Whether the fit came to rest.
    """

    parameters: Array
    covariance: Array
    misses: Array
    pairs: NDArray[np.intp]
    kept: NDArray[np.bool_]
    scatter: float
    correlation: float
    departure: Array | None = None
    joint_covariance: Array | None = None
    cost: float = 0.0
    converged: bool = True

    @property
    def unknowns(self) -> Array:
        """The parameters, followed by the departure."""
        further = np.zeros(EXTENDED - BARE) if self.departure is None else self.departure
        return np.r_[self.parameters, further]

    def curve(self, points: Points, pair: Any, positions: Array) -> Array:
        """A fitted transition in GHz, at any positions on the bias axis of `points`."""
        prediction = transition(self.unknowns[None, :EXTENDED], points, pair, positions)
        return _frequencies(prediction, self.unknowns)


def best_solutions(points: Points) -> list[Solution]:
    """The best fit, followed by any distinct ones that the data cannot tell from it."""
    # The candidates are compared on a sample, so that only the best meet a large spectrum whole.
    sample = points.sample(_SAMPLE)
    levels = max(int(points.pairs.max()), 3)
    no_departure = np.r_[np.zeros(EXTENDED - BARE), departures.no_heights(levels)]
    solutions: list[Solution] = []
    tried: list[Array] = []
    for start in candidates(points):
        is_tried = any(np.abs(difference(start, other)).max() < 0.01 for other in tried)
        if len(solutions) < _MOST_SOLUTIONS and not is_tried and _is_new(start, solutions):
            solutions.append(_solve(np.r_[start, no_departure], sample))
            tried.append(start)
    if len(sample) < len(points):
        solutions = [_solve(solution.unknowns, points) for solution in _best(solutions)]
    return _best(solutions)


def _best(solutions: list[Solution]) -> list[Solution]:
    """The distinct solutions that cost little more than the cheapest, in order of cost."""
    ordered = sorted(solutions, key=lambda solution: solution.cost)
    highest_cost = ordered[0].cost + _MARGIN * _inflation(ordered[0].correlation)
    best: list[Solution] = []
    for solution in ordered:
        if solution.cost < highest_cost and _is_new(solution.parameters, best):
            best.append(solution)
    return best


def _solve(unknowns: Array, points: Points) -> Solution:
    """Set strays aside, weigh the departures and fit the rest, in rounds until nothing changes.

    At first, points that miss in runs are fitted too. Once that has settled, those that the
    departures could not follow are set aside, as near a resonator's avoided crossing.
    """
    floor = max(points.uncertainty or 0, FINEST_SCATTER)
    levels = departures.shifted_levels(unknowns[EXTENDED:])
    prediction = predict(unknowns[None, :EXTENDED], points)
    misses = points.frequency - _frequencies(prediction, unknowns)
    scatter = _first_scatter(misses * points.weight, points, floor)

    kept = np.ones(len(points), dtype=bool)
    history: list[tuple[strays.Mask, Array]] = []
    follows_runs, converged = True, False
    for count in range(_MOST_ROUNDS + 1):
        pairs, offsets = prediction.pair[0], prediction.offset[0]
        close = strays.close_points(points, misses, pairs, _cut(points, int(kept.sum())) * scatter)
        chosen = close | strays.runs(points, misses, pairs, close)
        chosen |= strays.at_half_flux(points, misses, pairs, close, offsets)
        is_repeat = any(_is_same(chosen, earlier) for earlier, _ in history)
        follows_runs &= count < _MOST_ROUNDS // 2 and not is_repeat
        kept = chosen if follows_runs else close

        fitted = replace(points, pairs=pairs[:, None]).take(kept)
        bumps = departures.bumps(offsets[kept], pairs[kept], levels) * fitted.weight[:, None]
        design = np.hstack([prediction.jacobian[0, kept] * fitted.weight[:, None], bumps])
        weighed = departures.weigh(
            design, misses[kept] * fitted.weight, unknowns, fitted, scatter, floor
        )
        # Rounds may swap a marginal point or hypothesis for ever, so any repeat ends them.
        widths, scatter = weighed.widths, weighed.scatter
        state = np.r_[widths, scatter]
        settled = not follows_runs and any(
            _is_same(kept, earlier_kept) and np.allclose(state, earlier, rtol=0.05, atol=0)
            for earlier_kept, earlier in history
        )
        history.append((kept, state))
        if settled or count == _MOST_ROUNDS:
            break
        unknowns, converged = _least_squares(unknowns, widths, bumps, fitted, scatter)
        prediction = predict(unknowns[None, :EXTENDED], points)
        misses = points.frequency - _frequencies(prediction, unknowns)

    correlation = _correlation((misses * points.weight)[kept] / scatter, pairs[kept])
    # A scatter estimated from few points may be too small, which Student's t allows for.
    widening = (_cut(points, int(kept.sum()), tail=0.02275) / 2) ** 2 * _inflation(correlation)
    covariance = weighed.covariance * widening
    circuit_covariance = covariance[: points.unknowns, : points.unknowns].copy()
    circuit_covariance[2, 2] += weighed.departs * _HIDDEN_PUSH**2
    return Solution(
        parameters=unknowns[:BARE],
        covariance=circuit_covariance,
        misses=misses,
        pairs=pairs,
        kept=kept,
        scatter=scatter,
        correlation=correlation,
        departure=unknowns[BARE:],
        joint_covariance=covariance,
        cost=_cost(weighed.deviance, points, pairs, kept),
        converged=converged and settled,
    )


def _is_same(kept: strays.Mask, other: strays.Mask) -> bool:
    """Whether two choices of points differ in less than one point in a thousand."""
    return bool(np.mean(kept != other) < 1e-3)


def _frequencies(prediction: Prediction, unknowns: Array) -> Array:
    """One circuit's predicted frequencies in GHz, with the smooth shifts among its unknowns."""
    shifts = departures.shifts(prediction.offset[0], prediction.pair[0], unknowns[EXTENDED:])
    return prediction.frequency[0] + shifts


def _least_squares(
    start: Array, widths: Array, bumps: Array, points: Points, scatter: float
) -> tuple[Array, bool]:
    """The most probable unknowns for priors of the given widths, and whether they converged.

    The bumps' heights enter linearly, so they are solved for at each step (variable projection).
    """
    free = widths[:EXTENDED] > 0
    fixed = np.r_[start[:BARE], np.zeros(EXTENDED - BARE)]
    weights = points.weight / scatter
    departure_priors = np.diag(1 / widths[:EXTENDED][free])[points.unknowns :]
    used = (widths[EXTENDED:] > 0) & bumps.any(axis=0)
    shapes = bumps[:, used] * widths[EXTENDED:][used] / scatter
    to_heights = np.linalg.solve(shapes.T @ shapes + np.eye(used.sum()), shapes.T)

    def parameters_of(values: Any) -> Array:
        parameters = fixed.copy()
        parameters[free] = values
        return parameters

    @lru_cache(maxsize=1)
    def at(*values: float) -> tuple[Array, Array]:
        """The residuals with their derivatives as further columns, and the reduced heights."""
        prediction = predict(parameters_of(values)[None], points)
        misses = points.frequency - prediction.frequency[0]
        table = np.column_stack([misses, -prediction.jacobian[0][:, free]]) * weights[:, None]
        heights = to_heights @ table
        priors = np.column_stack([departure_priors @ values, departure_priors])
        return np.vstack([table - shapes @ heights, heights, priors]), heights[:, 0]

    lower, upper = np.r_[LOWER, -_LARGEST_DEPARTURES], np.r_[UPPER, _LARGEST_DEPARTURES]
    result = least_squares(
        lambda values: at(*values)[0][:, 0],
        np.clip(start[:EXTENDED], lower, upper)[free],
        lambda values: at(*values)[0][:, 1:],
        bounds=(lower[free] - 1e-6, upper[free] + 1e-6),
        ftol=1e-2 / len(points),
        max_nfev=int(np.clip(2500 / len(points), 25, 100)),
    )
    parameters = parameters_of(result.x)
    if not parameters[SQUARE:].any():
        parameters = centred(parameters)
    heights = np.zeros(len(used))
    heights[used] = widths[EXTENDED:][used] * at(*result.x)[1]
    return np.r_[parameters, heights], bool(result.success)


def _first_scatter(misses: Array, points: Points, floor: float) -> float:
    """The scatter around a candidate, from the misses within a few of the search's widths."""
    (width,), _ = width_and_loss(misses[None], points, floor)
    within = misses[np.abs(misses) < 6 * width]
    return max(float(np.sqrt(np.sum(within**2) / max(len(within) - points.unknowns, 1))), floor)


def _cut(points: Points, count: int, tail: float = _TAIL) -> float:
    """The multiple of the scatter that is exceeded with chance `tail`, if `count` points set it."""
    freedom = 1e6 if points.uncertainty else max(count - points.unknowns, 1)
    return float(-stdtrit(freedom, tail))


def _cost(deviance: float, points: Points, pairs: NDArray[np.intp], kept: strays.Mask) -> float:
    """`Solution.cost`, from the deviance of the points that were kept."""
    spare = max(kept.sum() - points.unknowns, 0)
    as_strays = -2 * spare * np.log(points.background / points.weight)[kept].mean()
    # Sorting the points into strays and lines is a choice too, which costs its entropy. A whole
    # line that is read as f02 then costs little, and points picked from several lines cost much.
    lines, counts = np.unique(pairs[kept & ~points.labelled], axis=0, return_counts=True)
    classes = np.array([kept.sum(), (~kept).sum()])
    entropy = -sum(xlogy(each, each / max(each.sum(), 1)).sum() for each in (counts, classes))
    return float(deviance - as_strays + 2 * entropy + _LINE_COST * np.sum(lines[:, 1] > 1))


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
