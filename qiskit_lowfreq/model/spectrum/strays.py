"""Decides which points are the qubit's, and which are strays such as a resonator's or noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.points import UNLABELLED, Points

Mask = NDArray[np.bool_]

_FEWEST_ON_A_LINE = 5
_LARGEST_RUN_MISS = 0.1  # In GHz. Points farther from a line are not taken for its continuation.
_LARGEST_LONE_MISS = 0.02  # In GHz, likewise for the points nearest to half flux.
_LONGEST_RUN_STEP = 4  # In distinct biases, between neighbours in a run.


def close_points(points: Points, misses: Array, pairs: NDArray[np.intp], limit: float) -> Mask:
    """The points that lie on a line of the qubit.

    Args:
        points: All the points.
        misses: Each point's frequency less that of the nearest transition, in GHz.
        pairs: The two levels of each point's nearest transition, with shape (points, 2).
        limit: The largest miss of a point of weight one, in GHz.
    """
    close = np.abs(misses * points.weight) < limit
    on_lines = close.copy()
    # A loose fit can bend an upper level through a few strays, or along a resonator's flat line.
    for pair in UNLABELLED[1:]:
        nearest = (pairs == pair).all(axis=1)
        line = close & nearest
        beside = nearest & ~close & (np.abs(misses * points.weight) < 10 * limit)
        # Noise puts a ninth as many points on a line as beside it.
        is_few = line.sum() < _FEWEST_ON_A_LINE or line.sum() < beside.sum() / 4
        if is_few or points.frequency[line].std() < limit / 2:
            on_lines &= points.labelled | ~line
    for kept in (on_lines, close):
        if points.span and kept.sum() > points.unknowns:
            return kept
    return np.ones(len(points), dtype=bool)


def runs(points: Points, misses: Array, pairs: NDArray[np.intp], kept: Mask) -> Mask:
    """The points, among those not `kept`, that miss a line as their neighbours do.

    Strays fall anywhere, so three in a row that miss alike show an error of the model.
    """
    in_run = np.zeros(len(points), dtype=bool)
    near = np.abs(misses) < _LARGEST_RUN_MISS
    for pair in np.unique(pairs[kept | points.labelled], axis=0):
        on_line = (pairs == pair).all(axis=1)
        rows = np.flatnonzero(near & on_line & _unexplained(points, kept & on_line))
        triples = np.array([rows[:-2], rows[1:-1], rows[2:]])
        before, middle, after = misses[triples]
        kept_so_far = np.cumsum(kept & on_line)[triples]
        unbroken = kept_so_far[0] == kept_so_far[2]
        adjacent = np.diff(points.bias_index[triples], axis=0).max(axis=0) <= _LONGEST_RUN_STEP
        same_side = (before * middle > 0) & (middle * after > 0)
        smooth = np.abs(middle - (before + after) / 2) < np.abs(middle) / 2
        # A resonator that crosses the line keeps its frequency, and not its miss.
        flat = np.ptp(points.frequency[triples], axis=0) < np.ptp(misses[triples], axis=0) / 2
        in_run[triples[:, unbroken & adjacent & same_side & smooth & ~flat]] = True
    return in_run


def at_half_flux(
    points: Points, misses: Array, pairs: NDArray[np.intp], kept: Mask, offsets: Array
) -> Mask:
    """Of the two points of f01 nearest to half flux, those not `kept` although they miss little.

    A coarse sweep has too few points there to form a run, and they matter most to a gate.
    """
    is_f01 = (pairs == (0, 1)).all(axis=1)
    lone = _unexplained(points, kept & is_f01) & (np.abs(misses) < _LARGEST_LONE_MISS)
    rows = np.flatnonzero(is_f01 & (kept | lone) & (np.abs(offsets) < 0.02))
    nearest = rows[np.argsort(np.abs(offsets[rows]))[:2]]
    return lone & np.isin(np.arange(len(points)), nearest)


def _unexplained(points: Points, on_line: Mask) -> Mask:
    """The points at those biases where a line has no point yet."""
    return ~np.isin(points.bias_index, points.bias_index[on_line])
