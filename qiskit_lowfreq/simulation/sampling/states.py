"""Operations on the density matrix of a group of qubits, for `groups`.

A state is a real array with the axes (branch, member, qubit, qubit, ...). A branch is one record of
mid-circuit outcomes, and a member is one starting carrier phase and frequency offset of the
`averaging.Ensemble`.

Each qubit's axis holds the components that a CZ or a measurement can see. Components 0 to 3 are the
2 x 2 qubit block in `packing.hermitian_basis`, of which 0 and 3 are the populations. Any further
ones are leaked populations. The `axis` arguments count the qubits' axes only.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.solvers import packing

_RARE = 1e-6  # A state's trace counts as at least this where an error is divided by it.


def outcome_masks(size: int) -> Array:
    """Return (3, size) masks that pick the populations of level 0, level 1 and leaked states."""
    index = np.arange(size)
    return np.array([index == 0, index == 3, index > 3], dtype=float)


def probabilities(states: Array, weights: Array, axes: Sequence[int]) -> Array:
    """Return the joint probabilities of the outcomes on `axes`, of shape (branches, 3, 3, ...).

    The members are averaged with their `weights`, and the other qubits are traced out.
    """
    joint = np.tensordot(states, weights, axes=(1, 0))
    for axis, size in enumerate(states.shape[2:]):
        # An axis of size 1 belongs to a qubit that has not started.
        masks = outcome_masks(size)
        joint = np.tensordot(joint, masks.T if axis in axes else masks.sum(axis=0), axes=(1, 0))
    joint = np.maximum(joint, 0.0)
    return joint / joint.sum(axis=tuple(range(1, joint.ndim)), keepdims=True)


def weighted_probabilities(states: Array, weights: Array, likelihood: Array, axis: int) -> Array:
    """Return the probabilities of one qubit's outcomes, (branches, 3), given later reports.

    By Bayes' rule, with P_k the projector on outcome k::

        p(k | later reports) is proportional to the mean over members of likelihood . (P_k state)

    `likelihood` has a state's shape. Its dot product with a state is the probability of the later
    reports.
    """
    others = tuple(index for index in range(1, states.ndim) if index != 2 + axis)
    member_weights = weights.reshape(-1, *[1] * (states.ndim - 2))
    components = (states * (member_weights * likelihood)).sum(axis=others)
    joint = np.maximum(components @ outcome_masks(components.shape[1]).T, 0.0)
    return joint / joint.sum(axis=1, keepdims=True)


def interpolation_misses(
    states: Array, weights: Array, check: Array, coherence_share: float = 1.0
) -> Array:
    """Estimate the error of the ensemble's average, as an array of shape (branches, probes).

    A probe is an extra member, whose state is compared with the one interpolated from the other
    members. Each row of `check`, from the `Ensemble`, forms one such difference. The result is its
    Frobenius norm, divided by the trace of the branch's state, with coherences multiplied by
    `coherence_share`.
    """
    flat = states.reshape(*states.shape[:2], -1)
    shares = np.where(_is_population(states), 1.0, coherence_share)
    misses = np.linalg.norm(check @ flat * shares, axis=-1)
    return misses / np.maximum(traces(states) @ weights, _RARE)[:, None]


def traces(states: Array) -> Array:
    """Return the trace of each state, of shape (branches, members)."""
    return states.reshape(*states.shape[:2], -1) @ _is_population(states)


def _is_population(states: Array) -> Array:
    masks = [outcome_masks(size).sum(axis=0) for size in states.shape[2:]]
    return reduce(np.multiply.outer, masks).ravel()


def along(vector: Array, axis: int, qubits: int) -> Array:
    """Reshape one factor for each component of a qubit so that it broadcasts against a state."""
    return vector.reshape(-1, *[1] * (qubits - 1 - axis))


def apply_maps(maps: Array, states: Array, axes: tuple[int, ...]) -> Array:
    """Return the states after `maps`, of shape (members, outputs, inputs), act on some qubits.

    For a pair, an output or an input runs over both qubits' components, the second fastest.
    """
    own = [2 + axis for axis in axes]
    front = list(range(2, 2 + len(axes)))
    moved = np.moveaxis(states, own, front)
    result = maps @ moved.reshape(*moved.shape[:2], maps.shape[2], -1)
    sizes = [components(maps, axes)] * len(axes)
    shaped = result.reshape(*result.shape[:2], *sizes, *moved.shape[2 + len(axes) :])
    return np.moveaxis(shaped, front, own)


def components(maps: Array, axes: Sequence[int]) -> int:
    """Return the number of components with which `maps` leave each of their qubits."""
    return round(maps.shape[1] ** (1 / len(axes)))


def apply_cz(states: Array, axes: tuple[int, ...], error: float) -> Array:
    """Return the states after a CZ with depolarising noise of average gate error `error`.

    The components in which either qubit has leaked stay as they are.
    """
    pair = np.moveaxis(states, (2 + axes[0], 2 + axes[1]), (-2, -1)).copy()
    block = pair[..., :4, :4]
    block[:] = (block.reshape(-1, 16) @ _cz_channel(error).T).reshape(block.shape)
    return np.moveaxis(pair, (-2, -1), (2 + axes[0], 2 + axes[1]))


@lru_cache(maxsize=8)
def _cz_channel(error: float) -> Array:
    """Return the (16, 16) channel of a noisy CZ, on products of two packed qubit blocks.

    It is ``rho -> (1 - p) CZ rho CZ + p Tr(rho) I / 4``, with p = 4 error / 3.
    """
    hermitian = packing.hermitian_basis(2)
    basis = np.array([np.kron(a, b) for a in hermitian for b in hermitian])
    signs = np.array([1, 1, 1, -1])
    ideal = np.einsum("aji,bij->ab", basis, basis * np.outer(signs, signs)).real
    traces = np.trace(basis, axis1=1, axis2=2).real
    depolarised = 4 / 3 * error  # d / (d - 1) times the average error, for d = 4.
    return (1 - depolarised) * ideal + depolarised * np.outer(traces, traces) / 4
