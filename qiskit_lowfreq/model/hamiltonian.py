"""What a solver sees of a qubit: a finite number of levels, and how the drive couples to them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array, ComplexArray


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(t) = sum_j w_j |j><j| + s(t) C, in one of two forms. Equal values share cached tables.

    In the *direct form*, s is the drive D and C is the qubit's drive matrix N.

    The *flux form* serves a charge drive. With X the flux matrix, scaled so that
    N = i [H0, X] / w01, the unitary exp(i D X / w01) turns H0 + D N into

        H0 - (dD/dt) X / w01 - shift D^2.

    The last term is the same for every level. On all levels the two forms are equal, but the flux
    form needs far fewer: the charge form builds that term out of the upper levels.

    Attributes:
        energies: w_j / 2 pi in Hz.
        coupling: C, in a gauge in which it is real if it can be.
        gauge: The phase factors g that lead back to the qubit's own gauge: X = g C g^+.
        shift: In seconds. None marks the direct form.
    """

    energies: Array
    coupling: NDArray[Any]
    gauge: ComplexArray
    shift: float | None = None

    @classmethod
    def direct(cls, energies: Array, drive_matrix: NDArray[Any]) -> Hamiltonian:
        """The direct form."""
        return cls(energies, drive_matrix, np.ones(len(energies), dtype=complex))

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.energies)

    @property
    def frequency(self) -> float:
        """The 0-1 transition frequency in Hz."""
        return float(self.energies[1])

    @property
    def in_flux_form(self) -> bool:
        """Whether the levels couple to the drive's slope."""
        return self.shift is not None

    @cached_property
    def coupling_norm(self) -> float:
        """The largest eigenvalue of the coupling, by size."""
        return float(np.abs(np.linalg.eigvalsh(self.coupling)).max())

    def truncated(self, levels: int) -> Hamiltonian:
        """The same on its lowest levels."""
        kept = slice(levels)
        coupling = np.ascontiguousarray(self.coupling[kept, kept])
        return Hamiltonian(self.energies[kept], coupling, self.gauge[kept], self.shift)

    def detuned(self, offset: float) -> Hamiltonian:
        """With level 1 higher by so many Hz."""
        energies = self.energies + offset * (np.arange(self.levels) == 1)
        return Hamiltonian(energies, self.coupling, self.gauge, self.shift)

    def change_of_form(self, drive: Array) -> ComplexArray:
        """exp(i D C / w01), from the charge form to the flux form, at drives D / 2 pi in Hz."""
        values, vectors = np.linalg.eigh(self.coupling)
        factors = np.exp(1j * np.multiply.outer(drive / self.frequency, values))
        return (vectors * factors[..., None, :]) @ vectors.conj().T

    @cached_property
    def _value(self) -> tuple[bytes, bytes, bytes, float | None]:
        return self.energies.tobytes(), self.coupling.tobytes(), self.gauge.tobytes(), self.shift

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hamiltonian) and self._value == other._value

    def __hash__(self) -> int:
        return hash(self._value)
