"""How a real spectrum departs from a bare fluxonium's, and how likely each kind of departure is.

There are three kinds: a second harmonic of the junction, a flux that is not linear in the bias, and
smooth shifts of the levels with any other cause, such as a resonator's push. The shifts are sums of
Gaussian bumps in the flux. Each term has a normal prior, whose width is not known. So every
combination of a few widths, zero included, is a *hypothesis*, which is weighed by its marginal
likelihood in the linearised model. This is Bayesian model averaging.

The *unknowns* are the eight parameters of `levels.py`, followed by the heights of the bumps.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.levels import BARE, EXTENDED
from qiskit_lowfreq.model.spectrum.points import Points

_WIDEST = 3.0  # The standard deviation given to a parameter that the data leave wholly free.
_HARMONICS = (0.0, 0.015)  # Shares of EJ.
_BENDS = (0.0, 0.003, 0.06)  # The flux's relative departure from a straight line, over a period.
_SHIFTS = (1.0, 3.0, 10.0, 30.0, 100.0)  # In units of the scatter.
_LARGEST_SHIFT = 0.05  # In GHz. Larger shifts would let a wrong circuit fit.
_PRESENT = 0.5  # The prior probability of each kind of departure, at a size that matters.
_NEGLIGIBLE = 1e-5  # A hypothesis's probability.

# The bumps' centres and widths, on the axis of `_stretched`. Broad bumps come first.
_BROAD, _NARROW = np.linspace(-9, 9, 10), np.linspace(-8, 8, 41)
_CENTRES = np.r_[_BROAD, _NARROW]
_WIDTHS = np.repeat([2.0, 0.4], [len(_BROAD), len(_NARROW)])


class Weighed(NamedTuple):
    """What the data say of the hypotheses.

    Attributes:
        widths: The prior's width for each unknown, under the most probable hypothesis.
        scatter: The standard deviation of a point of weight one under that hypothesis, in GHz.
        deviance: Its -2 log(marginal likelihood), with the bare parameters left free.
        covariance: The mean square error of the unknowns, averaged over all the hypotheses.
        departs: The probability that there is any departure.
    """

    widths: Array
    scatter: float
    deviance: float
    covariance: Array
    departs: float


def bumps(offsets: Array, pairs: NDArray[np.intp], levels: int) -> Array:
    """What a bump of unit height adds to each point's frequency, with shape (points, bumps).

    Args:
        offsets: Each point's flux from half flux, from -0.5 to 0.5.
        pairs: Each point's two levels, with shape (points, 2).
        levels: The number of excited levels that have bumps.
    """
    shapes = np.exp(-(((_stretched(offsets)[:, None] - _CENTRES) / _WIDTHS) ** 2) / 2)
    shapes[shapes < 1e-6] = 0
    excited = np.arange(1, levels + 1)
    signs = (pairs[:, 1:] == excited).astype(float) - (pairs[:, :1] == excited)
    # With this factor, heights of variance one give a shift of variance one.
    return (signs[:, :, None] * shapes[:, None] / np.pi**0.25).reshape(
        len(offsets), levels * len(_CENTRES)
    )


def no_heights(levels: int) -> Array:
    """Heights of zero for the bumps of this many excited levels."""
    return np.zeros(levels * len(_CENTRES))


def shifted_levels(heights: Array) -> int:
    """The number of excited levels that the heights belong to."""
    return len(heights) // len(_CENTRES)


def shifts(offsets: Array, pairs: NDArray[np.intp], heights: Array) -> Array:
    """The shift of each point's frequency, in GHz, by bumps of the given heights."""
    if not heights.any():
        return np.zeros(len(offsets))
    return bumps(offsets, pairs, shifted_levels(heights)) @ heights


