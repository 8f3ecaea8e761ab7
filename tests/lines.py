"""A drive line and a converter from their formulas. It shares no code with the package."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline


class Line(NamedTuple):
    """A cable, a Butterworth filter, an echo, and if wanted a late echo and a bias tee."""

    loss_db: float = 3.0
    at: float = 100e6
    cutoff: float = 750e6
    echo: float = 0.03
    delay: float = 7e-9
    late_echo: float = 0.0
    late_delay: float = 45e-9
    bias_tee: float = 0.0  # The corner of a first-order high-pass filter, in Hz.

    @property
    def memory(self):
        """The seconds after which the echoes have passed, and the bias tee has settled to 3e-4."""
        settling = 8 / (2 * np.pi * self.bias_tee) if self.bias_tee else 0.0
        return self.delay + (self.late_delay if self.late_echo else 0.0) + settling

    def response(self, frequencies):
        cable = np.exp(-(1 + 1j) * self.loss_db * np.log(10) / 20 * np.sqrt(frequencies / self.at))
        lowpass = signal.freqs(*signal.butter(4, 1, analog=True), frequencies / self.cutoff)[1]
        echo = 1 + self.echo * np.exp(-2j * np.pi * frequencies * self.delay)
        late_echo = 1 + self.late_echo * np.exp(-2j * np.pi * frequencies * self.late_delay)
        highpass = frequencies / (frequencies - 1j * self.bias_tee) if self.bias_tee else 1
        return cable * lowpass * echo * late_echo * highpass

    def calibrated(self, frequencies, qubit_frequency):
        """With the gain and the phase delay at the qubit's frequency taken out."""
        (here,) = self.response(np.array([qubit_frequency]))
        advance = np.exp(-1j * np.angle(here) * frequencies / qubit_frequency)
        return self.response(frequencies) * advance / abs(here)


def through(line, frequency, values, rate, held=False, fine=32, padding=3e-6):
    """The drive against time, from values in the middle of periods of 1 / rate."""
    count = fft.next_fast_len(len(values) + round(padding * rate), real=True)
    spectrum = fft.fft(values, count)
    indices = np.arange(count * fine // 2 + 1)
    frequencies = indices * rate / count
    if held:
        converter = np.sinc(frequencies / rate) / np.sinc(frequency / rate)
    else:
        converter = frequencies < rate / 2
    response = converter * line.calibrated(frequencies, frequency)
    smooth = fft.irfft(spectrum[indices % count] * response) * fine
    times = np.arange(len(smooth) + 1) / (rate * fine) + 0.5 / rate
    return CubicSpline(times, np.append(smooth, smooth[0]), bc_type="periodic")


def faded(drive, duration, before, after):
    """The drive from `before` seconds early to `after` late, with time counted from that start."""

    def extended(times):
        fall = np.clip((before + duration + after - times) / (after / 2), 0, 1)
        rise = np.clip(times / (before / 2), 0, 1)
        return drive(times - before) * np.sin(np.pi / 2 * np.sin(np.pi / 2 * fall * rise) ** 2) ** 2

    return extended
