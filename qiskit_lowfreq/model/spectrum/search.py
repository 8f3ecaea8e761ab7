"""Finds, without starting values, the circuits that come close to the points.

Thousands of seeded guesses are scored on tabulated levels. The best few hundred descend together
under a loss that ignores strays. A second round starts from the rivals of the best: other periods,
half flux and zero flux exchanged, and other energies. The best distinct results then descend on
exact levels.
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
_GUESSES = 3000
_DESCENTS = 160
_CANDIDATES = 8
_PATIENCE = 8  # Steps, after which a circuit that misses by ten times the best is given up.
_RIVAL_PERIODS = (1, 1, 1, 1, 1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3)


def candidates(points: Points) -> Array:
    """Parameters of shape (circuits, 5) that may fit the points, the most promising first."""
    rng = np.random.default_rng(0)
    sample = points.sample(_SAMPLE)
    # The table's error is relative, so the rough rounds weigh the misses nearly so.
    rough = replace(sample, weight=1 / (sample.frequency + 0.3 * np.median(sample.frequency)))
    found, losses = _rough_round(_bias_guesses(points, rng), rough, rng)
    leaders = _distinct(found[np.argsort(losses)])[:3]
    rivals, rival_losses = _rough_round(_rival_guesses(leaders, points, rng), rough, rng)
    order = np.argsort(np.r_[losses, rival_losses])
    ordered = np.concatenate([found, rivals])[order]
    resolved = np.exp(-ordered[:, 4]) > points.shortest_period
    starts = _distinct(ordered[resolved] if resolved.any() else ordered)

    floor = points.uncertainty or FINEST_SCATTER
    refined, losses = descend(starts, sample, exact_levels, floor, steps=30)
    return centred(refined[np.argsort(losses)])


def typical_miss(misses: Array, unknowns: int) -> Array:
    """The median size of the misses along the last axis, less those that any fit can make zero."""
    count = misses.shape[-1]
    rank = min((count + unknowns) // 2, count - 1)
    return np.partition(np.abs(misses), rank, axis=-1)[..., rank]


def descend(
    starts: Array, points: Points, levels: Levels, floor: float, steps: int
) -> tuple[Array, Array]:
    """Levenberg-Marquardt from all the starts at once, under a Cauchy loss.

    The loss's width follows each circuit's typical miss, but stays above `floor`.

    Returns:
        The parameters, with the shape of `starts`, and the loss of each circuit.
    """
    unknowns = points.unknowns
    parameters = starts.copy()
    misses, jacobian = _linearised(parameters, points, levels)
    damping = np.full(len(starts), 1e-2)
    active = np.arange(len(starts))
    for count in range(steps):
        width = _width(misses[active], unknowns, floor)
        weights = 1 / (width**2 + misses[active] ** 2)
        weighted = np.swapaxes(jacobian[active] * weights[..., None], 1, 2)
        curvature = weighted @ jacobian[active]
        ridge = damping[active] * np.trace(curvature, axis1=1, axis2=2) / unknowns + 1e-12
        damped = curvature + ridge[:, None, None] * np.eye(unknowns)
        step = np.linalg.solve(damped, weighted @ misses[active, :, None])[..., 0]
        trial = parameters[active]
        trial[:, :unknowns] += step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
        trial = np.clip(trial, LOWER, UPPER)

        new_misses, new_jacobian = _linearised(trial, points, levels)
        gain = np.log((width**2 + misses[active] ** 2) / (width**2 + new_misses**2)).sum(axis=1)
        better = gain > 0
        moved = active[better]
        parameters[moved] = trial[better]
        misses[moved] = new_misses[better]
        jacobian[moved] = new_jacobian[better]
        damping[active] = np.maximum(damping[active] * np.where(better, 0.1, 5), 1e-13)
        settled = (np.abs(gain) < 0.02) & (damping[active] < 1e-6)
        active = active[~settled & (damping[active] < 1e2)]
        if count >= _PATIENCE:
            losses = _loss(misses, unknowns, floor)
            active = active[losses[active] < losses.min() + np.log(10)]
        if not len(active):
            break
    return parameters, _loss(misses, unknowns, floor)


def _linearised(parameters: Array, points: Points, levels: Levels) -> tuple[Array, Array]:
    """The weighted misses, and the derivatives of the weighted predictions."""
    prediction = predict(parameters, points, levels)
    misses = (points.frequency - prediction.frequency) * points.weight
    return misses, prediction.jacobian * points.weight[:, None]


def _width(misses: Array, unknowns: int, floor: float) -> Array:
    return np.maximum(1.5 * typical_miss(misses, unknowns), floor)[:, None]


def _loss(misses: Array, unknowns: int, floor: float) -> Array:
    """The negative log-likelihood of a point under a Cauchy distribution, less a constant."""
    width = _width(misses, unknowns, floor)
    return np.log(width + misses**2 / width).mean(axis=1)


def _rough_round(axes: Array, points: Points, rng: np.random.Generator) -> tuple[Array, Array]:
    """Add random energies to guesses of the bias axis, and descend from the best of them."""
    ratios = rng.uniform(np.log([1, 0.08]), np.log([16, 4]), (len(axes), 2))
    guesses = np.clip(np.column_stack([ratios, np.zeros(len(axes)), axes]), LOWER, UPPER)

    # EC scales the whole spectrum. Take it from a random point, read as f01 if it has no label.
    as_f01 = replace(points, pairs=points.pairs[:, :1])
    scales = np.sort(points.frequency / predict(guesses, as_f01, tabulated_levels).frequency)
    lowest = 0.3 if points.labelled.all() else 0.05
    ranks = (rng.uniform(lowest, 0.6, len(axes)) * len(points)).astype(int)
    guesses[:, 2] = np.log(scales[np.arange(len(axes)), ranks])
    guesses = np.clip(guesses, LOWER, UPPER)

    misses, _ = _linearised(guesses, points, tabulated_levels)
    order = np.argsort(_loss(misses, points.unknowns, _TABLE_ERROR))
    # Some are taken at random, because the best guesses can all lie in one wrong valley.
    chosen = np.union1d(order[:_DESCENTS], np.arange(_DESCENTS // 2))
    found, losses = descend(guesses[chosen], points, tabulated_levels, _TABLE_ERROR, steps=25)
    if not points.labelled.all():
        # Of equal fits, prefer the one that reads more of the points as f01.
        upper_levels = predict(found, points, tabulated_levels).pair[..., 1]
        losses = losses + 0.5 * (upper_levels > 1).mean(axis=1)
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
    positions, first = np.unique(points.position, return_index=True)
    lowest = np.argsort(np.argsort(points.frequency[first]))  # Ranks, which strays move little.
    grid = np.arange(0.5, np.exp(UPPER[4]), 0.02)
    grid = grid[grid * points.shortest_period <= 1]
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


def _distinct(ordered: Array) -> Array:
    """The first few circuits that differ from all before them."""
    kept = [ordered[0]]
    for circuit in ordered[1:]:
        differences = np.abs(np.array(kept) - circuit)
        flux = differences[:, 3] * np.exp(circuit[4])
        differences[:, 3] = 3 * np.abs(flux - np.round(flux))
        if differences.max(axis=1).min() > 0.15:
            kept.append(circuit)
        if len(kept) == _CANDIDATES:
            break
    return np.array(kept)
