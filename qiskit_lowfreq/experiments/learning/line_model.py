"""The model that is fitted to the counts: an amplifier, a digital filter, two levels, a readout.

    samples x -> x - compression x^3 / f01^2 -> filter taps -> qubit -> P(0) - P(1)

`LineModel` holds what is fixed during a fit, and `Parameters` what the fit adjusts. The qubit is
solved by split-operator steps, which also give the derivatives that the fit needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.probes import Sent
from qiskit_lowfreq.solvers.gradients.split_operator import (
    Couplings,
    TwoLevelGradient,
    two_level_gradient,
)

_STEPS_IN_A_PERIOD = 20  # At least.
_TAPS_IN_A_PERIOD = 11  # At least. The filter is then free up to 5.5 times the qubit's frequency.
_LEAD = 0.6  # Larmor periods. Taking out a filter's delay leaves a response that starts early.


class Parameters(NamedTuple):
    """What a fit adjusts, at the time when the latest scan ended. Time is counted in shots.

    Attributes:
        taps: The line's impulse response at `LineModel.delays`.
        stark: The dimensionless Stark shift that stands for the upper levels.
        longitudinal: The drive's coupling to |1><1|. It grows with the offset from half flux.
        compression: The share of a signal of D / 2 pi = f01 that the amplifier would lose.
        detuning: The qubit's frequency less `LineModel.frequency`, in Hz.
        frequency_drift: In Hz for a million shots.
        gain_drift: The relative change of the gain in a million shots.
        bias: P(0) - P(1) for a fully mixed state.
        contrast: What the ground state adds to that.
        decay: The share of the contrast that T1 and T2 take in one Larmor period.
    """

    taps: Array
    stark: Any = 0.0
    longitudinal: Any = 0.0
    compression: Any = 0.0
    detuning: Any = 0.0
    frequency_drift: Any = 0.0
    gain_drift: Any = 0.0
    bias: Any = 0.0
    contrast: Any = 0.0
    decay: Any = 0.0

    @classmethod
    def from_vector(cls, vector: Array) -> Parameters:
        """The inverse of `vector`. From a matrix, each field gets its rows."""
        return cls(vector[:-SCALARS], *vector[-SCALARS:])

    def vector(self) -> Array:
        """The taps, and then the other fields in their order."""
        return np.append(self.taps, self[1:])

    def contrasts(self, periods: Array | float) -> Array:
        """Return the contrast after so many Larmor periods, in which T1 and T2 shrink the state."""
        return self.contrast * np.exp(-self.decay * periods)


SCALARS = len(Parameters._fields) - 1


class Signal(NamedTuple):
    """A sent signal on the model's time steps.

    Attributes:
        areas: The drive that the qubit feels, times the time step, in radians.
        cubes: The same for the amplifier's term x^3 / f01^2.
        start: The time of the first step, in seconds.
        duration: The length of the sequence, in seconds.
        carrier_phase: The carrier's phase at the end of the sequence, in radians.
    """

    areas: Array
    cubes: Array
    start: float
    duration: float
    carrier_phase: float


@dataclass(frozen=True)
class LineModel:
    """All that is fixed during a fit.

    A heavy fluxonium is two levels to 1e-4, once a charge drive is seen as the flux drive by its
    slope. One Stark shift stands for the rest of the upper levels.

    Attributes:
        frequency: The qubit's frequency when the calibration began, in Hz.
        rate: The instrument's samples per second.
        reach: The delay up to which every tap is fitted, in seconds.
        drive: "charge" or "flux".
        stark: The first guess of `Parameters.stark`.
        longitudinal: The first guess of `Parameters.longitudinal`.
        latest_echo: Between `reach` and this delay, taps are zero but where an echo shows.
    """

    frequency: float
    rate: float
    reach: float
    drive: str
    stark: float = 0.0
    longitudinal: float = 0.0
    latest_echo: float = 0.0

    @property
    def step(self) -> float:
        """The time step in seconds: a whole number of samples, or a whole fraction of one."""
        samples = self.rate / (_STEPS_IN_A_PERIOD * self.frequency)
        return (math.floor(samples) if samples >= 1 else 1 / math.ceil(1 / samples)) / self.rate

    @property
    def spacing(self) -> float:
        """The time between two taps, in seconds."""
        return self.step * math.floor(1 / (_TAPS_IN_A_PERIOD * self.frequency * self.step))

    @property
    def delays(self) -> Array:
        """The delay of each tap, in seconds."""
        lead = math.ceil(_LEAD / self.frequency / self.spacing)
        last = math.ceil(self.reach / self.spacing)
        if self.latest_echo > self.reach:
            last = math.ceil(self.latest_echo / self.spacing) + lead
        return np.arange(-lead, last + 1.0) * self.spacing

    def waves(self, frequencies: Array) -> ComplexArray:
        """Each tap's response exp(-i 2 pi f delay) at frequencies in Hz: (..., taps)."""
        return np.exp(-2j * np.pi * np.multiply.outer(frequencies, self.delays))

    def signal(self, sent: Sent, room: float = 0.0) -> Signal:
        """The sent samples on the model's time steps, as they would arrive through a perfect line.

        They are resampled by FFT, with silence around them for the taps and `room` seconds more.
        The cube of a held signal is the held cube of its samples, so the amplifier acts on those.
        """
        samples_in_a_step = self.step * self.rate
        block = max(1, round(samples_in_a_step))
        before = math.ceil(2 * self.rate / self.frequency)  # A band-limited signal starts early.
        after = before + math.ceil((np.ptp(self.delays) + room) * self.rate)
        count = block * fft.next_fast_len(math.ceil((before + len(sent.samples) + after) / block))
        samples = np.pad(sent.samples, (before, 0))
        spectra = fft.rfft([samples, samples * (samples / self.frequency) ** 2], count)
        if self.drive == "charge":
            spectra *= -1j * fft.rfftfreq(count, 1 / self.rate) / self.frequency
        areas, cubes = 2 * np.pi / self.rate * fft.irfft(spectra, round(count / samples_in_a_step))
        return Signal(areas, cubes, (0.5 - before) / self.rate, sent.duration, sent.carrier_phase)

    def filtered(self, signal: Signal, taps: Array, delays: Array) -> Signal:
        """The signal after a filter with these delays, which are whole time steps."""
        shifts = self._shifts(delays)
        areas = _convolved(signal.areas, taps, shifts)
        return signal._replace(areas=areas, start=signal.start + delays[0])

    def by_taps(self, by_areas: Array, signal: Signal, delays: Array) -> Array:
        """The chain rule through `filtered`: a derivative by each tap, from one by each area."""
        return _correlated(by_areas, signal.areas, self._shifts(delays))

    def gradient(self, arrived: Signal, parameters: Parameters) -> TwoLevelGradient:
        """The logical unitary under a signal at the qubit, and its derivatives."""
        angular = 2 * math.pi * (self.frequency + parameters.detuning)
        quarter_turn = math.pi / 2 if self.drive == "charge" else 0.0
        azimuth = quarter_turn - angular * arrived.start
        couplings = Couplings(
            angular * self.step, azimuth, parameters.stark, parameters.longitudinal
        )
        gradient = two_level_gradient(arrived.areas, couplings)
        gradient.unitary[1] *= np.exp(1j * (arrived.carrier_phase - angular * arrived.duration))
        return gradient

    def unitary(self, signal: Signal, parameters: Parameters) -> ComplexArray:
        """The logical unitary that a sent signal makes, of shape (2, 2)."""
        arrived = self.filtered(_amplified(signal, parameters), parameters.taps, self.delays)
        return self.gradient(arrived, parameters).unitary

    def reading(self, signal: Signal, parameters: Parameters, age: float) -> tuple[float, Array]:
        """P(0) - P(1) after a signal that was sent `age` million shots ago.

        Returns:
            That value, and its derivatives in the order of `Parameters.vector`.
        """
        gain = 1 - parameters.gain_drift * age
        detuning = parameters.detuning - parameters.frequency_drift * age
        delays = self.delays
        amplified = _amplified(signal, parameters)
        arrived = self.filtered(amplified, gain * parameters.taps, delays)
        gradient = self.gradient(arrived, parameters._replace(detuning=detuning))

        periods = signal.duration * self.frequency
        contrast = parameters.contrasts(periods)
        stays, flips = gradient.unitary[0]
        height = 2 * abs(stays) ** 2 - 1  # The z of the final Bloch vector.
        # The measured axis, seen from the start. A turn r moves its z by r . (z cross axis).
        across = 2 * stays * flips.conjugate()
        lever = contrast * np.array([-across.imag, across.real, 0.0])

        by_areas = lever @ gradient.by_signal
        by_taps = self.by_taps(by_areas, amplified, delays)
        by_detuning = 2 * math.pi * self.step * (lever @ gradient.by_turn)
        lost = _convolved(signal.cubes, gain * parameters.taps, self._shifts(delays))
        derivatives = Parameters(
            taps=gain * by_taps,
            stark=lever @ gradient.by_stark,
            longitudinal=lever @ gradient.by_longitudinal,
            compression=-by_areas @ lost,
            detuning=by_detuning,
            frequency_drift=-age * by_detuning,
            gain_drift=-age * (by_taps @ parameters.taps),
            bias=1.0,
            contrast=height * contrast / parameters.contrast,
            decay=-height * contrast * periods,
        )
        return parameters.bias + contrast * height, derivatives.vector()

    def _shifts(self, delays: Array) -> Array:
        """How many time steps each tap comes after the first."""
        return np.round((delays - delays[0]) / self.step).astype(int)


def _amplified(signal: Signal, parameters: Parameters) -> Signal:
    return signal._replace(areas=signal.areas - parameters.compression * signal.cubes)


@compiled
def _convolved(areas: Array, taps: Array, shifts: Array) -> Array:
    """sum_k taps[k] areas[n - shifts[k]], for as many steps n as there are areas."""
    result = np.zeros(len(areas))
    for tap, weight in enumerate(taps):
        if weight != 0:
            delayed = result[shifts[tap] :]
            for step in range(len(delayed)):
                delayed[step] += weight * areas[step]
    return result


@compiled
def _correlated(weights: Array, areas: Array, shifts: Array) -> Array:
    """sum_n weights[n] areas[n - shifts[k]], for each k."""
    sums = np.empty(len(shifts))
    for tap, shift in enumerate(shifts):
        sums[tap] = np.dot(weights[shift:], areas[: len(areas) - shift])
    return sums
