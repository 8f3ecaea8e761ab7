"""A schedule's signal, with its predistortion, at the middle of each sample."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.pulses.phase_resolved import resolve
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.templates import Sampling, place, template
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.schedule import Schedule

MOST_SAMPLES = 50_000_000
MIDDLE = 0.5  # Of a sample: where our own signals are taken.
_SHORTEST_WAIT = 256  # Samples. A shorter silence costs less as zeros than as an instruction.


class Burst(NamedTuple):
    """A run of pulses with silence on either side. `first` is the index of its first sample."""

    first: int
    samples: Array


def sample_drive(schedule: Schedule, rate: float, qubit: int, full_scale: float | None) -> Array:
    """The directly synthesised signal."""
    signal = np.zeros(_sample_count(schedule, rate))
    _add_pulses(signal, schedule, rate, qubit, oscillator=0.0)
    return scaled(signal, full_scale)


def sample_bursts(schedule: Schedule, qubit: int, full_scale: float | None) -> list[Burst]:
    """The same on the schedule's own grid, without its long silences."""
    rotations, indices, starts, phases = schedule._pulses(qubit)
    for rotation in rotations:
        check_nyquist(rotation, schedule.grid.rate, 0.0)
    templates = [template(rotation, Sampling(schedule.grid.rate)) for rotation in rotations]
    firsts, stops = burst_spans(schedule, qubit)
    # All bursts are made side by side in one array, from which the silences are cut out.
    ends = np.cumsum(stops - firsts)
    cut = (stops - ends)[np.searchsorted(firsts, starts, side="right") - 1]
    signal = np.zeros(checked_count(int(ends.max(initial=0))))
    place(signal[None, :, None], templates, indices, starts - cut, phases[:, None])
    pieces = np.split(scaled(signal, full_scale), ends[:-1])
    return list(map(Burst, firsts.tolist(), pieces))


def burst_spans(schedule: Schedule, qubit: int) -> tuple[IndexArray, IndexArray]:
    """The first and the after-last sample of each burst, on the grid."""
    rotations, indices, starts, _ = schedule._pulses(qubit)
    if not len(starts):
        return starts, starts
    grid = schedule.grid
    templates = [template(rotation, Sampling(grid.rate)) for rotation in rotations]
    leads = np.array([each.first for each in templates])
    lengths = np.array([grid.pulse_samples(each.stop / grid.rate) for each in templates])
    firsts = (starts + leads[indices]) // grid.multiple * grid.multiple
    # Predistorted pulses overlap, so a silence must clear all earlier and all later ones.
    earliest = np.minimum.accumulate(firsts[::-1])[::-1]
    latest = np.maximum.accumulate(starts + lengths[indices])
    silent = earliest[1:] - latest[:-1] >= max(_SHORTEST_WAIT, grid.minimum)
    return earliest[np.append(True, silent)], latest[np.append(silent, True)]


def sample_envelope(
    schedule: Schedule, rate: float, qubit: int, oscillator: float, carrier_at: float
) -> ComplexArray:
    """I - iQ in Hz, against an oscillator of this frequency that has phase 0 at time 0.

    The oscillator's phase is taken at the share `carrier_at` of each sample.
    """
    signal = np.zeros(_sample_count(schedule, rate), dtype=complex)
    _add_pulses(signal, schedule, rate, qubit, oscillator)
    playing = np.flatnonzero(signal)
    cycles = oscillator / rate * (playing + checks.carrier_at(carrier_at))
    signal[playing] *= np.exp(-2j * np.pi * (cycles % 1))
    return signal


def busy_spans(signal: NDArray[Any], grid: SampleGrid) -> list[tuple[int, int]]:
    """The first and the after-last sample of each run that is not silent, on the grid."""
    blocks = np.pad(signal != 0, (0, -len(signal) % grid.multiple)).reshape(-1, grid.multiple)
    edges = np.flatnonzero(np.diff(blocks.any(axis=1), prepend=False, append=False))
    spans: list[tuple[int, int]] = []
    for first, stop in (edges * grid.multiple).reshape(-1, 2).tolist():
        if spans and first - spans[-1][1] < grid.minimum:
            first = spans.pop()[0]
        spans.append((first, min(max(stop, first + grid.minimum), len(signal))))
    return spans


def check_nyquist(rotation: Rotation, rate: float, oscillator: float) -> None:
    """Refuse a gate whose signal, seen from an oscillator, is too fast for the samples."""
    highest = _highest_frequency(rotation, oscillator)
    if highest >= rate / 2:
        raise ValueError(
            f"sample_rate must be above twice the signal's {highest:.4g} Hz, got {rate:g}: the "
            "carrier is past the Nyquist frequency"
        )


@lru_cache(maxsize=256)
def _highest_frequency(rotation: Rotation, oscillator: float) -> float:
    pulse = resolve(rotation.pulse, 0.0).pulse
    chirps = pulse.chirp_detunings(np.linspace(0, pulse.duration, 65))[1]
    carriers = rotation.frame_frequency - pulse.detuning - chirps
    # The envelope's sidebands lie 1 / T to either side, and each shape term adds 1 / 2T.
    sidebands = max(2, len(pulse.shape) + 1) / (2 * pulse.duration)
    return float(np.abs(carriers - oscillator).max() + sidebands)


def _add_pulses(
    signal: NDArray[Any], schedule: Schedule, rate: float, qubit: int, oscillator: float
) -> None:
    rotations, indices, starts, phases = schedule._pulses(qubit)
    for rotation in rotations:
        check_nyquist(rotation, rate, oscillator)
    if rate == schedule.grid.rate:
        templates = [template(rotation, Sampling(rate)) for rotation in rotations]
    else:
        # At another rate a pulse starts between samples, and each such offset has its own values.
        positions = starts * rate / schedule.grid.rate
        starts = np.floor(positions).astype(int)
        kinds, indices = np.unique(np.c_[indices, positions - starts], axis=0, return_inverse=True)
        templates = [
            template(rotations[int(index)], Sampling(rate, None, offset)) for index, offset in kinds
        ]
    place(signal[None, :, None], templates, indices.ravel(), starts, phases[:, None])


def scaled(signal: NDArray, full_scale: float | None) -> NDArray:
    """The signal as a fraction of full scale, refused if it would clip."""
    if full_scale is None:
        return signal
    full_scale = checks.full_scale(full_scale)
    peak = np.abs(signal).max(initial=0.0)
    if peak > full_scale:
        raise ValueError(
            f"full_scale must be at least the signal's peak of {peak:.6g} Hz, or it would clip, "
            f"got {full_scale:g}"
        )
    return signal / full_scale


def _sample_count(schedule: Schedule, rate: float) -> int:
    checks.instance("schedule", schedule, Schedule)
    rate = checks.sample_rate("sample_rate", rate)
    grid = schedule.grid
    if rate != grid.rate or not schedule.duration:
        return checked_count(SampleGrid(rate).delay_samples(schedule.duration))
    # Only a schedule without pulses can be shorter than the instrument's minimum.
    return checked_count(grid.pulse_samples(schedule.duration))


def checked_count(count: int) -> int:
    """Refuse more samples than an array should hold."""
    return checks.integer("the number of samples", count, 0, MOST_SAMPLES)
