"""The propagator of one time step, as a polynomial in the drive.

Within a step of length h, write the drive as h D(t) = sum_m c_m P_m, with Legendre polynomials
P_m. The Dyson series in c_0, c_1, ... then has matrix coefficients that are the same for every
step, pulse and carrier phase. They treat the static Hamiltonian exactly, so the gigahertz levels
do not limit h.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._compiled import compiled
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
    nodes, integrate = collocation(4 * int(5 + turns[-1] / 6))
    rotation = np.exp(1j * np.outer(turns, nodes))
    shapes = np.ascontiguousarray(legendre.legvander(2 * nodes - 1, len(bounds) - 1).T)
    terms, parents, factors, degrees = _dyson_terms(
        -1j * qubit.drive_matrix,
        rotation,
        shapes,
        integrate.astype(complex),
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


@compiled
def _dyson_terms(
    coupling: Any, rotation: Any, shapes: Any, integrate: Any, bounds: Any, threshold: float
) -> Any:
    """Grow the series degree by degree, in the interaction picture.

    The coefficient of a monomial is the integral of the coupling times P_m times the coefficient
    of the monomial with one c_m less, summed over m. Exponents are packed into one integer.
    """
    levels, nodes = rotation.shape
    paths = [np.zeros((levels, levels, nodes), np.complex128)]
    for j in range(levels):
        paths[0][j, j, :] = 1
    keys, parents, factors, degrees = [0], [0], [0], [0]
    scales = [1.0]
    tried = [0]
    parent = 0
    while parent < len(keys) < _MOST_TERMS:
        for factor in range(len(bounds)):
            key = keys[parent] + (1 << (_EXPONENT_BITS * factor))
            if key in tried:
                continue
            tried.append(key)
            source = np.zeros((levels, levels, nodes), np.complex128)
            for m in range(len(bounds)):
                lower = key - (1 << (_EXPONENT_BITS * m))
                for other in range(len(keys)):
                    if keys[other] == lower:
                        _add_weighted(source, paths[other], shapes[m])
            _rotate(source, rotation.conj())
            source = (coupling @ source.reshape(levels, -1)).reshape(levels, levels, nodes)
            _rotate(source, rotation)
            path = (source.reshape(-1, nodes) @ integrate).reshape(levels, levels, nodes)
            scale = scales[parent] * bounds[factor]
            if scale * _largest(path) > threshold and len(keys) < _MOST_TERMS:
                paths.append(path)
                keys.append(key)
                parents.append(parent)
                factors.append(factor)
                degrees.append(degrees[parent] + 1)
                scales.append(scale)
            elif factor > 0 and scale * _largest(path) < threshold / 100:
                break  # Higher Legendre coefficients are smaller still.
        parent += 1
    terms = np.empty((len(keys), levels, levels), np.complex128)
    for term in range(len(keys)):
        for j, k in np.ndindex(levels, levels):
            terms[term, j, k] = paths[term][j, k, -1]
    return terms, np.array(parents), np.array(factors), np.array(degrees)


@compiled
def _add_weighted(total: Any, path: Any, weights: Any) -> None:
    for j, k in np.ndindex(total.shape[:2]):
        for node in range(len(weights)):
            total[j, k, node] += weights[node] * path[j, k, node]


@compiled
def _rotate(path: Any, rotation: Any) -> None:
    for j, k in np.ndindex(path.shape[:2]):
        for node in range(path.shape[2]):
            path[j, k, node] *= rotation[j, node]


@compiled
def _largest(path: Any) -> float:
    largest = 0.0
    for value in path.ravel():
        largest = max(largest, value.real**2 + value.imag**2)
    return np.sqrt(largest)
