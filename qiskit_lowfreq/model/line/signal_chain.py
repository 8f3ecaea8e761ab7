"""The hardware between a controller's samples and the qubit: a DAC, and then a drive line.

A `SignalChain` belongs to the device. What the controller does to undo it is the `Predistortion`
of a gate set. The chain's gain and delay at the qubit's frequency are taken out, since every lab
calibrates them. If the line starts with an amplifier, all responses are those to small signals.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.model.line.elements import Compression, Measured
from qiskit_lowfreq.model.line.sweep import COARSEST_STEP, Sweep
from qiskit_lowfreq.model.timing import SAMPLE_RATE
from qiskit_lowfreq.model.truncation import TOLERABLE_ERROR

_NULL = 0.05  # Of the gain at the qubit's frequency: 26 dB.
_LOWEST_SHARE = 0.2  # Of the qubit's frequency. What lies below it hardly drives the qubit.
_LONGEST_MEMORY = 4000  # Larmor periods.
_FORGOTTEN = 1e-6  # The share of a pulse's resonant drive that may lie beyond the line's memory.
_PROBE_WIDTH = 0.18  # Of the qubit's frequency: the standard deviation of the probe's spectrum.
_SPECTRUM_WIDTH = 0.3  # Of a pulse's reach: the standard deviation of its power spectrum.


@dataclass(frozen=True)
class Converter:
    """A digital-to-analogue converter (DAC), which holds each sample for its whole period.

    The hold lowers the gain towards higher frequencies, and adds images of the signal around each
    multiple of the rate. The gain at the qubit's frequency is taken out, as for a `DriveLine`.

    Args:
        rate: Samples per second.
        bits: The resolution. It needs a `full_scale`.
        full_scale: The drive D / 2 pi, in Hz, at which the output clips.

    Examples:
        >>> converter = lf.Converter(1e9, bits=3, full_scale=90e6)
        >>> converter.convert(np.array([10e6, 50e6, 200e6])) / 1e6
        array([ 0., 60., 90.])
    """

    rate: float = SAMPLE_RATE
    _: KW_ONLY
    bits: int | None = None
    full_scale: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(rate=checks.sample_rate("rate", self.rate))
        if self.full_scale is not None:
            vars(self).update(full_scale=checks.full_scale(self.full_scale))
        if self.bits is not None:
            vars(self).update(bits=checks.integer("bits", self.bits, 2, 32))
            if self.full_scale is None:
                raise ValueError(f"bits must come with a full_scale, got bits={self.bits} alone")

    def convert(self, samples: Array) -> Array:
        """Clip and round samples of the drive D / 2 pi, in Hz, as the DAC does.

        With a `full_scale`, a sample is clipped to it. With `bits`, it is then rounded to one of
        2^bits - 1 equally spaced levels, of which the middle one is 0.

        Returns:
            The levels that the DAC holds, in Hz and in the shape of `samples`.
        """
        if self.full_scale is None:
            return samples
        clipped = np.clip(samples, -self.full_scale, self.full_scale)
        if self.bits is None:
            return clipped
        return np.rint(clipped / self._step) * self._step

    @property
    def _step(self) -> float:
        """The spacing of its levels in Hz, or 0 if it does not round."""
        if self.bits is None or self.full_scale is None:
            return 0.0
        return float(self.full_scale / (2 ** (self.bits - 1) - 1))


@dataclass(frozen=True)
class SignalChain:
    """A DAC and a line, for a qubit at `frequency` Hz. It is false if it changes nothing.

    With a `leak`, the chain goes on from that qubit to another, and the leak's gain and delay stay.
    """

    frequency: float
    line: DriveLine = DriveLine()  # noqa: RUF009
    converter: Converter | None = None
    leak: DriveLine | None = None

    @classmethod
    def of(
        cls, frequency: float, line: DriveLine | None, converter: Converter | None = None
    ) -> SignalChain:
        """The chain for a user's `line` and `converter` arguments, which it checks."""
        checks.instance("line", line, DriveLine, type(None))
        checks.instance("converter", converter, Converter, type(None))
        if converter is not None and converter.rate <= 2 * frequency:
            raise ValueError(
                f"converter.rate must be above twice the qubit's {frequency:.4g} Hz, got "
                f"{converter.rate:g}"
            )
        return cls(frequency, DriveLine() if line is None else line, converter)

    def __bool__(self) -> bool:
        return bool(self.line.elements) or self.converter is not None or self.leak is not None

    @property
    def is_linear(self) -> bool:
        """Whether the response to a sum of signals is the sum of their responses."""
        clips = self.converter is not None and self.converter.full_scale is not None
        return not clips and self.amplifier is None

    @property
    def amplifier(self) -> Amplifier | None:
        """The amplifier between the DAC and the rest of the line, if there is one."""
        first = next(iter(self.line.elements), None)
        return first.amplifier if isinstance(first, Compression) else None

    def without_amplifier(self) -> SignalChain:
        """The chain as small signals see it."""
        if self.amplifier is None:
            return self
        return replace(self, line=DriveLine(self.line.elements[1:]))

    def line_response(self, frequencies: Array) -> ComplexArray:
        """The line's response at frequencies in Hz, scaled and advanced in time.

        The gain and the delay are those that make the whole chain's response 1 at the qubit.
        """
        nearby = self.frequency * (1 + 1e-6)
        here, above = self.line.response(np.array([self.frequency, nearby]))
        group_delay = -np.angle(above / here) / (2 * np.pi * (nearby - self.frequency))
        # Delays a whole period apart give the same phase; take the nearest to the pulse's own.
        phase_delay = -np.angle(here) / (2 * np.pi * self.frequency)
        delay = phase_delay + round((group_delay - phase_delay) * self.frequency) / self.frequency
        gain = abs(here) * self._droop(np.array(self.frequency))
        own = self.line.response(frequencies) * np.exp(2j * np.pi * frequencies * delay) / gain
        return own if self.leak is None else own * self.leak.response(frequencies)

    def response(self, frequencies: Array) -> ComplexArray:
        """The whole chain's response at frequencies in Hz, below the DAC's Nyquist frequency."""
        return self.line_response(frequencies) * self._droop(frequencies)

    def check_band(self, reach: float) -> None:
        """Refuse a line that is unknown or has a null within `reach` Hz of the qubit."""
        lowest, highest = self._band(reach)
        band = f"the pulse's band of {lowest / 1e6:.4g} to {highest / 1e6:.4g} MHz"
        for sweep in _sweeps(self.line) + _sweeps(self.leak or DriveLine()):
            first, last = sweep.frequencies[[0, -1]]
            if first > lowest or last < highest:
                remedy = "measure a wider range, or use a longer pulse"
                if not first <= self.frequency <= last:
                    remedy = "measure a range around the qubit's frequency"
                if last < _LOWEST_SHARE * self.frequency:
                    remedy = "are its frequencies in Hz?"
                raise ValueError(
                    f"line must be measured across {band}, got {first / 1e6:.4g} to "
                    f"{last / 1e6:.4g} MHz; {remedy}"
                )
        frequencies = np.union1d(np.linspace(lowest, highest, 2001), self.frequency)
        gains = np.abs(self.line.response(frequencies))
        # A filter's skirt falls towards one end of the band; a null has higher gain on both sides.
        highest_below = np.maximum.accumulate(gains)
        highest_above = np.maximum.accumulate(gains[::-1])[::-1]
        sides = np.minimum(highest_below, highest_above)
        at_qubit = frequencies == self.frequency
        nulls = (gains < _NULL * sides) | (at_qubit & (gains <= _NULL * gains.max()))
        if nulls.any():
            deepest = frequencies[nulls][gains[nulls].argmin()]
            raise ValueError(
                f"line must have no null within {band}, got one at {deepest / 1e6:.4g} MHz"
            )

    def warn_of_poor_sweeps(self, reach: float) -> None:
        """Warn if a measured line is too coarse or noisy for a pulse that passed `check_band`."""
        for sweep in _sweeps(self.line):
            step = sweep.largest_step(*self._band(reach))
            error = self._unknown_error(sweep, reach)
            if error <= TOLERABLE_ERROR:
                continue
            if step > COARSEST_STEP:
                cause = f"has steps of {step / 1e6:.3g} MHz, which can hide an echo"
                remedy = f"steps well under {COARSEST_STEP / 1e6:g} MHz"
            else:
                cause = f"is noisy, or ripples too fast for its steps of {step / 1e6:.3g} MHz"
                remedy = "more averaging or more points"
            checks.warn(
                f"the line's sweep {cause}: on the real line, an X gate may differ by an error of "
                f"about {error:.0e}; measure it with {remedy}"
            )

    def memory(self) -> tuple[float, float]:
        """For how many seconds before and after a pulse its response can still drive the qubit."""
        return _memory(self)

    def _band(self, reach: float) -> tuple[float, float]:
        return max(self.frequency - reach, _LOWEST_SHARE * self.frequency), self.frequency + reach

    def _unknown_error(self, sweep: Sweep, reach: float) -> float:
        """The error of an X gate whose drive is off by what the sweep leaves unknown."""
        band = self._band(reach)
        frequencies = np.linspace(*band, 1001)
        curve = sweep(frequencies)
        at_qubit = sweep(self.frequency)
        scatter = sweep.scatter(np.append(frequencies, self.frequency))
        # The response at the qubit is calibrated, so only the change from there counts.
        change = (scatter[:-1] - scatter[-1] * curve / at_qubit) / at_qubit
        spectrum = np.exp(-(((frequencies - self.frequency) / (_SPECTRUM_WIDTH * reach)) ** 2) / 2)
        mean_square = np.average(np.abs(change) ** 2, weights=spectrum)
        if sweep.largest_step(*band) > COARSEST_STEP:
            # A late echo then looks like a slow change of gain, so any such change may be one.
            echo = np.ptp(np.abs(curve / at_qubit)) / 2
            mean_square += echo**2
        # An X gate whose drive is off by a share x has an error of (pi x)^2 / 6.
        return min(float(np.pi**2 / 6 * mean_square), 1.0)

    def _droop(self, frequencies: Array) -> Array:
        """The gain of the DAC's zero-order hold, sinc(f / rate)."""
        rate = math.inf if self.converter is None else self.converter.rate
        return np.sinc(frequencies / rate)


