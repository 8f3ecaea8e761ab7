"""One cluster as a job simulates it: a lone qubit, or qubits that are coupled.

`Propagator` finds the levels for a circuit's gates, and whether they have tails. Pulses that do not
overlap are looked up in tables (`tabulated.py`). Otherwise the waveform is solved from one event to
the next (`whole_waveform.py`).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route
from qiskit_lowfreq.pulses.gate_definition import GateDefinition
from qiskit_lowfreq.scheduling.timeline import Segment, Timeline
from qiskit_lowfreq.simulation.propagation.tabulated import PulseOrder, TabulatedPulses
from qiskit_lowfreq.simulation.propagation.whole_waveform import WholeWaveform
from qiskit_lowfreq.solvers.convergence import truncate_for_gate
from qiskit_lowfreq.solvers.dynamics import STEPS_PER_NATIVE_STEP
from qiskit_lowfreq.solvers.line.elimination import cheapest_engine
from qiskit_lowfreq.solvers.line.resolution import AIM
from qiskit_lowfreq.solvers.line.through_line import wanted_peak
from qiskit_lowfreq.solvers.playing import pulses_on_ports
from qiskit_lowfreq.solvers.propagator import Propagator
from qiskit_lowfreq.solvers.tables import Source

Propagation = TabulatedPulses | WholeWaveform

_SURVEYED_ANGLES = 16
_PROBED_ANGLES = 3
_COARSER = (1e-7, 1e-6)  # Few values, so that circuits share their tables.
_COARSEST_PATH = 1e-2  # The error in an amplitude, on the levels that a decay is solved on.


@dataclass(frozen=True)
class Model:
    """A cluster, its signal chains and its solver, for one job. It caches what each gate needs.

    Attributes:
        cluster: The qubits.
        routes: Every way by which a port's signal reaches them, their own ports' first.
        solver: "native" or "dynamics".
        tolerance: The error that the solver may make in each pulse.
        allowed_error: The change in the final amplitudes that the job's shot noise would hide.
            Fewer levels are used where the truncation error of a circuit stays below it.
    """

    cluster: Cluster
    routes: tuple[Route, ...]
    solver: str
    tolerance: float
    allowed_error: float = 0.0
    _cache: dict[Any, Any] = field(default_factory=dict, compare=False)

    @property
    def indices(self) -> tuple[int, ...]:
        """The indices of the cluster's qubits."""
        return self.cluster.indices

    def gates(self, timeline: Timeline) -> list[GateDefinition]:
        """The distinct gates of a circuit that reach the cluster, in the order of their qubits."""
        return timeline.gates_on({route.port for route in self.routes})

    def propagation(self, timeline: Timeline, segments: list[Segment]) -> Propagation:
        """Choose the levels and the method that evolve the cluster through a circuit's segments.

        Returns:
            `TabulatedPulses` where each pulse can be solved alone, and otherwise `WholeWaveform`.
        """
        cluster = self.cluster
        gates = self.gates(timeline)
        order = PulseOrder.of(timeline, self.indices, [g for g in gates if g.qubit in self.indices])
        coherent_pulses = self._coherent_pulses(timeline, gates)
        negligible = self.allowed_error / coherent_pulses
        # All uses of a family count for each of its probed pulses, which overstates their errors.
        uses = {
            each: min(timeline.tracks[gate.qubit].uses(gate.rotation), coherent_pulses)
            for gate in gates
            for each in probed(gate)
        }
        propagator = Propagator.for_gates(
            cluster,
            self.routes,
            list(uses),
            self.tolerance,
            timeline.grid.rate,
            overlapping=len(self.indices) > 1 and order.overlaps(segments),
            negligible=negligible,
            cache=self._cache,
        )
        if (engine := propagator.engine) is not None:
            if self.solver == "dynamics":
                substeps = STEPS_PER_NATIVE_STEP * engine.substeps
                engine = replace(engine, solver=self.solver, substeps=substeps)
            else:
                engine = cheapest_engine(engine, cluster, uses, self.allowed_error)
            sources = sorted({gate.qubit for gate in gates})
            return WholeWaveform(engine, cluster.noise(engine.hamiltonian), sources)

        hamiltonian = propagator.hamiltonian
        noise = cluster.noise(hamiltonian)
        tables = [self._table_source(hamiltonian, gate, negligible) for gate in gates]
        tolerance = max((source.tolerance for source in tables), default=self.tolerance)
        return TabulatedPulses(hamiltonian, noise, tolerance, tables, order)

    def _table_source(
        self, hamiltonian: Hamiltonian, gate: GateDefinition, negligible: float
    ) -> Source:
        """A gate's table, with the savings that are worth their while where tables are costly.

        A family is solved at a dozen angles or more, and coupled qubits on many levels. Their
        tables may take a coarser tolerance, up to an error that is `negligible` in each pulse.
        """
        rotation = gate.rotation
        noise = self.cluster.noise(hamiltonian, gate.duration)
        is_coupled = len(self.indices) > 1
        tolerance = self.tolerance
        if is_coupled or rotation.pulse._takes_angle:
            tolerance = max([tolerance, *(each for each in _COARSER if each <= negligible)])
        decay_levels = 0
        if is_coupled and noise:
            # An error in the path changes the decay only by that share of the decay itself.
            path_aim = min(max(AIM, tolerance) / (noise.rate * gate.duration), _COARSEST_PATH)
            needed = truncate_for_gate(self.cluster.without_noise(), gate, path_aim).hamiltonian
            decay_levels = min(needed.levels, hamiltonian.levels)
        period = max(self.cluster.phase_period, rotation.played._phase_period)
        pulse = rotation.pulse, rotation.frame_frequency, period
        on_ports = pulses_on_ports(self.cluster, gate)
        return Source(hamiltonian, noise, *pulse, self.solver, tolerance, on_ports, decay_levels)

    def _coherent_pulses(self, timeline: Timeline, gates: list[GateDefinition]) -> float:
        """The number of pulses whose errors can add up before T1 and T2 damp them; at least 1."""
        qubits = self.cluster.qubits
        memory = max(max(each.t1 or math.inf, each.t2 or math.inf) for each in qubits)
        shortest = min((gate.duration for gate in gates), default=1.0)
        rows = sum(len(timeline.tracks[qubit].plays) for qubit in {gate.qubit for gate in gates})
        return max(min(rows, memory / shortest), 1)


@lru_cache(maxsize=256)
def probed(gate: GateDefinition) -> tuple[GateDefinition, ...]:
    """The gates that decide the levels and the step: for a family, its strongest and a few more."""

    def members(count: int) -> list[GateDefinition]:
        return [gate.at(each.angle) for each in gate.rotation.members(count)]

    strongest = max(members(_SURVEYED_ANGLES), key=wanted_peak)
    return tuple(dict.fromkeys([strongest, *members(_PROBED_ANGLES)]))
