"""`Coupling`, and the Hamiltonian of two coupled fluxoniums in their dressed basis.

    H = H_a + H_b + inductive phi_a phi_b + capacitive n_a n_b + sum_k D_k(t) O_k / |<0|O_k|1>|

O_k is the bare flux or charge of qubit k. The static part is diagonalised in the product of the
bare levels, and each dressed level is labelled by the bare product that it most resembles.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.circuit import fluxonium_operators
from qiskit_lowfreq.model.hamiltonian import Hamiltonian, Labels
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.untruncated import CircuitParameters

_COMPUTATIONAL = ((0, 0), (1, 0), (0, 1), (1, 1))
_BARE_LEVELS = (12, 16, 20, 24)  # Of each qubit, tried in turn.
_CONVERGED = 0.5  # Hz, for the dressed frequencies and ZZ.
_UPPER_LEVELS = range(2, 12)  # Of one qubit, in the dressed levels that a solver may use.
_LEAST_OVERLAP = 0.6
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Coupling:
    """The static coupling of two fluxoniums, for `Chip`.

    It adds ``inductive phi_a phi_b + capacitive n_a n_b`` to their Hamiltonian. Here [phi, n] = i,
    and phi is measured from the minimum of the inductor's energy, as in scqubits.

    Args:
        inductive: In GHz, as EJ, EC and EL are.
        capacitive: In GHz.

    Examples:
        >>> qubits = [lf.presets.delft(), lf.presets.heavy()]
        >>> chip = lf.Chip(qubits, couplings={(0, 1): lf.Coupling(inductive=0.002)})
        >>> chip.couplings[0, 1].inductive
        0.002
    """

    inductive: float = 0.0
    capacitive: float = 0.0

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            vars(self)[name] = checks.between(f"{name} (in GHz)", value, -2, 2)

    def __bool__(self) -> bool:
        return bool(self.inductive or self.capacitive)


def check_can_couple(name: str, qubits: tuple[Qubit, Qubit]) -> None:
    """Refuse qubits whose flux and charge are not both known on all levels."""
    for qubit in qubits:
        if qubit.circuit is None or not qubit._untruncated:
            raise ValueError(
                f"{name} must join qubits from Qubit.fluxonium without a number of levels, since "
                f"ZZ needs the whole circuits, got {qubit}"
            )
    drives = [qubit.circuit.drive for qubit in qubits if qubit.circuit]
    if drives[0] != drives[1]:
        raise ValueError(f"{name} must join qubits with one kind of drive, got {drives}")


class _Spectrum(NamedTuple):
    """Dressed energies in Hz and operators, indexed by the bare product that labels each level.

    `fluxes` and `charges` have the shape (2, levels, levels), with one matrix for each qubit.
    """

    bare_levels: int
    energies: Array
    fluxes: ComplexArray
    charges: ComplexArray

    def level(self, label: tuple[int, ...]) -> int:
        return label[0] * self.bare_levels + label[1]

    @property
    def frequencies_and_zz(self) -> Array:
        _, first, second, both = self.energies[list(map(self.level, _COMPUTATIONAL))]
        return np.array([first, second, both - first - second])


@lru_cache(maxsize=64)
@one_blas_thread()
def dressed_hamiltonian(
    first: CircuitParameters, second: CircuitParameters, coupling: Coupling
) -> Hamiltonian:
    """The two-port Hamiltonian on all the dressed levels, which may be cut to any even number.

    The computational states come first. Upper levels follow in twos, one for each state of the
    qubit that has not leaked, and those that the drives shift the most come earliest.
    """
    circuits = first, second
    spectrum = _converged(circuits, coupling)
    is_charge = first.drive == "charge"
    bare = [fluxonium_operators(each) for each in circuits]
    elements = [abs((each.charge if is_charge else each.flux)[0, 1]) for each in bare]
    scale = np.reshape(elements, (2, 1, 1))
    ports = (spectrum.charges if is_charge else spectrum.fluxes) / scale
    frequency = spectrum.frequencies_and_zz[0]
    couplings = ports
    if is_charge:
        # i [H0, phi] = M n, with the inverse capacitances M. So the flux form has w01 M^-1 phi.
        inverse_capacitances = 1e9 * np.array(
            [[8 * first.EC, coupling.capacitive], [coupling.capacitive, 8 * second.EC]]
        )
        to_flux_form = frequency * np.linalg.inv(inverse_capacitances)
        couplings = np.tensordot(to_flux_form, spectrum.fluxes, axes=1) / scale

    labels = _ordered_labels(spectrum, couplings)
    kept = list(map(spectrum.level, labels))
    couplings = couplings[:, kept][:, :, kept]
    # The eigenvectors are real, and so are the couplings.
    couplings = np.where(np.abs(couplings) > _ROUNDING, couplings.real, 0.0)
    couplings -= (
        np.eye(len(kept)) * np.mean(np.diagonal(couplings, 0, 1, 2)[:, :4], 1)[:, None, None]
    )
    gauge = _gauge(ports[:, kept][:, :, kept], labels)
    shift = 0.0 if is_charge else None  # It only gives a global phase, which nothing reports.
    return Hamiltonian(spectrum.energies[kept], couplings, gauge, shift, labels)


def _converged(
    circuits: tuple[CircuitParameters, CircuitParameters], coupling: Coupling
) -> _Spectrum:
    """ZZ is a small difference of large terms, so bare levels are added until it stops changing."""
    spectrum = _diagonalised(circuits, coupling, _BARE_LEVELS[0])
    for levels in _BARE_LEVELS[1:]:
        coarser = spectrum
        spectrum = _diagonalised(circuits, coupling, levels)
        change = np.abs(spectrum.frequencies_and_zz - coarser.frequencies_and_zz).max()
        if change < _CONVERGED:
            return spectrum
    checks.warn(
        f"with {coupling}, the dressed frequencies or ZZ still move by {change:.2g} Hz at {levels} "
        "levels of each qubit"
    )
    return spectrum


def _diagonalised(
    circuits: tuple[CircuitParameters, CircuitParameters], coupling: Coupling, levels: int
) -> _Spectrum:
    kept = slice(levels)
    first, second = (fluxonium_operators(each) for each in circuits)
    identity = np.eye(levels)

    def on_each(of_first: NDArray, of_second: NDArray) -> ComplexArray:
        both = np.kron(of_first[kept, kept], identity), np.kron(identity, of_second[kept, kept])
        return np.array(both)

    fluxes = on_each(first.flux, second.flux)
    charges = on_each(first.charge, second.charge)
    interaction = coupling.inductive * fluxes[0] @ fluxes[1]
    interaction += coupling.capacitive * (charges[0] @ charges[1]).real
    bare_energies = np.add.outer(first.energies[kept], second.energies[kept]).ravel()
    energies, vectors = np.linalg.eigh(np.diag(bare_energies) + 1e9 * interaction)

    _, order = linear_sum_assignment(vectors**2, maximize=True)
    # Each level takes the sign of its bare product. T1 of one qubit would otherwise seem to flip
    # the phase of the other.
    vectors = vectors[:, order]
    vectors *= np.where(np.diag(vectors) < 0, -1, 1)
    least = min(vectors[k, k] ** 2 for k in (0, 1, levels, levels + 1))
    if least < _LEAST_OVERLAP:
        raise ValueError(
            f"couplings must leave each logical state mostly one bare product, got {coupling}, "
            f"which leaves one only {least:.0%}; detune the qubits, or couple them less"
        )
    dressed = energies[order] - energies[order[0]]
    return _Spectrum(levels, dressed, vectors.T @ fluxes @ vectors, vectors.T @ charges @ vectors)


def _ordered_labels(spectrum: _Spectrum, couplings: ComplexArray) -> Labels:
    """The labels in the order of `dressed_hamiltonian`. Doubly leaked levels are in twos too."""
    twos = [((level, 0), (level, 1)) for level in _UPPER_LEVELS]
    twos += [((0, level), (1, level)) for level in _UPPER_LEVELS]
    twos += [((first, second), (first, second + 1)) for first in (2, 3, 4, 5) for second in (2, 4)]
    logical = list(map(spectrum.level, _COMPUTATIONAL))

    def stark_shift(labels: Labels) -> float:
        levels = list(map(spectrum.level, labels))
        strengths = np.abs(couplings[:, logical][:, :, levels]) ** 2
        return float(np.sum(strengths / spectrum.energies[levels]))

    twos.sort(key=stark_shift, reverse=True)
    return *_COMPUTATIONAL, *(label for two in twos for label in two)


def _gauge(ports: ComplexArray, labels: Labels) -> ComplexArray:
    """Phase factors for the levels, with which each port's element on its own qubit is positive."""
    elements = np.array([ports[0, 0, 1], ports[1, 0, 2]])
    of_level_1 = elements / np.abs(elements)
    return np.prod(np.where(np.equal(labels, 1), of_level_1, 1), axis=1)
