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
    """

    targets: ComplexArray
    sources: ComplexArray
    real_parts: ComplexArray
    imaginary_parts: ComplexArray


@lru_cache(maxsize=64)
def terms(noise: Dissipator, levels: int) -> Terms:
    """Sort the noise's collapse operators into `Terms`."""
    given = noise.collapse_operators()
    shapes = {each.shape for each in given} - {(levels, levels)}
    if shapes:
        raise ValueError(f"collapse operators must act on {levels} levels, got shapes {shapes}")
    operators = np.array(given, dtype=complex).reshape(-1, levels, levels)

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
    kinds = (targets, sources, real_parts, imaginary_parts)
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
    unitaries: ComplexArray,
    roots: Array,
) -> Array:
    """`summed`. Each term is a product of two operators, and each takes a root of the weight."""
    frames, levels, _ = unitaries.shape
    # With the frames last, the loops over them are vectorised.
    parts = np.empty((2, levels**2, frames))
    elements = unitaries.reshape(frames, levels**2)
    for element in range(levels**2):
        for frame in range(frames):
            parts[0, element, frame] = elements[frame, element].real
            parts[1, element, frame] = elements[frame, element].imag

    generator = _rotated(targets, parts, roots) @ _rotated(sources, parts, roots).T
    entries = generator.reshape(levels, levels, levels, levels)
    x = _rotated(real_parts, parts, roots)
    _add_symmetric(entries, x @ x.T)
    if len(imaginary_parts):
        y = _rotated(imaginary_parts, parts, roots)
        _add_symmetric(entries, y @ y.T)
        crossed = y @ np.ascontiguousarray(x[:, : y.shape[1]]).T
        _add_antisymmetric(entries, crossed - crossed.T)
    _subtract_loss(entries)
    return generator


@compiled
def _add_symmetric(entries: Array, products: Array) -> None:
    """Add rho -> sum A rho B, given the symmetric sum of outer products of the packed A and B.

    This unpacks them by A_ja = ((1 + i) packed_ja + (1 - i) packed_aj) / 2, and packs the channel.
    """
    p = products.reshape(entries.shape)
    for j, k, a in np.ndindex(entries.shape[:3]):
        for b in range(len(p)):
            real = p[j, a, k, b] + p[a, j, b, k]
            entries[j, k, a, b] += (real + p[j, b, a, k] - p[b, j, k, a]) / 2


@compiled
def _add_antisymmetric(entries: Array, products: Array) -> None:
    """As `_add_symmetric`, for rho -> i sum A rho B with an antisymmetric sum."""
    p = products.reshape(entries.shape)
    for j, k, a in np.ndindex(entries.shape[:3]):
        for b in range(len(p)):
            real = p[a, j, k, b] - p[j, a, b, k]
            entries[j, k, a, b] += (real + p[j, b, k, a] + p[b, j, a, k]) / 2


@compiled
def _subtract_loss(entries: Array) -> None:
    """Given rho -> sum L rho L^+, subtract {K, rho} / 2, with K = sum L^+ L.

    K is read from the trace of the given map, Tr(K rho), so that the result keeps the trace.
    """
    levels = len(entries)
    loss = np.zeros((levels, levels))
    for j in range(levels):
        loss += entries[j, j]
    for j, k, a in np.ndindex(entries.shape[:3]):
        real = (loss[j, a] + loss[a, j]) / 2
        imag = (loss[j, a] - loss[a, j]) / 2
        entries[j, k, a, k] -= real / 2
        entries[k, j, k, a] -= real / 2
        entries[j, k, k, a] -= imag / 2
        entries[k, j, a, k] += imag / 2


@compiled
def _rotated(operators: ComplexArray, parts: Array, scales: Array) -> Array:
    """scale U^+ O U for each operator and frame, packed: (levels^2, operators * frames).

    `parts` holds the real and the imaginary parts of the U: (2, levels^2, frames).
    """
    count, levels, _ = operators.shape
    frames = len(scales)
    packed = np.zeros((levels**2, count, frames))
    plus = np.empty(frames)
    minus = np.empty(frames)
    for index, j, k in np.ndindex(operators.shape):
        element = operators[index, j, k]
        if element == 0:
            continue
        # Entry (a, b) gains Re + Im of conj(U_ja) v, with v = O_jk U_kb.
        for b in range(levels):
            for n in range(frames):
                v = element * complex(parts[0, k * levels + b, n], parts[1, k * levels + b, n])
                plus[n] = scales[n] * (v.imag + v.real)
                minus[n] = scales[n] * (v.imag - v.real)
            for a in range(levels):
                real = parts[0, j * levels + a]
                imag = parts[1, j * levels + a]
                total = packed[a * levels + b, index]
                for n in range(frames):
                    total[n] += real[n] * plus[n] + imag[n] * minus[n]
    return packed.reshape(levels**2, count * frames)
