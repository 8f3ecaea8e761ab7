"""The rules for the running carrier phase c, which is all that must be tracked for a qubit.

Level j of the logical state is exp(i j c) times level j of the lab-frame state. Each instruction
advances c as follows, where w_d and theta are as for `Pulse`::

    idle for t    c += 2 pi frame_frequency t
    rz(a)         c += a
    pulse         plays at c, then c += w_d T - theta(T)

A phase-resolved pulse is evaluated at c, and its two virtual Zs then count as rz. One that
reflects the carrier phase has -2c among them, so that it leaves a constant minus c.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.pulses.gate_definition import alone
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track


def carrier_phases(track: Track, first_phases: Array) -> Array:
    """The carrier phase after each row's wait and virtual Z, at which that row's pulse plays.

    Args:
        track: One qubit's track.
        first_phases: The values of c at the circuit's start, in radians. Each is followed
            separately.

    Returns:
        The phases in radians, from -pi to pi, as an array of shape (rows, first phases).
    """
    series = [each.pulse._advance_series(each.frame_frequency) for each in track.rotations]
    advances = np.zeros((len(series), max(map(len, series), default=1)))
    harmonics = np.array([2 * math.pi / each.pulse._phase_period for each in track.rotations])
    multiples = np.array([alone(each).phase_multiple for each in track.rotations], dtype=float)
    gaps = idle_advances(track)
    for index, (pulse, _, frame, *_) in enumerate(track.rotations):
        advances[index, : len(series[index])] = series[index]
        if pulse._takes_angle:
            # Its advance differs from row to row, so it joins the gap of the next row.
            rows = np.flatnonzero(track.plays == index)
            gaps[rows + 1] += pulse._advances_by_angle(track.angles[rows], frame)
    return _accumulate(track.plays, gaps, advances, harmonics, multiples, first_phases)


def idle_advances(track: Track) -> Array:
    """What each row's wait and virtual Z add to the carrier phase, in radians."""
    return 2 * math.pi * (track.frames * track.waits % 1) + track.turns


class Carriers:
    """The carrier phases of a circuit's tracks, which all start from the same `first_phases`."""

    def __init__(self, tracks: Sequence[Track], first_phases: Array) -> None:
        self.count = len(first_phases)
        self._tracks = tracks
        self._first_phases = first_phases
        self._known: dict[int, Array] = {}

    def phases(self, qubit: int) -> Array:
        """The first phases, and after them a qubit's `carrier_phases`: (rows + 1, first phases)."""
        if qubit not in self._known:
            later = carrier_phases(self._tracks[qubit], self._first_phases)
            self._known[qubit] = np.vstack([self._first_phases, later])
        return self._known[qubit]

    def at(self, qubits: Sequence[int], rows: Sequence[int]) -> Array:
        """One row of `phases` for each qubit, as an array of shape (qubits, first phases)."""
        return np.array([self.phases(qubit)[row] for qubit, row in zip(qubits, rows, strict=True)])

    def pulses(self, qubit: int, start: float = 0, end: float = math.inf) -> Pulses:
        """A qubit's pulses that start from the sample `start` to before `end`."""
        track = self._tracks[qubit]
        first, stop = track.starts.searchsorted([start, end])
        rows = first + np.flatnonzero(track.plays[first:stop] != NO_PULSE)
        return track.pulses(rows, self.phases(qubit)[1 + rows])


@compiled
def _accumulate(
    plays: IndexArray,
    gaps: Array,
    advances: Array,
    harmonics: Array,
    multiples: Array,
    first_phases: Array,
) -> Array:
    """Add up the phase row by row.

    `gaps` holds each row's advance before its pulse. `advances[play]` holds a pulse's own advance,
    as a Fourier series in `harmonics[play]` times the phase at which it is played. It also adds
    `multiples[play]` times that phase.
    """
    phases = np.empty((len(plays), len(first_phases)))
    running = first_phases.copy()
    for row in range(len(plays)):
        play = plays[row]
        for lane in range(len(running)):
            phase = running[lane] + gaps[row]
            phase -= 2 * np.pi * np.rint(phase / (2 * np.pi))
            phases[row, lane] = running[lane] = phase
            if play == NO_PULSE:
                continue
            running[lane] += advances[play, 0] + multiples[play] * phase
            if advances.shape[1] > 1:
                wave = first = np.exp(1j * harmonics[play] * phase)
                for term in range(1, advances.shape[1], 2):
                    running[lane] += advances[play, term] * wave.real
                    running[lane] += advances[play, term + 1] * wave.imag
                    wave *= first
    return phases
