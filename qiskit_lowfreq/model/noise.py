"""The Lindblad model behind T1 and T2.

Mid-pulse, a percent or so of each qubit level sits virtually in the upper levels that the drive
couples it to. Noise that told those apart from their qubit level would turn that into leakage
which the device does not have. So each upper level has a *partner*, the qubit level that drives
it harder: it dephases together with its partner, and decays into it at 1 / T1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit


@dataclass(frozen=True)
class Noise:
    """Rates in 1/s.

    Attributes:
        relaxation: 1 / T1.
        dephasing: 1 / T2 - 1 / (2 T1).
        partners: For each level, 0 or 1. The qubit levels are their own partners.
        jumps: jumps[p, j] is the rate from level j into qubit level p.
    """

    relaxation: float
    dephasing: float
    partners: NDArray[np.int64]
    jumps: NDArray[np.float64]

    @classmethod
    def of(cls, qubit: Qubit) -> Noise:
        """The rates that follow from a qubit's T1, T2 and thermal population."""
        relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
        dephasing = max(1 / qubit.t2 - relaxation / 2, 0.0) if qubit.t2 else 0.0
        partners = np.argmax(np.abs(qubit.drive_matrix[:2]), axis=0)
        partners[:2] = 0, 1
        jumps = relaxation * np.array([partners == 0, partners == 1])
        excited = qubit.thermal_population
        jumps[:, :2] = relaxation * np.array([[0, 1 - excited], [excited, 0]])
        return cls(relaxation, dephasing, partners, jumps)

    def __bool__(self) -> bool:
        return self.relaxation > 0 or self.dephasing > 0

    def collapse_operators(self) -> list[NDArray[np.float64]]:
        """The operators L of the Lindblad equation, in 1/sqrt(s)."""
        basis = np.eye(len(self.partners))
        operators = [
            np.sqrt(rate) * np.outer(basis[target], basis[source])
            for (target, source), rate in np.ndenumerate(self.jumps)
            if rate
        ]
        if self.dephasing:
            operators.append(np.sqrt(2 * self.dephasing) * np.diag(self.partners))
        return operators

    def coherence_decay(self) -> NDArray[np.float64]:
        """The rate at which each off-diagonal element of an idle density matrix decays."""
        loss = self.jumps.sum(axis=0)
        return (loss[:, None] + loss) / 2 + self.dephasing * (
            self.partners[:, None] != self.partners
        )


def coherence_limit(duration: float, t1: float | None, t2: float | None) -> float:
    """The average gate error that T1 and T2 alone cause in `duration` seconds: 1 - F_decoh."""
    relaxation = 1 / t1 if t1 else 0.0
    decay = 1 / t2 if t2 else relaxation / 2
    return float(-np.expm1(-duration * relaxation) / 6 - np.expm1(-duration * decay) / 3)
