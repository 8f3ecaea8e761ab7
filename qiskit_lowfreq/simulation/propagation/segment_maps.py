"""A cluster's evolution between the measurements, resets and CZs on any of its qubits.

Each segment between two such events becomes a real matrix, from which `sampling` builds the
circuit. The events see only the *visible* components of each qubit: its packed 2 x 2 block, and
then the populations of its upper levels. A cluster's components are the products of its qubits',
with the last qubit's running fastest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Labels
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Segment, Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track
from qiskit_lowfreq.simulation.propagation.model import Model, Propagation
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.tables import LEAKED_SLACK

COMPONENTS = 5  # A joined qubit's state is its packed 2 x 2 block and its leaked population.


class Evolution:
    """The maps on visible components that take a cluster from each event to the next.

    Args:
        model: The cluster, with its signal chains and its solver.
        timeline: The scheduled circuit.
        lumped: Whether to count all of a qubit's leaked population as level 2 at each event.

    Attributes:
        qubits: The models of the cluster's qubits.
        period: The period of the maps in the starting carrier phase, in radians.
        duration: The time in seconds until the last measurement, or else the circuit's end.
        has_events: Whether an event comes before that time.
        rounding_noise: The standard deviation of the rotation that a DAC's rounding adds up to.
    """

    def __init__(self, model: Model, timeline: Timeline, lumped: bool = True) -> None:
        self._cluster = cluster = model.cluster
        self._timeline = timeline
        self._segments = timeline.segments(cluster.indices)
        self._propagation = model.propagation(timeline, self._segments)
        self._observable = self._segments[: len(self._segments) - self._count_last_measurements()]
        self._show, self._inputs = _visible(self._propagation.noise.labels, lumped)

        gates = model.gates(timeline)
        players = {*cluster.indices, *(gate.qubit for gate in gates)}
        self._row_count = sum(len(timeline.tracks[qubit].plays) for qubit in players)
        own = cluster.phase_period
        self.qubits = cluster.qubits
        self.period = max([own, *(max(own, gate.rotation.played._phase_period) for gate in gates)])
        self.duration = self._observable[-1].end / timeline.grid.rate
        self.has_events = len(self._observable) > 1
        self.rounding_noise = max(
            rounding_noise(timeline.tracks[route.port], route.chain)
            for route in model.routes[: len(cluster.indices)]
        )

    @one_blas_thread()
    def maps(self, first_phases: Array, offsets: Sequence[float] = ()) -> list[Array]:
        """The map of each segment that a measurement could see, with T1 and T2.

        Args:
            first_phases: Carrier phases at the start of the circuit, in radians.
            offsets: Raises the frequency of each of `qubits`, in Hz.

        Returns:
            An array of shape (phases, outputs, inputs) for each segment. The first segment has
                only one input, the thermal state in which the qubits start.
        """
        propagation = self._propagation.detuned(*offsets) if any(offsets) else self._propagation
        in_lanes = np.resize(first_phases, (math.ceil(len(first_phases) / LANES), LANES))
        blocks = [self._lane_maps(propagation, phases, offsets) for phases in in_lanes]
        return [np.concatenate(parts)[: len(first_phases)] for parts in zip(*blocks, strict=True)]

    @one_blas_thread()
    def unitaries(self, first_phase: float) -> list[ComplexArray]:
        """Each segment's noise-free propagator on the computational states, in Qiskit's order."""
        carriers = Carriers(self._timeline.tracks, np.array([first_phase]))
        states = self._cluster.states
        return [
            self._propagation.columns(each, carriers)[:states] * self._undone(each, ())[:states]
            for each in self._segments
        ]

    def _lane_maps(
        self, propagation: Propagation, first_phases: Array, offsets: Sequence[float]
    ) -> list[Array]:
        carriers = Carriers(self._timeline.tracks, first_phases)
        maps = []
        for number, segment in enumerate(self._observable):
            inputs = self._inputs if number else self._thermal_state() @ self._inputs
            states = lane_array(*inputs.shape)
            states[:] = inputs[..., None]
            if segment.czs:
                packing.rephase(states, self._undone(segment, offsets)[:, None])
            propagation.advance(segment, carriers, states)
            check_trace(inputs, states, propagation.tolerance * self._row_count)
            visible = (self._show @ states).T
            # A leaked state that the kept levels cannot hold stays as it is.
            absent = np.flatnonzero(~inputs.any(axis=1))
            visible[:, absent, absent] = 1.0
            maps.append(visible)
        return maps

    def _undone(self, segment: Segment, offsets: Sequence[float]) -> ComplexArray:
        """Factors on the levels that undo what the CZs at a segment's start already account for.

        A CZ's error is its whole error. So quasi-static noise does not act on its qubits meanwhile,
        and nor does the ZZ between them.
        """
        is_excited = self._propagation.hamiltonian.excitations == 1
        cycles = np.zeros(is_excited.shape[1])
        if any(offsets):
            cycles += np.multiply(offsets, segment.noise_free) @ is_excited
        for both, samples in segment.czs:
            if set(both) <= set(segment.qubits):
                first, second = (is_excited[segment.qubits.index(qubit)] for qubit in both)
                cycles += self._cluster.zz(*both) * samples * (first & second)
        return np.exp(2j * np.pi * cycles / self._timeline.grid.rate)

    def _thermal_state(self) -> Array:
        """The state in which the qubits start, as one row of visible components."""
        each = np.zeros((len(self.qubits), round(len(self._inputs) ** (1 / len(self.qubits)))))
        each[:, 3] = [qubit.thermal_population for qubit in self.qubits]
        each[:, 0] = 1 - each[:, 3]
        return reduce(np.kron, each)[None]

    def _count_last_measurements(self) -> int:
        """How many measurements end the cluster's events together. Nothing sees what follows."""
        events = self._timeline.events_on(self._cluster.indices)
        is_last = [each.name == "measure" and each.start == events[-1].start for each in events]
        return [*reversed(is_last), False].index(False)


@lru_cache(maxsize=32)
def _visible(labels: Labels, lumped: bool) -> tuple[Array, Array]:
    """The matrix from a packed state to its visible components, and a packed state for each.

    With `lumped`, a qubit that has leaked goes on from its level 2.
    """
    of_qubits = np.transpose(labels)
    # Aer and the CZ take all coupled qubits to have a leaked component, driven or not.
    size = max(of_qubits.max() + 1, 3 if len(of_qubits) > 1 else 2)
    block = np.pad(packing.hermitian_basis(2), [(0, 0), (0, size - 2), (0, size - 2)])
    leaked = np.eye(size)[2:, None] * np.eye(size)
    states = np.concatenate([block, leaked[:1] if lumped else leaked])
    observables = states.copy()
    if lumped:
        observables[4:] = leaked.sum(axis=0)

    def packed(on_one: NDArray) -> Array:
        product: NDArray = np.ones((1, len(labels), len(labels)))
        for levels in of_qubits:
            factor = on_one[:, levels[:, None], levels]
            product = (product[:, None] * factor).reshape(-1, *factor.shape[1:])
        return (product.real + product.imag).reshape(len(product), -1)

    return packed(observables), packed(states)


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
