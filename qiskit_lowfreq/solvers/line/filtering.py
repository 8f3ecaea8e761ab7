"""Takes a signal through a drive line, and gives a solver the coefficients of each time step.

The signal that goes in and the one that comes out are both a few Legendre coefficients a step. A
linear line then acts on those sequences as a small matrix at each frequency, which sums the line's
response over that frequency's aliases. So a held sample, with its images, is as exact as a smooth
pulse.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.solvers.dyson.stepping import COEFFICIENTS

# The signal in Hz from one step to before another: (signals, steps, coefficients).
Render = Callable[[int, int], Array]

# In Larmor periods. A cable's tail never ends, and is faded out so slowly that the qubit follows.
_FADE = 5
_FADE_WIDTH = 7  # Standard deviations of the error function that the fade spans.
# How far back a block looks. A slow tail matters less where the qubit feels the drive's slope.
_HISTORY = {False: 250, True: 25}
_LONG_BLOCK = 2**14
_ALIASES = 4  # On either side. Six coefficients a step describe a signal up to about one.


@dataclass(frozen=True)
class Filter:
    """A path, for a grid of steps and a form of the Hamiltonian.

    Attributes:
        path: The line and the converter.
        rate: Steps per second. With a converter, each of its samples lasts whole steps.
        in_flux_form: Whether the solver needs the drive's slope.
    """

    path: SignalChain
    rate: float
    in_flux_form: bool

    @property
    def margins(self) -> tuple[int, int]:
        """The steps before and after a signal over which its response is followed."""
        before, after = (math.ceil(time * self.rate) for time in self.path.memory())
        return before + self._fade, after + self._fade

    def blocks(self, render: Render, first: int, stop: int) -> Iterator[Array]:
        """The response to a signal that is zero before step `first` and from step `stop` on.

        Yields:
            Coefficients as from `stepping.project`, of shape (signals, steps, coefficients), in
            blocks that together cover the signal and its `margins`.
        """
        before, after = self.margins
        begin = first - before
        end = stop + after
        history = after + math.ceil(_HISTORY[self.in_flux_form] * self.rate / self.path.frequency)
        # A transform wraps around, so it holds a block, its history and what anticipates it.
        needed = history + before + min(end - begin, max(history, _LONG_BLOCK // 2))
        size = 2 ** math.ceil(math.log2(needed))
        (matrices,) = _matrices((self, size))
        hop = size - history - before
        for block in range(begin, end, hop):
            steps = np.arange(block, min(block + hop, end))
            earliest = max(first, block - history)
            latest = max(min(stop, block + hop + before), earliest)
            signals = render(earliest, latest)
            spectra = fft.rfft(signals.swapaxes(1, 2), size)
            filtered = np.einsum("mkf,skf->smf", matrices[:, : spectra.shape[1]], spectra)
            response = fft.irfft(filtered).swapaxes(1, 2)[:, (steps - earliest) % size]
            from_end = np.minimum(steps - begin + 0.5, end - steps - 0.5)
            yield self._faded(response, from_end)

    @property
    def _fade(self) -> int:
        return math.ceil(_FADE * self.rate / self.path.frequency)

    def _faded(self, response: Array, from_end: Array) -> Array:
        fading = from_end < self._fade
        deviations = _FADE_WIDTH * (from_end[fading] / self._fade - 0.5)
        response[:, fading] *= special.ndtr(deviations)[:, None]
        return response


@BoundedCache
def _matrices(key: tuple[Filter, int]) -> tuple[ComplexArray]:
    """Entry (m, k, f): from coefficient k of the signal in Hz to coefficient m of h s(t)."""
    line_filter, size = key
    path = line_filter.path
    cycles = fft.rfftfreq(size) + np.arange(-_ALIASES, _ALIASES + 1)[:, None]  # In one step.
    frequencies = cycles * line_filter.rate
    response = path.line_response(frequencies) * 2 * np.pi / line_filter.rate
    response *= np.exp(-((cycles / (0.65 * _ALIASES)) ** 8))  # A sharp edge would ring.
    if line_filter.in_flux_form:
        response *= -1j * frequencies / path.frequency
    # The mean of P_m(x) exp(i y x) over -1 < x < 1 is i^m j_m(y).
    orders = np.arange(COEFFICIENTS)[:, None, None]
    signs = np.sign(cycles + 1e-300) ** orders  # j_m is even or odd as m is; 0 counts as positive.
    bessel = special.spherical_jn(orders, np.pi * np.abs(cycles)) * signs
    shapes = 1j**orders * bessel
    outgoing = (2 * orders + 1) * shapes * response
    return (np.einsum("maf,kaf->mkf", outgoing, shapes.conj()),)
