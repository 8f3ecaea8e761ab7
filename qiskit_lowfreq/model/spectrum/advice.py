"""Puts into words what a fit leaves open, and which measurement would settle it."""

from __future__ import annotations

import numpy as np
from uncertainties import UFloat

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum import departures, strays
from qiskit_lowfreq.model.spectrum.levels import EXTENDED, LOWER, UPPER, predict, transition
from qiskit_lowfreq.model.spectrum.points import Points
from qiskit_lowfreq.model.spectrum.solution import Solution

_POOR_SCATTER = 0.02  # Of the median frequency.
_MANY_STRAYS = 0.3
_CHANCE_COST = -40.0  # The search can reach a `Solution.cost` above this on noise alone.
# The largest uncertainty of f01 to design gates from, as a share of it and in Hz.
_LOOSE_SHARE, _LOOSE_FREQUENCY = 0.02, 5e6
_NEAR_HALF_FLUX = 0.05  # In flux quanta.
_FIXED_PERIOD = 0.05  # A relative uncertainty.
_AT_HALF_FLUX = ((0, 1), (1, 2), (0, 3))  # Parity forbids f02 there.


def fit_warnings(
    points: Points, solutions: list[Solution], unfixed: tuple[str, ...], frequency: UFloat
) -> list[str]:
    """The reasons not to take the best solution at face value, as sentences.

    `frequency` is f01 at half flux, in Hz.
    """
    best = solutions[0]
    sentences = _misfits(points, best)
    if not best.converged:
        sentences.append("The fit did not converge, so its values may be wrong.")
    if np.minimum(best.parameters - LOWER, UPPER - best.parameters).min() < 1e-3:
        sentences.append("The fit lies at the edge of the range of circuits that it searches.")
    if len(solutions) > 1:
        sentences.append(
            f"At least {len(solutions)} different circuits fit equally well; see `alternatives`."
        )
    if unfixed:
        sentences.append(f"The data do not fix {', '.join(unfixed)}.")
    if unfixed or len(solutions) > 1:
        sentences.append(_next_measurement(points, solutions))
        if points.assumed:
            sentences.append("If the frequencies are better than 1 MHz, pass their `uncertainty`.")
    if frequency.s > min(_LOOSE_SHARE * frequency.n, _LOOSE_FREQUENCY):
        sentences.append(
            f"f01 at half flux is {frequency / 1e6:.2uf} MHz, which is too uncertain to design "
            "gates from. Measure it there, more finely."
        )
    return sentences


def _misfits(points: Points, best: Solution) -> list[str]:
    """The ways in which the points fail to follow the solution, as sentences."""
    sentences = []
    offsets = predict(best.unknowns[None, :EXTENDED], points).offset[0]
    shifts = departures.shifts(offsets, best.pairs, best.unknowns[EXTENDED:])[best.kept]
    miss = np.hypot(best.scatter, np.sqrt(np.mean(shifts**2)))
    is_large = miss > max(
        _POOR_SCATTER * np.median(points.frequency[best.kept]), 3 * (points.uncertainty or 0)
    )
    has_many_strays = 1 - best.kept.mean() > _MANY_STRAYS
    if is_large or best.scatter > 3 * (points.uncertainty or np.inf):
        sentences.append(
            f"No fluxonium was found that fits well: the points miss by {miss * 1e3:.3g} MHz. "
            "Check their labels and their uncertainty, and look at the plot."
        )
    elif has_many_strays and best.cost > _CHANCE_COST:
        sentences.append("No fluxonium was found that fits more points than chance would allow.")
    if has_many_strays:
        sentences.append(
            f"{np.sum(~best.kept)} of {len(points)} points were set aside, so check the plot."
        )
    if best.correlation > 0.5:
        sentences.append(
            "Neighbouring points miss the same way, so the model lacks something, such as a jump "
            "of the flux or an avoided crossing. The widened uncertainties may still be too small."
        )
    left_out = strays.runs(points, best.misses, best.pairs, best.kept)
    left_out &= (best.pairs[:, 1] == 1) & (np.abs(offsets) < _NEAR_HALF_FLUX)
    if left_out.any():
        sentences.append(
            f"The fit could not follow {left_out.sum()} points of f01 near half flux, which lie "
            f"{np.median(best.misses[left_out]) * 1e3:+.3g} MHz from it. Its f01 may be as far off."
        )
    return sentences


def _next_measurement(points: Points, solutions: list[Solution]) -> str:
    """Name the frequencies that the solutions predict least well, as those tell the most."""
    best = solutions[0]
    circuits = np.array([solution.parameters for solution in solutions])
    half_flux = best.parameters[3]

    def variance(pair: tuple[int, int], positions: Array) -> Array:
        prediction = transition(circuits, points, pair, positions)
        slopes = prediction.jacobian[0]
        within = np.sum(slopes @ best.covariance * slopes, axis=1)
        return within + prediction.frequency.var(axis=0)

    pairs = list(_AT_HALF_FLUX)
    if not points.span:
        given = set(map(tuple, best.pairs.tolist()))
        pairs = [pair for pair in (*pairs, (1, 4), (0, 5)) if pair not in given]
    if not pairs:
        return "Measure f01 against the bias, from half flux to zero flux."
    variances = np.array([variance(pair, np.array([half_flux]))[0] for pair in pairs])
    # Of those that tell much, the lowest is the easiest to measure.
    telling = variances > min(0.05 * variances.max(), (10 * best.scatter) ** 2)
    lower, upper = pairs[int(telling.argmax())]
    if not points.span:
        return f"Measure f{lower}{upper} too, or f01 against the bias from half flux to zero flux."
    offsets = (points.position[best.kept] - half_flux) * np.exp(best.parameters[4])
    covered = np.ptp(np.abs(offsets - np.round(offsets))) > 0.4
    period_spread = np.sqrt(best.covariance[4, 4]) + np.ptp(circuits[:, 4])
    if covered and period_spread < _FIXED_PERIOD:
        return f"Measure f{lower}{upper} at half flux too, and label it."
    positions = half_flux + np.linspace(-0.6, 0.6, 25) * np.exp(-best.parameters[4])
    bias = points.centre + points.span * positions[variance((0, 1), positions).argmax()]
    sweep = (
        "Measure f01 from half flux to zero flux, and on until it falls again; it is least certain "
        f"near a bias of {bias:.4g}."
    )
    return sweep if upper == 1 else f"{sweep} A labelled f{lower}{upper} at half flux helps too."
