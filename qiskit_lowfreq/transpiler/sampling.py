"""A schedule's signal at the middle of each sample."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq import _checks
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid, checked_rate
from qiskit_lowfreq.transpiler.schedule import Play, Schedule

MOST_SAMPLES = 50_000_000


def sample_drive(
    schedule: Schedule, rate: float, qubit: int, full_scale: float | None, count: int | None = None
) -> NDArray[np.float64]:
    """The directly synthesised signal. `count` is the number of samples; by default all."""
    signal = np.zeros(_sample_count(schedule, rate) if count is None else _checked_count(count))
    for play in schedule.plays(qubit):
        first, values = sample_play(play, rate, 0.0)
        signal[first : first + len(values)] += values.real[: len(signal) - first]
    return scaled(signal, full_scale)


def sample_envelope(
    schedule: Schedule, rate: float, qubit: int, oscillator: float
) -> NDArray[np.complex128]:
    """I - iQ in Hz, against an oscillator of this frequency that has phase 0 at time 0."""
    signal = np.zeros(_sample_count(schedule, rate), dtype=complex)
    for play in schedule.plays(qubit):
        first, values = sample_play(play, rate, oscillator)
        start_phase = 2 * np.pi * (oscillator * play.start % 1)
        signal[first : first + len(values)] += values[: len(signal) - first] * np.exp(
            -1j * start_phase
        )
    return signal


def sample_play(play: Play, rate: float, oscillator: float) -> tuple[int, NDArray[np.complex128]]:
    """A pulse's first sample, and its analytic signal from there on.

    The signal is seen from an oscillator that has phase 0 at the pulse's start.
    """
    pulse = play.pulse
    fine = np.linspace(0, pulse.duration, 65)
    carriers = play.frame_frequency - pulse.detuning - pulse.chirp_detunings(fine)[1]
    # The envelope's sidebands lie 1 / T to either side, and each shape term adds 1 / 2T.
    sidebands = max(2, len(pulse.shape) + 1) / (2 * pulse.duration)
    highest = np.abs(carriers - oscillator).max() + sidebands
    if highest >= rate / 2:
        raise ValueError(
            f"sample_rate must be above twice the signal's {highest:.4g} Hz, got {rate:g}: the "
            "carrier is past the Nyquist frequency"
        )
    first = int(np.ceil(play.start * rate - 0.5))
    stop = int(np.ceil((play.start + pulse.duration) * rate - 0.5))
    times = (np.arange(first, stop) + 0.5) / rate - play.start
    rotation = np.exp(1j * (play.carrier_phase - 2 * np.pi * oscillator * times))
    return first, pulse.analytic_signal(times, play.frame_frequency) * rotation


def scaled(signal: NDArray, full_scale: float | None) -> NDArray:
    """The signal as a fraction of full scale, refused if it would clip."""
    if full_scale is None:
        return signal
    full_scale = _checks.between("full_scale (in Hz)", full_scale, 1e3, 1e13)
    peak = np.abs(signal).max(initial=0.0)
    if peak > full_scale:
        raise ValueError(
            f"full_scale must be at least the signal's peak of {peak:.6g} Hz, or it would clip, "
            f"got {full_scale:g}"
        )
    return signal / full_scale


def _sample_count(schedule: Schedule, rate: float) -> int:
    _checks.instance("schedule", schedule, Schedule)
    rate, grid = checked_rate("sample_rate", rate), schedule.grid
    if rate != grid.rate or not schedule.duration:
        return _checked_count(SampleGrid(rate).delay_samples(schedule.duration))
    # Only a schedule without pulses can be shorter than the instrument's minimum.
    return _checked_count(grid.pulse_samples(schedule.duration))


def _checked_count(count: int) -> int:
    return _checks.integer("the number of samples", count, 0, MOST_SAMPLES)
