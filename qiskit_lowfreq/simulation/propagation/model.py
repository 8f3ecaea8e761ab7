"""One qubit as a job simulates it, and the choice between tables and the whole waveform."""

from __future__ import annotations

import math
from dataclasses import replace

from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import phase_period
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.scheduling.track import Track
from qiskit_lowfreq.simulation.propagation.tabulated import TabulatedPulses
from qiskit_lowfreq.simulation.propagation.whole_waveform import WholeWaveform
from qiskit_lowfreq.solvers.convergence import (
    PROBE_PHASES,
    Truncation,
    checked_hamiltonian,
    truncate,
)
from qiskit_lowfreq.solvers.dynamics import STEPS_PER_NATIVE_STEP
from qiskit_lowfreq.solvers.line.through_line import checked_engine
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import Played, play
from qiskit_lowfreq.solvers.tables import Source

Propagation = TabulatedPulses | WholeWaveform

_COARSE = 1e-6  # A tolerance that often takes two levels fewer, and so half the time.


class Model:
    """A qubit, its signal path and its solver. It serves one job, and learns what pulses need.

    `unseen` is the change in the final amplitudes that the job's shot noise would hide.
    """

    def __init__(
        self, qubit: Qubit, path: SignalChain, solver: str, tolerance: float, unseen: float = 0.0
    ) -> None:
        self.qubit = qubit
        self.path = path
        self.solver = solver
        self.tolerance = tolerance
        self._unseen = unseen
        self._coarse: dict[Rotation, Truncation] = {}
        self._fine: dict[Rotation, Hamiltonian] = {}
        self._engines: dict[Rotation, Engine] = {}

    def period(self, track: Track) -> float:
        """Of everything that happens to the qubit, in the starting carrier phase."""
        own = self.qubit.phase_period
        return max([own, *(phase_period(own, each.pulse) for each in track.rotations)])

    def propagation(self, track: Track, rate: float, offset: float = 0.0) -> Propagation:
        """Tables where the pulses do not overlap, and otherwise the whole waveform.

        `offset` raises the qubit's frequency, in Hz.
        """
        if any(self.path or each.predistortion is not None for each in track.rotations):
            engine = self._engine(track, rate).detuned(offset)
            return WholeWaveform(engine, Noise.of(self.qubit, engine.hamiltonian), track)
        hamiltonian = self._hamiltonian(track).detuned(offset)
        noise = Noise.of(self.qubit, hamiltonian)
        sources = [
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
        return TabulatedPulses(hamiltonian, noise, sources, track, rate, self.tolerance)

    def _hamiltonian(self, track: Track) -> Hamiltonian:
        """On enough levels for each of the track's pulses."""
        pulses = self._remembered_pulses(track)
        undriven = Hamiltonian.direct(self.qubit.energies, self.qubit.drive_matrix).truncated(2)
        needed = [self._levels_for(rotation, pulses) for rotation in track.rotations]
        return max(needed, key=lambda each: each.levels, default=undriven)

    def _levels_for(self, rotation: Rotation, pulses: float) -> Hamiltonian:
        """Fewer than the tolerance asks for, if so many pulses would still not show it."""
        if self._unseen and self.qubit._untruncated:
            if rotation not in self._coarse:
                self._coarse[rotation] = truncate(self.qubit, _probe(rotation).drives, _COARSE)
            if self._coarse[rotation].doubt < min(self._unseen / pulses, _COARSE):
                return self._coarse[rotation].hamiltonian
        if rotation not in self._fine:
            self._fine[rotation] = checked_hamiltonian(self.qubit, _probe(rotation), self.tolerance)
        return self._fine[rotation]

    def _remembered_pulses(self, track: Track) -> float:
        """How many pulses' errors can add up, before T1 and T2 make the qubit forget them."""
        memory = max(self.qubit.t1 or math.inf, self.qubit.t2 or math.inf)
        shortest = min((each.pulse.duration for each in track.rotations), default=1.0)
        return min(len(track.plays), memory / shortest)

    def _engine(self, track: Track, rate: float) -> Engine:
        """With enough levels, and short enough steps, for each of the track's pulses."""
        for rotation in track.rotations:
            if rotation not in self._engines:
                self._engines[rotation] = checked_engine(self.qubit, self.path, rotation, rate)
        needed = [self._engines[rotation] for rotation in track.rotations]
        tallest = max(needed, key=lambda each: each.hamiltonian.levels)
        substeps = max(each.substeps for each in needed)
        if self.solver == "dynamics":
            substeps *= STEPS_PER_NATIVE_STEP
        tolerance = max(self.tolerance, tallest.tolerance)
        return replace(tallest, substeps=substeps, solver=self.solver, tolerance=tolerance)


def _probe(rotation: Rotation) -> Played:
    return play(rotation.pulse, PROBE_PHASES, rotation.frame_frequency)
