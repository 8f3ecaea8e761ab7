"""What a solver sees of a device: a finite number of levels, and how each port couples to them.

A `Qubit` describes a circuit. A `Hamiltonian` is the matrix model that is solved for it, or for
several coupled qubits in their dressed basis.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray

Labels = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(t) = sum_j w_j |j><j| + sum_p s_p(t) C_p, with one term for each drive port p.

    In the *direct form*, s_p is the port's drive D_p, and C_p is its drive matrix N_p.

    The *flux form* serves a charge drive. With X the flux matrix, scaled so that
    N = i [H0, X] / w01, the unitary exp(i D X / w01) turns H0 + D N into

        H0 - (dD/dt) X / w01 - shift D^2.

    The last term is the same for every level. On all levels the two forms are equal, but the flux
    form needs far fewer, because the charge form builds that term out of the upper levels. With
    several ports, each has its own X. Those commute, and w01 is that of the first qubit.

    Hamiltonians with equal values are equal, and so share cached tables.

    Attributes:
        energies: w_j / 2 pi in Hz, of shape (levels,).
        coupling: The matrices C_p, of shape (ports, levels, levels), in a gauge in which they are
            real if they can be. With one port, the first axis may be left out.
        gauge: The phase factors g that lead back to the device's own gauge: X = g C g^+.
        shift: In seconds. None marks the direct form.
        labels: For each level, the level of each qubit that it stands for, such as (1, 0). They
            say where the qubit states lie and how the drive frame turns. None means a single
            qubit, whose level j has the label (j,).
    """

    energies: Array
    coupling: NDArray[Any]
    gauge: ComplexArray
    shift: float | None = None
    labels: Labels | None = None

    def __post_init__(self) -> None:
        square = (self.levels, self.levels)
        if self.coupling.ndim > 3 or self.coupling.shape[-2:] != square:
            raise ValueError(
                f"coupling must hold one matrix of shape {square} for each port, "
                f"got shape {self.coupling.shape}"
            )
        if self.labels is not None:
            _check_labels(self.labels, self.levels)

    @classmethod
    def direct(
        cls, energies: Array, drive_matrix: NDArray[Any], labels: Labels | None = None
    ) -> Hamiltonian:
        """The direct form, for one drive matrix or for a stack with one for each port."""
        return cls(energies, drive_matrix, np.ones(len(energies), dtype=complex), None, labels)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.energies)

    @property
    def couplings(self) -> NDArray[Any]:
        """The matrices C_p, always of shape (ports, levels, levels)."""
        return self.coupling.reshape(-1, self.levels, self.levels)

    @property
    def ports(self) -> int:
        """The number of drive ports."""
        return len(self.couplings)

    @cached_property
    def excitations(self) -> IndexArray:
        """The labels as an array n of shape (qubits, levels).

        With a carrier phase c_q for each qubit, the drive frame is exp(i sum_q c_q n_q).
        """
        return np.arange(self.levels)[None] if self.labels is None else np.array(self.labels).T

    @cached_property
    def qubit_states(self) -> tuple[int, ...]:
        """The levels that are the computational states, in Qiskit's order: qubit 0 runs fastest."""
        if self.labels is None:
            return (0, 1)
        return tuple(self.labels.index(bits) for bits in _computational(len(self.labels[0])))

    @property
    def states(self) -> int:
        """The number of computational states."""
        return len(self.qubit_states)

    @property
    def frequency(self) -> float:
        """The 0-1 transition frequency of the first qubit, in Hz."""
        ground, excited = self.qubit_states[:2]
        return float(self.energies[excited] - self.energies[ground])

    @cached_property
    def spectral_width(self) -> float:
        """The largest transition frequency, in Hz."""
        return float(np.ptp(self.energies))

    @property
    def in_flux_form(self) -> bool:
        """Whether the levels couple to the drive's slope."""
        return self.shift is not None

    @cached_property
    def coupling_norm(self) -> float:
        """The sum of the ports' spectral norms, which bounds the drive term where |s_p| <= 1."""
        return float(np.abs(np.linalg.eigvalsh(self.couplings)).max(axis=1).sum())

    def truncated(self, levels: int) -> Hamiltonian:
        """The same Hamiltonian on its first `levels` levels."""
        kept = slice(levels)
        coupling = np.ascontiguousarray(self.coupling[..., kept, kept])
        labels = None if self.labels is None else self.labels[kept]
        return Hamiltonian(self.energies[kept], coupling, self.gauge[kept], self.shift, labels)

    def detuned(self, *offsets: float) -> Hamiltonian:
        """The same Hamiltonian with level 1 of each qubit raised by its offset, in Hz."""
        return replace(self, energies=self.energies + np.dot(offsets, self.excitations == 1))

    def change_of_form(self, drive: Array) -> ComplexArray:
        """The unitary exp(i D C / w01), which takes states from the charge form to the flux form.

        Args:
            drive: Values of D / 2 pi in Hz, of any shape, with a last axis if there are several
                ports.

        Returns:
            An array of shape (..., levels, levels).
        """
        by_port = drive[..., None] if self.ports == 1 else drive
        values, vectors = np.linalg.eigh(np.tensordot(by_port / self.frequency, self.couplings, 1))
        return (vectors * np.exp(1j * values)[..., None, :]) @ vectors.conj().swapaxes(-1, -2)

    @cached_property
    def _key(self) -> tuple[object, ...]:
        arrays = (self.energies, self.coupling, self.gauge)
        return *(array.tobytes() for array in arrays), self.ports, self.shift, self.labels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hamiltonian) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def _computational(qubits: int) -> list[tuple[int, ...]]:
    """The labels of the computational states, with qubit 0 running fastest."""
    return [bits[::-1] for bits in itertools.product((0, 1), repeat=qubits)]


def _check_labels(labels: Labels, levels: int) -> None:
    if len(labels) != levels or len(set(labels)) != levels or len(set(map(len, labels))) != 1:
        raise ValueError(f"labels must be {levels} distinct tuples of one length, got {labels}")
    missing = [bits for bits in _computational(len(labels[0])) if bits not in labels]
    if missing:
        raise ValueError(f"labels must include every computational state, got none for {missing}")
