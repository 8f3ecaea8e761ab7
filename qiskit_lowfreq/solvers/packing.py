"""Density matrices as real vectors, and channels as real matrices.

A Hermitian rho is packed as Re rho + Im rho, row by row: the symmetric part of that is the real
part, and the antisymmetric part the imaginary. Populations stay where they were. Packing keeps
the inner product, Tr(A B) = packed A . packed B, and it spares the solvers complex arithmetic.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray


def _transposed(levels: int) -> IndexArray:
    return np.arange(levels**2).reshape(levels, levels).T.ravel()


def hermitian_basis(levels: int) -> ComplexArray:
    """The Hermitian matrix that each packed unit vector stands for: (levels^2, levels, levels)."""
    units = np.eye(levels**2, dtype=complex).reshape(-1, levels, levels)
    transposed = units.swapaxes(1, 2)
    return (units + transposed + 1j * (units - transposed)) / 2


def pack_channel(superoperator: ComplexArray) -> Array:
    """Packed channels from superoperators on row-stacked states, both (..., levels^2, levels^2)."""
    swap = _transposed(math.isqrt(superoperator.shape[-1]))
    return superoperator.real + superoperator.imag[..., swap]


def unpack_channel(channel: NDArray[Any]) -> ComplexArray:
    """Superoperators on row-stacked states from packed channels: (..., levels^2, levels^2)."""
    swap = _transposed(math.isqrt(channel.shape[-1]))
    swapped_rows = channel[..., swap, :]
    return (channel + swapped_rows[..., swap] + 1j * (channel[..., swap] - swapped_rows)) / 2


def restack(superoperator: ComplexArray) -> ComplexArray:
    """Convert either way between row stacking and Qiskit's column stacking."""
    swap = _transposed(math.isqrt(superoperator.shape[-1]))
    return superoperator[..., swap, :][..., swap]


def unitary_channel(unitaries: ComplexArray) -> Array:
    """The packed channels of rho -> U rho U^+, of shape (..., levels^2, levels^2)."""
    size = unitaries.shape[-1] ** 2
    product = unitaries[..., :, None, :, None] * unitaries.conj()[..., None, :, None, :]
    packed = product.real + product.imag.swapaxes(-1, -2)
    return packed.reshape(*unitaries.shape[:-2], size, size)


def leaked_entries(levels: int) -> IndexArray:
    """Where the populations of one qubit's upper levels lie in a packed density matrix."""
    return np.arange(2, levels) * (levels + 1)


def qubit_entries(levels: int) -> IndexArray:
    """Where levels 0 and 1 of one qubit lie in a packed density matrix."""
    return np.array([0, 1, levels, levels + 1])


def rephase(states: Array, factors: ComplexArray) -> None:
    """rho_jk -> f_j rho_jk conj(f_k) in place.

    The states have the shape (..., levels^2, lanes), and the factors (levels, lanes).
    """
    products = (factors[:, None] * factors.conj()).reshape(-1, factors.shape[1])
    states[:] = states * products.real + states[..., _transposed(len(factors)), :] * products.imag
