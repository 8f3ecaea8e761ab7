"""One qubit's evolution between its measurements, resets and CZs.

Those events see only the *visible* components of a state: the packed qubit block, and then the
populations of the upper levels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._lanes import LANES, lane_array
from qiskit_lowfreq.backend import kernel
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.tables import ChannelTable, Source, channel_table, unitaries_at
from qiskit_lowfreq.transpiler.carrier import carrier_phases
from qiskit_lowfreq.transpiler.timeline import NO_PULSE, Timeline, Track

Array = NDArray[np.float64]

_OPERATOR_ROWS = 4096  # Propagators in memory at once.


class Model(NamedTuple):
    """A qubit, and how its pulses are solved."""

    qubit: Qubit
    solver: str
    tolerance: float

    def sources(self, track: Track) -> list[Source]:
        """What to tabulate for each of the track's rotations."""
        return [
            Source(
                self.qubit, rotation.pulse, rotation.frame_frequency, self.solver, self.tolerance
            )
            for rotation in track.rotations
        ]


class Evolution:
    """The maps on visible components that take a qubit from each event to the next.

    Args:
        model: The qubit.
        timeline: The circuit.
        index: Which of the circuit's qubits.
        lumped: Whether to count all leaked population as level 2 at each event.
    """

    def __init__(self, model: Model, timeline: Timeline, index: int, lumped: bool) -> None:
        qubit, self._track = model.qubit, timeline.tracks[index]
        sources = model.sources(self._track)
        self.period = max([qubit.phase_period, *(source.period for source in sources)])
        self._tables = _joined([channel_table(source) for source in sources], sources)
        noise = Noise.of(qubit)
        self._idling = (
            np.array(qubit.energies),
            noise.coherence_decay(),
            noise.partners,
            noise.relaxation,
            qubit.thermal_population,
        )
        self._stops = np.flatnonzero(self._track.plays == NO_PULSE) + 1
        events = [event for event in timeline.events if index in event.qubits]
        # A CZ's stated error already holds the decoherence during it.
        self._noisy_waits = self._track.waits.copy()
        for stop, event in zip(self._stops, events, strict=False):
            if event.name == "cz":
                self._noisy_waits[stop] -= event.samples / timeline.grid.rate
        if events and events[-1].name == "measure":
            self._stops = self._stops[:-1]  # Nothing sees what follows.

        upper = packing.leaked_entries(qubit.levels)
        self._show = np.eye(qubit.levels**2)[np.append(packing.qubit_entries(qubit.levels), upper)]
        self._inputs = self._show[:5].copy() if lumped else self._show
        if lumped and qubit.levels > 2:
            self._show = np.vstack([self._show[:4], self._show[4:].sum(axis=0)])
        excited = qubit.thermal_population
        self._start = (1 - excited) * self._inputs[:1] + excited * self._inputs[3:4]

    def maps(self, first_phases: Array) -> list[Array]:
        """One array (phases, outputs, inputs) a stretch. The first has one input: the start."""
        padded = np.resize(first_phases, (math.ceil(len(first_phases) / LANES), LANES))
        blocks = [self._lane_maps(phases) for phases in padded]
        return [np.concatenate(parts)[: len(first_phases)] for parts in zip(*blocks, strict=True)]

    def _lane_maps(self, first_phases: Array) -> list[Array]:
        track = self._track
        columns = (track.plays, track.waits, self._noisy_waits, track.turns, track.frames)
        phases = carrier_phases(track, first_phases)
        basis = lane_array(int(self._tables[0][:, 2].max(initial=0)) + 3)
        maps = []
        for first, stop in zip([0, *self._stops], self._stops, strict=False):
            inputs = self._inputs if first else self._start
            states, spare = lane_array(2, *inputs.shape)
            states[:] = inputs[..., None]
            rows = tuple(column[first:stop] for column in columns)
            kernel.advance(
                rows, phases[first:stop], self._tables, self._idling, states, spare, basis
            )
            maps.append((self._show @ states).T)
        return maps


def _joined(tables: list[ChannelTable], sources: list[Source]) -> tuple[NDArray, ...]:
    """All tables in the flat arrays that the kernel takes."""
    tables = [ChannelTable(np.empty((0, 3), np.uint32), np.empty(0)), *tables]
    entries, values = (np.concatenate(parts) for parts in zip(*tables, strict=True))
    offsets = np.cumsum([[len(part) for part in table] for table in tables], axis=0)
    return entries, values, offsets, np.array([2 * math.pi / source.period for source in sources])


def unitary_stretches(
    model: Model, track: Track, first_phase: float
) -> list[NDArray[np.complex128]]:
    """The noise-free propagators from each event to the next, on all levels."""
    qubit, sources = model.qubit, model.sources(track)
    phases = carrier_phases(track, np.array([first_phase]))[:, 0]
    ladder, identity = np.arange(qubit.levels), np.eye(qubit.levels, dtype=complex)
    stretches, product = [], identity
    for first in range(0, len(phases), _OPERATOR_ROWS):
        rows = slice(first, first + _OPERATOR_ROWS)
        plays = track.plays[rows]
        steps = np.tile(identity, (len(plays), 1, 1))
        for play in set(plays) - {NO_PULSE}:
            steps[plays == play] = unitaries_at(sources[play], phases[rows][plays == play])
        cycles = (qubit.energies - np.outer(track.frames[rows], ladder)) * track.waits[rows, None]
        steps *= np.exp(1j * (np.outer(track.turns[rows], ladder) - 2 * np.pi * (cycles % 1)))[
            :, None
        ]
        for play, step in zip(plays, steps, strict=True):
            product = step @ product
            if play == NO_PULSE:
                stretches.append(product)
                product = identity
    return stretches
