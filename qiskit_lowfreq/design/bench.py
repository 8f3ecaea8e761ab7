"""The model on which a fit or a map tries many pulses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.convergence import truncate
from qiskit_lowfreq.solvers.evolution import batch_columns
from qiskit_lowfreq.solvers.playing import Played, play_fixed, play_resolved

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Bench:
    """A qubit on a fixed number of levels, so that its results are smooth in a pulse's parameters.

    Attributes:
        hamiltonian: What is solved.
        period: Of the qubit's gates, in the carrier phase.
        tolerance: The solver's.
    """

    hamiltonian: Hamiltonian
    period: float
    tolerance: float = TOLERANCE

    @classmethod
    def for_gates(cls, qubit: Qubit, played: Played, tolerance: float = TOLERANCE) -> Bench:
        """With enough levels for these gates."""
        hamiltonian = truncate(qubit, played.drives, tolerance).hamiltonian
        return cls(hamiltonian, qubit.phase_period, tolerance)

    @property
    def frequency(self) -> float:
        """The qubit's, in Hz."""
        return self.hamiltonian.frequency

    def columns(
        self, pulses: Sequence[Pulse], phases: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """What levels 0 and 1 become under pulses of one duration: (pulses, phases, levels, 2)."""
        played = play_fixed(pulses, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)

    def resolved_columns(
        self, resolved: Sequence[ResolvedPulse], phases: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """The same for pulses with virtual Zs, each at one phase: (pulses, levels, 2)."""
        played = play_resolved(resolved, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)[:, 0]
