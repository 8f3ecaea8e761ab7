"""Interpolates a measured frequency sweep of a line, and estimates the interpolation's error.

`elements.Measured` takes its response from this curve. The error estimate and the step size decide
whether a gate warns that the sweep is too noisy or too coarse.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline, make_lsq_spline

from qiskit_lowfreq._utils.types import Array, ComplexArray

# A sweep aliases delays that differ by one over its step. This step, in Hz, resolves those within
# 50 ns of the main signal, which is the round trip along 5 m of cable.
COARSEST_STEP = 10e6

_DEGREE = 5  # Of a smoothing spline. A high degree keeps its knots from ringing in time.
_FEWEST_SMOOTHED = 64  # With fewer points, noise cannot be told from ripple.
_SHORTEST_PIECE = 4  # Points between two knots.
_PIECE_RATIO = 1.3
_PEAK_MARGIN = 7  # White noise is taken for an echo about once in exp(7) sweeps.
_LEAST_SPREAD = 0.2  # The residuals' median power over their mean power; 0.69 for even noise.


class Sweep:
    """A smooth curve through complex values at ascending frequencies in Hz.

    It is the least-squares quintic spline with the fewest pieces whose residuals look like white
    noise. If there is no such spline, as for noise-free values or fewer than 64 points, it is the
    cubic spline through every point.
    """

    def __init__(self, frequencies: Array, values: ComplexArray) -> None:
        self.frequencies = frequencies
        self.values = values
        self._knots = _smoothing_knots(frequencies, values)
        # Through every point, a cubic strays least across a gap in the sweep.
        degree = 3 if self._knots is None else _DEGREE
        self._spline = _spline(frequencies, values, self._knots, degree)

    def __call__(self, frequencies: Array | float) -> ComplexArray:
        """The curve, at frequencies within the sweep."""
        return _evaluate(self._spline, frequencies)

    def largest_step(self, lowest: float, highest: float) -> float:
        """The widest gap between two points that reaches into this band, in Hz."""
        in_band = (self.frequencies[1:] > lowest) & (self.frequencies[:-1] < highest)
        return float(np.diff(self.frequencies)[in_band].max())

    def scatter(self, frequencies: Array) -> ComplexArray:
        """A complex estimate of the curve's error, in the shape of `frequencies`.

        It is half the difference between the curves fitted to the even and to the odd points. That
        is about as large as the noise left in the curve, and it grows steeply when a ripple is too
        fast for the frequency step.
        """
        even, odd = (
            _evaluate(_spline(self.frequencies[half], self.values[half], self._knots), frequencies)
            for half in (slice(0, None, 2), slice(1, None, 2))
        )
        return (even - odd) / 2


def _smoothing_knots(frequencies: Array, values: ComplexArray) -> Array | None:
    """The fewest inner knots whose spline leaves white residuals, or None if no set does."""
    count = len(frequencies)
    if count < _FEWEST_SMOOTHED:
        return None
    piece = float(count)
    while piece >= _SHORTEST_PIECE:
        knots = frequencies[_knot_indices(count, piece)]
        if _is_noise(values - _evaluate(_spline(frequencies, values, knots), frequencies)):
            return knots
        piece /= _PIECE_RATIO
    return None


def _knot_indices(count: int, piece: float) -> list[int]:
    """The indices of the points that serve as inner knots.

    The pieces double in length up to `piece` points, since a cable's response curves most at low
    frequency.
    """
    end = 2 * _DEGREE  # The first and last pieces must fix a spline even on every other point.
    indices = []
    index = float(end)
    while index < count - max(end, piece / 2):
        indices.append(round(index))
        index += min(index, piece)
    return indices


def _is_noise(residuals: ComplexArray) -> bool:
    """Whether the residuals look like white noise.

    Their power must be spread over the whole sweep, and their Fourier transform must have no peak.
    An echo that the spline has missed would make a peak at its delay.
    """
    by_frequency = np.abs(residuals) ** 2
    if np.median(by_frequency) < _LEAST_SPREAD * by_frequency.mean():
        return False
    by_delay = np.abs(np.fft.fft(residuals, 2 * len(residuals))) ** 2
    # The powers of white noise are exponentially distributed. Their median ignores any peaks.
    mean_power = np.median(by_delay) / math.log(2)
    return bool(by_delay.max() < mean_power * (math.log(len(by_delay)) + _PEAK_MARGIN))


def _spline(
    frequencies: Array, values: ComplexArray, knots: Array | None, degree: int = _DEGREE
) -> BSpline:
    """A spline of the real and imaginary parts: least squares on `knots`, or else interpolating."""
    parts = np.column_stack([values.real, values.imag])
    if knots is None:
        return make_interp_spline(frequencies, parts, k=min(degree, len(frequencies) - 1))
    ends = np.ones(degree + 1)
    all_knots = np.concatenate([frequencies[0] * ends, knots, frequencies[-1] * ends])
    return make_lsq_spline(frequencies, parts, all_knots, k=degree)


def _evaluate(spline: BSpline, frequencies: Array | float) -> ComplexArray:
    parts = spline(frequencies)
    return parts[..., 0] + 1j * parts[..., 1]
