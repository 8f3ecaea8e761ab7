"""One qubit's evolution between its measurements, resets and CZs.

Each segment between two such events becomes a real matrix, from which `sampling` builds the
circuit. The events see only the *visible* components of a state: the packed qubit block, and then
the populations of the upper levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track
from qiskit_lowfreq.simulation.propagation.model import Model, Propagation
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.tables import LEAKED_SLACK

COMPONENTS = 5  # A joined qubit's state is its packed 2 x 2 block and its leaked population.


class Evolution:
    """The maps on visible components that take a qubit from each event to the next.

    Args:
        model: The qubit.
        timeline: The circuit.
        lumped: Whether to count all leaked population as level 2 at each event.
    """

    def __init__(self, model: Model, timeline: Timeline, lumped: bool) -> None:
        index = model.index
        self.indices = model.indices
        self.qubits = (model.qubit,)
        self.rounding_noise = rounding_noise(timeline.tracks[index], model.chain)
        self.period = model.period(timeline)
        self._model = model
        self._rate = timeline.grid.rate
        self._timeline = timeline
        self._propagation = model.propagation(timeline)
        self._segments = timeline.segments(index)
        events = [event for event in timeline.events if index in event.qubits]
        if events and events[-1].name == "measure":
            self._segments.pop()  # Nothing sees what follows.
        self.duration = self._segments[-1].end / self._rate
        self._row_count = sum(len(timeline.tracks[k].plays) for k in model.sources(timeline))
        self.has_events = len(self._segments) > 1

        levels = self._propagation.hamiltonian.levels
        visible = np.append(packing.qubit_entries(levels), packing.leaked_entries(levels))
        self._show = np.eye(levels**2)[visible]
        self._inputs = self._show[:COMPONENTS].copy() if lumped else self._show
        if lumped and levels > 2:
            self._show = np.vstack([self._show[:4], self._show[4:].sum(axis=0)])
        excited = model.qubit.thermal_population
        self._start = (1 - excited) * self._inputs[:1] + excited * self._inputs[3:4]

    def maps(self, first_phases: Array, offsets: Sequence[float] = (0.0,)) -> list[Array]:
        """The map of each segment, with T1 and T2.

        Args:
            first_phases: Carrier phases at the start of the circuit, in radians.
            offsets: Raises the frequency of each of `qubits`, in Hz.

        Returns:
            An array of shape (phases, outputs, inputs) for each segment. The first segment has
                only one input, the thermal state in which the qubit starts.
        """
        (offset,) = offsets
        propagation = self._propagation
        if offset:
            propagation = self._model.propagation(self._timeline, offset)
        return in_lanes(lambda phases: self._lane_maps(propagation, phases, offset), first_phases)

    def _lane_maps(
        self, propagation: Propagation, first_phases: Array, offset: float
    ) -> list[Array]:
        carriers = Carriers(self._timeline.tracks, first_phases)
        maps = []
        for segment in self._segments:
            inputs = self._inputs if segment.rows.start else self._start
            states = lane_array(*inputs.shape)
            states[:] = inputs[..., None]
            if offset and segment.noise_free:
                # A CZ's error already includes all noise, so undo the offset's turn during it.
                factors = np.ones((propagation.hamiltonian.levels, LANES), dtype=complex)
                factors[1] = np.exp(2j * np.pi * offset * segment.noise_free / self._rate)
                packing.rephase(states, factors)
            propagation.advance(segment, carriers, states)
            check_trace(inputs, states, propagation.tolerance * self._row_count)
            maps.append((self._show @ states).T)
        return maps


def in_lanes(lane_maps: Callable[[Array], list[Array]], first_phases: Array) -> list[Array]:
    """Each segment's maps at any number of phases, from a function that takes LANES of them."""
    padded = np.resize(first_phases, (math.ceil(len(first_phases) / LANES), LANES))
    blocks = map(lane_maps, padded)
    return [np.concatenate(parts)[: len(first_phases)] for parts in zip(*blocks, strict=True)]


def rounding_noise(track: Track, chain: SignalChain) -> float:
    """The standard deviation, in radians, of the rotation that a DAC's rounding adds up to."""
    converter = chain.converter
    if converter is None:
        return 0.0
    durations = np.array([each.pulse.duration for each in track.rotations])
    samples = converter.rate * durations[track.plays[track.plays != NO_PULSE]].sum()
    # Each sample is off by an independent amount, spread evenly over one step of the DAC.
    return 2 * math.pi * converter._step / converter.rate * math.sqrt(samples / 12)


def check_trace(before: Array, after: Array, tolerance: float) -> None:
    """Probabilities are renormalised later, which must never hide more than the tolerance."""
    populations = slice(None, None, math.isqrt(before.shape[1]) + 1)
    change = after[:, populations].sum(axis=1) - before[:, populations].sum(axis=1)[:, None]
    allowed = LEAKED_SLACK * tolerance  # Leaked inputs are tabulated more coarsely, by design.
    if not np.abs(change).max() <= allowed:
        raise RuntimeError(
            f"the simulation must conserve probability within {allowed:.0e}, but changed it by "
            f"{np.abs(change).max():.1e}; please report this circuit"
        )


@one_blas_thread()
def unitary_segments(model: Model, timeline: Timeline, first_phase: float) -> list[ComplexArray]:
    """A qubit's noise-free propagator from each event to the next, each (levels, levels)."""
    propagation = model.propagation(timeline)
    carriers = Carriers(timeline.tracks, np.array([first_phase]))
    return [propagation.unitary(each, carriers) for each in timeline.segments(model.index)]
