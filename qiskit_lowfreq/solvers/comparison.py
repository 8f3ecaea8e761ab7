"""How far apart two solutions are, by which the solvers judge their own convergence."""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray


def leakage(unitaries: ComplexArray) -> Array:
    """The population that leaves the qubit, averaged over qubit states, for (..., levels, >= 2).

    It is Eq. (21) of the paper, whose mean over six states equals that over levels 0 and 1.
    """
    return (np.abs(unitaries[..., 2:, :2]) ** 2).sum(axis=(-1, -2)) / 2


def phase_aligned_difference(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """The difference between the qubit blocks of propagators, with their global phases matched."""
    first = first[..., :2, :2]
    second = second[..., :2, :2]
    overlaps = (second.conj() * first).sum(axis=(-1, -2), keepdims=True)
    return first - second * np.exp(1j * np.angle(overlaps))
