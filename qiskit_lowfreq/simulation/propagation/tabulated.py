"""Plays a track by looking each pulse up in its table, and idles exactly between them.

This serves pulses that do not overlap. A table (`solvers.tables`) holds a pulse's channel as a
Fourier series in the carrier phase, and `table_kernel` is the compiled loop over the pulses. A
family's table is first summed at the angle of each of its pulses.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.pulses.series import chebyshev
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Segment, Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE
from qiskit_lowfreq.simulation.propagation import table_kernel
from qiskit_lowfreq.solvers.dyson.density import Idling
from qiskit_lowfreq.solvers.tables import Source, Table, pulse_table, unitaries_at

_OPERATOR_ROWS = 4096  # Propagators in memory at once.
_FAMILY_ROWS = 128  # Tables at single angles in memory at once, so that they stay in the cache.


class JoinedTables(NamedTuple):
    """The tables of a track's pulses, in the flat arrays that the kernel takes.

    Attributes:
        entries: Those of every `Table`.
        values: The first row of every `Table`'s values.
        spans: For each table: its first entry, its first of the decay, the entry after its last,
            its first value, and the most terms in any of its series.
        harmonics: For each table, 2 pi over its period.
        families: The values of each family's table, by the table's index.
    """

    entries: NDArray[np.uint32]
    values: Array
    spans: IndexArray
    harmonics: Array
    families: dict[int, Array]

    @classmethod
    def of(cls, tables: list[Table], periods: list[float]) -> JoinedTables:
        """Join tables, each of which has its period in the carrier phase, in radians."""
        spans = np.zeros((len(tables), 5), dtype=np.int64)
        first_entry = 0
        first_value = 0
        families = {index: t.values for index, t in enumerate(tables) if len(t.values) > 1}
        for span, table in zip(spans, tables, strict=True):
            middle, last = first_entry + np.cumsum(table.counts)
            span[:] = first_entry, middle, last, first_value, table.entries[:, 2].max()
            first_entry = last
            first_value += table.values.shape[1]
        entries = np.concatenate([np.empty((0, 3), np.uint32), *(t.entries for t in tables)])
        values = np.concatenate([np.empty(0), *(table.values[0] for table in tables)])
        harmonics = 2 * math.pi / np.array(periods)
        return cls(entries, values, spans, harmonics, families)

    def for_rows(self, plays: IndexArray, angles: Array) -> tuple[IndexArray, tuple[Any, ...]]:
        """The kernel's `plays` and `tables`, with a table of its own for each pulse of a family."""
        entries, values, spans, harmonics, families = self
        own_plays = plays.copy()
        for index, series in families.items():
            rows = np.flatnonzero(plays == index)
            terms, size = series.shape
            own_plays[rows] = len(spans) + np.arange(len(rows))
            added = np.tile(spans[index], (len(rows), 1))
            added[:, 3] = len(values) + size * np.arange(len(rows))
            spans = np.concatenate([spans, added])
            harmonics = np.append(harmonics, np.full(len(rows), harmonics[index]))
            longer = np.empty(len(values) + size * len(rows))
            longer[: len(values)] = values
            summed = longer[len(values) :].reshape(len(rows), size)
            np.matmul(chebyshev.basis(angles[rows], terms), series, out=summed)
            values = longer
        return own_plays, (entries, values, spans, harmonics)


class TabulatedPulses:
    """Evolves one qubit through the segments of its track, in the logical frame."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        noise: Noise,
        sources: list[Source],
        timeline: Timeline,
        qubit: int,
        tolerance: float,
    ) -> None:
        self.hamiltonian = hamiltonian
        self.tolerance = tolerance
        self._idling = tuple(Idling.of(hamiltonian, noise))
        self._sources = sources
        self._qubit = qubit
        self._track = timeline.tracks[qubit]
        self._rate = timeline.grid.rate

    @one_blas_thread()
    def advance(self, segment: Segment, carriers: Carriers, states: Array) -> None:
        """Evolve packed states of shape (inputs, levels^2, LANES) in place, with T1 and T2.

        `carriers` has a first phase for each lane.
        """
        phases = segment.own_phases(carriers.phases(self._qubit))
        track = self._track
        rows = segment.rows
        noisy_waits = track.waits[rows].copy()
        noisy_waits[0] -= segment.noise_free / self._rate
        columns = track.waits[rows], noisy_waits, track.turns[rows], track.frames[rows]
        terms = int(self._tables.spans[:, -1].max(initial=0))
        scratch = table_kernel.new_scratch(len(states), self.hamiltonian.levels, terms)
        count = len(noisy_waits)
        batch = _FAMILY_ROWS if self._tables.families else count
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            plays, tables = self._tables.for_rows(track.plays[rows][part], track.angles[rows][part])
            own = (plays, *(column[part] for column in columns))
            table_kernel.advance(own, phases[1:][part], tables, self._idling, states, scratch)

    def unitary(self, segment: Segment, carriers: Carriers) -> ComplexArray:
        """The noise-free propagator on all levels, for `carriers` with one first phase."""
        phases = segment.own_phases(carriers.phases(self._qubit))[:, 0]
        product = np.eye(self.hamiltonian.levels, dtype=complex)
        for first in range(segment.rows.start, segment.rows.stop, _OPERATOR_ROWS):
            rows = slice(first, min(first + _OPERATOR_ROWS, segment.rows.stop))
            own = phases[1 + first - segment.rows.start :][: rows.stop - first]
            for step in self._row_unitaries(rows, own):
                product = step @ product
        return product

    def _row_unitaries(self, rows: slice, phases: Array) -> ComplexArray:
        track = self._track
        plays = track.plays[rows]
        ladder = np.arange(self.hamiltonian.levels)
        pulses = np.tile(np.eye(len(ladder), dtype=complex), (len(plays), 1, 1))
        for index in set(plays) - {NO_PULSE}:
            own = plays == index
            pulses[own] = unitaries_at(self._sources[index], phases[own], track.angles[rows][own])
        detunings = self.hamiltonian.energies - np.outer(track.frames[rows], ladder)
        cycles = detunings * track.waits[rows, None] % 1
        before = np.exp(1j * (np.outer(track.turns[rows], ladder) - 2 * np.pi * cycles))
        return pulses * before[:, None]

    @cached_property
    def _tables(self) -> JoinedTables:
        periods = [source.period for source in self._sources]
        return JoinedTables.of(pulse_table.many(self._sources), periods)
