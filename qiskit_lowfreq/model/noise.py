"""The Lindblad model behind T1 and T2.

The collapse operators act on the levels of the Hamiltonian that is solved. Mid-pulse, a part of
each qubit level sits virtually in the upper levels that the drive couples it to: a percent in the
charge form, and 1e-5 in the flux form, whose levels follow the drive. Noise that told those apart
from their qubit level would turn that part into leakage which the device does not have. So each
upper level has a *partner*, the qubit level that drives it harder: it dephases together with its
partner, and decays into it at 1 / T1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.qubit import Qubit


@dataclass(frozen=True)
class Noise:
    """Decoherence on some number of levels. It is false if there is none.

    Attributes:
        relaxation: 1 / T1, in 1/s.
        dephasing: 1 / T2 - 1 / (2 T1), in 1/s.
        thermal_population: The share of level 1 at equilibrium.
        partners: For each level, 0 or 1. The qubit levels are their own partners.
    """

    relaxation: float
    dephasing: float
    thermal_population: float
    partners: tuple[int, ...]

    @classmethod
    def of(cls, qubit: Qubit, hamiltonian: Hamiltonian) -> Noise:
        """What a qubit's T1, T2 and thermal population mean on a Hamiltonian's levels."""
        relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
        dephasing = max(1 / qubit.t2 - relaxation / 2, 0.0) if qubit.t2 else 0.0
        upper_partners = np.argmax(np.abs(hamiltonian.coupling[:2, 2:]), axis=0).tolist()
        return cls(relaxation, dephasing, qubit.thermal_population, (0, 1, *upper_partners))

    def __bool__(self) -> bool:
        return self.relaxation > 0 or self.dephasing > 0

    def silenced(self) -> Noise:
        """No decoherence, on the same levels."""
        return Noise(0.0, 0.0, 0.0, self.partners)

    def jumps(self) -> Array:
        """Entry (p, j) is the rate from level j into qubit level p, in 1/s."""
        shares = np.equal.outer([0, 1], self.partners).astype(float)
        shares[:, :2] = [[0, 1 - self.thermal_population], [self.thermal_population, 0]]
        return self.relaxation * shares

    def collapse_operators(self) -> list[Array]:
        """The operators L of the Lindblad equation, in 1/sqrt(s)."""
        basis = np.eye(len(self.partners))
        operators = [
            np.sqrt(rate) * np.outer(basis[target], basis[source])
            for (target, source), rate in np.ndenumerate(self.jumps())
            if rate
        ]
        if self.dephasing:
            operators.append(np.sqrt(2 * self.dephasing) * np.diag(self.partners))
        return operators

    def coherence_decay(self) -> Array:
        """The rate at which each off-diagonal element of an idle density matrix decays."""
        loss = self.jumps().sum(axis=0)
        told_apart = np.not_equal.outer(self.partners, self.partners)
        return np.add.outer(loss, loss) / 2 + self.dephasing * told_apart
