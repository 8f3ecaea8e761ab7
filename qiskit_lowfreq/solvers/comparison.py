"""How far apart two solutions are, by which the solvers judge their own convergence."""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray


def leakage(unitaries: ComplexArray, states: int = 2) -> Array:
    """The population that leaves the qubit, averaged over qubit states, for (..., levels, >= 2).

    It is Eq. (21) of the paper, whose mean over six states equals that over levels 0 and 1. For
    a pair, the first four `states` are the computational ones.
    """
    return (np.abs(unitaries[..., states:, :states]) ** 2).sum(axis=(-1, -2)) / states


def phase_aligned_difference(
    first: ComplexArray, second: ComplexArray, states: int = 2
) -> ComplexArray:
    """The difference between the qubit blocks of propagators, with their global phases matched."""
    first = first[..., :states, :states]
    second = second[..., :states, :states]
    overlaps = (second.conj() * first).sum(axis=(-1, -2), keepdims=True)
    return first - second * np.exp(1j * np.angle(overlaps))


def distance(first: ComplexArray, second: ComplexArray, states: int = 2) -> float:
    """The largest difference in an entry of the qubit block, plus that in the leakage."""
    in_qubit_block = np.abs(phase_aligned_difference(first, second, states)).max()
    in_leakage = np.abs(leakage(first, states) - leakage(second, states)).max()
    return float(in_qubit_block + in_leakage)
