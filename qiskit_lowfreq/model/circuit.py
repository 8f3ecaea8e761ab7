"""Diagonalises a fluxonium or a transmon with scqubits, into an `UntruncatedModel`.

The cutoff here is the size of scqubits' basis, which sets how accurate the energies and the matrix
elements are. How many of the resulting levels a solve keeps is for `model/truncation.py`.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.truncation import EXTRA_LEVELS, MOST_LEVELS
from qiskit_lowfreq.model.untruncated import CircuitParameters, UntruncatedModel

_OPERATORS = {"charge": "n_operator", "flux": "phi_operator"}
_CUTOFFS = (110, 170, 260, 400, 600)
_COUPLED_CUTOFF = 400
_CONVERGED = 1e-7  # Largest relative change of a transition energy under a larger cutoff.
_CHECKED_LEVELS = 16  # Those that must converge, unless the user gives a number of levels.


class _Spectrum(NamedTuple):
    """Energies in Hz, and operators in the eigenbasis. Only a charge drive needs the flux."""

    energies: Array
    drive: NDArray[Any]
    flux: NDArray[Any] | None


def fluxonium_parameters(EJ: float, EC: float, EL: float, flux: float) -> dict[str, Any]:
    """Checked keyword arguments for `scqubits.Fluxonium`."""
    energies = {"EJ": EJ, "EC": EC, "EL": EL}
    parameters = {name: _checked_gigahertz(name, value) for name, value in energies.items()}
    return {**parameters, "flux": checks.between("flux (in flux quanta)", flux, -2, 2)}


def checked_parameters(
    EJ: float, EC: float, EL: float, flux: float, drive: str
) -> CircuitParameters:
    """The parameters of a fluxonium, if each is in its range."""
    numbers = fluxonium_parameters(EJ, EC, EL, flux)
    return CircuitParameters(**numbers, drive=checks.choice("drive", drive, _OPERATORS))


def fluxonium_circuit(
    parameters: CircuitParameters, cutoff: int | None = None, levels: int | None = None
) -> UntruncatedModel:
    """A fluxonium, at a cutoff that converges the lowest `levels`, or the lowest 16."""
    if cutoff is not None:
        cutoff = checks.integer("cutoff", cutoff, max(levels or 0, 6), _CUTOFFS[-1])
    import scqubits

    EJ, EC, EL, flux, drive = parameters

    def solve(size: int) -> _Spectrum:
        return _diagonalise(scqubits.Fluxonium(EJ, EC, EL, flux, cutoff=size), drive, 1e9)

    if cutoff is None:
        circuit = _at_converged_cutoff(solve, parameters, levels)
    else:
        circuit = _at_given_cutoff(solve, cutoff, "cutoff", levels)
    return dataclasses.replace(circuit, parameters=parameters)


class Operators(NamedTuple):
    """A fluxonium's energies in Hz, and phi and n in a real eigenbasis, with [phi, n] = i."""

    energies: Array
    flux: Array
    charge: NDArray[Any]


@lru_cache(maxsize=64)
@one_blas_thread()
def fluxonium_operators(parameters: CircuitParameters) -> Operators:
    """Diagonalise a fluxonium, for its energies in Hz and its matrices of phi and n.

    A coupling needs both matrices, whereas a `Qubit` keeps only the one that drives it, rescaled.
    """
    import scqubits

    circuit = scqubits.Fluxonium(*parameters[:4], cutoff=_COUPLED_CUTOFF)
    energies, vectors = np.linalg.eigh(circuit.hamiltonian().real)
    vectors = vectors[:, :MOST_LEVELS]
    flux = vectors.T @ circuit.phi_operator().real @ vectors
    charge = vectors.T @ circuit.n_operator() @ vectors
    return Operators(1e9 * (energies[:MOST_LEVELS] - energies[0]), flux, charge)


