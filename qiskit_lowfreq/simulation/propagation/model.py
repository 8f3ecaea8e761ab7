"""One qubit as a job simulates it.

`Propagator` finds the levels for a circuit's pulses, and whether they have tails. Pulses without
tails are looked up in tables (`tabulated.py`); otherwise the waveform is solved from one event to
the next (`whole_waveform.py`).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from qiskit_lowfreq.model.line.signal_chain import Route
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import peak_drive, phase_period
from qiskit_lowfreq.pulses.ports import ports_of
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track
from qiskit_lowfreq.simulation.propagation.tabulated import TabulatedPulses
from qiskit_lowfreq.simulation.propagation.whole_waveform import WholeWaveform
from qiskit_lowfreq.solvers.dynamics import STEPS_PER_NATIVE_STEP
from qiskit_lowfreq.solvers.line.elimination import cheapest_engine
from qiskit_lowfreq.solvers.propagator import Propagator
from qiskit_lowfreq.solvers.tables import Source

Propagation = TabulatedPulses | WholeWaveform

_PROBED_ANGLES = 3
_COARSER = (1e-7, 1e-6)  # Few values, so that circuits share their tables.


class Model:
    """A qubit, its signal chain and its solver, for one job. It caches what each pulse needs.

    Args:
        qubit: The device.
        routes: Every way by which a port's signal reaches it, starting with its own.
        solver: "native" or "dynamics".
        tolerance: The solver's, for each pulse.
        unseen: The change in the final amplitudes that the job's shot noise would hide. Fewer
            levels are used where the truncation error of a circuit stays below it.
    """

    def __init__(
        self,
        qubit: Qubit,
        routes: tuple[Route, ...],
        solver: str,
        tolerance: float,
        unseen: float = 0.0,
    ) -> None:
        self.qubit = qubit
        self.routes = routes
        self.index, _, self.chain = routes[0]
        self.indices = (self.index,)
        self.solver = solver
        self.tolerance = tolerance
        self._unseen = unseen
        self._cache: dict[Any, Any] = {}

    def sources(self, timeline: Timeline) -> list[int]:
        """The qubits whose gates reach this one in a circuit, starting with itself."""
        reaching = timeline.sources({route.port for route in self.routes})
        return [self.index, *(each for each in reaching if each != self.index)]

    def period(self, timeline: Timeline) -> float:
        """The period of the qubit's evolution in the starting carrier phase, in radians."""
        own = self.qubit.phase_period
        gates = [r for each in self.sources(timeline) for r in timeline.tracks[each].rotations]
        return max([own, *(phase_period(own, each.played) for each in gates)])

    def propagation(self, timeline: Timeline, offset: float = 0.0) -> Propagation:
        """Tables where the pulses do not overlap, and otherwise the whole waveform.

        Args:
            timeline: The circuit.
            offset: Raises the qubit's frequency, in Hz, for a sample of quasi-static noise.

        Returns:
            What advances the qubit's state through each of its segments.
        """
        track = timeline.tracks[self.index]
        sources = self.sources(timeline)
        is_shared = len(sources) > 1 or any(each.cancellation for each in track.rotations)
        uses = self._coherent_uses(timeline, sources if is_shared else None)
        negligible = self._unseen / self._coherent_pulses(track)
        propagator = Propagator.for_gates(
            self.qubit,
            list(uses),
            self.chain,
            self.tolerance,
            timeline.grid.rate,
            negligible=negligible,
            cache=self._cache,
            routes=self.routes if is_shared else (),
        )
        if propagator.engine is not None:
            engine = propagator.engine
            if self.solver == "dynamics":
                substeps = STEPS_PER_NATIVE_STEP * engine.substeps
                engine = replace(engine, solver=self.solver, substeps=substeps)
            else:
                engine = cheapest_engine(engine, self.qubit, uses, self._unseen)
            engine = engine.detuned(offset)
            noise = Noise.of(self.qubit, engine.hamiltonian)
            return WholeWaveform(engine, noise, self.index, sources)

        hamiltonian = propagator.hamiltonian.detuned(offset)
        noise = Noise.of(self.qubit, hamiltonian)
        tables = [
            Source(
                hamiltonian,
                Noise.of(self.qubit, hamiltonian, rotation.pulse.duration),
                rotation.pulse,
                rotation.frame_frequency,
                phase_period(self.qubit.phase_period, rotation.played),
                self.solver,
                self._table_tolerance(rotation, negligible),
            )
            for rotation in track.rotations
        ]
        tolerance = max((source.tolerance for source in tables), default=self.tolerance)
        return TabulatedPulses(hamiltonian, noise, tables, timeline, self.index, tolerance)

    def _table_tolerance(self, rotation: Rotation, negligible: float) -> float:
        """The solver's tolerance, or for a family a coarser one that the shot noise would hide.

        A family is solved at a dozen angles or more, so its table is worth that saving.
        """
        if not isinstance(rotation.pulse, PulseFamily):
            return self.tolerance
        return coarsest_tolerance(self.tolerance, negligible)

    def _coherent_uses(
        self, timeline: Timeline, sources: list[int] | None
    ) -> dict[Rotation, float]:
        """How often each gate reaches the qubit, up to `_coherent_pulses`.

        With `sources`, their gates count too, and each gate names its qubit. All the uses of a
        family count for each of its probed pulses, which overstates their errors.
        """
        ports = {route.port for route in self.routes}
        found = {}
        for source in sources or [self.index]:
            track = timeline.tracks[source]
            played = track.plays[track.plays != NO_PULSE]
            counts = np.bincount(played, minlength=len(track.rotations))
            uses = np.minimum(counts, self._coherent_pulses(track))
            for rotation, count in zip(track.rotations, uses.tolist(), strict=True):
                if ports & ports_of(rotation, source):
                    named = rotation._replace(qubit=source) if sources else rotation
                    found.update(dict.fromkeys(probed(named), count))
        return found

    def _coherent_pulses(self, track: Track) -> float:
        """The number of pulses whose errors can add up before T1 and T2 damp them; at least 1."""
        memory = max(self.qubit.t1 or math.inf, self.qubit.t2 or math.inf)
        shortest = min((each.pulse.duration for each in track.rotations), default=1.0)
        return max(min(len(track.plays), memory / shortest), 1)


def coarsest_tolerance(tolerance: float, negligible: float) -> float:
    """A table's tolerance, raised as far as an error that is `negligible` in each pulse allows."""
    return max([tolerance, *(each for each in _COARSER if each <= negligible)])


@lru_cache(maxsize=256)
def probed(rotation: Rotation) -> tuple[Rotation, ...]:
    """The gates that decide the levels and the step: for a family, its strongest and a few more."""
    if not isinstance(rotation.pulse, PulseFamily):
        return (rotation,)
    frame = rotation.frame_frequency
    strongest = max(rotation.members(), key=lambda each: peak_drive(each.played, frame))
    return tuple(dict.fromkeys([strongest, *rotation.members(_PROBED_ANGLES)]))
