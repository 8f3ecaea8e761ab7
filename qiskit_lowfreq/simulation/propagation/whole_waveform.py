"""Plays all that reaches a cluster as one waveform from each event to the next.

This serves pulses that overlap: those that a line, a DAC or a predistortion spreads out, those that
leak in from other qubits, and those that coupled qubits play at once. `tabulated` serves the rest.
A pulse that starts before a measurement, a reset or a CZ acts before it in full, with its tail.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Segment
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.frames import frame_factors, frame_turns
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform


@dataclass(frozen=True)
class WholeWaveform:
    """Evolves a cluster through its segments. It has the methods of `TabulatedPulses`.

    Attributes:
        engine: What solves the waveform.
        noise: On the engine's levels.
        sources: The qubits whose pulses reach the cluster.
    """

    engine: Engine
    noise: JointNoise
    sources: list[int]

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The cluster on the levels that are solved."""
        return self.engine.hamiltonian

    @property
    def tolerance(self) -> float:
        """The largest error that one pulse may add to an entry."""
        return self.engine.tolerance

    def detuned(self, *offsets: float) -> WholeWaveform:
        """A copy in which each qubit's frequency is raised by its offset, in Hz."""
        return replace(self, engine=self.engine.detuned(*offsets))

    def advance(self, segment: Segment, carriers: Carriers, states: Array) -> None:
        """Evolve packed states through a segment in place, with T1 and T2.

        `states` has the shape (inputs, levels^2, LANES), and `carriers` a first phase for each
        lane.
        """
        entering, leaving = _logical_phases(segment, carriers)
        waveform = self._waveform(segment, carriers)
        span = segment.start, segment.end
        packing.rephase(states, frame_factors(self.hamiltonian, entering).T.conj())
        self.engine.advance(waveform, self.noise, *span, states, segment.noise_free)
        packing.rephase(states, frame_factors(self.hamiltonian, leaving).T)

    def columns(self, segment: Segment, carriers: Carriers) -> ComplexArray:
        """A segment's noise-free propagator on the computational states, in the logical frame.

        It has the shape (levels, states). `carriers` must have one first phase.
        """
        phases = _logical_phases(segment, carriers)
        (before,), (after,) = (frame_turns(self.hamiltonian, each) for each in phases)
        states = self.hamiltonian.states
        waveform = self._waveform(segment, carriers)
        (lab,) = self.engine.kets(waveform, segment.start, segment.end, states)
        return after[:, None] * lab * before[:states].conj()

    def _waveform(self, segment: Segment, carriers: Carriers) -> Waveform:
        span = segment.start, segment.end
        return self.engine.waveform({each: carriers.pulses(each, *span) for each in self.sources})


def _logical_phases(segment: Segment, carriers: Carriers) -> list[Array]:
    """The qubits' carrier phases at a segment's start and at its end: (first phases, qubits)."""
    return [carriers.at(segment.qubits, rows).T for rows in (segment.entering, segment.leaving)]
