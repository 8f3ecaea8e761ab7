"""Energies and matrix elements of a circuit, from scqubits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq import _checks
from qiskit_lowfreq.model.truncation import EXTRA_LEVELS, MOST_LEVELS

Spectrum = tuple[NDArray[np.float64], NDArray[Any]]

_OPERATORS = {"charge": "n_operator", "flux": "phi_operator"}
_CUTOFFS = (110, 170, 260, 400, 600)
_CONVERGED = 1e-7  # Largest relative change of a transition energy under a larger cutoff.


def fluxonium_parameters(EJ: float, EC: float, EL: float, flux: float) -> dict[str, Any]:
    """Checked keyword arguments for `scqubits.Fluxonium`."""
    energies = {"EJ": EJ, "EC": EC, "EL": EL}
    parameters = {name: _checked_gigahertz(name, value) for name, value in energies.items()}
    return {**parameters, "flux": _checks.between("flux (in flux quanta)", flux, -2, 2)}


def fluxonium_spectrum(
    EJ: float, EC: float, EL: float, flux: float, drive: str, cutoff: int | None, levels: int | None
) -> Spectrum:
    """Energies in Hz and the drive operator, for more levels than will be kept."""
    parameters = fluxonium_parameters(EJ, EC, EL, flux)
    operator = _OPERATORS[_checks.choice("drive", drive, _OPERATORS)]
    if cutoff is not None:
        cutoff = _checks.integer("cutoff", cutoff, max(levels or 0, 6), _CUTOFFS[-1])
    import scqubits

    def solve(size: int) -> Spectrum:
        return _diagonalise(scqubits.Fluxonium(**parameters, cutoff=size), operator, 1e9)

    if cutoff is not None:
        return _checked_cutoff(solve, cutoff, "cutoff", levels)
    spectrum = solve(_CUTOFFS[0])
    for size in _CUTOFFS[1:]:
        previous, spectrum = spectrum, solve(size)
        if _change(previous, spectrum, levels) < _CONVERGED:
            return spectrum
    raise ValueError(f"the spectrum must converge by a cutoff of {size}, but not at {parameters}")


def object_spectrum(obj: Any, drive: str, levels: int | None) -> Spectrum:
    """The same for a user's scqubits object, at its own cutoff."""
    import scqubits

    if not isinstance(obj, scqubits.Fluxonium | scqubits.Transmon):
        raise TypeError(
            f"obj must be a scqubits Fluxonium or Transmon, got a {type(obj).__name__}; for "
            "other circuits, pass their energies and matrix elements to Qubit"
        )
    is_fluxonium = isinstance(obj, scqubits.Fluxonium)
    operator = _OPERATORS[
        _checks.choice("drive", drive, _OPERATORS if is_fluxonium else ["charge"])
    ]
    name = "cutoff" if is_fluxonium else "ncut"
    if levels is not None and levels > obj.hilbertdim():
        raise ValueError(f"levels must be at most obj's dimension {obj.hilbertdim()}, got {levels}")

    def solve(size: int) -> Spectrum:
        copy = type(obj)(**{**obj.get_initdata(), name: size})
        return _diagonalise(copy, operator, scqubits.to_standard_units(1.0))

    return _checked_cutoff(solve, getattr(obj, name), name, levels)


def _diagonalise(obj: Any, operator: str, unit: float) -> Spectrum:
    count = min(MOST_LEVELS + EXTRA_LEVELS, obj.hilbertdim())
    energies, vectors = obj.eigensys(evals_count=count)
    matrix = vectors.conj().T @ getattr(obj, operator)() @ vectors
    return (energies - energies[0]) * unit, matrix


def _checked_cutoff(
    solve: Callable[[int], Spectrum], size: int, name: str, levels: int | None
) -> Spectrum:
    spectrum = solve(size)
    change = _change(spectrum, solve(max(_CUTOFFS[1], size * 3 // 2)), levels)
    if change > 10 * _CONVERGED:
        _checks.warn(
            f"{name}={size} is not converged: a larger one moves a transition by {change:.1e} "
            f"of its frequency; raise {name}"
        )
    return spectrum


def _change(coarse: Spectrum, fine: Spectrum, levels: int | None) -> float:
    count = min(levels or 16, len(coarse[0]))
    # The floor keeps a degenerate pair, which Qubit refuses, from dividing by zero.
    scale = np.maximum(fine[0][1:count], _checks.LOWEST_FREQUENCY)
    return float(np.max(np.abs(coarse[0][1:count] - fine[0][1:count]) / scale))


def _checked_gigahertz(name: str, value: float) -> float:
    energy = _checks.real(name, value)
    if not 0 < energy <= 100:
        guess = energy / (1e9 if energy > 1e6 else 1e3)
        hint = f"; did you mean {guess:g}?" if energy > 0 else ""
        raise ValueError(f"{name} must be in GHz, above 0 and at most 100, got {energy:g}{hint}")
    return energy
