"""A coupled pair as a job simulates it. It is the counterpart of `model.Model`.

Plain gates that do not overlap are looked up in `pair_tables`. Anything else is solved as one
waveform on both ports. Either way the state is in the lab frame, where the two qubits' virtual Zs
do nothing: they only move the carriers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.pulses.ports import ports_of
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.simulation.propagation import pair_tables, table_kernel
from qiskit_lowfreq.simulation.propagation.model import coarsest_tolerance, probed
from qiskit_lowfreq.simulation.propagation.pair_tables import GateSource, Offsets, detuned
from qiskit_lowfreq.simulation.propagation.tabulated import JoinedTables
from qiskit_lowfreq.solvers.dynamics import STEPS_PER_NATIVE_STEP
from qiskit_lowfreq.solvers.dyson.lindblad import nearest_unitary
from qiskit_lowfreq.solvers.interface import PortSignals
from qiskit_lowfreq.solvers.line.resolution import AIM
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.pair import (
    STATES,
    Gate,
    engine_for,
    levels_for,
    plain_signals,
)

_COARSEST_PATH = 1e-2
_NO_WAIT = 1e-15  # Seconds: the rounding residue of a gate that fills its samples.


class Stretch(NamedTuple):
    """The time from the sample `start` to before `stop`, with the noise that acts during it."""

    start: int
    stop: int
    noise: JointNoise
    offsets: Offsets


@dataclass(frozen=True)
class PairModel:
    """A pair, the signals that reach it, and its solver. The attributes are those of `Model`."""

    pair: Pair
    routes: tuple[Route, ...]
    solver: str
    tolerance: float
    unseen: float = 0.0

    @property
    def indices(self) -> tuple[int, int]:
        """Those of its qubits."""
        return self.pair.indices

    def gates(self, timeline: Timeline) -> list[Gate]:
        """The distinct gates of a circuit that reach the pair."""
        ports = {route.port for route in self.routes}
        return [
            (qubit, rotation)
            for qubit, track in enumerate(timeline.tracks)
            for rotation in track.rotations
            if ports & ports_of(rotation, qubit)
        ]

    def propagation(self, timeline: Timeline, cuts: Sequence[int]) -> PairPropagation:
        """What advances the pair's state through a circuit, between any two of the `cuts`."""
        gates = self.gates(timeline)
        rows = _Rows.of(timeline, gates)
        negligible = self.unseen / self._coherent_pulses(rows)
        aim = coarsest_tolerance(AIM, negligible)
        signals = [plain_signals(self.pair, self.routes, gate) for gate in gates]
        plain = [each for each in signals if each is not None]
        if len(plain) == len(gates) and not rows.overlap(cuts):
            return self._tabulated(rows, plain, aim, negligible)

        probes = tuple((qubit, each) for qubit, rotation in gates for each in probed(rotation))
        engine = engine_for(self.pair._hamiltonian, self.routes, probes, rows.rate, aim)
        if self.solver == "dynamics":
            substeps = STEPS_PER_NATIVE_STEP * engine.substeps
            engine = replace(engine, solver=self.solver, substeps=substeps)
        return PairWaveform(engine, sorted({qubit for qubit, _ in gates}))

    def _tabulated(
        self, rows: _Rows, signals: list[PortSignals], aim: float, negligible: float
    ) -> PairTables:
        full = self.pair._hamiltonian
        levels = max((levels_for(full, each, aim) for each in signals), default=STATES)
        hamiltonian = full.truncated(levels)
        tolerance = coarsest_tolerance(self.tolerance, negligible)
        noise = self.pair._noise(hamiltonian)
        sources = []
        for each in signals:
            # An error in the path changes the decay only by that share of the decay itself.
            path_aim = aim / max(noise.rate * each.duration, aim)
            decay_levels = min(levels_for(full, each, min(path_aim, _COARSEST_PATH)), levels)
            sources.append(
                GateSource(hamiltonian, noise, each, self.solver, tolerance, decay_levels)
            )
        return PairTables(hamiltonian, sources, rows, tolerance)

    def _coherent_pulses(self, rows: _Rows) -> float:
        """The number of gates whose errors can add up before T1 and T2 damp them; at least 1."""
        qubits = self.pair.qubits
        memory = max(max(each.t1 or math.inf, each.t2 or math.inf) for each in qubits)
        return max(min(len(rows.starts), memory / rows.durations.min(initial=1.0)), 1)


class _Rows(NamedTuple):
    """The pulses that reach a pair, in time order.

    Attributes:
        plays: The index of each pulse's gate.
        qubits: The qubit that plays it.
        track_rows: Its row in that qubit's track.
        starts: In samples.
        durations: In seconds.
        rate: Samples per second.
    """

    plays: IndexArray
    qubits: IndexArray
    track_rows: IndexArray
    starts: IndexArray
    durations: Array
    rate: float

    @classmethod
    def of(cls, timeline: Timeline, gates: list[Gate]) -> _Rows:
        parts = [np.zeros((4, 0), dtype=int)]
        for play, (qubit, rotation) in enumerate(gates):
            track = timeline.tracks[qubit]
            rows = np.flatnonzero(track.plays == track.rotations.index(rotation))
            parts.append(np.array(np.broadcast_arrays(play, qubit, rows, track.starts[rows])))
        columns = np.hstack(parts)
        plays, qubits, track_rows, starts = columns[:, np.argsort(columns[3], kind="stable")]
        durations = np.array([rotation.pulse.duration for _, rotation in gates])[plays]
        return cls(plays, qubits, track_rows, starts, durations, timeline.grid.rate)

    def overlap(self, cuts: Sequence[int]) -> bool:
        """Whether a pulse lasts beyond the start of the next, or across a cut."""
        later_cuts = np.append(cuts, math.inf)[np.searchsorted(cuts, self.starts, side="right")]
        room = np.minimum(np.append(self.starts[1:], math.inf), later_cuts) - self.starts
        return bool(np.any(self.durations - room / self.rate > _NO_WAIT))


