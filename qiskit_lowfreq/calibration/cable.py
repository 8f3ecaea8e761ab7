"""Reads a cable's loss and its echoes off a learnt line.

A `LineFit` is a list of filter taps, which tells a lab little. Here its response H is fitted, over
the band that the counts know, with x = f / f01:

    ln H = -(1 + i) loss sqrt(x) + smooth terms + sum_k ln(1 + echo_k)
    echo_k = amplitude_k exp(-i 2 pi f delay_k - (1 + i) own_loss_k sqrt(x) + own_loss_k)

The smooth terms stand for the gain, the delay, filters, the DAC's droop and a bias tee. They enter
as noise that is correlated across the band, beside the `LineFit`'s own covariance (generalised
least squares). So they widen the uncertainties, and their tails are not taken for echoes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares
from scipy.signal import find_peaks
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import Parameters

_DB_PER_NEPER = 20 / math.log(10)
_WIDEST_BAND = 0.3, 3.0  # In units of the qubit's frequency.
_WORST_KNOWN = 0.1  # The relative uncertainty of the response at which the band ends.
# The taps end where a real line's tail does not. These two say how far that may move ln H.
_FLOOR = 2e-3
_MISSING_TAP_SPREAD = 0.01
_EARLIEST_ECHO = 0.45  # Larmor periods. An earlier one looks like a filter.
_RESOLUTION = 0.4  # Larmor periods between two echoes that are told apart.
_ECHO_THRESHOLD = 25  # The fall of chi-squared for which an echo is added.
_SMALLEST_ECHO = 3e-3
_MOST_ECHOES = 6
_STARTS = 3  # An echo of the other sign, half a period to either side, fits nearly as well.
_OWN_LOSS_SPREAD = 0.5  # Nepers. An echo has passed more cable than the signal has.
_VAGUEST_LOSS = 1.5  # dB. A loss with a larger uncertainty is not given.


class Echo(NamedTuple):
    """A late copy of the signal, as in `DriveLine.reflection`.

    Attributes:
        amplitude: Its size over the signal's at the qubit's frequency. It is negative if inverted.
        delay: How much later than the signal it arrives, in seconds.

    Examples:
        `calibrate` gives these in `Calibration.echoes`. Each can be put into a simulated line.

        >>> from uncertainties import ufloat
        >>> echo = Echo(ufloat(0.03, 0.002), ufloat(45e-9, 0.5e-9))
        >>> line = lf.DriveLine.reflection(echo.amplitude.n, echo.delay.n)
        >>> round(float(abs(line.response(1 / 45e-9))), 2)
        1.03
    """

    amplitude: UFloat
    delay: UFloat


class Cable(NamedTuple):
    """What `fit_cable` finds.

    Attributes:
        loss: In dB at the qubit's frequency, or None if the counts cannot tell it from a filter.
        echoes: The significant ones, earliest first.
        searched: The earliest and the latest delay at which echoes were looked for, in seconds.
    """

    loss: UFloat | None
    echoes: tuple[Echo, ...]
    searched: tuple[float, float]


@one_blas_thread()
def fit_cable(fit: LineFit) -> Cable | None:
    """The loss and the echoes of a learnt line, or None if less than an octave of it is known.

    Echoes are added one at a time, each at the delay that lowers chi-squared most.
    """
    frequency = fit._model.frequency
    latest = max(fit._model.reach, fit._model.latest_echo) * frequency
    band = _known_band(fit, latest)
    if not len(band) or band[-1] < 2 * band[0]:
        return None
    spectrum = _Spectrum(fit, band)
    delays = np.arange(_EARLIEST_ECHO, latest + _RESOLUTION / 2, 0.02)
    best = spectrum.best(np.zeros(1))
    for earlier in range(_MOST_ECHOES):
        if not (fits := spectrum.with_another_echo(best.values, delays)):
            break
        best = min(fits)
        # Each earlier echo was placed while this one was still in its way, so place it again.
        for index in reversed(range(earlier)):
            others = np.delete(best.values, 1 + 3 * index + np.arange(3))
            best = min([best, *spectrum.with_another_echo(others, delays)])

    if not best.converged:
        checks.warn("the fit of the cable did not converge, so its loss and echoes may be wrong")
    loss, *rest = map(ufloat, best.values, best.spreads)
    loss *= _DB_PER_NEPER
    echoes = [
        Echo(amplitude, delay / frequency)
        for amplitude, delay, own_loss in zip(rest[::3], rest[1::3], rest[2::3], strict=True)
        if _is_echo(amplitude, own_loss)
    ]
    return Cable(
        loss if loss.std_dev < _VAGUEST_LOSS else None,
        tuple(sorted(echoes, key=lambda echo: echo.delay.nominal_value)),
        (_EARLIEST_ECHO / frequency, latest / frequency),
    )


def _is_echo(amplitude: UFloat, own_loss: UFloat) -> bool:
    """An echo is a copy of the whole signal. A ripple at one end of the band only is not one."""
    is_significant = abs(amplitude.nominal_value) > max(_SMALLEST_ECHO, 3 * amplitude.std_dev)
    return is_significant and abs(own_loss.nominal_value) < 3 * _OWN_LOSS_SPREAD


def _known_band(fit: LineFit, latest: float) -> Array:
    """Frequencies over the qubit's, two to a ripple of an echo `latest` Larmor periods late."""
    band = np.arange(*_WIDEST_BAND, 1 / (2 * max(latest, 10)))
    frequencies = band * fit._model.frequency
    unknown = fit.uncertainty(frequencies) > _WORST_KNOWN * np.abs(fit.response(frequencies))
    lowest = band[unknown & (band <= 1)].max(initial=0)
    highest = band[unknown & (band > 1)].min(initial=np.inf)
    return band[(band > lowest) & (band < highest)]


