"""Takes a signal through a drive line, and gives a solver the coefficients of each time step.

The signal that goes in and the one that comes out are both a few Legendre coefficients a step. A
linear line then acts on those sequences as a small matrix at each frequency, which sums the line's
response over that frequency's aliases. So a held sample, with its images, is as exact as a smooth
pulse.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, special

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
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
    """Signal chains as one digital filter, for one grid of steps and one form of Hamiltonian.

    Attributes:
        routes: From each port to each drive that it reaches. The first is a qubit's own.
        rate: Steps per second. With a DAC, each of its samples lasts whole steps.
        in_flux_form: Whether the solver needs the drive's slope.
        precision: The type of the numbers in the FFTs.
    """

    routes: tuple[Route, ...]
    rate: float
    in_flux_form: bool
    precision: type[np.floating[Any]] = np.float64

    @property
    def margins(self) -> tuple[int, int]:
        """The steps before and after a signal over which its response is followed."""
        memory = np.max([route.chain.memory() for route in self.routes], axis=0)
        before, after = (math.ceil(time * self.rate) for time in memory)
        return before + self._fade, after + self._fade

    def blocks(self, renders: Mapping[int, Render], first: int, stop: int) -> Iterator[Array]:
        """The response to some ports' signals, zero before step `first` and from step `stop` on.

        The convolution is done block by block with FFTs, by the overlap-save method.

        Yields:
            Coefficients as from `stepping.project`, of shape (signals, steps, drives *
            coefficients), in blocks that together cover the signals and their `margins`.
        """
        before, after = self.margins
        begin = first - before
        end = stop + after
        history = after + math.ceil(_HISTORY[self.in_flux_form] * self.rate / self._frequency)
        routes = [route for route in self.routes if route.port in renders]
        drives = 1 + max(route.drive for route in self.routes)
        block = begin
        while block < end:
            # A transform wraps around, so it holds a block, its history and what anticipates it.
            needed = history + before + min(end - block, max(history, _LONG_BLOCK // 2))
            size = 2 ** math.ceil(math.log2(needed))
            steps = np.arange(block, min(block + size - history - before, end))
            origin = block - history
            earliest = max(first, origin)
            latest = max(min(stop, origin + size), earliest)
            signals = {port: render(earliest, latest) for port, render in renders.items()}
            count, _, coefficients = signals[routes[0].port].shape
            filters = [self._matrices(route.chain, size) for route in routes]
            window = np.zeros((coefficients, size), self.precision)
            response = np.empty((count, len(steps), drives * COEFFICIENTS))
            # One signal at a time stays within the processor's cache.
            for index, result in enumerate(response):
                spectra = np.zeros((drives, COEFFICIENTS, size // 2 + 1), filters[0].dtype)
                for route, matrices in zip(routes, filters, strict=True):
                    window[:, earliest - origin : latest - origin] = signals[route.port][index].T
                    _add_product(spectra[route.drive], matrices, fft.rfft(window))
                filtered = fft.irfft(spectra.reshape(drives * COEFFICIENTS, -1), overwrite_x=True)
                result[:] = filtered[:, history : history + len(steps)].T
            from_end = np.minimum(steps - begin + 0.5, end - steps - 0.5)
            yield self._faded(response, from_end)
            block += len(steps)

    @property
    def _frequency(self) -> float:
        return self.routes[0].chain.frequency

    @property
    def _fade(self) -> int:
        return math.ceil(_FADE * self.rate / self._frequency)

    def _matrices(self, chain: SignalChain, size: int) -> ComplexArray:
        slope_frequency = self._frequency if self.in_flux_form else None
        return _matrices((chain, self.rate, slope_frequency, self.precision, size))[0]

    def _faded(self, response: Array, from_end: Array) -> Array:
        fading = from_end < self._fade
        deviations = _FADE_WIDTH * (from_end[fading] / self._fade - 0.5)
        response[:, fading] *= special.ndtr(deviations)[:, None]
        return response


@compiled
def _add_product(products: ComplexArray, matrices: ComplexArray, spectra: ComplexArray) -> None:
    """Add the sum over k of matrices[m, k, f] spectra[k, f], several times faster than einsum."""
    for m in range(len(matrices)):
        for k in range(len(spectra)):
            for f in range(spectra.shape[1]):
                products[m, f] += matrices[m, k, f] * spectra[k, f]


@BoundedCache
def _matrices(key: tuple[SignalChain, float, float | None, type, int]) -> tuple[ComplexArray]:
    """A chain's matrix at each frequency of a real FFT of some size.

    Entry (m, k, f) takes coefficient k of the signal in Hz to coefficient m of h s(t), where h is
    the step and s multiplies the Hamiltonian's coupling. With the response H and the Fourier
    transform S_m of the Legendre polynomial P_m, it sums (2 m + 1) S_m H conj(S_k) over aliases.
    The slope is divided by the receiving qubit's frequency, which is None for the direct form.
    """
    chain, rate, slope_frequency, precision, size = key
    cycles = fft.rfftfreq(size) + np.arange(-_ALIASES, _ALIASES + 1)[:, None]  # In one step.
    frequencies = cycles * rate
    response = chain.line_response(frequencies) * 2 * np.pi / rate
    response *= np.exp(-((cycles / (0.65 * _ALIASES)) ** 8))  # A sharp edge would ring.
    if slope_frequency is not None:
        response *= -1j * frequencies / slope_frequency
    # The mean of P_m(x) exp(i y x) over -1 < x < 1 is i^m j_m(y).
    orders = np.arange(COEFFICIENTS)[:, None, None]
    signs = np.sign(cycles + 1e-300) ** orders  # j_m is even or odd as m is; 0 counts as positive.
    bessel = special.spherical_jn(orders, np.pi * np.abs(cycles)) * signs
    shapes = 1j**orders * bessel
    outgoing = (2 * orders + 1) * shapes * response
    matrices = np.einsum("maf,kaf->mkf", outgoing, shapes.conj())
    return (np.ascontiguousarray(matrices, np.promote_types(precision, np.complex64)),)
