"""Plays a cluster's gates by looking each one up in its table, and idles exactly between them.

This serves pulses that do not overlap. A table (`solvers.tables`) holds a gate's channel as a
Fourier series in the carrier phase, and `table_kernel` is the compiled loop over the gates. A
family's table is first summed at the angle of each of its pulses.

In a table, the frames of all the cluster's qubits follow the gate's own carrier. Between two gates
they are turned together, from where one carrier stopped to where the next one starts.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.pulses.gate_definition import GateDefinition
from qiskit_lowfreq.pulses.series import chebyshev
from qiskit_lowfreq.scheduling.carrier import Carriers, idle_advances
from qiskit_lowfreq.scheduling.timeline import Segment, Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE
from qiskit_lowfreq.simulation.propagation import table_kernel
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson.density import Idling
from qiskit_lowfreq.solvers.dyson.idling import has_joint_decay, idle_states
from qiskit_lowfreq.solvers.frames import frame_turns
from qiskit_lowfreq.solvers.tables import Source, Table, pulse_table, unitaries_at, wait_table

_NO_WAIT = 1e-15  # Seconds: the rounding residue of a pulse that fills its samples.
_OPERATOR_ROWS = 4096  # Propagators in memory at once.
_FAMILY_ROWS = 128  # Tables at single angles in memory at once, so that they stay in the cache.


class JoinedTables(NamedTuple):
    """The tables of some gates and waits, in the flat arrays that the kernel takes.

    Attributes:
        entries: The `entries` of every `Table`, one table after another.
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
            span[:] = first_entry, middle, last, first_value, table.entries[:, 2].max(initial=1)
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


class PulseOrder(NamedTuple):
    """The pulses that reach a cluster in a circuit, in time order, as arrays.

    Attributes:
        qubits: The qubits that play them. Their `Carriers.phases` are stacked in this order.
        plays: The index of the pulse's gate.
        starts: In samples.
        durations: In seconds.
        angles: As in a `Track`.
        phase_rows: The pulse's row in the stacked phases.
        idle_advances: What its own carrier gains between its end and the next of those rows.
        rate: Samples per second.
    """

    qubits: list[int]
    plays: IndexArray
    starts: IndexArray
    durations: Array
    angles: Array
    phase_rows: IndexArray
    idle_advances: Array
    rate: float

    @classmethod
    def of(cls, timeline: Timeline, own: Sequence[int], gates: list[GateDefinition]) -> PulseOrder:
        """The order of the `gates`, which must be all those of the qubits `own`, by qubit."""
        columns = []
        first_gate = first_row = 0
        for track in (timeline.tracks[qubit] for qubit in own):
            rows = np.flatnonzero(track.plays != NO_PULSE)
            plays, phase_rows = first_gate + track.plays[rows], first_row + 1 + rows
            gaps = idle_advances(track)[rows + 1]
            columns.append((plays, track.starts[rows], track.angles[rows], phase_rows, gaps))
            first_gate += len(track.rotations)
            first_row += 1 + len(track.plays)
        merged = list(map(np.concatenate, zip(*columns, strict=True)))
        order = np.argsort(merged[1], kind="stable")
        plays, starts, angles, phase_rows, gaps = (column[order] for column in merged)
        durations = np.array([gate.duration for gate in gates])[plays]
        rate = timeline.grid.rate
        return cls(list(own), plays, starts, durations, angles, phase_rows, gaps, rate)

    def within(self, segment: Segment) -> tuple[slice, Array]:
        """The pulses that start in a segment, and the wait in seconds before each and at the end.

        The first wait starts where the last CZ ends. A wait is negative where there is an overlap.
        """
        own = slice(*self.starts.searchsorted([segment.start, segment.end]))
        first = segment.start + max(segment.noise_free)
        edges = np.concatenate([[first], self.starts[own], [segment.end]])
        waits = np.diff(edges) / self.rate
        waits[1:] -= self.durations[own]
        waits[np.abs(waits) < _NO_WAIT] = 0.0
        return own, waits

    def overlaps(self, segments: Sequence[Segment]) -> bool:
        """Whether a pulse overlaps another pulse, a CZ, or the start of an event."""
        return any(self.within(segment)[1].min() < 0 for segment in segments)


