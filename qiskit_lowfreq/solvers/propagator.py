"""Propagates pulses on a qubit, through its signal chain if it has one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, truncate
from qiskit_lowfreq.solvers.evolution import batch_columns
from qiskit_lowfreq.solvers.line.through_line import gate_columns_through, gate_rate, quiet_engine
from qiskit_lowfreq.solvers.line.trains import train_columns
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import play, play_fixed, play_resolved

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Propagator:
    """A qubit on a fixed number of levels, so that its results are smooth in a pulse's parameters.

    Attributes:
        hamiltonian: What is solved.
        period: Of the qubit's gates, in the carrier phase.
        tolerance: The solver's.
        engine: If there is a signal chain, what solves pulses through it.
    """

    hamiltonian: Hamiltonian
    period: float
    tolerance: float = TOLERANCE
    engine: Engine | None = None

    @classmethod
    def for_pulses(
        cls,
        qubit: Qubit,
        pulses: Sequence[AnyPulse],
        chain: SignalChain | None = None,
        tolerance: float = TOLERANCE,
    ) -> Propagator:
        """With enough levels for one pulse, or for several fixed ones of one duration."""
        fixed = [pulse for pulse in pulses if isinstance(pulse, Pulse)]
        if chain:
            strongest = max(
                fixed, key=lambda p: abs(p.amplitude) * (p.duration + abs(p.quadrature))
            )
            rotation = Rotation(strongest, 0.0, qubit.frequency)
            engine = quiet_engine(
                qubit, chain, rotation, gate_rate(chain, strongest.duration), tolerance
            )
            return cls(engine.hamiltonian, qubit.phase_period, tolerance, engine)
        if fixed:
            played = play_fixed(fixed, PROBE_PHASES, qubit.frequency)
        else:
            played = play(pulses[0], PROBE_PHASES, qubit.frequency)
        hamiltonian = truncate(qubit, played.drives, tolerance).hamiltonian
        return cls(hamiltonian, qubit.phase_period, tolerance)

    @property
    def frequency(self) -> float:
        """The qubit's, in Hz."""
        return self.hamiltonian.frequency

    def columns(self, pulses: Sequence[Pulse], phases: Array) -> ComplexArray:
        """What levels 0 and 1 become under pulses of one duration: (pulses, phases, levels, 2)."""
        if self.engine is not None:
            rotations = [Rotation(pulse, 0.0, self.frequency) for pulse in pulses]
            return np.array([gate_columns_through(self.engine, each, phases) for each in rotations])
        played = play_fixed(pulses, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)

    def columns_in_a_train(
        self, pulses: Sequence[Pulse], phases: Array, turn: float
    ) -> ComplexArray:
        """The same for one of many equal pulses, with a virtual Z of `turn` between each two."""
        if self.engine is None:
            return self.columns(pulses, phases)
        return train_columns(self.engine, pulses, phases, turn)

    def resolved_columns(self, resolved: Sequence[ResolvedPulse], phases: Array) -> ComplexArray:
        """For pulses with virtual Zs, each at one phase, on a perfect line: (pulses, levels, 2)."""
        played = play_resolved(resolved, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)[:, 0]
