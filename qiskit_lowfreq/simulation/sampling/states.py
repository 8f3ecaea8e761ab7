"""Operations on the state of a group of qubits.

A state has the axes (branch, member of the ensemble, qubit, qubit, ...), and each qubit's axis
holds its visible components. The `axis` arguments count the qubits' axes only.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.solvers import packing

_RARE = 1e-6  # Given reports that are less likely than this need no relative accuracy.


def outcome_masks(size: int) -> Array:
    """Which visible components are the population of level 0, of level 1, and leaked."""
    index = np.arange(size)
    return np.array([index == 0, index == 3, index > 3], dtype=float)


def probabilities(states: Array, weights: Array, axes: Sequence[int]) -> Array:
    """Of the outcomes on `axes`, for each branch, averaged with the members' `weights`."""
    joint = np.tensordot(states, weights, axes=(1, 0))
    for axis, size in enumerate(states.shape[2:]):
        # An axis of size 1 belongs to a qubit that has not started.
        masks = outcome_masks(size)
        joint = np.tensordot(joint, masks.T if axis in axes else masks.sum(axis=0), axes=(1, 0))
    joint = np.maximum(joint, 0.0)
    return joint / joint.sum(axis=tuple(range(1, joint.ndim)), keepdims=True)


def weighted_probabilities(states: Array, weights: Array, likelihood: Array, axis: int) -> Array:
    """Of the outcomes on one axis, given later reports, by Bayes' rule: (branches, 3).

    `likelihood` has a state's shape. Its dot product with a state is the chance of those reports.
    """
    others = tuple(index for index in range(1, states.ndim) if index != 2 + axis)
    member_weights = weights.reshape(-1, *[1] * (states.ndim - 2))
    components = (states * (member_weights * likelihood)).sum(axis=others)
    joint = np.maximum(components @ outcome_masks(components.shape[1]).T, 0.0)
    return joint / joint.sum(axis=1, keepdims=True)


def interpolation_misses(states: Array, weights: Array, check: Array) -> Array:
    """How far each branch's state misses each probe, by the Frobenius norm: (branches, probes).

    `check` is that of an `Ensemble`. The state is normalised, as its probabilities are.
    """
    flat = states.reshape(*states.shape[:2], -1)
    misses = np.linalg.norm(check @ flat, axis=-1)
    populations = [outcome_masks(size).sum(axis=0) for size in states.shape[2:]]
    traces = flat @ reduce(np.multiply.outer, populations).ravel() @ weights
    return misses / np.maximum(traces, _RARE)[:, None]


def along(vector: Array, axis: int, qubits: int) -> Array:
    """A factor for each component of one qubit, shaped to multiply a state."""
    return vector.reshape(-1, *[1] * (qubits - 1 - axis))


def apply_maps(maps: Array, states: Array, axis: int) -> Array:
    """Apply each member's own map, from (members, outputs, inputs), to one qubit."""
    moved = np.moveaxis(states, 2 + axis, 2)
    result = maps @ moved.reshape(*moved.shape[:3], -1)
    return np.moveaxis(result.reshape(*result.shape[:3], *moved.shape[3:]), 2, 2 + axis)


def apply_cz(states: Array, axes: tuple[int, ...], error: float) -> Array:
    """CZ and then depolarising noise, if neither qubit has leaked; otherwise nothing."""
    pair = np.moveaxis(states, (2 + axes[0], 2 + axes[1]), (-2, -1)).copy()
    block = pair[..., :4, :4]
    block[:] = (block.reshape(-1, 16) @ _cz_channel(error).T).reshape(block.shape)
    return np.moveaxis(pair, (-2, -1), (2 + axes[0], 2 + axes[1]))


@lru_cache(maxsize=8)
def _cz_channel(error: float) -> Array:
    """On products of two packed qubit blocks."""
    hermitian = packing.hermitian_basis(2)
    basis = np.array([np.kron(a, b) for a in hermitian for b in hermitian])
    signs = np.array([1, 1, 1, -1])
    ideal = np.einsum("aji,bij->ab", basis, basis * np.outer(signs, signs)).real
    traces = np.trace(basis, axis1=1, axis2=2).real
    depolarised = 4 / 3 * error  # d / (d - 1) times the average error, for d = 4.
    return (1 - depolarised) * ideal + depolarised * np.outer(traces, traces) / 4
