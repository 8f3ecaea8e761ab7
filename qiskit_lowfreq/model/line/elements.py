"""The cables, filters and echoes whose transfer functions a `DriveLine` multiplies together.

Each element gives its response to exp(+i 2 pi f t) for f >= 0. The equations stand with the class
methods of `DriveLine` that make the elements. To add a kind, write a class and list it in `KINDS`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.model.line.sweep import Sweep

_DECIBELS_PER_NEPER = 20 / math.log(10)
_LONGEST_DELAY = 1e-5


class Element(Protocol):
    """One factor of a line: a frozen dataclass whose field names are its keys in a saved file."""

    def response(self, frequencies: Array) -> ComplexArray:
        """The complex H(f), in the shape of `frequencies`, which are in Hz and not negative."""


@dataclass(frozen=True)
class Compression:
    """An amplifier's cubic compression, as an element of a line; see `DriveLine.amplifier`."""

    compression: float
    at_hz: float

    def __post_init__(self) -> None:
        checked = self.amplifier
        vars(self).update(compression=checked.compression, at_hz=checked.at)

    @property
    def amplifier(self) -> Amplifier:
        """The `Amplifier` that applies this compression to a signal."""
        return Amplifier(self.compression, self.at_hz)

    def response(self, frequencies: Array) -> ComplexArray:
        """The gain for small signals, which is 1 at each of the frequencies."""
        return np.ones(frequencies.shape, dtype=complex)


@dataclass(frozen=True)
class Cable:
    """A cable with skin-effect loss. `DriveLine.cable` describes its fields."""

    loss_db: float
    at_hz: float

    def __post_init__(self) -> None:
        loss = checks.between("loss_db", self.loss_db, 0, 60)
        vars(self).update(loss_db=loss, at_hz=checks.frequency("at", self.at_hz))

    def response(self, frequencies: Array) -> ComplexArray:
        """The cable's complex H(f), at frequencies in Hz that are not negative."""
        nepers = self.loss_db / _DECIBELS_PER_NEPER * np.sqrt(frequencies / self.at_hz)
        return np.exp(-(1 + 1j) * nepers)


@dataclass(frozen=True)
class Lowpass:
    """An analogue Butterworth low-pass filter. `DriveLine.lowpass` describes its fields."""

    cutoff_hz: float
    order: int

    def __post_init__(self) -> None:
        # A bias tee's cutoff can lie far below any qubit's frequency.
        cutoff = checks.between("cutoff (in Hz)", self.cutoff_hz, 1e3, checks.HIGHEST_FREQUENCY)
        vars(self).update(cutoff_hz=cutoff, order=checks.integer("order", self.order, 1, 16))

    def response(self, frequencies: Array) -> ComplexArray:
        """The filter's complex H(f), at frequencies in Hz that are not negative."""
        s = 1j * frequencies[..., None] / self.cutoff_hz
        return np.prod(1 / (s - self._poles()), axis=-1)

    def _poles(self) -> ComplexArray:
        """The scaled Butterworth poles, evenly spaced on the left half of the unit circle."""
        return 1j * np.exp(1j * np.pi * (np.arange(self.order) + 0.5) / self.order)


@dataclass(frozen=True)
class Highpass(Lowpass):
    """An analogue Butterworth high-pass filter. `DriveLine.highpass` describes its fields."""

    def response(self, frequencies: Array) -> ComplexArray:
        """The filter's complex H(f), at frequencies in Hz that are not negative."""
        s = 1j * frequencies[..., None] / self.cutoff_hz
        return np.prod(s / (s - self._poles()), axis=-1)


@dataclass(frozen=True)
class Reflection:
    """One delayed echo, added to the signal. `DriveLine.reflection` describes its fields."""

    amplitude: float
    delay_s: float

    def __post_init__(self) -> None:
        amplitude = checks.between("amplitude (of the echo)", self.amplitude, -1, 1)
        delay = checks.duration("delay", self.delay_s, _LONGEST_DELAY)
        vars(self).update(amplitude=amplitude, delay_s=delay)

    def response(self, frequencies: Array) -> ComplexArray:
        """The complex H(f), at frequencies in Hz that are not negative."""
        echo = self.amplitude * np.exp(-2j * np.pi * frequencies * self.delay_s)
        return np.asarray(1 + echo, dtype=complex)


