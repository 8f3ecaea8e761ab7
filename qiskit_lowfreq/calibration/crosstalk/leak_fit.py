"""The leaks into one qubit, as filters that are fitted to the counts of its scans.

A leak is measured against the victim's own gates: it is the filter through which the victim's port
would have to play the source's pulses to have the same effect. So the two qubits' lines need not be
known. The counts are linear in the filter's taps, and the fit is Bayesian linear regression.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.crosstalk.scan import Deviations

_TAP_PRIOR = 0.04  # The standard deviation of a tap before any count.
# The weight that earlier scans keep at each new one. A port's gates undo its line less well at
# another qubit's frequency, so a scan is biased by a share of what it had left to cancel.
_MEMORY = 0.4
_DELAY_STEP = 2e-12
_BAND_POINTS = 200


class Leak(NamedTuple):
    """The delayed copy of a source's pulses that best explains what another qubit feels of them.

    Its uncertainties are those of the counts alone. Where a source's predistortion undoes its line
    less well at the victim's frequency than at its own, that shows here too.

    Attributes:
        amplitude: The signed ratio to what the source's own qubit feels, with its uncertainty.
        delay: How much later it arrives than the victim's own pulses would, in seconds.

    Examples:
        `calibrate` gives these in `Calibration.crosstalk`. This one is 5% strong and 3 ns late.

        >>> from uncertainties import ufloat
        >>> leak = Leak(ufloat(0.05, 0.001), ufloat(3e-9, 0.1e-9))
        >>> print(f"{100 * leak.amplitude:.1uS}% after {1e9 * leak.delay:.1uS} ns")
        5.0(1)% after 3.0(1) ns
    """

    amplitude: UFloat
    delay: UFloat


class LeakFit:
    """What is known of the leaks into one victim.

    Args:
        sources: The indices of the other qubits.
        delays: The delays of each leak's taps, in seconds.
    """

    def __init__(self, sources: list[int], delays: Array) -> None:
        self.sources = sources
        self._delays = delays
        size = len(sources) * len(delays)
        self._information = np.zeros((size, size))
        self._projection = np.zeros(size)
        self.taps: Array = np.zeros((len(sources), len(delays)))

    def update(self, deviations: Deviations) -> None:
        """Add a scan. Its circuits name their "response", and how much of it was "cancelled"."""
        responses = np.array([each["response"] for each in deviations.metadata])
        cancelled = np.array([each["cancelled"] for each in deviations.metadata])
        # The model's own errors grow with what is left to cancel, so that counts as noise too.
        variance = max(deviations.variance, float(np.mean(deviations.values**2)), 1e-12)
        self._information = _MEMORY * self._information + responses.T @ responses / variance
        seen = responses.T @ (deviations.values + cancelled) / variance
        self._projection = _MEMORY * self._projection + seen
        precision = self._information + np.eye(len(self._projection)) / _TAP_PRIOR**2
        self.taps = np.reshape(linalg.solve(precision, self._projection), self.taps.shape)

    def response(self, source: int, frequencies: Array) -> ComplexArray:
        """Return the complex response of one source's leak, at frequencies in Hz."""
        return self._waves(frequencies, self._delays) @ self.taps[self.sources.index(source)]

    def leaks(self) -> dict[int, Leak]:
        """Return each source's leak as one size and one delay, by the source's index."""
        delays = np.arange(self._delays[0], self._delays[-1], _DELAY_STEP)
        # The taps that make each delay, up to two thirds of their Nyquist frequency.
        band = np.linspace(0, 1 / (3 * (self._delays[1] - self._delays[0])), _BAND_POINTS)
        parts = [self._waves(band, each) for each in (self._delays, delays)]
        basis, wanted = (np.vstack([each.real, each.imag]) for each in parts)
        shapes = linalg.lstsq(basis, wanted, cond=1e-4)[0]
        return {source: self._leak(source, delays, shapes) for source in self.sources}

    def _leak(self, source: int, delays: Array, shapes: Array) -> Leak:
        count = len(self._delays)
        position = self.sources.index(source)
        own = slice(position * count, (position + 1) * count)
        others = self.taps.ravel().copy()
        others[own] = 0.0
        projection = self._projection[own] - self._information[own] @ others
        norms = np.sum(shapes * (self._information[own, own] @ shapes), axis=0)
        amplitudes = projection @ shapes / norms
        gains = amplitudes**2 * norms  # By how much each delay lowers chi-squared.
        best = gains.argmax()
        # A leak that is no pure delay leaves some chi-squared, which widens the uncertainties.
        misfit = max((projection @ self.taps[position] - gains[best]) / count, 1.0)
        chances = np.exp((gains - gains[best]) / (2 * misfit))
        of_amplitude = (amplitudes - amplitudes[best]) ** 2 + misfit / norms
        of_delay = (delays - delays[best]) ** 2 + _DELAY_STEP**2
        spreads = np.sqrt(np.average([of_amplitude, of_delay], axis=1, weights=chances))
        return Leak(ufloat(amplitudes[best], spreads[0]), ufloat(delays[best], spreads[1]))

    @staticmethod
    def _waves(frequencies: Array, delays: Array) -> ComplexArray:
        return np.exp(-2j * np.pi * np.outer(frequencies, delays))