@dataclass(frozen=True, order=True)
class _Solution:
    """Fitted values with their standard deviations. Solutions are ordered by chi-squared."""

    chi_squared: float
    values: Array = field(compare=False)
    spreads: Array = field(compare=False)
    converged: bool = field(compare=False)


class _Spectrum:
    """The learnt ln H on a band, with its covariance.

    The fitted values are the loss in nepers, and then for each echo its amplitude, its delay in
    Larmor periods and its own loss.
    """

    def __init__(self, fit: LineFit, band: Array) -> None:
        self._band = band
        frequencies = band * fit._model.frequency
        response = fit.response(frequencies)
        self._logarithm = np.log(np.abs(response)) + 1j * np.unwrap(np.angle(response))
        tap_root = Parameters.from_vector(fit._root).taps
        learnt = fit._model.waves(frequencies) @ tap_root / (fit.gain * response[:, None])
        root = _parts(np.hstack([learnt, _smooth_terms(band), _missing_taps(fit, band)]))
        floor = np.tile(_FLOOR * (1 + 0.5 / band**2), 2)  # A tail has low frequencies.
        self._noise = cholesky(root @ root.T + np.diag(floor**2), lower=True)

    def best(self, start: Array) -> _Solution:
        """The values that fit best near `start`."""
        best = least_squares(self._misses, start, x_scale="jac")
        covariance = np.linalg.pinv(best.jac.T @ best.jac)
        scatter = max(1.0, 2 * best.cost / len(best.fun))
        spreads = np.sqrt(scatter * np.diag(covariance))
        return _Solution(2 * best.cost, best.x, spreads, best.success)

    def with_another_echo(self, values: Array, delays: Array) -> list[_Solution]:
        """A fit from each of the few likeliest of these delays, if an echo is significant there."""
        misses = self._misses(values)[: len(self._noise)]
        shapes = self._whitened(np.exp(-2j * np.pi * np.outer(self._band, delays)))
        # Only the part of an echo that the cable's loss cannot imitate is evidence of it.
        cable = self._whitened((1 + 1j) * np.sqrt(self._band))
        shapes -= np.outer(cable, cable @ shapes) / (cable @ cable)
        overlaps = misses @ shapes
        amplitudes = overlaps / np.sum(shapes**2, axis=0)
        is_apart = np.all(np.abs(np.subtract.outer(delays, values[2::3])) > _RESOLUTION, axis=1)
        gains = amplitudes * overlaps * is_apart  # By how much chi-squared would fall.
        peaks, _ = find_peaks(gains, height=_ECHO_THRESHOLD)
        likeliest = peaks[np.argsort(gains[peaks])[-_STARTS:]]
        return [self.best(np.append(values, [amplitudes[k], delays[k], 0.0])) for k in likeliest]

    def _misses(self, values: Array) -> Array:
        """Learnt less modelled ln H in units of its noise, and then the prior on each own loss."""
        skin_effect = (1 + 1j) * np.sqrt(self._band)
        modelled = -values[0] * skin_effect
        for amplitude, delay, own_loss in values[1:].reshape(-1, 3):
            exponent = -2j * np.pi * self._band * delay - own_loss * (skin_effect - 1)
            modelled += np.log(1 + amplitude * np.exp(exponent))
        misses = self._whitened(self._logarithm - modelled)
        return np.append(misses, values[3::3] / _OWN_LOSS_SPREAD)

    def _whitened(self, logarithms: ComplexArray) -> Array:
        return solve_triangular(self._noise, _parts(logarithms), lower=True)


def _smooth_terms(band: Array) -> ComplexArray:
    """What else a line may add to ln H, each at one standard deviation: (frequencies, terms)."""
    s = 1j * band
    gain_and_delay = [10 * s**0, 10 * s]
    # Power series of ln H, for corners at about four times and a tenth of the qubit's frequency.
    lowpass = [3e-2 * s**2, 5e-3 * s**3, 1e-3 * s**4, 2e-4 * s**5]
    highpass = [1e-1 / s, 1e-2 / s**2, 1e-3 / s**3]
    # Echoes this early, in Larmor periods, make less than one ripple and can pass for a loss.
    earliest_echoes = [1e-2 * np.exp(-2 * np.pi * s * delay) for delay in (0.15, 0.25, 0.35)]
    return np.column_stack([*gain_and_delay, *lowpass, *highpass, *earliest_echoes])


def _missing_taps(fit: LineFit, band: Array) -> ComplexArray:
    """The taps for one Larmor period after each fitted one, if not fitted: (frequencies, taps).

    A line's slow tail goes on there. Without them, its abrupt end would look like an echo.
    """
    model = fit._model
    periods_per_tap = model.spacing * model.frequency
    fitted = np.round(model.delays[fit._taps != 0] / model.spacing)
    following = np.add.outer(fitted, np.arange(math.ceil(1 / periods_per_tap)))
    delays = np.setdiff1d(following, fitted) * periods_per_tap
    return np.asarray(_MISSING_TAP_SPREAD * np.exp(-2j * np.pi * np.outer(band, delays)), complex)


def _parts(values: ComplexArray) -> Array:
    """The real parts above the imaginary ones."""
    return np.concatenate([values.real, values.imag])
