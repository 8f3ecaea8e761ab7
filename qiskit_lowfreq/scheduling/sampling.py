"""A schedule's signal as an instrument's samples, with the gates' predistortion.

Each sample is the signal's value in the middle of its period. `pulses.templates` renders it; this
module adds an instrument's limits: the Nyquist frequency, full scale, and the lengths of its plays.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.templates import GridSignal, Sampling
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.schedule import Schedule

MOST_SAMPLES = 50_000_000
MIDDLE = 0.5  # Of a sample: where our own signals are taken.
_SHORTEST_WAIT = 256  # Samples. A shorter silence costs less as zeros than as an instruction.


class _UnnamedPort(int):
    """Port 0 as a default argument, which an export can tell from a 0 that the caller chose."""


UNNAMED_PORT = _UnnamedPort(0)


class Burst(NamedTuple):
    """A run of pulses with silence on either side.

    Attributes:
        first: The index of its first sample.
        samples: The run's samples on each port, of shape (ports, samples).
    """

    first: int
    samples: Array


def chosen_port(schedule: Schedule, qubit: int) -> int:
    """The port that a one-port export takes. Unless one is named, it warns of those it omits."""
    checks.instance("schedule", schedule, Schedule)
    if qubit is not UNNAMED_PORT:
        return schedule._checked(qubit)
    if schedule.num_qubits > 1 and (others := [port for port in schedule._silent_from if port]):
        checks.warn(
            f"this holds only port 0, but the schedule also plays on ports {others}; take each "
            "port in turn, with qubit="
        )
    return 0


def sample_drive(schedule: Schedule, rate: float, qubit: int, full_scale: float | None) -> Array:
    """The directly synthesised signal of one qubit, at `rate` samples per second.

    Returns:
        D / 2 pi, of shape (samples,): in Hz, or as a fraction of `full_scale` if that is given.
    """
    count = _sample_count(schedule, rate)
    return scaled(_signal(schedule, rate, qubit).render(0, count).ravel(), full_scale)


def sample_bursts(schedule: Schedule, full_scales: Mapping[int, float | None]) -> list[Burst]:
    """The samples of `sample_drive` at the schedule's own rate, without the long silences.

    `full_scales` names the ports, in the order of each burst's rows. A port that the schedule does
    not have is silent.
    """
    firsts, stops = burst_spans(schedule, full_scales)
    ends = np.cumsum(stops - firsts)
    rows = np.zeros((len(full_scales), checked_count(int(ends.max(initial=0)))))
    for row, (port, full_scale) in zip(rows, full_scales.items(), strict=True):
        if port < schedule.num_qubits:
            signal = _signal(schedule, schedule.grid.rate, port)
            for first, stop, end in zip(firsts, stops, ends, strict=True):
                row[end - (stop - first) : end] = signal.render(first, stop).ravel()
        # Bursts are scaled together, so that a refusal names the peak of the whole signal.
        row[:] = scaled(row, full_scale)
    return list(map(Burst, firsts.tolist(), np.split(rows, ends[:-1], axis=1)))


def burst_spans(schedule: Schedule, ports: Iterable[int]) -> tuple[IndexArray, IndexArray]:
    """The first sample of each burst and the sample after its last, both on the schedule's grid.

    A burst lasts for as long as any of these ports plays.
    """
    spans = [schedule._spans(port) for port in ports if port < schedule.num_qubits]
    firsts, stops = np.hstack([np.zeros((2, 0), dtype=int), *spans])
    if not len(firsts):
        return firsts, stops
    # Predistorted pulses overlap, so a silence must clear all earlier and all later ones.
    order = np.argsort(firsts, kind="stable")
    earliest = firsts[order]
    latest = np.maximum.accumulate(stops[order])
    silent = earliest[1:] - latest[:-1] >= max(_SHORTEST_WAIT, schedule.grid.minimum)
    return earliest[np.append(True, silent)], latest[np.append(silent, True)]


def sample_envelope(
    schedule: Schedule, rate: float, qubit: int, oscillator: float, carrier_at: float
) -> ComplexArray:
    """The envelope for an instrument that multiplies it by its own oscillator.

    Args:
        schedule: What is played.
        rate: Samples per second.
        qubit: Which qubit's line.
        oscillator: The oscillator's frequency in Hz. Its phase is 0 at time 0.
        carrier_at: The fraction of each sample's period at which that phase is taken.

    Returns:
        I - iQ in Hz, of shape (samples,).
    """
    count = _sample_count(schedule, rate)
    signal = _signal(schedule, rate, qubit, oscillator).render(0, count, analytic=True).ravel()
    return demodulated(signal, oscillator, rate, carrier_at)


def demodulated(
    signal: ComplexArray, oscillator: float, rate: float, carrier_at: float
) -> ComplexArray:
    """Divide an analytic signal by an oscillator, in place. See `sample_envelope`."""
    playing = np.flatnonzero(signal)
    cycles = oscillator / rate * (playing + checks.carrier_at(carrier_at))
    signal[playing] *= np.exp(-2j * np.pi * (cycles % 1))
    return signal


def busy_spans(signal: NDArray[Any], grid: SampleGrid) -> list[tuple[int, int]]:
    """The first sample of each run that is not silent and the one after its last, on the grid."""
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
    if rotation.pulse._takes_angle:
        return max(_highest_frequency(each, oscillator) for each in rotation.members())
    pulse = rotation.played._at_phase(0.0).pulse
    chirps = pulse.chirp_detunings(np.linspace(0, pulse.duration, 65))[1]
    carriers = rotation.frame_frequency - pulse.detuning - chirps
    # The envelope's sidebands lie 1 / T to either side, and each shape term adds 1 / 2T.
    sidebands = max(2, len(pulse.shape) + 1) / (2 * pulse.duration)
    return float(np.abs(carriers - oscillator).max() + sidebands)


def _signal(schedule: Schedule, rate: float, qubit: int, oscillator: float = 0.0) -> GridSignal:
    pulses = schedule._pulses(qubit)
    for rotation in pulses.rotations:
        check_nyquist(rotation, rate, oscillator)
    return GridSignal(pulses, schedule.grid.rate, Sampling(rate))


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
    """Return a number of samples unchanged, or raise if an array should not hold so many."""
    return checks.integer("the number of samples", count, 0, MOST_SAMPLES)
