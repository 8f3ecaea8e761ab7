"""A coupled pair's evolution between its events. It is the counterpart of `segment_maps`.

An event on either qubit ends a segment of both. Each qubit has the five visible components of a
joined qubit, its packed 2 x 2 block and its leaked population, so a segment is a 25 x 25 matrix.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.lanes import lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Labels
from qiskit_lowfreq.pulses.phase_resolved import phase_period
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Event, Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE
from qiskit_lowfreq.simulation.propagation.pair_model import PairModel, Stretch
from qiskit_lowfreq.simulation.propagation.segment_maps import (
    COMPONENTS,
    check_trace,
    in_lanes,
    rounding_noise,
)
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.pair import STATES, frame_factors


class _Segment(NamedTuple):
    """The samples from one event to the next.

    `entering` and `leaving` hold the row of each qubit's `Carriers.phases` that is its logical
    frame there. A qubit that is not in an event already has the frame of its own next one.
    """

    start: int
    stop: int
    entering: tuple[int, ...]
    leaving: tuple[int, ...]


class PairEvolution:
    """The maps that take a pair from each event to the next; see `Evolution`."""

    def __init__(self, model: PairModel, timeline: Timeline) -> None:
        self.indices = model.indices
        self.qubits = model.pair.qubits
        self._model = model
        self._timeline = timeline
        events = [each for each in timeline.events if set(each.qubits) & set(self.indices)]
        self._events = sorted(events, key=lambda event: event.start)
        self._segments = self._all_segments()
        self._czs = [event for event in self._events if event.name == "cz"]
        cz_ends = [event.start + event.samples for event in self._czs]
        self._cuts = sorted({*(event.start for event in self._events), *cz_ends})
        self._propagation = model.propagation(timeline, self._cuts)
        self._noise = model.pair._noise(self._propagation.hamiltonian)

        own = model.pair._phase_period
        gates = model.gates(timeline)
        self.period = max([own, *(phase_period(own, rotation.played) for _, rotation in gates)])
        self._seen = self._segments[: self._count_seen()]
        self.duration = self._seen[-1].stop / timeline.grid.rate
        self.has_events = len(self._seen) > 1
        self.rounding_noise = max(
            rounding_noise(timeline.tracks[route.port], route.chain) for route in model.routes[:2]
        )

    def maps(self, first_phases: Array, offsets: Sequence[float] = (0.0, 0.0)) -> list[Array]:
        """See `Evolution.maps`. An output or an input is 5 a + b, for the qubits' components."""
        return in_lanes(lambda phases: self._lane_maps(phases, offsets), first_phases)

    @one_blas_thread()
    def unitaries(self, first_phase: float) -> list[ComplexArray]:
        """Each segment's noise-free propagator on the logical states, the first qubit fastest."""
        carriers = Carriers(self._timeline.tracks, np.array([first_phase]))
        blocks = []
        for segment in self._segments:
            block = np.diag(self._frame(carriers, segment.entering)[:STATES, 0].conj())
            for stretch, undone in self._stretches(segment, (0.0, 0.0)):
                columns = undone[:, None] * self._propagation.columns(stretch, carriers)
                block = columns[:STATES] @ block
            blocks.append(self._frame(carriers, segment.leaving)[:STATES] * block)
        return blocks

    def _all_segments(self) -> list[_Segment]:
        # The rows of `Carriers.phases` at each qubit's events, and at the circuit's end.
        tracks = [self._timeline.tracks[qubit] for qubit in self.indices]
        rows = [(1 + np.flatnonzero(track.plays == NO_PULSE)).tolist() for track in tracks]
        segments = []
        start, entering = 0, (0, 0)
        for event in [*self._events, None]:
            stop = self._timeline.samples if event is None else event.start
            leaving = rows[0][0], rows[1][0]
            segments.append(_Segment(start, stop, entering, leaving))
            start, entering = stop, leaving
            for own_rows, qubit in zip(rows, self.indices, strict=True):
                if event is not None and qubit in event.qubits:
                    del own_rows[0]
        return segments

    def _count_seen(self) -> int:
        """How many segments matter. Nothing sees what follows the last measurements."""
        unseen = 0
        for event in reversed(self._events):
            if event.name != "measure" or event.start < self._events[-1].start:
                break
            unseen += 1
        return len(self._segments) - unseen

    @one_blas_thread()
    def _lane_maps(self, first_phases: Array, offsets: Sequence[float]) -> list[Array]:
        hamiltonian = self._propagation.hamiltonian
        assert hamiltonian.labels is not None
        show, all_inputs = _visible(hamiltonian.labels)
        carriers = Carriers(self._timeline.tracks, first_phases)
        maps = []
        for number, segment in enumerate(self._seen):
            inputs = all_inputs if number else self._thermal_state() @ all_inputs
            states = lane_array(*inputs.shape)
            states[:] = inputs[..., None]
            packing.rephase(states, self._frame(carriers, segment.entering).conj())
            for stretch, undone in self._stretches(segment, offsets):
                self._propagation.advance(stretch, carriers, states)
                packing.rephase(states, undone[:, None])
            packing.rephase(states, self._frame(carriers, segment.leaving))
            rows = sum(len(track.plays) for track in self._timeline.tracks)
            check_trace(inputs, states, self._propagation.tolerance * rows)
            visible = (show @ states).T
            # A leaked state that the kept levels cannot hold stays as it is.
            absent = np.flatnonzero(~inputs.any(axis=1))
            visible[:, absent, absent] = 1.0
            maps.append(visible)
        return maps

    def _thermal_state(self) -> Array:
        excited = [qubit.thermal_population for qubit in self.qubits]
        first, second = ([1 - each, 0, 0, each, 0] for each in excited)
        return np.outer(first, second).reshape(1, -1)

    def _frame(self, carriers: Carriers, rows: tuple[int, ...]) -> ComplexArray:
        """Each level's factor from the lab to the logical frame: (levels, first phases)."""
        phases = [carriers.phases(q)[row] for q, row in zip(self.indices, rows, strict=True)]
        return frame_factors(self._propagation.hamiltonian, np.array(phases)).T

    def _stretches(
        self, segment: _Segment, offsets: Sequence[float]
    ) -> Iterator[tuple[Stretch, ComplexArray]]:
        """A segment's parts, cut where a CZ ends, each with factors to put on the levels after it.

        A CZ's error is its whole error. So its qubits have no noise during it, and where it joins
        the pair's own two qubits, the factors undo their ZZ.
        """
        inner = [cut for cut in self._cuts if segment.start < cut < segment.stop]
        for start, stop in itertools.pairwise([segment.start, *inner, segment.stop]):
            running = [cz for cz in self._czs if cz.start <= start < cz.start + cz.samples]
            is_noisy = [not any(qubit in cz.qubits for cz in running) for qubit in self.indices]
            each = [own.scaled(on) for own, on in zip(self._noise.qubits, is_noisy, strict=True)]
            noise = replace(self._noise, qubits=tuple(each))
            undone = np.ones(len(noise.labels), dtype=complex)
            if any(self._joins_the_pair(cz) for cz in running):
                seconds = (stop - start) / self._timeline.grid.rate
                undone[STATES - 1] = np.exp(2j * np.pi * self._model.pair.zz * seconds)
            if stop > start:
                acting = tuple(np.multiply(offsets, is_noisy).tolist())
                yield Stretch(start, stop, noise, acting), undone

    def _joins_the_pair(self, cz: Event) -> bool:
        return set(cz.qubits) == set(self.indices)


@lru_cache(maxsize=16)
def _visible(labels: Labels) -> tuple[Array, Array]:
    """From a packed state to its 25 components, and a packed state for each of those components.

    A qubit that has leaked goes on from its level 2.
    """
    first, second = np.array(labels).T
    size = max(3, np.max(labels) + 1)
    observables = np.zeros((COMPONENTS, size, size), dtype=complex)
    observables[:4, :2, :2] = packing.hermitian_basis(2)
    states = observables.copy()
    observables[4, 2:, 2:] = np.eye(size - 2)
    states[4, 2, 2] = 1.0

    def packed(on_one: ComplexArray) -> Array:
        both = on_one[:, None, first[:, None], first] * on_one[None, :, second[:, None], second]
        return (both.real + both.imag).reshape(COMPONENTS**2, -1)

    return packed(observables), packed(states)