class PairTables:
    """Plays a pair's gates from their tables, and idles exactly between them."""

    def __init__(
        self, hamiltonian: Hamiltonian, sources: list[GateSource], rows: _Rows, tolerance: float
    ) -> None:
        self.hamiltonian = hamiltonian
        self.tolerance = tolerance
        self._sources = sources
        self._rows = rows

    def advance(self, stretch: Stretch, carriers: Carriers, states: Array) -> None:
        """Evolve packed lab-frame states of shape (inputs, levels^2, LANES) in place."""
        plays, phases, waits = self._steps(stretch, carriers)
        changes = {"noise": stretch.noise, "offsets": stretch.offsets}
        used, plays = np.unique(plays, return_inverse=True)
        sources = [self._sources[each]._replace(**changes) for each in used if each >= 0]
        idle = detuned(self.hamiltonian, stretch.offsets)
        keys = [(idle, stretch.noise, waits[each]) for each in used if each < 0]
        tables = [*pair_tables.wait_table.many(keys), *pair_tables.gate_table.many(sources)]
        joined = JoinedTables.of(tables, [pair_tables.PERIOD] * len(tables))
        terms = int(joined.spans[:, -1].max(initial=0))
        scratch = table_kernel.new_scratch(len(states), self.hamiltonian.levels, terms)
        table_kernel.play_all(plays, phases, tuple(joined[:4]), states, scratch)

    def columns(self, stretch: Stretch, carriers: Carriers) -> ComplexArray:
        """The noise-free lab-frame propagator's first four columns, for one first phase."""
        plays, phases, waits = self._steps(stretch, carriers)
        series = [fourier.series(pair_tables.gate_samples(each)) for each in self._sources]
        product = np.eye(self.hamiltonian.levels, STATES, dtype=complex)
        for play, phase in zip(plays, phases[:, 0], strict=True):
            if play < 0:
                cycles = self.hamiltonian.energies * waits[play] % 1
                product = np.exp(-2j * np.pi * cycles)[:, None] * product
            else:
                basis = fourier.basis(phase, len(series[play]), pair_tables.PERIOD)
                product = nearest_unitary(np.tensordot(basis, series[play], axes=1)) @ product
        return product

    def _steps(self, stretch: Stretch, carriers: Carriers) -> tuple[IndexArray, Array, list[float]]:
        """The gates and the waits in turn, each step's carrier phases, and the distinct waits.

        A step is the index of a gate, or a negative index into the waits, which are in seconds.
        """
        rows = self._rows
        own = slice(*rows.starts.searchsorted([stretch.start, stretch.stop]))
        edges = np.concatenate([[stretch.start], rows.starts[own], [stretch.stop]])
        waits = np.diff(edges) / rows.rate - np.append(0.0, rows.durations[own])
        distinct, which = np.unique(waits, return_inverse=True)
        steps = np.empty(2 * len(waits) - 1, dtype=int)
        steps[::2] = which - len(distinct)
        steps[1::2] = rows.plays[own]
        phases = np.zeros((len(steps), carriers.count))
        for qubit in np.unique(rows.qubits[own]).tolist():
            played = np.flatnonzero(rows.qubits[own] == qubit)
            phases[1 + 2 * played] = carriers.phases(qubit)[1 + rows.track_rows[own][played]]
        lasts = np.ones(len(steps), dtype=bool)
        lasts[::2] = waits > _NO_WAIT
        return steps[lasts], phases[lasts], distinct.tolist()


class PairWaveform:
    """Solves all that reaches a pair as one waveform. It has the methods of `PairTables`."""

    def __init__(self, engine: Engine, sources: list[int]) -> None:
        self.hamiltonian = engine.hamiltonian
        self.tolerance = engine.tolerance
        self._engine = engine
        self._sources = sources

    def advance(self, stretch: Stretch, carriers: Carriers, states: Array) -> None:
        """See `PairTables.advance`."""
        start, stop, noise, offsets = stretch
        engine = self._engine.detuned(offsets[0], 0).detuned(offsets[1], 1)
        pulses = {each: carriers.pulses(each, start, stop) for each in self._sources}
        engine.advance(engine.waveform(pulses), noise, (start, start, stop), states)

    def columns(self, stretch: Stretch, carriers: Carriers) -> ComplexArray:
        """See `PairTables.columns`, except that a leaked state cannot go on from an earlier one."""
        start, stop = stretch[:2]
        pulses = {each: carriers.pulses(each, start, stop) for each in self._sources}
        (columns,) = self._engine.kets(self._engine.waveform(pulses), start, stop, STATES)
        gauge = self.hamiltonian.gauge
        return gauge.conj()[:, None] * columns * gauge[:STATES]


PairPropagation = PairTables | PairWaveform
