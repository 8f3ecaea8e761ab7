"""Finds, without starting values, the circuits that come close to the points.

Thousands of seeded guesses are scored on tabulated levels. The best few hundred descend together
under a loss that ignores strays. A second round starts from the rivals of the best: other periods,
half flux and zero flux exchanged, and other energies. Points without labels are also tried as f02
alone. The best distinct results then descend on exact levels.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.levels import (
    LOWER,
    UPPER,
    Levels,
    centred,
    exact_levels,
    predict,
    tabulated_levels,
)
from qiskit_lowfreq.model.spectrum.points import Points

FINEST_SCATTER = 1e-6  # In GHz. The levels are not computed much better than this.
_TABLE_ERROR = 3e-3  # Relative; smaller misses mean nothing on tabulated levels.
_SAMPLE = 48
_LARGE_SAMPLE = 1000  # For the periodogram, and to rank the results.
_GUESSES = 3000
_DESCENTS = 160
_CANDIDATES = 8
_PATIENCE = 8  # Steps, after which a circuit that misses by ten times the best is given up.
_RIVAL_LOSS = 0.7  # A loss this far above the best is that of about twice its misses.
# The shares of the points that may lie within a typical miss. The smaller one leaves room for
# three strays in four.
_SHARES_WITHIN = np.array([0.2, 0.5])
_FEWEST_WITHIN = 6  # Fewer misses may be small by chance.
_RIVAL_PERIODS = (1, 1, 1, 1, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3)


def candidates(points: Points) -> Array:
    """Parameters of shape (circuits, 5) that may fit the points, the most promising first."""
    rng = np.random.default_rng(0)
    starts = []
    least_loss = np.inf
    for only in [None] if points.labelled.all() else [None, (0, 2)]:
        sample = _rough_sample(points, _SAMPLE, only)
        guesses = _with_energies(_bias_guesses(points, rng), sample, rng)
        found, losses = _rough_round(guesses, sample)
        if losses.min() > least_loss + _RIVAL_LOSS:
            break
        least_loss = losses.min()
        leaders = _distinct(found, losses, points, _CANDIDATES)
        if only is None:
            # Among many strays, a wrong circuit finds enough points by chance in a small sample.
            size = _SAMPLE if _share_on_lines(leaders[:1], sample) > 0.75 else 2 * _SAMPLE
        sample = _rough_sample(points, size, only)
        guesses = _with_energies(_rival_guesses(leaders[:3], points, rng), sample, rng)
        if points.span:
            guesses = np.concatenate([guesses, _same_hyperbola(leaders[:3], points, rng)])
        found, losses = _rough_round(np.concatenate([leaders, guesses]), sample)
        starts.append(_distinct(found, losses, points, _CANDIDATES // (2 if only else 1)))

    sample = points.sample(size)
    floor = points.uncertainty or FINEST_SCATTER
    refined, _ = descend(np.concatenate(starts), sample, exact_levels, floor, steps=30)
    judges = points.sample(_LARGE_SAMPLE)
    misses, _ = _linearised(refined, judges, exact_levels)
    _, losses = width_and_loss(misses, judges, floor)
    order = np.argsort(losses)
    return centred(refined[order[losses[order] < losses.min() + 1.5 * _RIVAL_LOSS]])


def width_and_loss(misses: Array, points: Points, floor: float) -> tuple[Array, Array]:
    """How well circuits explain the points, given their misses of shape (circuits, points).

    Each point is either a stray, or misses its line as a Cauchy distribution does.

    Returns:
        For each circuit, the width of that distribution, which is at least `floor`, and the mean
        negative log-likelihood of a point.
    """
    # Any fit can make as many misses zero as it has parameters.
    spare = len(points) - points.unknowns
    within = np.maximum(_SHARES_WITHIN * spare, min(spare / 2, _FEWEST_WITHIN)).astype(int)
    ranks = np.minimum(points.unknowns + within, len(points) - 1)
    typical = np.sort(np.abs(misses), axis=1)[:, ranks].T
    widths = np.maximum(1.5 * typical, floor)
    losses = np.array([_loss(misses, width, points) for width in widths])
    return widths[losses.argmin(axis=0), np.arange(len(misses))], losses.min(axis=0)


def descend(
    starts: Array, points: Points, levels: Levels, floor: float, steps: int
) -> tuple[Array, Array]:
    """Levenberg-Marquardt from all the starts at once, under the loss of `width_and_loss`.

    It need not converge, because its results only start the fits of `solution.py`.

    Returns:
        The parameters, with the shape of `starts`, and the loss of each circuit.
    """
    unknowns = points.unknowns
    parameters = starts.copy()
    misses, jacobian = _linearised(parameters, points, levels)
    damping = np.full(len(starts), 1e-2)
    active = np.arange(len(starts))
    for count in range(steps):
        width, losses = width_and_loss(misses[active], points, floor)
        odds = _odds(misses[active], width, points)
        weights = odds / (1 + odds) / (width[:, None] ** 2 + misses[active] ** 2)
        weighted = np.swapaxes(jacobian[active] * weights[..., None], 1, 2)
        curvature = weighted @ jacobian[active]
        ridge = damping[active] * np.trace(curvature, axis1=1, axis2=2) / unknowns + 1e-12
        damped = curvature + ridge[:, None, None] * np.eye(unknowns)
        step = np.linalg.solve(damped, weighted @ misses[active, :, None])[..., 0]
        trial = parameters[active]
        trial[:, :unknowns] += step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
        trial = np.clip(trial, LOWER, UPPER)

        new_misses, new_jacobian = _linearised(trial, points, levels)
        gain = len(points) * (losses - _loss(new_misses, width, points))
        better = gain > 0
        moved = active[better]
        parameters[moved] = trial[better]
        misses[moved] = new_misses[better]
        jacobian[moved] = new_jacobian[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.1, 5), 1e-13)
        settled = (np.abs(gain) < 0.02) & (damping[active] < 1e-6)
        active = active[~settled & (damping[active] < 1e2)]
        if count >= _PATIENCE:
            _, losses = width_and_loss(misses, points, floor)
            active = active[losses[active] < losses.min() + np.log(10)]
        if not len(active):
            break
    return parameters, width_and_loss(misses, points, floor)[1]


def _linearised(parameters: Array, points: Points, levels: Levels) -> tuple[Array, Array]:
    """The weighted misses, and the derivatives of the weighted predictions."""
    prediction = predict(parameters, points, levels)
    misses = (points.frequency - prediction.frequency) * points.weight
    return misses, prediction.jacobian * points.weight[:, None]


def _odds(misses: Array, width: Array, points: Points) -> Array:
    """The odds that each point lies on its line and is no stray, if they were even beforehand."""
    width = width[:, None]
    on_line = points.weight * width / (np.pi * (width**2 + misses**2))
    return on_line / points.background


def _loss(misses: Array, width: Array, points: Points) -> Array:
    return -np.log1p(_odds(misses, width, points)).mean(axis=1)


def _rough_sample(points: Points, count: int, only: tuple[int, int] | None) -> Points:
    """Some points for the tabulated levels. Those without a label are read as `only`, if given."""
    sample = points.sample(count)
    if only:
        pairs = np.where(sample.labelled[:, None, None], sample.pairs[:, :1], only)
        sample = replace(sample, pairs=pairs)
    # The table's error is relative, so the misses are weighed nearly so.
    return replace(sample, weight=1 / (sample.frequency + 0.3 * np.median(sample.frequency)))


def _share_on_lines(circuit: Array, points: Points) -> float:
    """The share of a rough sample that lies on the tabulated lines of one circuit."""
    misses, _ = _linearised(circuit, points, tabulated_levels)
    return float(np.mean(np.abs(misses) < 5 * _TABLE_ERROR))


def _random_ratios(count: int, rng: np.random.Generator) -> Array:
    """Guesses of the first two parameters, over the fluxoniums that are usually made."""
    return rng.uniform(np.log([1, 0.08]), np.log([16, 4]), (count, 2))


def _with_energies(axes: Array, points: Points, rng: np.random.Generator) -> Array:
    """Whole guesses, from guesses of the bias axis and random energies."""
    ratios = _random_ratios(len(axes), rng)
    guesses = np.clip(np.column_stack([ratios, np.zeros(len(axes)), axes]), LOWER, UPPER)

    # EC scales the whole spectrum. Take it from a random point, read as its first choice of line.
    first = replace(points, pairs=points.pairs[:, :1])
    scales = np.sort(points.frequency / predict(guesses, first, tabulated_levels).frequency)
    lowest = 0.3 if points.labelled.all() else 0.05
    ranks = (rng.uniform(lowest, 0.6, len(axes)) * len(points)).astype(int)
    guesses[:, 2] = np.log(np.maximum(scales[np.arange(len(axes)), ranks], 1e-3))
    return np.clip(guesses, LOWER, UPPER)


def _same_hyperbola(leaders: Array, points: Points, rng: np.random.Generator) -> Array:
    """Guesses whose f01 has a leader's minimum and slope, and which differ elsewhere.

    A circuit can fit that hyperbola alone and take the other points for strays. No descent leads
    from there to the circuit that fits them all.
    """

    def minimum_and_slope(circuits: Array) -> tuple[Array, Array]:
        offsets = np.tile([0.0, 0.1], (len(circuits), 1))
        energies, _ = tabulated_levels(circuits[:, :2], offsets, 2)
        minimum, beside = np.exp(circuits[:, 2]) * energies[..., 1].T
        return minimum, np.sqrt(np.maximum(beside**2 - minimum**2, 1e-12))

    guesses = leaders[rng.integers(len(leaders), size=_GUESSES)]
    minimum, slope = minimum_and_slope(guesses)
    guesses[:, :2] = _random_ratios(_GUESSES, rng)
    guesses[:, 2] += np.log(minimum / minimum_and_slope(guesses)[0])
    guesses[:, 4] += np.log(slope / minimum_and_slope(guesses)[1])
    return guesses[((guesses > LOWER) & (guesses < UPPER)).all(axis=1)][: _GUESSES // 2]


def _rough_round(guesses: Array, points: Points) -> tuple[Array, Array]:
    """Descend on tabulated levels from the best guesses. Return the results and their losses."""
    misses, _ = _linearised(guesses, points, tabulated_levels)
    order = np.argsort(width_and_loss(misses, points, _TABLE_ERROR)[1])
    # The first are taken whatever their loss: the best may all lead to one wrong local minimum.
    chosen = np.union1d(order[:_DESCENTS], np.arange(_DESCENTS // 2))
    found, losses = descend(guesses[chosen], points, tabulated_levels, _TABLE_ERROR, steps=25)
    if points.pairs.shape[1] > 1:
        # Of equal fits, prefer the one that reads more of the points as f01.
        prediction = predict(found, points, tabulated_levels)
        misses = (points.frequency - prediction.frequency) * points.weight
        odds = _odds(misses, width_and_loss(misses, points, _TABLE_ERROR)[0], points)
        is_upper = prediction.pair[..., 1] > 1
        losses = losses + 0.7 * (is_upper * odds / (1 + odds)).mean(axis=1)
    return centred(found), losses


def _bias_guesses(points: Points, rng: np.random.Generator) -> Array:
    """Guesses of the last two parameters, which place half flux and set the period."""
    if not points.span:
        return np.zeros((_GUESSES, 2))
    rates = np.exp(rng.uniform(np.log(0.02), np.log(3), _GUESSES))
    # Half flux is often at one of the lowest points, but it may lie outside the data.
    by_frequency = points.position[np.argsort(points.frequency)]
    low_points = by_frequency[(rng.random(_GUESSES) ** 3 * len(points) / 4).astype(int)]
    anywhere = rng.uniform(-0.5, 0.5, _GUESSES) / rates
    halves = np.where(rng.random(_GUESSES) < 0.7, low_points, anywhere)

    # Over several periods a guess must be close, so some come from the periodogram's peaks.
    some = points.sample(_LARGE_SAMPLE)
    positions = some.position
    lowest = np.argsort(np.argsort(some.frequency))  # Ranks, which strays move little.
    grid = np.arange(0.5, np.exp(UPPER[4]), 0.02)
    grid = grid[grid * points.shortest_period <= max(1, grid[0] * points.shortest_period)]
    amplitudes = np.exp(2j * np.pi * grid[:, None] * positions) @ (lowest.mean() - lowest)
    power = np.abs(amplitudes) ** 8 + 1e-300
    peaks = rng.choice(len(grid), _GUESSES, p=power / power.sum())
    periodic = rng.random(_GUESSES) < 0.3
    rates = np.where(periodic, grid[peaks], rates)
    halves = np.where(periodic, np.angle(amplitudes[peaks]) / (2 * np.pi * rates), halves)
    return np.column_stack([halves, np.log(rates)])


def _rival_guesses(leaders: Array, points: Points, rng: np.random.Generator) -> Array:
    """The leaders' bias axes, some with another period, and some with zero flux for half flux."""
    count = _GUESSES // 2
    if not points.span:
        return np.zeros((count, 2))
    halves, log_rates = leaders[rng.integers(len(leaders), size=count), 3:].T
    # A rival period must keep a point of symmetry that was measured, not one between the data.
    anchors = rng.choice(points.position, count)
    half_period = np.exp(-log_rates) / 2
    nearest = halves + half_period * np.round((anchors - halves) / half_period)
    halves = np.where(rng.random(count) < 0.5, halves, nearest)
    rates = np.exp(log_rates) / rng.choice(_RIVAL_PERIODS, count)
    halves = halves + (rng.random(count) < 0.25) / (2 * rates)
    return np.column_stack([halves, np.log(rates)])


def _distinct(circuits: Array, losses: Array, points: Points, count: int) -> Array:
    """Up to `count` of the best circuits that differ from each other, and that are no aliases."""
    ordered = circuits[np.argsort(losses)]
    resolved = np.exp(-ordered[:, 4]) > points.shortest_period
    if resolved.any():
        ordered = ordered[resolved]
    kept = [ordered[0]]
    for circuit in ordered[1:]:
        differences = np.abs(np.array(kept) - circuit)
        flux = differences[:, 3] * np.exp(circuit[4])
        differences[:, 3] = 3 * np.abs(flux - np.round(flux))
        if differences.max(axis=1).min() > 0.15:
            kept.append(circuit)
        if len(kept) == count:
            break
    return np.array(kept)
