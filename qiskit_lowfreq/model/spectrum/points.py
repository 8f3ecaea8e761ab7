"""Checks the arguments of `fit_spectrum`, and flattens them into one list of points."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array

HIGHEST_LEVEL = 5
UNLABELLED = ((0, 1), (0, 2), (0, 3), (0, 4), (1, 2))  # What a point without a label may be.
ASSUMED_UNCERTAINTY = 1e6  # In Hz, where the points are too few to show their scatter.
_SPARE_POINTS = 3  # Beyond one for each parameter, needed to estimate the scatter.
_NO_LABEL = (-1, -1)
_BIAS_ROUNDING = 2e-3  # The most, as a share of the sweep.
_FREQUENCY_ROUNDING = 0.501e6  # In Hz; that of a frequency in GHz with three decimals.


@dataclass(frozen=True)
class Points:
    """The measured points, in order of bias. A point that was listed twice is here once.

    Attributes:
        position: The bias, shifted and scaled to run from -0.5 to 0.5, with shape (points,).
        frequency: In GHz.
        weight: The inverse of each point's uncertainty, relative to the median point's.
        pairs: The transitions that each point may be, with shape (points, choices, 2).
        labelled: Whether the user named each point's transition.
        centre: The bias at position 0.
        span: The range of the bias. It is zero for transitions known at half flux alone.
        uncertainty: The median point's in GHz, or None if it is to be found from the scatter.
        assumed: Whether that uncertainty is the default and not the user's.
    """

    position: Array
    frequency: Array
    weight: Array
    pairs: NDArray[np.intp]
    labelled: NDArray[np.bool_]
    centre: float
    span: float
    uncertainty: float | None
    assumed: bool

    def __len__(self) -> int:
        return len(self.position)

    @property
    def unknowns(self) -> int:
        """The number of fitted parameters: three energies, and two more if there is a bias."""
        return 5 if self.span else 3

    @property
    def bias(self) -> Array:
        """The bias in the user's unit."""
        return self.centre + self.span * self.position

    @cached_property
    def bias_index(self) -> NDArray[np.intp]:
        """Each point's place among the distinct biases. Those equal to rounding share one."""
        return _bias_index(self.position)

    @cached_property
    def shortest_period(self) -> float:
        """Two typical steps in position. A shorter period could be an alias."""
        if not self.span:
            return 0.0
        distinct = _means(self.position, self.bias_index)
        # Above the median, since half of the steps are small if a return sweep is slightly offset.
        return 2 * float(np.quantile(np.diff(distinct), 0.6, method="higher"))

    @cached_property
    def background(self) -> Array:
        """The probability density of each point's frequency in 1/GHz, whatever the bias.

        A circuit explains a point only if it predicts the frequency better than this. The density
        is high on a resonator's flat line, so a circuit gains nothing by following that line.
        """
        order = np.argsort(self.frequency)
        ascending = self.frequency[order]
        neighbours = max(2, len(self) // 10)
        widths = np.full(len(self), np.inf)
        windows = ascending[neighbours:] - ascending[:-neighbours]
        widths[(neighbours + 1) // 2 :][: len(windows)] = windows
        narrowest = minimum_filter1d(widths, neighbours + 1 + neighbours % 2)
        density = np.empty(len(self))
        density[order] = neighbours / len(self) / np.maximum(narrowest, 1e-4)
        return density

    def take(self, rows: NDArray[Any]) -> Points:
        """The points that an index or a mask selects."""
        names = ("position", "frequency", "weight", "pairs", "labelled")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def sample(self, count: int) -> Points:
        """About `count` of the points, with some of every labelled transition."""
        if len(self) <= count:
            return self
        # A random choice, because every nth point could alias the period or skip a column.
        # Points on a flat line are chosen less often, or resonators would fill the sample.
        crowding = np.maximum(self.background * np.ptp(self.frequency), 10)
        order = np.argsort(crowding * np.random.default_rng(0).exponential(size=len(self)))
        chosen = [order[:count]]
        for pair in np.unique(self.pairs[self.labelled, 0], axis=0):
            has_label = self.labelled & (self.pairs[:, 0] == pair).all(axis=1)
            chosen.append(order[has_label[order]][:3])
        return self.take(np.unique(np.concatenate(chosen)))


def checked_points(bias: Any, frequencies: Any, transitions: Any, uncertainty: Any) -> Points:
    """The points that `fit_spectrum` was given, without the empty cells."""
    at_half_flux = isinstance(bias, Mapping)
    if at_half_flux:
        if frequencies is not None or transitions is not None:
            raise TypeError("a dictionary of transitions takes no frequencies or transitions")
        transitions = [_checked_pair(pair) for pair in bias]
        frequencies = list(bias.values())
        bias = np.zeros(len(frequencies))
    biases = _numbers("bias", bias)
    table = _numbers("frequencies", frequencies)
    if biases.ndim != 1 or table.ndim not in (1, 2) or len(table) != len(biases):
        raise ValueError(
            "bias must have shape (points,) and frequencies (points,) or (points, columns), "
            f"got {biases.shape} and {table.shape}"
        )
    labels = np.broadcast_to(_labels(transitions, table.shape), (*table.shape, 2))
    biases = np.broadcast_to(biases if table.ndim == 1 else biases[:, None], table.shape)
    filled = ~np.isnan(table) & ~np.isnan(biases)
    errors = _uncertainties(uncertainty, filled)
    biases, hertz, labels = biases[filled], table[filled], labels[filled]
    # A peak finder may give zero where it found nothing. Such a point ends as a stray.
    measured = hertz[hertz != 0] if hertz.any() else hertz
    for extreme in np.sort(measured)[[-1, 0]] if len(measured) else ():
        checks.frequency("frequencies", extreme)
    if len(hertz) and np.ptp(biases) == 0 and not at_half_flux:
        raise ValueError(
            f"bias must vary, got only {biases[0]:g}; for transitions at half flux, pass a "
            "dictionary such as {(0, 1): f01, (1, 2): f12, (0, 3): f03}"
        )
    if len(hertz):
        biases, hertz, errors, labels = _without_repeats(biases, hertz, errors, labels)

    unknowns = 3 if at_half_flux else 5
    if len(hertz) < unknowns:
        raise ValueError(
            f"frequencies must hold at least {unknowns} values to fix {unknowns} parameters, "
            f"got {len(hertz)} distinct ones; at half flux, f01, f12 and f03 are enough"
        )

    span = float(np.ptp(biases))
    labelled = labels[:, 0] >= 0
    pairs = labels[:, None]
    if not labelled.all():
        pairs = np.where(labelled[:, None, None], pairs, UNLABELLED)
    assumed = uncertainty is None and len(hertz) < unknowns + _SPARE_POINTS
    typical = float(np.median(errors))
    centre = float(biases.min() + span / 2)
    points = Points(
        position=(biases - centre) / (span or 1),
        frequency=hertz / 1e9,
        weight=typical / errors,
        pairs=pairs,
        labelled=labelled,
        centre=centre,
        span=span,
        uncertainty=typical / 1e9 if assumed or uncertainty is not None else None,
        assumed=assumed,
    )
    return points.take(np.lexsort((hertz, biases)))


def _without_repeats(
    biases: Array, hertz: Array, errors: Array, labels: NDArray[np.intp]
) -> tuple[Array, Array, Array, NDArray[np.intp]]:
    """The same columns, with the mean in place of points that are equal to within rounding.

    The mean has the weight of one point, because a copy is no new evidence.
    """
    keys = np.column_stack([_bias_index(biases), labels])
    order = np.lexsort((hertz, *keys.T))
    same_key = (np.diff(keys[order], axis=0) == 0).all(axis=1)
    same_frequency = np.diff(hertz[order]) <= np.minimum(errors[order][1:], _FREQUENCY_ROUNDING)
    is_first = np.r_[True, ~(same_key & same_frequency)]
    groups = np.cumsum(is_first) - 1
    biases, hertz, errors = (_means(column[order], groups) for column in (biases, hertz, errors))
    return biases, hertz, errors, labels[order][is_first]


def _bias_index(biases: Array) -> NDArray[np.intp]:
    """Number the biases in ascending order, with one number for those equal to rounding."""
    distinct, inverse = np.unique(biases, return_inverse=True)
    steps = np.diff(distinct)
    if not len(steps):
        return inverse
    # A step is rounding if it is far smaller than a step nearby, and than the whole sweep.
    rounding = np.minimum(0.1 * maximum_filter1d(steps, 7), _BIAS_ROUNDING * np.ptp(distinct))
    is_new = steps > np.maximum(rounding, 1e-6 * np.ptp(distinct))
    return np.r_[0, np.cumsum(is_new)][inverse]


def _means(values: Array, groups: NDArray[np.intp]) -> Array:
    """The mean of the values in each group. The groups are numbered from 0."""
    return np.bincount(groups, values) / np.bincount(groups)


def _numbers(name: str, values: Any) -> Array:
    """An array of real numbers, in which NaN or a mask marks an empty cell."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        array: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be an array of real numbers, got {values!r:.80}") from None
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite, or NaN for an empty cell, got inf")
    return np.asarray(array)


def _uncertainties(uncertainty: Any, filled: NDArray[np.bool_]) -> Array:
    """The uncertainty in Hz of each filled cell."""
    given = _numbers("uncertainty", ASSUMED_UNCERTAINTY if uncertainty is None else uncertainty)
    try:
        errors = np.broadcast_to(given, filled.shape)[filled]
    except ValueError:
        raise ValueError(
            f"uncertainty must broadcast to the shape {filled.shape}, got {given.shape}"
        ) from None
    if not (errors >= 1).all():
        raise ValueError(f"uncertainty must be in Hz, at least 1, got {errors.min():g}")
    return errors


def _labels(transitions: Any, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """The pair of levels of all the points, or of each entry along the last axis."""
    if transitions is None:
        return np.array(_NO_LABEL)
    if isinstance(transitions, str) or not np.iterable(transitions):
        return np.array(_checked_pair(transitions))
    entries = list(transitions)
    if entries and all(isinstance(entry, numbers.Real) for entry in entries):
        return np.array(_checked_pair(transitions))
    if len(entries) != shape[-1]:
        each = "point" if len(shape) == 1 else "column"
        raise ValueError(
            f"transitions must have one entry for each {each}, {shape[-1]}, got {len(entries)}"
        )
    pairs = [_NO_LABEL if entry is None else _checked_pair(entry) for entry in entries]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _checked_pair(pair: Any) -> tuple[int, int]:
    levels = list(pair) if np.iterable(pair) else []
    known = len(levels) == 2 and all(level in range(HIGHEST_LEVEL + 1) for level in levels)
    if not known or levels[0] >= levels[1]:
        raise ValueError(
            f"transitions must be pairs of rising levels from 0 to {HIGHEST_LEVEL}, such as "
            f"(0, 1), got {pair!r:.80}"
        )
    return int(levels[0]), int(levels[1])
