"""`Cluster`: the qubits that are simulated as one system. A lone qubit is a cluster of one.

The solvers, the gate errors and the circuit simulator take a cluster, and ask it for its
Hamiltonian and its noise. They are written for any number of qubits, each with one drive port.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

from qiskit_lowfreq.model.chip.coupling import Coupling, dressed_hamiltonian
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise, Noise
from qiskit_lowfreq.model.qubit import Qubit

_FEWEST_LEVELS = 4


@dataclass(frozen=True)
class Cluster:
    """Qubits that couplings join, directly or through one another.

    Attributes:
        indices: The qubits' indices on the chip, ascending. Their ports have the same indices.
        qubits: Their bare models, with their noise.
        couplings: The indices of each two qubits that are coupled, with their `Coupling`.
    """

    indices: tuple[int, ...]
    qubits: tuple[Qubit, ...]
    couplings: tuple[tuple[tuple[int, int], Coupling], ...] = ()

    @classmethod
    def alone(cls, qubit: Qubit, index: int = 0) -> Cluster:
        """The cluster of one qubit that is coupled to no other."""
        return cls((index,), (qubit,))

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian on all the levels that a solver may use, computational states first."""
        if self.couplings:
            ((_, coupling),) = self.couplings
            return dressed_hamiltonian(*(qubit.circuit for qubit in self.qubits), coupling)
        (qubit,) = self.qubits
        if qubit._circuit is None or not qubit._untruncated:
            return Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
        return qubit._circuit.hamiltonian

    @property
    def fewest_levels(self) -> int:
        """How many levels a solver must keep. Levels that the user gave are the model itself."""
        is_untruncated = all(qubit._untruncated for qubit in self.qubits)
        return max(_FEWEST_LEVELS, self.states) if is_untruncated else self.qubits[0].levels

    @property
    def states(self) -> int:
        """The number of computational states."""
        return 2 ** len(self.qubits)

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Each qubit's dressed 0-1 frequency in Hz, while the others are in level 0."""
        energies = self.hamiltonian.energies
        return tuple(float(energies[2**position]) for position in range(len(self.qubits)))

    @property
    def phase_period(self) -> float:
        """The period of a fixed pulse's action in the carrier phase; see `Qubit.phase_period`."""
        return max(qubit.phase_period for qubit in self.qubits)

    def zz(self, first: int, second: int) -> float:
        """E11 - E10 - E01 + E00 of the two qubits with these indices on the chip, in Hz."""
        energies = self.hamiltonian.energies
        one, other = (2 ** self.indices.index(qubit) for qubit in (first, second))
        return float(energies[one + other] - energies[one] - energies[other])

    def noise(self, hamiltonian: Hamiltonian, duration: float = math.inf) -> JointNoise:
        """Each qubit's T1 and T2, on a truncation of the cluster's Hamiltonian.

        For a single pulse, give its `duration` in seconds; see `quasistatic.t2_during`.
        """
        bare = [Cluster.alone(qubit).hamiltonian for qubit in self.qubits]
        own_levels = bare if self.couplings else [hamiltonian]
        each = map(partial(Noise.of, duration=duration), self.qubits, own_levels)
        return JointNoise(tuple(each), tuple(map(tuple, hamiltonian.excitations.T.tolist())))

    def without_noise(self) -> Cluster:
        """The same cluster with no T1, T2, quasi-static noise or thermal population."""
        return replace(self, qubits=tuple(qubit.without_noise() for qubit in self.qubits))