class Route(NamedTuple):
    """One way by which a port's signal reaches a qubit.

    Attributes:
        port: The index of the port.
        drive: Which of the solved Hamiltonian's drives the signal adds to; 0 for a single qubit.
        chain: What lies between the two.
    """

    port: int
    drive: int
    chain: SignalChain


def _sweeps(line: DriveLine) -> list[Sweep]:
    return [each.sweep for each in line.elements if isinstance(each, Measured)]


@lru_cache(maxsize=256)
def _memory(chain: SignalChain) -> tuple[float, float]:
    """`SignalChain.memory`, read from the envelope of the response to a short resonant pulse."""
    per_period = 2  # Samples of the envelope.
    # Either side is twice the longest memory, so that a longer one shows before it wraps around.
    half = 2 * _LONGEST_MEMORY * per_period
    offsets = np.fft.fftfreq(2 * half, 1 / per_period)
    # This Gaussian has died away at zero frequency, where a cable's slow tail would outlast all.
    probe = np.exp(-((offsets / _PROBE_WIDTH) ** 2) / 2)
    response = chain.line_response(chain.frequency * (1 + offsets))
    envelope = np.abs(np.fft.ifft(probe * response))

    def periods_until_forgotten(inwards: Array) -> float:
        """For one side of the envelope, listed from its far end towards the pulse."""
        beyond = np.sqrt(np.cumsum(inwards**2))
        return np.count_nonzero(beyond > _FORGOTTEN) / per_period

    before = periods_until_forgotten(envelope[half:])
    after = periods_until_forgotten(envelope[:half][::-1])
    if max(before, after) > _LONGEST_MEMORY:
        raise ValueError(
            f"line must forget a pulse within {_LONGEST_MEMORY} Larmor periods, got "
            f"{max(before, after):.0f} or more; smooth a measured response, or take fewer points"
        )
    return before / chain.frequency, after / chain.frequency