def weigh(
    design: Array, misses: Array, unknowns: Array, points: Points, scatter: float, floor: float
) -> Weighed:
    """Compare the hypotheses, in the model that is linear around the present `unknowns`.

    Args:
        design: The derivatives of the weighted frequencies, with shape (points, unknowns).
        misses: The weighted misses in GHz.
        unknowns: Their present values.
        points: The points that are fitted.
        scatter: The present estimate, in GHz. The priors' widths scale with any change in it, which
            gives the new estimate in closed form.
        floor: The least scatter to allow.
    """
    # The priors are centred on no departure, and on the present bare parameters.
    departure = np.r_[np.zeros(BARE), unknowns[BARE:]]
    normal, gradient = design.T @ design, design.T @ misses
    projection = gradient + normal @ departure
    present_squares = misses @ misses
    freedom = max(len(misses) - points.unknowns, 0)
    felt = np.diag(normal) > 0

    fits, deviances = [], []
    for widths, prior in _hypotheses(points, unknowns, scatter):
        free = felt & (widths > 0)
        scale = widths[free] / scatter
        precision = normal[np.ix_(free, free)] * np.outer(scale, scale)
        # The second term keeps rounding from making the matrix indefinite.
        factor = cho_factor(precision + np.diag(1 + 1e-13 * np.diag(precision)), lower=True)
        reduced = cho_solve(factor, scale * projection[free])
        mean = np.zeros(len(unknowns))
        mean[free] = scale * reduced
        step = mean - departure
        squares = present_squares + step @ (normal @ step - 2 * gradient) + reduced @ reduced
        variance = max(squares / max(freedom, 1), floor**2)
        # The bare parameters come first, so the rest of the diagonal is the departures' share.
        occam = 2 * np.log(np.diag(factor[0])[free[:BARE].sum() :]).sum()
        misfit = squares / variance + freedom * np.log(2 * np.pi * variance)
        deviances.append(misfit + occam - 2 * np.log(prior))
        fits.append((widths, free, factor, step, variance))

    covariance = np.zeros_like(normal)
    probabilities = softmax(-np.array(deviances) / 2)
    for probability, fit in zip(probabilities, fits, strict=True):
        widths, free, factor, step, variance = fit
        if probability > _NEGLIGIBLE:
            within = np.diag(widths**2)
            scale = np.diag(widths[free])
            within[np.ix_(free, free)] = scale @ cho_solve(factor, scale) * variance / scatter**2
            covariance += probability * (within + np.outer(step, step))
    widths, *_, variance = fits[int(np.argmin(deviances))]
    departs = float(probabilities[1:].sum())
    return Weighed(widths, float(np.sqrt(variance)), float(min(deviances)), covariance, departs)


def _hypotheses(points: Points, unknowns: Array, scatter: float) -> list[tuple[Array, float]]:
    """Each hypothesis's widths and its prior probability, starting with the bare fluxonium."""
    bare = np.zeros(len(unknowns))
    bare[: points.unknowns] = _WIDEST
    if not points.span:
        return [(bare, 1.0)]
    periods = min(np.exp(unknowns[4]), 1.0)
    levels = shifted_levels(unknowns[EXTENDED:])
    is_broad = np.tile(np.arange(len(_CENTRES)) < len(_BROAD), levels)
    heights = [0.0 * is_broad]
    for size in np.minimum(scatter * np.array(_SHIFTS), max(_LARGEST_SHIFT, scatter)):
        heights += [size * is_broad, size * np.where(is_broad, 1.0, 0.5)]

    hypotheses = []
    counts = (len(_HARMONICS), len(_BENDS), len(heights))
    for choice in product(*map(range, counts)):
        harmonic, bend, height = _HARMONICS[choice[0]], _BENDS[choice[1]], heights[choice[2]]
        widths = np.r_[bare[:BARE], harmonic, bend * periods, bend * periods**2 / 2, height]
        priors = np.where(choice, _PRESENT / (np.array(counts) - 1), 1 - _PRESENT)
        hypotheses.append((widths, float(priors.prod())))
    return hypotheses


def _stretched(offsets: Array) -> Array:
    """The flux on an axis from about -8 to 8 that is finer near half flux, where f01 turns."""
    return np.arcsinh(offsets / 0.02) + 8 * offsets
