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
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, phase_period
from qiskit_lowfreq.simulation import table_kernel as kernel
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.playing import play
from qiskit_lowfreq.solvers.tables import LEAKED_SLACK, Source, pulse_table, unitaries_at
from qiskit_lowfreq.transpiler.carrier import carrier_phases
from qiskit_lowfreq.transpiler.timeline import NO_PULSE, Timeline, Track

Array = NDArray[np.float64]

_OPERATOR_ROWS = 4096  # Propagators in memory at once.


class Model:
    """A qubit, and how its pulses are solved. It serves one job, and remembers their levels."""

    def __init__(self, qubit: Qubit, solver: str, tolerance: float) -> None:
        self.qubit = qubit
        self.solver = solver
        self.tolerance = tolerance
        self._needed: dict[tuple[AnyPulse, float], Hamiltonian] = {}

    def hamiltonian(self, track: Track) -> Hamiltonian:
        """On enough levels for each of the track's pulses."""
        needed = [self._for_pulse(each.pulse, each.frame_frequency) for each in track.rotations]
        undriven = Hamiltonian.direct(self.qubit.energies, self.qubit.drive_matrix).truncated(2)
        return max(needed, key=lambda each: each.levels, default=undriven)

    def sources(self, track: Track) -> list[Source]:
        """What to tabulate for each of the track's rotations."""
        hamiltonian = self.hamiltonian(track)
        noise = Noise.of(self.qubit, hamiltonian)
        return [
            Source(
                hamiltonian,
                noise,
                rotation.pulse,
                rotation.frame_frequency,
                phase_period(self.qubit.phase_period, rotation.pulse),
                self.solver,
                self.tolerance,
            )
            for rotation in track.rotations
        ]

    def _for_pulse(self, pulse: AnyPulse, frame: float) -> Hamiltonian:
        if (pulse, frame) not in self._needed:
            played = play(pulse, PROBE_PHASES, frame)
            self._needed[pulse, frame] = checked_hamiltonian(self.qubit, played, self.tolerance)
        return self._needed[pulse, frame]


class JoinedTables(NamedTuple):
    """The tables of a track's pulses, in the flat arrays that the kernel takes.

    Attributes:
        entries: Those of every `Table`.
        values: Likewise.
        spans: For each table: its first entry, its first of the decay, the entry after its last,
            its first value, and the most terms in any of its series.
        harmonics: For each table, 2 pi over its period.
    """

    entries: NDArray[np.uint32]
    values: Array
    spans: NDArray[np.int64]
    harmonics: Array

    @classmethod
    def of(cls, sources: list[Source]) -> JoinedTables:
        """Look up or compute each source's table."""
        tables = [pulse_table(source) for source in sources]
        spans = np.zeros((len(tables), 5), dtype=np.int64)
        first_entry = 0
        first_value = 0
        for span, table in zip(spans, tables, strict=True):
            middle, last = first_entry + np.cumsum(table.counts)
            span[:] = first_entry, middle, last, first_value, table.entries[:, 2].max()
            first_entry = last
            first_value += len(table.values)
        entries = np.concatenate([np.empty((0, 3), np.uint32), *(t.entries for t in tables)])
        values = np.concatenate([np.empty(0), *(table.values for table in tables)])
        return cls(entries, values, spans, np.array([2 * math.pi / s.period for s in sources]))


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
        hamiltonian = model.hamiltonian(self._track)
        levels = self._levels = hamiltonian.levels
        self._tolerance = model.tolerance
        sources = model.sources(self._track)
        self.period = max([qubit.phase_period, *(source.period for source in sources)])
        self._tables = JoinedTables.of(sources)
        noise = Noise.of(qubit, hamiltonian)
        self._idling = (
            np.array(hamiltonian.energies),
            noise.coherence_decay(),
            np.array(noise.partners),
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

        upper = packing.leaked_entries(levels)
        self._show = np.eye(levels**2)[np.append(packing.qubit_entries(levels), upper)]
        self._inputs = self._show[:5].copy() if lumped else self._show
        if lumped and levels > 2:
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
        terms = int(self._tables.spans[:, -1].max(initial=0))
        scratch = kernel.new_scratch(len(self._inputs), self._levels, terms)
        maps = []
        for first, stop in zip([0, *self._stops], self._stops, strict=False):
            inputs = self._inputs if first else self._start
            states = lane_array(*inputs.shape)
            states[:] = inputs[..., None]
            rows = tuple(column[first:stop] for column in columns)
            kernel.advance(
                rows, phases[first:stop], tuple(self._tables), self._idling, states, scratch
            )
            self._check_trace(inputs, states, pulses=int(stop - first))
            maps.append((self._show @ states).T)
        return maps

    def _check_trace(self, before: Array, after: Array, pulses: int) -> None:
        """Probabilities are renormalised later, which must never hide more than the tolerance."""
        populations = slice(None, None, self._levels + 1)
        change = after[:, populations].sum(axis=1) - before[:, populations].sum(axis=1)[:, None]
        # Leaked inputs are tabulated more coarsely, by design.
        allowed = LEAKED_SLACK * self._tolerance * pulses
        if not np.abs(change).max() <= allowed:
            raise RuntimeError(
                f"the simulation must conserve probability within {allowed:.0e}, but changed it by "
                f"{np.abs(change).max():.1e}; please report this circuit"
            )


def unitary_stretches(
    model: Model, track: Track, first_phase: float
) -> list[NDArray[np.complex128]]:
    """The noise-free propagators from each event to the next, on all levels."""
    hamiltonian = model.hamiltonian(track)
    sources = model.sources(track)
    phases = carrier_phases(track, np.array([first_phase]))[:, 0]
    ladder, identity = np.arange(hamiltonian.levels), np.eye(hamiltonian.levels, dtype=complex)
    stretches, product = [], identity
    for first in range(0, len(phases), _OPERATOR_ROWS):
        rows = slice(first, first + _OPERATOR_ROWS)
        plays = track.plays[rows]
        steps = np.tile(identity, (len(plays), 1, 1))
        for index in set(plays) - {NO_PULSE}:
            steps[plays == index] = unitaries_at(sources[index], phases[rows][plays == index])
        cycles = (hamiltonian.energies - np.outer(track.frames[rows], ladder)) * track.waits[
            rows, None
        ]
        steps *= np.exp(1j * (np.outer(track.turns[rows], ladder) - 2 * np.pi * (cycles % 1)))[
            :, None
        ]
        for index, step in zip(plays, steps, strict=True):
            product = step @ product
            if index == NO_PULSE:
                stretches.append(product)
                product = identity
    return stretches