def object_circuit(obj: Any, drive: str, levels: int | None) -> UntruncatedModel:
    """A user's scqubits object at its own cutoff, with a warning if that has not converged."""
    import scqubits

    if not isinstance(obj, scqubits.Fluxonium | scqubits.Transmon):
        raise TypeError(
            f"obj must be a scqubits Fluxonium or Transmon, got a {type(obj).__name__}; for "
            "other circuits, pass their energies and matrix elements to Qubit"
        )
    is_fluxonium = isinstance(obj, scqubits.Fluxonium)
    drive = checks.choice("drive", drive, _OPERATORS if is_fluxonium else ["charge"])
    name = "cutoff" if is_fluxonium else "ncut"
    if levels is not None and levels > obj.hilbertdim():
        raise ValueError(f"levels must be at most obj's dimension {obj.hilbertdim()}, got {levels}")

    def solve(size: int) -> _Spectrum:
        # A copy keeps all that a subclass adds; building the object again would not.
        resized = copy.copy(obj)
        setattr(resized, name, size)
        return _diagonalise(resized, drive, scqubits.to_standard_units(1.0))

    circuit = _at_given_cutoff(solve, getattr(obj, name), name, levels)
    # A subclass may have another Hamiltonian, which these parameters would not describe.
    if type(obj) is not scqubits.Fluxonium:
        return circuit
    gigahertz = scqubits.to_standard_units(1.0) / 1e9
    EJ, EC, EL = (float(energy * gigahertz) for energy in (obj.EJ, obj.EC, obj.EL))
    parameters = CircuitParameters(EJ, EC, EL, float(obj.flux), drive)
    return dataclasses.replace(circuit, parameters=parameters)


@one_blas_thread()
def _diagonalise(obj: Any, drive: str, unit: float) -> _Spectrum:
    count = min(MOST_LEVELS + EXTRA_LEVELS, obj.hilbertdim())
    energies, vectors = obj.eigensys(evals_count=count)

    def in_eigenbasis(operator: str) -> NDArray[Any]:
        return vectors.conj().T @ getattr(obj, operator)() @ vectors

    has_flux_form = drive == "charge" and hasattr(obj, "phi_operator")
    flux = in_eigenbasis("phi_operator") if has_flux_form else None
    return _Spectrum((energies - energies[0]) * unit, in_eigenbasis(_OPERATORS[drive]), flux)


def _at_converged_cutoff(
    solve: Callable[[int], _Spectrum], parameters: CircuitParameters, levels: int | None
) -> UntruncatedModel:
    spectrum = solve(_CUTOFFS[0])
    for size in _CUTOFFS[1:]:
        previous = spectrum
        spectrum = solve(size)
        if _change(previous, spectrum, levels) < _CONVERGED:
            return UntruncatedModel.from_operators(*spectrum)
    raise ValueError(
        f"the spectrum must converge by a cutoff of {size}, but not at {parameters._asdict()}"
    )


def _at_given_cutoff(
    solve: Callable[[int], _Spectrum], size: int, name: str, levels: int | None
) -> UntruncatedModel:
    spectrum = solve(size)
    change = _change(spectrum, solve(max(_CUTOFFS[1], size * 3 // 2)), levels)
    if change > 10 * _CONVERGED:
        checks.warn(
            f"{name}={size} is not converged: a larger one moves a transition by {change:.1e} "
            f"of its frequency; raise {name}"
        )
    return UntruncatedModel.from_operators(*spectrum)


def _change(coarse: _Spectrum, fine: _Spectrum, levels: int | None) -> float:
    """The largest relative difference between the two spectra's transition energies."""
    excited = slice(1, min(levels or _CHECKED_LEVELS, len(coarse.energies)))
    # The floor keeps a degenerate pair, which Qubit refuses, from dividing by zero.
    scale = np.maximum(fine.energies[excited], checks.LOWEST_FREQUENCY)
    return float(np.max(np.abs(coarse.energies[excited] - fine.energies[excited]) / scale))


def _checked_gigahertz(name: str, value: float) -> float:
    energy = checks.real(name, value)
    if not 0 < energy <= 100:
        guess = energy / (1e9 if energy > 1e6 else 1e3)
        hint = f"; did you mean {guess:g}?" if energy > 0 else ""
        raise ValueError(f"{name} must be in GHz, above 0 and at most 100, got {energy:g}{hint}")
    return energy


def checked_energies(energies: ArrayLike) -> Array:
    """The energies of a `Qubit` in Hz, shifted to start at 0, if they are in range."""
    levels = checks.vector("energies", energies)
    checks.integer("the number of energies", len(levels), 2, MOST_LEVELS)
    if np.any(np.diff(levels) < 0):
        raise ValueError(f"energies must be in ascending order, got {levels}")
    levels = levels - levels[0]
    checks.frequency("energies[1] - energies[0]", levels[1])
    if levels[-1] > 1e12:
        raise ValueError(f"energies must be in Hz, below 1e12, got {levels[-1]:g}")
    return levels
