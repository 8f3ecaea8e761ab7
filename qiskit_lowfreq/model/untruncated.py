"""The untruncated model: a diagonalised circuit, with more levels than any gate should need.

A `Qubit` that was made from circuit parameters keeps one. Each solve then takes from it as many
levels as its own drive needs; see `model/truncation.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.gauge import fix_gauge, gauge_phases
from qiskit_lowfreq.model.hamiltonian import Hamiltonian

# Of the largest matrix element. A converged diagonalisation meets the identity to about 1e-8.
_IDENTITY_TOLERANCE = 1e-5


class CircuitParameters(NamedTuple):
    """The arguments of `Qubit.fluxonium` that define a circuit, in GHz and in flux quanta.

    Examples:
        >>> circuit = lf.presets.delft().circuit
        >>> circuit.EJ, circuit.flux, circuit.drive
        (4.92281, 0.5, 'charge')
    """

    EJ: float
    EC: float
    EL: float
    flux: float
    drive: str


@dataclass(frozen=True, eq=False)
class UntruncatedModel:
    """The spectrum of a circuit, in the gauge of its `Qubit`.

    Attributes:
        energies: In Hz, from 0.
        drive_matrix: N, with N[0, 1] = 1.
        flux_matrix: X with N = i [H0, X] / w01, if the drive is a charge drive that has one.
        parameters: The `CircuitParameters` that were diagonalised, if the circuit is a fluxonium.
    """

    energies: Array
    drive_matrix: NDArray[Any]
    flux_matrix: ComplexArray | None = None
    parameters: CircuitParameters | None = None

    @classmethod
    def from_operators(
        cls, energies: Array, drive: NDArray[Any], flux: NDArray[Any] | None
    ) -> UntruncatedModel:
        """The model from energies in Hz, and operators in an eigenbasis of any gauge and scale.

        The flux operator is kept only if it gives the drive operator as N = i [H0, X] / w01.
        """
        checks.frequency("the qubit's 0-1 frequency", energies[1])
        drive_matrix = fix_gauge(drive, len(energies))
        if flux is None:
            return cls(energies, drive_matrix)
        phases = gauge_phases(drive)
        flux_matrix = phases.conj()[:, None] * flux * phases
        flux_matrix = flux_matrix / flux_matrix[0, 1].imag
        # A multiple of the identity only adds a global phase, and would shorten the time steps.
        flux_matrix -= np.eye(len(energies)) * (flux_matrix[0, 0] + flux_matrix[1, 1]).real / 2

        # A user's own Hamiltonian, or too small a basis, may break the identity between the two.
        gaps = (energies[:2, None] - energies) / energies[1]
        mismatch = np.abs(1j * gaps * flux_matrix[:2] - drive_matrix[:2]).max()
        holds = mismatch < _IDENTITY_TOLERANCE * np.abs(drive_matrix[:2]).max()
        return cls(energies, drive_matrix, flux_matrix if holds else None)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The Hamiltonian on all levels, in the flux form if there is one: it converges sooner."""
        if self.flux_matrix is None:
            return Hamiltonian.direct(self.energies, self.drive_matrix)
        # The Thomas-Reiche-Kuhn sum rule: every level has the ground state's second-order shift.
        shift = np.sum(np.abs(self.drive_matrix[0, 1:]) ** 2 / (2 * np.pi * self.energies[1:]))
        coupling = fix_gauge(self.flux_matrix, len(self.energies))
        return Hamiltonian(self.energies, coupling, gauge_phases(self.flux_matrix), float(shift))
