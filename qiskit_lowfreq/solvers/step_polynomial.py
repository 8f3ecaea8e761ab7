"""The propagator of one time step, as a polynomial in the drive.

Within a step of length h, write the drive as h D(t) = sum_m c_m P_m, with Legendre polynomials
P_m. The Dyson series in c_0, c_1, ... then has matrix coefficients that are the same for every
step, pulse and carrier phase. They treat the static Hamiltonian exactly, so the gigahertz levels
do not limit h.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._compiled import compiled
from qiskit_lowfreq._lanes import LANES, load, splat, store
from qiskit_lowfreq.model.gauge import has_parity
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers.collocation import collocation

_MOST_TERMS = 1024
_EXPONENT_BITS = 8


class StepPolynomial(NamedTuple):
    """U = sum_t coefficients[:, :, t] * monomial[t].

    Attributes:
        recipe: Rows (t, s, m) that say monomial[t] = monomial[s] * c_m, in an order that works.
            monomial[0] is 1.
        coefficients: Of shape (levels, levels, terms, 2), real and imaginary parts last.
        spans: Entry (j, k) needs only the terms in range(*spans[(j + k) % 2]). Under parity,
            those are the terms of even or of odd degree, which halves the work.
    """

    recipe: NDArray[np.int64]
    coefficients: NDArray[np.float64]
    spans: NDArray[np.int64]


@lru_cache(maxsize=32)
def step_polynomial(
    qubit: Qubit, step: float, bounds: tuple[float, ...], threshold: float
) -> StepPolynomial:
    """Every term that can exceed `threshold` while |c_m| <= bounds[m], for a step in seconds."""
    turns = 2 * np.pi * qubit.energies * step
    blocks = math.ceil((20 + turns[-1] * 2 / 3) / LANES)
    nodes, integrate = collocation(blocks * LANES)
    frame = np.exp(1j * np.outer(turns, nodes)).reshape(-1, blocks, LANES)
    rotated = -1j * qubit.drive_matrix[..., None, None] * frame[:, None] * frame.conj()
    terms, parents, factors, degrees = _dyson_terms(
        np.abs(qubit.drive_matrix),
        np.stack([rotated.real, rotated.imag], axis=2),
        _legendre_shapes(blocks, len(bounds)),
        integrate,
        np.array(bounds),
        threshold,
    )
    if len(terms) == _MOST_TERMS:
        raise ValueError(f"the drive must vary little within a step, got coefficients {bounds}")
    order = np.argsort(degrees % 2, kind="stable")
    position = np.argsort(order)
    recipe = np.stack([position, position[parents], factors], axis=1)[1:]
    matrices = np.exp(-1j * turns)[:, None] * terms[order]
    coefficients = np.ascontiguousarray(matrices.transpose(1, 2, 0))[..., None].view(float)
    even = int(np.sum(degrees % 2 == 0))
    spans = (
        [[0, even], [even, len(terms)]] if has_parity(qubit.drive_matrix) else [[0, len(terms)]] * 2
    )
    return StepPolynomial(recipe, coefficients, np.array(spans))


@lru_cache(maxsize=32)
def _legendre_shapes(blocks: int, count: int) -> NDArray[np.float64]:
    nodes, _ = collocation(blocks * LANES)
    values = legendre.legvander(2 * nodes - 1, count - 1).T
    return np.array(values.reshape(count, blocks, LANES), dtype=float, order="C")


@compiled
def _dyson_terms(
    coupling: Any, rotated: Any, shapes: Any, integrate: Any, bounds: Any, threshold: float
) -> Any:
    """Grow the series degree by degree, in the interaction picture.

    The coefficient of a monomial is the integral of -i N(t) times P_m times the coefficient of the
    monomial with one c_m less, summed over m. A monomial's exponents are packed into one integer,
    and a path holds its coefficient at each node, laid out as `rotated`, which is -i N(t): (row,
    column, real or imaginary, block of nodes, lane).
    """
    levels, nodes = coupling.shape[0], len(integrate)
    shape = rotated.shape
    paths, source, coupled = [np.zeros(shape)], np.empty(shape), np.empty(shape)
    for j in range(levels):
        paths[0][j, j, 0] = 1
    keys, parents, factors, degrees, tried = [0], [0], [0], [0], [0]
    scales, sizes, norm = [1.0], [1.0], np.sqrt((coupling**2).sum(axis=1).max())
    lower = np.empty(len(bounds), np.int64)
    parent = 0
    while parent < len(keys) < _MOST_TERMS:
        for factor in range(len(bounds)):
            key = keys[parent] + (1 << (_EXPONENT_BITS * factor))
            if key in tried:
                continue
            tried.append(key)
            reach = 0.0
            for m in range(len(bounds)):
                wanted = key - (1 << (_EXPONENT_BITS * m))
                lower[m] = keys.index(wanted) if wanted in keys else -1
                reach += sizes[lower[m]] * bounds[m] * norm if lower[m] >= 0 else 0.0
            if reach < threshold * (degrees[parent] + 1) or len(keys) == _MOST_TERMS:
                continue
            source[:] = 0
            for m in range(len(bounds)):
                if lower[m] >= 0:
                    _add_weighted(source, paths[lower[m]], shapes[m])
            _couple(coupled, coupling, rotated, source)
            path = (coupled.reshape(-1, nodes) @ integrate).reshape(shape)
            scale = scales[parent] * bounds[factor]
            size = scale * _largest(path.reshape(-1, 2, nodes))
            if size > threshold:
                paths.append(path)
                keys.append(key)
                parents.append(parent)
                factors.append(factor)
                degrees.append(degrees[parent] + 1)
                scales.append(scale)
                sizes.append(size)
        parent += 1
    terms = np.empty((len(keys), levels, levels), np.complex128)
    for term, path in enumerate(paths):
        for j in range(levels):
            for k in range(levels):
                terms[term, j, k] = complex(path[j, k, 0, -1, -1], path[j, k, 1, -1, -1])
    return terms, np.array(parents), np.array(factors), np.array(degrees)


@compiled
def _add_weighted(total: Any, path: Any, weights: Any) -> None:
    shape = (-1, len(weights), LANES)
    sums, values = total.reshape(shape), path.reshape(shape)
    for row in range(len(sums)):
        for block in range(len(weights)):
            here = (row, block)
            store(sums, here, load(sums, here) + load(values, here) * load(weights, block))


@compiled
def _couple(result: Any, coupling: Any, rotated: Any, source: Any) -> None:
    """result = rotated @ source at each node, skipping the coupling's zeros."""
    for j, k, block in np.ndindex(source.shape[0], source.shape[1], source.shape[3]):
        real, imag = splat(0.0), splat(0.0)
        for i in range(len(coupling)):
            if coupling[j, i] != 0:
                a, b = load(rotated, (j, i, 0, block)), load(rotated, (j, i, 1, block))
                c, d = load(source, (i, k, 0, block)), load(source, (i, k, 1, block))
                real, imag = real + a * c - b * d, imag + a * d + b * c
        store(result, (j, k, 0, block), real)
        store(result, (j, k, 1, block), imag)


@compiled
def _largest(path: Any) -> float:
    largest = 0.0
    for row in range(len(path)):
        for node in range(1, path.shape[2], 2):
            largest = max(largest, path[row, 0, node] ** 2 + path[row, 1, node] ** 2)
    return np.sqrt(largest)
