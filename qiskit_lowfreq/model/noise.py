"""The collapse operators behind T1 and T2, which are all that a solver knows of noise.

They act on the levels of the Hamiltonian that is solved. During a pulse, the drive mixes upper
levels into each qubit level: a percent of population in the charge form, and 1e-5 in the flux
form, whose levels follow the drive. If dephasing acted on a qubit level but not on the upper levels
mixed into it, it would cause leakage that the device does not have. So each upper level has a
*partner*, the qubit level that is coupled to it more strongly. It dephases together with its
partner, and decays into it at 1 / T1.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.quasistatic import t2_during
from qiskit_lowfreq.model.qubit import Qubit


class Dissipator(Hashable, Protocol):
    """The noise in a Lindblad equation. It must be hashable, because solvers cache by it."""

    @property
    def rate(self) -> float:
        """Roughly the fastest rate of decay, in 1/s. It guides the choice of a time step."""

    def collapse_operators(self) -> Sequence[NDArray[Any]]:
        """The operators L, each of shape (levels, levels), in 1/sqrt(s)."""


@dataclass(frozen=True)
class Noise:
    """The `Dissipator` of one qubit on some number of levels. It is false if there is no noise.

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
    def of(cls, qubit: Qubit, hamiltonian: Hamiltonian, duration: float = math.inf) -> Noise:
        """The `Noise` that a qubit's T1, T2 and thermal population give on a Hamiltonian.

        The Hamiltonian must be of one qubit with one port. Give the `duration` of a single pulse,
        in seconds, for the T2 of `t2_during`.
        """
        if hamiltonian.labels is not None or hamiltonian.ports > 1:
            raise ValueError(
                f"hamiltonian must be that of one qubit with one port, got {hamiltonian.ports} "
                f"ports and the labels {hamiltonian.labels}; use JointNoise"
            )
        relaxation = 1 / qubit.t1 if qubit.t1 else 0.0
        t2 = t2_during(qubit, duration)
        dephasing = max(1 / t2 - relaxation / 2, 0.0) if t2 else 0.0
        upper_partners = np.argmax(np.abs(hamiltonian.couplings[0, :2, 2:]), axis=0).tolist()
        return cls(relaxation, dephasing, qubit.thermal_population, (0, 1, *upper_partners))

    def __bool__(self) -> bool:
        return self.relaxation > 0 or self.dephasing > 0

    @property
    def rate(self) -> float:
        """The sum of the relaxation and dephasing rates, in 1/s, which guides the time step."""
        return self.relaxation + self.dephasing

    def scaled(self, factor: float) -> Noise:
        """The same noise with its rates multiplied by a factor."""
        return replace(self, relaxation=factor * self.relaxation, dephasing=factor * self.dephasing)

    def jumps(self) -> Array:
        """Entry (p, j) is the rate from level j into qubit level p, in 1/s."""
        shares = np.equal.outer([0, 1], self.partners).astype(float)
        shares[:, :2] = [[0, 1 - self.thermal_population], [self.thermal_population, 0]]
        return self.relaxation * shares

    def collapse_operators(self) -> list[Array]:
        """The operators L of the Lindblad equation, in 1/sqrt(s).

        Each of the `jumps` has sqrt(rate) |p><j|. Dephasing has sqrt(2 dephasing) times the
        projector on level 1 and on the upper levels whose partner it is.
        """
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
        """The decay rate of each off-diagonal element of an idle density matrix, in 1/s."""
        loss = self.jumps().sum(axis=0)
        partners_differ = np.not_equal.outer(self.partners, self.partners)
        return np.add.outer(loss, loss) / 2 + self.dephasing * partners_differ


@dataclass(frozen=True)
class JointNoise:
    """The `Dissipator` of a cluster, each of whose qubits decoheres on its own.

    A qubit's collapse operators act on its own label of the dressed levels, and leave the other
    labels as they are. It is false if there is no noise.

    Attributes:
        qubits: Each qubit's noise, on at least as many levels as its labels reach.
        labels: For each level of the `Hamiltonian`, the level of each qubit that it stands for.
    """

    qubits: tuple[Noise, ...]
    labels: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        needed = (np.max(self.labels, axis=0) + 1).tolist()
        given = [len(noise.partners) for noise in self.qubits]
        if len(given) != len(needed) or np.less(given, needed).any():
            raise ValueError(f"qubits must have noise on at least {needed} levels, got {given}")

    def __bool__(self) -> bool:
        return any(self.qubits)

    @property
    def rate(self) -> float:
        """The sum of all the qubits' decay rates, in 1/s, which guides the time step."""
        return sum(noise.rate for noise in self.qubits)

    def scaled(self, factors: Sequence[float]) -> JointNoise:
        """The same noise with each qubit's rates multiplied by its own factor."""
        return replace(self, qubits=tuple(map(Noise.scaled, self.qubits, factors)))

    def truncated(self, levels: int) -> JointNoise:
        """The same noise on the first `levels` levels."""
        return replace(self, labels=self.labels[:levels])

    def collapse_operators(self) -> list[Array]:
        """Each qubit's operators times the identity on the others, in 1/sqrt(s)."""
        labels = np.array(self.labels)
        operators = []
        for qubit, noise in enumerate(self.qubits):
            own = labels[:, qubit]
            others = np.delete(labels, qubit, axis=1)
            others_stay = (others[:, None] == others).all(axis=-1)
            operators += [
                each[np.ix_(own, own)] * others_stay for each in noise.collapse_operators()
            ]
        return operators
