"""A coupled pair from scqubits' `HilbertSpace`, solved with no code of the package's."""

from functools import cache
from unittest.mock import patch

import numpy as np
import qutip
import scqubits
from scqubits.utils import spectrum_utils

# EJ, EC and EL of each qubit, the inductive and the capacitive coupling, and the kind of drive.
MIXING = (5.591, 0.980, 0.763), (6.271, 0.993, 1.155), 0.004, -0.038, "flux"
CAPACITIVE = (5.899, 0.973, 0.457), (5.768, 1.027, 0.684), 0.0, 0.224, "charge"
LOGICAL = [(0, 0), (1, 0), (0, 1), (1, 1)]


@cache
class ReferencePair:
    """Energies are in GHz. `ports` and `logical` are in the product of the bare levels."""

    def __init__(self, first, second, inductive, capacitive, drive, levels=10):
        circuits = [
            scqubits.Fluxonium(*each, 0.5, cutoff=130, truncated_dim=levels)
            for each in (first, second)
        ]
        space = scqubits.HilbertSpace(circuits)
        for strength, name in [(inductive, "phi_operator"), (capacitive, "n_operator")]:
            one, other = (getattr(each, name) for each in circuits)
            space.add_interaction(g_strength=strength, op1=one, op2=other)
        # scqubits refuses the sparse arrays into which a new QuTiP converts its own operators.
        with patch.object(spectrum_utils, "Qobj_to_scipy_csc_matrix", qutip.Qobj.full):
            self.energies, self.vectors = np.linalg.eigh(space.hamiltonian().full())
        self.energies -= self.energies[0]
        operator = "phi_operator" if drive == "flux" else "n_operator"
        ports = [scqubits.identity_wrap(getattr(c, operator), c, circuits).full() for c in circuits]
        self.ports = [ports[0] / abs(ports[0][0, levels]), ports[1] / abs(ports[1][0, 1])]
        self.indices = [np.abs(self.vectors[a * levels + b]).argmax() for a, b in LOGICAL]
        # Each port's element on its own qubit is positive.
        for port, lower, upper in [(0, 0, 1), (1, 0, 2), (0, 2, 3)]:
            below, above = self.vectors[:, [self.indices[lower], self.indices[upper]]].T
            element = above.conj() @ self.ports[port] @ below
            self.vectors[:, self.indices[upper]] *= element / abs(element)
        self.logical = self.vectors[:, self.indices]

    @property
    def frequencies_and_zz(self):
        _, first, second, both = 1e9 * self.energies[self.indices]
        return first, second, both - first - second

    def played(self, schedule, drives=None, step=2e-12):
        """The logical block that a schedule's two signals make, by the split-operator method."""
        drives = drives or schedule.drive
        count = round(schedule.duration / step)
        step = schedule.duration / count
        times = (np.arange(count) + 0.5) * step
        # The two ports commute, so one basis makes both diagonal.
        basis = np.linalg.eigh(self.ports[0] + np.sqrt(2) * self.ports[1])[1]
        values = np.array([np.diag(basis.conj().T @ port @ basis).real for port in self.ports])
        kicks = 2 * np.pi * step * np.transpose([drives(times, port) for port in range(2)])
        dressed = basis.conj().T @ self.vectors
        half = np.exp(-1j * np.pi * 1e9 * step * self.energies)
        free = (dressed * half**2) @ dressed.conj().T
        states = dressed[:, self.indices] / half[self.indices]
        for kick in kicks:
            states = np.exp(-1j * kick @ values)[:, None] * (free @ states)
        lab = half[self.indices, None] * (dressed[:, self.indices].conj().T @ states)
        first = np.exp(-1j * schedule.carrier_phase * np.sum(LOGICAL, axis=1))
        last = np.exp(1j * np.dot(LOGICAL, [schedule.final_phase(k) for k in range(2)]))
        return last[:, None] * lab * first

    def populations(self, schedule, t1, t2, levels=14):
        """QuTiP's master equation from the ground state, with noise on the logical states."""
        times = np.linspace(0, schedule.duration, round(schedule.duration * 1e11))
        kept = self.vectors[:, :levels]
        hamiltonian = [qutip.Qobj(np.diag(2 * np.pi * self.energies[:levels]))]
        for index, port in enumerate(self.ports):
            signal = 2e-9 * np.pi * schedule.drive(times, index)
            coefficient = qutip.coefficient(signal, tlist=1e9 * times)
            hamiltonian.append([qutip.Qobj(kept.conj().T @ port @ kept), coefficient])
        embed = np.eye(levels)[:, self.indices]
        jumps = []
        for order, own_t1, own_t2 in zip((-1, 1), t1, t2, strict=True):
            lowering = np.sqrt(1e-9 / own_t1) * np.array([[0, 1], [0, 0]])
            dephasing = np.sqrt(2e-9 * (1 / own_t2 - 0.5 / own_t1)) * np.diag([0, 1])
            for single in (lowering, dephasing):
                jumps.append(qutip.Qobj(embed @ np.kron(*[single, np.eye(2)][::order]) @ embed.T))
        options = {"atol": 1e-9, "rtol": 1e-8, "nsteps": 10**8, "max_step": 0.2}
        span = [0, 1e9 * times[-1]]
        result = qutip.mesolve(hamiltonian, qutip.fock_dm(levels, 0), span, jumps, options=options)
        return result.final_state.diag().real[self.indices]
