"""The propagator of one time step, as a polynomial in the drive.

Within a step of length h, write the drive as h D(t) = sum_m c_m P_m, with Legendre polynomials
P_m. The Dyson series in c_0, c_1, ... then has matrix coefficients that are the same for every
step, pulse and carrier phase. They treat the static Hamiltonian exactly, so the gigahertz levels
do not limit h.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import LANES, load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.gauge import has_parity
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson.collocation import collocation

_MOST_TERMS = 1024
_EXPONENT_BITS = 8  # A monomial's key holds each exponent in one byte.
_EXPONENT_MASK = 2**_EXPONENT_BITS - 1


class StepPolynomial(NamedTuple):
    """The propagator U of a step, as sums of coefficient times monomial.

    Attributes:
        recipe: Rows (t, s, m) that say monomial[t] = monomial[s] * c_m, in an order that works.
            monomial[0] is 1.
        coefficients: Of shape (levels, levels, terms, 2), real and imaginary parts last. On and
            above the diagonal they give (U + U^T) / 2, and below it (U - U^T) / 2.
        spans: Entry (j, k) needs only the terms in range(*spans[j, k]). See `_sort_by_symmetry`.
    """

    recipe: IndexArray
    coefficients: Array
    spans: IndexArray


@lru_cache(maxsize=128)
def step_polynomial(
    hamiltonian: Hamiltonian, step: float, bounds: tuple[float, ...], threshold: float
) -> StepPolynomial:
    """Every term that can exceed `threshold` while |c_m| <= bounds[m], for a step in seconds."""
    angles = 2 * np.pi * step * hamiltonian.energies
    # The nodes must resolve the top level's phase: two for each three radians, and 20 to spare.
    blocks = math.ceil((20 + angles[-1] * 2 / 3) / LANES)
    nodes, integrate = collocation(blocks * LANES)
    frame = np.exp(1j * angles[:, None] * nodes).reshape(-1, blocks, LANES)
    rotated = -1j * hamiltonian.coupling[..., None, None] * frame[:, None] * frame.conj()
    # Under parity an even and an odd column never fill the same row, so they can share one.
    sharing = 2 if has_parity(hamiltonian.coupling) else 1
    column = np.arange(hamiltonian.levels) // sharing
    ends, keys, parents, factors = _dyson_terms(
        np.abs(hamiltonian.coupling),
        np.stack([rotated.real, rotated.imag], axis=2),
        column,
        _legendre_shapes(blocks, len(bounds)),
        integrate,
        np.array(bounds),
        threshold,
    )
    if len(keys) == _MOST_TERMS:
        raise ValueError(f"the drive must vary little within a step, got coefficients {bounds}")
    order, spans = _sort_by_symmetry(
        keys, hamiltonian.levels, sharing, np.isrealobj(hamiltonian.coupling)
    )
    position = np.argsort(order)
    recipe = np.stack([position, position[parents], factors], axis=1)[1:]
    # Leave the interaction picture, and split U into its symmetric and antisymmetric halves.
    halves = np.exp(-1j * angles)[:, None, None] / 2 * ends[..., order][:, column]
    signs = np.where(np.tri(hamiltonian.levels, k=-1), -1.0, 1.0)[..., None]
    coefficients = np.ascontiguousarray(halves + signs * halves.swapaxes(0, 1))
    return StepPolynomial(recipe, coefficients[..., None].view(float), spans)


def _sort_by_symmetry(
    keys: IndexArray, levels: int, parities: int, real: bool
) -> tuple[IndexArray, IndexArray]:
    """An order of the terms, and the span within it that each entry needs.

    Each symmetry halves the kernel's work. Under parity, entry (j, k) takes only the degrees that
    are even or odd as j + k is. With a real drive matrix, reversing time transposes U and negates
    the odd c_m, so the terms that it negates make up U - U^T, and the others U + U^T.
    """
    exponents = keys.astype("<i8").view(np.uint8).reshape(len(keys), -1)
    degree_parity = exponents.sum(axis=1) % parities
    negated_by_reversal = exponents[:, 1::2].sum(axis=1) % 2
    kinds = 2 * degree_parity + real * negated_by_reversal
    order = np.argsort(kinds, kind="stable")
    k = np.arange(levels)
    j = k[:, None]
    wanted = 2 * ((j + k) % parities) + real * (j > k)
    return order, np.searchsorted(kinds[order], wanted[..., None] + np.arange(2))


@lru_cache(maxsize=32)
def _legendre_shapes(blocks: int, count: int) -> Array:
    nodes, _ = collocation(blocks * LANES)
    values = legendre.legvander(2 * nodes - 1, count - 1).T
    return np.array(values.reshape(count, blocks, LANES), dtype=float, order="C")


@compiled
def _dyson_terms(
    coupling: Array,
    rotated: Array,
    column: IndexArray,
    shapes: Array,
    integrate: Array,
    bounds: Array,
    threshold: float,
) -> tuple[ComplexArray, IndexArray, IndexArray, IndexArray]:
    """Grow the series degree by degree, in the interaction picture.

    The coefficient of a monomial is the integral of -i N(t) times P_m times the coefficient of the
    monomial with one c_m less, summed over m. A monomial's key holds its exponents, a byte each,
    and its path holds its coefficient at each node, laid out as `rotated`, which is -i N(t): (row,
    column, real or imaginary, block of nodes, lane). Level j starts in column[j].

    Returns:
        Each term's coefficient at the end of the step, (levels, columns, terms); its key; the term
        that it grew from; and the m of the c_m that it gained.
    """
    levels = len(column)
    columns = column[-1] + 1
    nodes = len(integrate)
    shape = (levels, columns, 2, nodes // LANES, LANES)
    paths = [np.zeros(shape)]
    source = np.empty(shape)
    coupled = np.empty(shape)
    for j in range(levels):
        paths[0][j, column[j], 0] = 1
    keys = [0]
    parents = [0]
    factors = [0]
    degrees = [0]
    scales = [1.0]
    sizes = [1.0]
    norm = np.sqrt((coupling**2).sum(axis=1).max())
    lower = np.empty(len(bounds), np.int64)
    parent = 0
    while parent < len(keys) < _MOST_TERMS:
        for factor in range(len(bounds)):
            key = keys[parent] + (1 << _EXPONENT_BITS * factor)
            reach = 0.0  # Over the new degree, it estimates the term's size before it is computed.
            tried = False  # Whether an earlier parent has led to the same key.
            for m in range(len(bounds)):
                place = _EXPONENT_BITS * m
                exponent = (key >> place) & _EXPONENT_MASK
                lower[m] = _find(keys, key - (1 << place)) if exponent else -1
                if lower[m] >= 0:
                    reach += sizes[lower[m]] * bounds[m] * norm
                    tried |= lower[m] < parent
            if tried or reach < threshold * (degrees[parent] + 1) or len(keys) == _MOST_TERMS:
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
    ends = np.empty((levels, columns, len(keys)), np.complex128)
    for term, path in enumerate(paths):
        for j in range(levels):
            for k in range(columns):
                ends[j, k, term] = complex(path[j, k, 0, -1, -1], path[j, k, 1, -1, -1])
    return ends, np.array(keys), np.array(parents), np.array(factors)


@compiled
def _find(keys: list[int], key: int) -> int:
    """The key's index, or -1. Those sought were added lately, so it starts from the end."""
    index = len(keys) - 1
    while index >= 0 and keys[index] != key:
        index -= 1
    return index


