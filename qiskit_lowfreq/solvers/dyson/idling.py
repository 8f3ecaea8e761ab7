"""The exact evolution of a cluster that is not driven, with T1 and T2.

One qubit has the closed form of `density.idle`. For several, the energies are split into a sum over
the qubits, which commutes with the dissipator, and a small rest such as ZZ, which does not. Only
that rest is exponentiated together with the dissipator, so the fast phases cost no precision.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import density


def idle_states(hamiltonian: Hamiltonian, noise: JointNoise, wait: float, states: Array) -> None:
    """Let packed lab-frame states wait in place. A negative `wait`, in seconds, has no noise."""
    if has_joint_decay(noise) and wait > 0:
        states[:] = joint_decay(hamiltonian, noise, wait) @ states
    idling = tuple(density.Idling.of(hamiltonian, noise))
    density.idle(states, idling, wait, 0.0, np.empty(hamiltonian.levels, complex))


def has_joint_decay(noise: JointNoise) -> bool:
    """Whether a wait needs `joint_decay`, since `density.idle` leaves its noise out."""
    return len(noise.qubits) > 1 and bool(noise)


def joint_decay(hamiltonian: Hamiltonian, noise: JointNoise, wait: float) -> Array:
    """The packed channel, (levels^2, levels^2), that makes a wait noisy if it is applied first."""
    rest, generator, blocks = _generator(hamiltonian, noise)
    channel = np.zeros_like(generator)
    for block in blocks:  # One entry for each row of the array, and all of one size.
        entries = block[:, :, None], block[:, None, :]
        channel[entries] = expm(wait * generator[entries])
    undone = np.exp(2j * np.pi * (rest * wait % 1))
    return packing.pack_channel(np.outer(undone, undone.conj()).reshape(-1, 1) * channel)


@lru_cache(maxsize=32)
def _generator(
    hamiltonian: Hamiltonian, noise: JointNoise
) -> tuple[Array, ComplexArray, list[IndexArray]]:
    """The rest of the energies in Hz, its Lindbladian, and that one's blocks, by their size."""
    excitations = hamiltonian.excitations
    is_in_level = np.hstack([np.eye(levels.max() + 1)[levels] for levels in excitations])
    of_each_level = np.linalg.lstsq(is_in_level, hamiltonian.energies, rcond=None)[0]
    rest = hamiltonian.energies - is_in_level @ of_each_level

    identity = np.eye(hamiltonian.levels)
    generator = np.diag(-2j * np.pi * np.subtract.outer(rest, rest).ravel())
    for jump in noise.collapse_operators():
        if jump.any():
            loss = jump.T @ jump
            generator += (
                np.kron(jump, jump) - (np.kron(loss, identity) + np.kron(identity, loss)) / 2
            )

    count, labels = connected_components(csr_array(generator != 0), directed=False)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    sizes = {len(each) for each in members}
    return rest, generator, [np.array([m for m in members if len(m) == size]) for size in sizes]
