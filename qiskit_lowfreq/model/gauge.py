"""Fixes the phases of the eigenstates, and with them the signs of the drive matrix.

A diagonalisation gives each eigenvector an arbitrary phase. Every `Qubit` is brought to one gauge,
so that its drive matrix does not depend on those phases.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils.types import ComplexArray

# Relative to the largest element. A diagonalisation leaves about 1e-12 where symmetry demands 0.
_ROUNDING = 1e-9


def fix_gauge(drive_matrix: ArrayLike, levels: int) -> NDArray[Any]:
    """Scale the drive matrix to N[0, 1] = 1, and choose phases that make N[j - 1, j] positive.

    Products around closed loops, such as N01 N12 N23 N30, do not depend on the gauge and keep their
    sign. Elements at the level of rounding errors are set to zero.

    Returns:
        The matrix, of shape (levels, levels). It is real if this gauge makes every element real.
        Passing it in again returns the same bits.
    """
    matrix = _checked(drive_matrix, levels)
    floor = _ROUNDING * np.abs(matrix).max()
    if abs(matrix[0, 1]) <= floor:
        raise ValueError(f"drive_matrix must couple levels 0 and 1, got N[0, 1] = {matrix[0, 1]:g}")
    phases = gauge_phases(matrix)
    matrix = phases.conj()[:, None] * matrix * phases
    matrix = (matrix + matrix.conj().T) / 2
    real = np.where(abs(matrix.real) > floor, matrix.real, 0)
    imaginary = np.where(abs(matrix.imag) > floor, matrix.imag, 0)
    if imaginary.any():
        return _divide(real + 1j * imaginary, real[0, 1])
    return real / real[0, 1]


def gauge_phases(matrix: NDArray[Any]) -> ComplexArray:
    """The phase factor g_j of each level, such that conj(g_j) N_jk g_k is in the fixed gauge.

    Each level's coupling to the level just below it is made positive. If that coupling is zero, its
    strongest coupling to any lower level is used.
    """
    floor = _ROUNDING * np.abs(matrix).max()
    phases = np.ones(len(matrix), dtype=complex)
    for level in range(1, len(matrix)):
        couplings = np.abs(matrix[:level, level])
        anchor = level - 1 if couplings[-1] > floor else int(np.argmax(couplings))
        if couplings[anchor] > floor:
            phases[level] = phases[anchor] * _divide(matrix[level, anchor], couplings[anchor])
    return phases


def has_parity(drive_matrix: NDArray[Any]) -> bool:
    """Whether the drive couples only even levels to odd ones, as it does at half flux."""
    return not (drive_matrix[::2, ::2].any() or drive_matrix[1::2, 1::2].any())


def _divide(value: Any, divisor: float) -> Any:
    """Divide each part alone. NumPy's complex division uses a reciprocal, so x / x can miss 1."""
    return value.real / divisor + 1j * (value.imag / divisor)


def _checked(drive_matrix: ArrayLike, levels: int) -> ComplexArray:
    try:
        matrix = np.array(drive_matrix, dtype=complex)
    except (TypeError, ValueError):
        raise TypeError(f"drive_matrix must be a matrix of numbers, got {drive_matrix!r}") from None
    if matrix.shape != (levels, levels):
        raise ValueError(
            f"drive_matrix must have shape {(levels, levels)} to match energies, got {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"drive_matrix must be finite, got {matrix[~np.isfinite(matrix)][0]}")
    mismatch = np.abs(matrix - matrix.conj().T)
    if mismatch.max() > _ROUNDING * np.abs(matrix).max():
        j, k = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise ValueError(
            f"drive_matrix must be Hermitian, got N[{j}, {k}] = {matrix[j, k]:g} "
            f"and N[{k}, {j}] = {matrix[k, j]:g}"
        )
    return matrix
