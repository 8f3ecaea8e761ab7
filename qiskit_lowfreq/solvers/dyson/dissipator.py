"""The dissipator as a real matrix on packed states, in the frame of any unitaries.

It is written with Hermitian operators only, since those pack into real vectors. A collapse
operator L = X + i Y gives

    L rho L^+ = X rho X + Y rho Y + i (Y rho X - X rho Y).

A jump sqrt(rate) |p><j| between two levels gives |p><p| Tr(rate |j><j| rho), so that all the jumps
into one level make a single term. In the frame of U, each operator O becomes U^+ O U. A sum over
many frames is then a few matrix products of the packed operators.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.noise import Dissipator


class Terms(NamedTuple):
    """The Hermitian operators of a dissipator, each kind of shape (operators, levels, levels).

    Attributes:
        targets: |p><p| for each level p that is jumped into.
        sources: For each of those, the sum of rate |j><j| over its jumps.
        real_parts: X for each of the other collapse operators.
        imaginary_parts: Y for the first of those, which are the ones that are not Hermitian.
        loss: The one operator sum_L L^+ L.
    """

    targets: ComplexArray
    sources: ComplexArray
    real_parts: ComplexArray
    imaginary_parts: ComplexArray
    loss: ComplexArray


@lru_cache(maxsize=64)
def terms(noise: Dissipator, levels: int) -> Terms:
    """Sort the noise's collapse operators into `Terms`."""
    given = noise.collapse_operators()
    shapes = {each.shape for each in given} - {(levels, levels)}
    if shapes:
        raise ValueError(f"collapse operators must act on {levels} levels, got shapes {shapes}")
    operators = np.array(given, dtype=complex).reshape(-1, levels, levels)
    loss = (_adjoint(operators) @ operators).sum(axis=0, keepdims=True)

    is_jump = np.count_nonzero(operators, axis=(1, 2)) == 1
    rates = (np.abs(operators[is_jump]) ** 2).sum(axis=0)
    reached = rates.any(axis=1)
    identity = np.eye(levels, dtype=complex)
    targets = identity[reached, None] * identity
    sources = rates[reached, None] * identity

    others = operators[~is_jump]
    hermitian = (others == _adjoint(others)).all(axis=(1, 2))
    general = others[~hermitian]
    real_parts = np.concatenate([(general + _adjoint(general)) / 2, others[hermitian]])
    imaginary_parts = (general - _adjoint(general)) / 2j
    kinds = (targets, sources, real_parts, imaginary_parts, loss)
    return Terms(*(np.ascontiguousarray(kind) for kind in kinds))


def summed(dissipator: Terms, unitaries: ComplexArray, weights: Array) -> Array:
    """The sum of weights[k] D_k, where D_k has the collapse operators U_k^+ L U_k.

    Args:
        dissipator: D.
        unitaries: The U_k, of shape (frames, levels, levels).
        weights: Positive times in seconds, one for each frame.

    Returns:
        A matrix on packed states, of shape (levels^2, levels^2).
    """
    return _summed(*dissipator, unitaries, np.sqrt(weights))


def _adjoint(operators: ComplexArray) -> ComplexArray:
    return operators.conj().swapaxes(-1, -2)


@compiled
def _summed(
    targets: ComplexArray,
    sources: ComplexArray,
    real_parts: ComplexArray,
    imaginary_parts: ComplexArray,
    loss: ComplexArray,
    unitaries: ComplexArray,
    roots: Array,
) -> Array:
    """`summed`. Each term is a product of two operators, and each takes a root of the weight."""
    frames, levels, _ = unitaries.shape
    size = levels**2
    # With the frames last, the loops over them are vectorised.
    parts = np.empty((2, levels, levels, frames))
    for frame, j, a in np.ndindex(unitaries.shape):
        parts[0, j, a, frame] = unitaries[frame, j, a].real
        parts[1, j, a, frame] = unitaries[frame, j, a].imag

    generator = _rotated(targets, parts, roots) @ _rotated(sources, parts, roots).T
    # Entry (m, n) of these sums the products of component m of A and n of B in the terms A rho B.
    x = _rotated(real_parts, parts, roots)
    products = x @ x.T
    crossed = np.zeros((size, size))
    if len(imaginary_parts):
        y = _rotated(imaginary_parts, parts, roots)
        products += y @ y.T
        crossed = y @ np.ascontiguousarray(x[:, : y.shape[1]]).T
        crossed = crossed - crossed.T
    # In the anticommutator with the loss, A or B is the identity.
    lost = _rotated(loss, parts, roots) @ roots
    for diagonal in range(0, size, levels + 1):
        for component in range(size):
            products[diagonal, component] -= lost[component] / 2
            products[component, diagonal] -= lost[component] / 2

    # Unpack A and B by A_ja = ((1 + i) packed_ja + (1 - i) packed_aj) / 2, and pack the channel.
    shape = (levels, levels, levels, levels)
    p = products.reshape(shape)
    c = crossed.reshape(shape)
    entry = generator.reshape(shape)
    for j, k, a, b in np.ndindex(entry.shape):
        symmetric = p[j, a, k, b] + p[a, j, b, k] + p[j, b, a, k] - p[b, j, k, a]
        antisymmetric = c[a, j, k, b] - c[j, a, b, k] + c[j, b, k, a] + c[b, j, a, k]
        entry[j, k, a, b] += (symmetric + antisymmetric) / 2
    return generator


@compiled
def _rotated(operators: ComplexArray, parts: Array, scales: Array) -> Array:
    """scale U^+ O U for each operator and frame, packed: (levels^2, operators * frames).

    `parts` holds the real and the imaginary parts of the U: (2, levels, levels, frames).
    """
    _, levels, _, frames = parts.shape
    packed = np.zeros((levels, levels, len(operators), frames))
    plus = np.empty(frames)
    minus = np.empty(frames)
    for index, j, k in np.ndindex(operators.shape):
        element = operators[index, j, k]
        if element == 0:
            continue
        # Entry (a, b) gains Re + Im of conj(U_ja) v, with v = O_jk U_kb.
        for b in range(levels):
            for n in range(frames):
                v = element * complex(parts[0, k, b, n], parts[1, k, b, n])
                plus[n] = scales[n] * (v.imag + v.real)
                minus[n] = scales[n] * (v.imag - v.real)
            for a in range(levels):
                for n in range(frames):
                    gain = parts[0, j, a, n] * plus[n] + parts[1, j, a, n] * minus[n]
                    packed[a, b, index, n] += gain
    return packed.reshape(levels**2, len(operators) * frames)