@compiled
def _add_weighted(total: Array, path: Array, weights: Array) -> None:
    shape = (-1, len(weights), LANES)
    sums = total.reshape(shape)
    values = path.reshape(shape)
    for row in range(len(sums)):
        for block in range(len(weights)):
            here = (row, block)
            store(sums, here, load(sums, here) + load(values, here) * load(weights, block))


@compiled
def _couple(result: Array, coupling: Array, rotated: Array, source: Array) -> None:
    """result = rotated @ source at each node, skipping the coupling's zeros."""
    for j, k, block in np.ndindex(source.shape[0], source.shape[1], source.shape[3]):
        real = splat(0.0)
        imag = splat(0.0)
        for i in range(len(coupling)):
            if coupling[j, i] != 0:
                a = load(rotated, (j, i, 0, block))
                b = load(rotated, (j, i, 1, block))
                c = load(source, (i, k, 0, block))
                d = load(source, (i, k, 1, block))
                real = real + a * c - b * d
                imag = imag + a * d + b * c
        store(result, (j, k, 0, block), real)
        store(result, (j, k, 1, block), imag)


@compiled
def _largest(path: Array) -> float:
    """The largest size of any entry, sought at every second node."""
    largest = 0.0
    for row in range(len(path)):
        for node in range(1, path.shape[2], 2):
            largest = max(largest, path[row, 0, node] ** 2 + path[row, 1, node] ** 2)
    return np.sqrt(largest)