@dataclass(frozen=True)
class TabulatedPulses:
    """Evolves a cluster through its segments, from one logical frame to the next.

    Attributes:
        hamiltonian: The cluster on the levels that are solved.
        noise: On the same levels.
        tolerance: The largest error that one pulse may add to an entry.
        sources: The source of each gate's table.
        order: The circuit's pulses.
    """

    hamiltonian: Hamiltonian
    noise: JointNoise
    tolerance: float
    sources: list[Source]
    order: PulseOrder

    def detuned(self, *offsets: float) -> TabulatedPulses:
        """A copy in which each qubit's frequency is raised by its offset, in Hz."""
        sources = [source.detuned(*offsets) for source in self.sources]
        return replace(self, hamiltonian=self.hamiltonian.detuned(*offsets), sources=sources)

    @one_blas_thread()
    def advance(self, segment: Segment, carriers: Carriers, states: Array) -> None:
        """Evolve packed states of shape (inputs, levels^2, LANES) in place, with T1 and T2.

        `carriers` has a first phase for each lane.
        """
        rows, phases = self._rows(segment, carriers)
        tables = self._tables
        if has_joint_decay(self.noise):
            rows, tables = self._with_decay_of_waits(rows)
        terms = int(tables.spans[:, -1].max(initial=0))
        scratch = table_kernel.new_scratch(len(states), self.hamiltonian.levels, terms)

        self._turn_other_frames(states, -self._other_frames(segment, segment.entering, carriers))
        for first, stop in itertools.pairwise(sorted({0, *segment.noise_free})):
            acting = self.noise.scaled([each <= first for each in segment.noise_free])
            idle_states(self.hamiltonian, acting, (stop - first) / self.order.rate, states)
        batch = _FAMILY_ROWS if tables.families else len(rows.plays)
        for first in range(0, len(rows.plays), batch):
            part = rows.part(first, batch)
            plays, own_tables = tables.for_rows(part.plays, part.angles)
            own = plays, part.waits, part.turns, part.phase_rows
            table_kernel.advance(own, phases, own_tables, self._idling, states, scratch)
        self._turn_other_frames(states, self._other_frames(segment, segment.leaving, carriers))

    def columns(self, segment: Segment, carriers: Carriers) -> ComplexArray:
        """A segment's noise-free propagator on the computational states, in the logical frame.

        It has the shape (levels, states). `carriers` must have one first phase.
        """
        rows, phases = self._rows(segment, carriers)
        rows.waits[0] += max(segment.noise_free) / self.order.rate
        entering, leaving = (
            frame_turns(self.hamiltonian, self._other_frames(segment, each, carriers))[0]
            for each in (segment.entering, segment.leaving)
        )
        product = np.diag(entering.conj())[:, : self.hamiltonian.states]
        for first in range(0, len(rows.plays), _OPERATOR_ROWS):
            part = rows.part(first, _OPERATOR_ROWS)
            for step in self._row_unitaries(part, phases[part.phase_rows, 0]):
                product = step @ product
        return leaving[:, None] * product

    def _rows(self, segment: Segment, carriers: Carriers) -> tuple[_Rows, Array]:
        """A row for each pulse in a segment and one for its end, and the stacked carrier phases."""
        order = self.order
        own, waits = order.within(segment)
        stacked = [carriers.phases(qubit) for qubit in order.qubits]
        phases = np.concatenate(stacked) if len(stacked) > 1 else stacked[0]
        phase_rows = order.phase_rows[own]
        # These differences are the same in every lane. The first qubit's rows are stacked first.
        starting = np.append(phase_rows, segment.leaving[0])
        stopped = phases[phase_rows + 1, 0] - order.idle_advances[own]
        turns = phases[starting, 0] - np.append(phases[segment.entering[0], 0], stopped)
        plays, angles = np.append(order.plays[own], NO_PULSE), np.append(order.angles[own], 0.0)
        return _Rows(plays, waits, turns, starting, angles), phases

    def _with_decay_of_waits(self, rows: _Rows) -> tuple[_Rows, JoinedTables]:
        """The rows with a `wait_table` played before each wait, and all the tables for them."""
        waiting = np.flatnonzero(rows.waits)
        distinct, which = np.unique(rows.waits[waiting], return_inverse=True)
        keys = [(self.hamiltonian, self.noise, wait) for wait in distinct.tolist()]
        tables = [*pulse_table.many(self.sources), *wait_table.many(keys)]
        periods = [source.period for source in self.sources] + [math.tau] * len(keys)
        plays = np.insert(rows.plays, waiting, len(self.sources) + which)
        others = (np.insert(column, waiting, 0) for column in rows[1:])
        return _Rows._make([plays, *others]), JoinedTables.of(tables, periods)

    def _other_frames(self, segment: Segment, rows: Sequence[int], carriers: Carriers) -> Array:
        """Each qubit's carrier phase less the first qubit's, at some rows: (phases, qubits)."""
        phases = carriers.at(segment.qubits, rows)
        return (phases - phases[0]).T

    def _turn_other_frames(self, states: Array, phases: Array) -> None:
        if phases.any():
            packing.rephase(states, frame_turns(self.hamiltonian, phases).T)

    def _row_unitaries(self, rows: _Rows, phases: Array) -> ComplexArray:
        levels = self.hamiltonian.levels
        pulses = np.tile(np.eye(levels, dtype=complex), (len(phases), 1, 1))
        for index in set(rows.plays) - {NO_PULSE}:
            own = rows.plays == index
            pulses[own] = unitaries_at(self.sources[index], phases[own], rows.angles[own])
        cycles = np.outer(rows.waits, self.hamiltonian.energies) % 1
        before = frame_turns(self.hamiltonian, rows.turns[:, None]) * np.exp(-2j * np.pi * cycles)
        return pulses * before[:, None]

    @cached_property
    def _idling(self) -> tuple[Any, ...]:
        return tuple(Idling.of(self.hamiltonian, self.noise))

    @cached_property
    def _tables(self) -> JoinedTables:
        periods = [source.period for source in self.sources]
        return JoinedTables.of(pulse_table.many(self.sources), periods)


class _Rows(NamedTuple):
    """The `rows` of `table_kernel.advance`, and the angle of each pulse of a family."""

    plays: IndexArray
    waits: Array
    turns: Array
    phase_rows: IndexArray
    angles: Array

    def part(self, first: int, count: int) -> _Rows:
        return _Rows._make(column[first : first + count] for column in self)
