"""One qubit as a job simulates it, and the choice between tables and the whole waveform."""

from __future__ import annotations

from dataclasses import replace

from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.signal_path import SignalPath
from qiskit_lowfreq.pulses.phase_resolved import phase_period
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.simulation.tabulated import TabulatedPulses
from qiskit_lowfreq.simulation.whole_waveform import WholeWaveform
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.dynamics import STEPS_PER_NATIVE_STEP
from qiskit_lowfreq.solvers.playing import play
from qiskit_lowfreq.solvers.tables import Source
from qiskit_lowfreq.solvers.through_line import checked_engine
from qiskit_lowfreq.solvers.waveform import Engine
from qiskit_lowfreq.transpiler.track import Track

Propagation = TabulatedPulses | WholeWaveform


class Model:
    """A qubit, its signal path and its solver. It serves one job, and learns what pulses need."""

    def __init__(self, qubit: Qubit, path: SignalPath, solver: str, tolerance: float) -> None:
        self.qubit = qubit
        self.path = path
        self.solver = solver
        self.tolerance = tolerance
        self._hamiltonians: dict[Rotation, Hamiltonian] = {}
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
        for rotation in track.rotations:
            if rotation not in self._hamiltonians:
                played = play(rotation.pulse, PROBE_PHASES, rotation.frame_frequency)
                self._hamiltonians[rotation] = checked_hamiltonian(
                    self.qubit, played, self.tolerance
                )
        undriven = Hamiltonian.direct(self.qubit.energies, self.qubit.drive_matrix).truncated(2)
        needed = [self._hamiltonians[rotation] for rotation in track.rotations]
        return max(needed, key=lambda each: each.levels, default=undriven)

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