@dataclass(frozen=True)
class Fir:
    """A weighted sum of delayed copies. `DriveLine.fir` describes its fields."""

    taps: tuple[float, ...]
    spacing_s: float

    def __post_init__(self) -> None:
        taps = checks.vector("taps", self.taps)
        checks.integer("the number of taps", len(taps), 1, 10_000)
        if not taps.any():
            raise ValueError(f"taps must not all be zero, got {len(taps)} zeros")
        spacing = checks.duration("spacing", self.spacing_s, _LONGEST_DELAY)
        vars(self).update(taps=tuple(taps.tolist()), spacing_s=spacing)

    def response(self, frequencies: Array) -> ComplexArray:
        """The filter's complex H(f), at frequencies in Hz that are not negative."""
        one_delay = np.exp(-2j * np.pi * frequencies * self.spacing_s)
        return np.asarray(np.polynomial.polynomial.polyval(one_delay, self.taps), dtype=complex)


@dataclass(frozen=True, repr=False)
class Measured:
    """An interpolated, measured response. `DriveLine.measured` describes its fields."""

    frequencies_hz: tuple[float, ...]
    real: tuple[float, ...]
    imag: tuple[float, ...]

    def __post_init__(self) -> None:
        frequencies = checks.vector("frequencies", self.frequencies_hz)
        real = checks.vector("response", self.real)
        imag = checks.vector("response", self.imag)
        checks.integer("the number of frequencies", len(frequencies), 4)
        if not len(frequencies) == len(real) == len(imag):
            raise ValueError(
                f"response must have one value for each of {len(frequencies)} frequencies, "
                f"got {len(real)}"
            )
        if frequencies[0] < 0 or np.any(np.diff(frequencies) <= 0):
            raise ValueError(f"frequencies must ascend from 0 or more, got {frequencies}")
        checks.frequency("the highest of the frequencies", min(frequencies[-1], 1e11))
        if not imag.any() and real.max() < 0:
            raise ValueError(
                f"response must be a complex ratio of voltages, not decibels, got {real.min():g} "
                f"to {real.max():g}"
            )
        vars(self).update(
            frequencies_hz=tuple(frequencies.tolist()),
            real=tuple(real.tolist()),
            imag=tuple(imag.tolist()),
        )
        _ = self._without_delay

    def response(self, frequencies: Array) -> ComplexArray:
        """The interpolated complex H(f), at frequencies in Hz that are not negative."""
        delay, sweep = self._without_delay
        lowest = self.frequencies_hz[0]
        highest = self.frequencies_hz[-1]
        values = sweep(np.clip(frequencies, lowest, highest))
        if lowest > 0:
            # A real line's response is real at zero frequency, so the phase turns towards that.
            excess = math.remainder(float(np.angle(sweep(lowest))), math.pi)
            values = values * np.exp(-1j * excess * np.clip(1 - frequencies / lowest, 0, 1))
        return values * np.exp(-2j * np.pi * frequencies * delay)

    @property
    def sweep(self) -> Sweep:
        """The measured points, with their bulk delay taken out."""
        return self._without_delay[1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle may hold another release's curve, so only the points are taken from it.
        vars(self).update({field.name: state[field.name] for field in fields(self)})

    @cached_property
    def _without_delay(self) -> tuple[float, Sweep]:
        """The bulk delay in seconds, and the sweep with that delay removed.

        A long delay winds the phase too fast to interpolate. It is estimated as the mean slope of
        the phase between neighbouring points, weighted by the transmitted power.
        """
        frequencies = np.array(self.frequencies_hz)
        values = np.array(self.real) + 1j * np.array(self.imag)
        phasors = values[1:] * values[:-1].conj()  # Their angles are the steps in phase.
        spacings = np.diff(frequencies)
        # A phase that falls by up to three quarters of a turn between points is a delay.
        falls = (np.pi / 2 - np.angle(phasors)) % (2 * np.pi) - np.pi / 2
        # Across a gap in the sweep, the phase may have wrapped any number of times.
        weights = np.abs(phasors) * (spacings < 2 * np.median(spacings))
        if not weights.any():
            raise ValueError("response must not be zero, got only zeros and isolated values")
        delay = float(weights @ falls / (weights @ spacings) / (2 * np.pi))
        return delay, Sweep(frequencies, values * np.exp(2j * np.pi * frequencies * delay))

    @cached_property
    def _hash(self) -> int:
        return hash((self.frequencies_hz, self.real, self.imag))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        lowest = self.frequencies_hz[0] / 1e6
        highest = self.frequencies_hz[-1] / 1e6
        return f"Measured({len(self.real)} points from {lowest:g} to {highest:g} MHz)"


KINDS: dict[str, type] = {
    "amplifier": Compression,
    "cable": Cable,
    "lowpass": Lowpass,
    "highpass": Highpass,
    "reflection": Reflection,
    "fir": Fir,
    "measured": Measured,
}
