"""The propagator of one time step, as a polynomial in the drive.

Within a step of length h, write each port's drive as h s_p(t) = sum_m c_pm P_m(2 t / h - 1), with
Legendre polynomials P_m. The Dyson series is then a power series in the c_pm,

    U = exp(-i H0 h) sum_a A_a(1) c^a,

where a runs over the sets of exponents. With x = t / h, and C_p(x) in the interaction picture of
H0, the matrices follow degree by degree from A_0 = 1 and

    A_a(x) = -i sum_pm integral_0^x C_p(y) P_m(2 y - 1) A_(a - e_pm)(y) dy.

They are the same for every step, pulse and carrier phase, so they are computed once and `kernel`
only evaluates the polynomial. H0 is treated exactly, so the gigahertz levels do not limit h.

The c_pm lie along one axis, port after port, and are called the polynomial's variables.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import LANES, load, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson.collocation import collocation

_MOST_TERMS = 1024  # For one port. It grows with the square of their number.


class StepPolynomial(NamedTuple):
    """The propagator U of a step, as sums of coefficient times monomial.

    Attributes:
        recipe: Rows (t, s, v) that say monomial[t] = monomial[s] * c[v], each after the row that
            makes its monomial[s]. monomial[0] is 1.
        coefficients: The factor of each monomial, of shape (levels, levels, terms, 2), with real
            and imaginary parts last. On and above the diagonal they give (U + U^T) / 2, and below
            it (U - U^T) / 2.
        spans: Entry (j, k) needs only the terms in range(*spans[j, k]). See `_sort_by_symmetry`.
    """

    recipe: IndexArray
    coefficients: Array
    spans: IndexArray


@lru_cache(maxsize=128)
def step_polynomial(
    hamiltonian: Hamiltonian, step: float, bounds: tuple[float, ...], threshold: float
) -> StepPolynomial:
    """The propagator of a step of `step` seconds.

    It holds every term that can exceed `threshold` while each variable has |c[v]| <= bounds[v].
    """
    couplings = hamiltonian.couplings
    angles = 2 * np.pi * step * hamiltonian.energies
    # The nodes must resolve the fastest phase: two for each three radians, and 20 to spare.
    blocks = math.ceil((20 + np.ptp(angles) * 2 / 3) / LANES)
    nodes, integrate = collocation(blocks * LANES)
    frame = np.exp(1j * angles[:, None] * nodes).reshape(-1, blocks, LANES)
    rotated = -1j * couplings[..., None, None] * frame[:, None] * frame.conj()
    # An even and an odd column never fill the same row of a term, so the two can share a column.
    odd = _odd_levels(hamiltonian)
    column = np.where(odd, np.cumsum(odd), np.cumsum(~odd)) - 1
    most_terms = _MOST_TERMS * hamiltonian.ports**2
    ends, exponents, parents, factors = _dyson_terms(
        np.abs(couplings),
        np.stack([rotated.real, rotated.imag], axis=3),
        column,
        _legendre_shapes(blocks, len(bounds) // hamiltonian.ports),
        integrate,
        np.array(bounds),
        threshold,
        most_terms,
    )
    if len(exponents) == most_terms:
        raise ValueError(f"the drive must vary little within a step, got coefficients {bounds}")
    by_port = exponents.reshape(len(exponents), hamiltonian.ports, -1)
    order, spans = _sort_by_symmetry(by_port, odd, np.isrealobj(couplings))
    position = np.argsort(order)
    recipe = np.stack([position, position[parents], factors], axis=1)[1:]
    # Leave the interaction picture, and split U into its symmetric and antisymmetric halves.
    halves = np.exp(-1j * angles)[:, None, None] / 2 * ends[..., order][:, column]
    signs = np.where(np.tri(hamiltonian.levels, k=-1), -1.0, 1.0)[..., None]
    coefficients = np.ascontiguousarray(halves + signs * halves.swapaxes(0, 1))
    return StepPolynomial(recipe, coefficients[..., None].view(float), spans)


def _odd_levels(hamiltonian: Hamiltonian) -> NDArray[np.bool_]:
    """Which levels are odd, if every port joins only even levels to odd ones; otherwise none."""
    odd = hamiltonian.excitations.sum(axis=0) % 2 == 1
    breaks_parity = hamiltonian.couplings[:, np.equal.outer(odd, odd)].any()
    return np.zeros_like(odd) if breaks_parity else odd


def _sort_by_symmetry(
    exponents: IndexArray, odd: NDArray[np.bool_], real: bool
) -> tuple[IndexArray, IndexArray]:
    """An order of the terms, and the span within it that each entry needs.

    Each symmetry halves the kernel's work. Under parity, an entry takes only the odd degrees if it
    joins an even level to an odd one, and otherwise only the even degrees. With real couplings,
    reversing time transposes U and negates the c_pm of odd m, so the terms that it negates make up
    U - U^T, and the others U + U^T. `exponents` has the shape (terms, ports, coefficients).
    """
    degree_parity = odd.any() * exponents.sum(axis=(1, 2)) % 2
    negated_by_reversal = exponents[..., 1::2].sum(axis=(1, 2)) % 2
    kinds = 2 * degree_parity + real * negated_by_reversal
    order = np.argsort(kinds, kind="stable")
    below_diagonal = np.tri(len(odd), k=-1, dtype=int)
    wanted = 2 * np.not_equal.outer(odd, odd) + real * below_diagonal
    return order, np.searchsorted(kinds[order], wanted[..., None] + np.arange(2))


@lru_cache(maxsize=32)
def _legendre_shapes(blocks: int, count: int) -> Array:
    nodes, _ = collocation(blocks * LANES)
    values = legendre.legvander(2 * nodes - 1, count - 1).T
    return np.array(values.reshape(count, blocks, LANES), dtype=float, order="C")


@compiled
def _dyson_terms(
    couplings: Array,
    rotated: Array,
    column: IndexArray,
    shapes: Array,
    integrate: Array,
    bounds: Array,
    threshold: float,
    most_terms: int,
) -> tuple[ComplexArray, IndexArray, IndexArray, IndexArray]:
    """Grow the series degree by degree, by the recursion in the module's docstring.

    A term's history holds its A_a(x) at each collocation node, with the axes (row, column, real or
    imaginary, block of nodes, lane). `rotated` holds -i C_p(x) likewise for each port, and
    `couplings` the sizes of its entries. Level j starts in column[j].

    Returns:
        Each term's A_a(1), of shape (levels, columns, terms); its exponents, of shape (terms,
        variables); the term that it grew from; and the variable that it gained.
    """
    levels = len(column)
    columns = column.max() + 1
    nodes = len(integrate)
    variables = len(bounds)
    shape = (levels, columns, 2, nodes // LANES, LANES)
    histories = [np.zeros(shape)]
    source = np.empty(shape)
    integrand = np.empty(shape)
    for j in range(levels):
        histories[0][j, column[j], 0] = 1
    exponents = np.zeros((most_terms, variables), np.int64)
    ends = []
    parents = [0]
    factors = [0]
    scales = [1.0]
    sizes = [1.0]
    norms = _largest_row_norms(couplings)
    lower = np.empty(variables, np.int64)  # The terms a - e_v, or -1 for one that was left out.
    parent = 0
    degree = 0
    first_of_degree = 0  # The terms of the parent's degree run from here up to `next_degree`.
    next_degree = 1
    while parent < len(parents):
        if parent == next_degree:
            degree += 1
            first_of_degree, next_degree = parent, len(parents)
        for factor in range(variables):
            if len(parents) == most_terms:
                break
            candidate = len(parents)
            for v in range(variables):
                exponents[candidate, v] = exponents[parent, v] + (v == factor)
            reach = 0.0  # Over the new degree, it estimates the term's size before it is computed.
            tried = False  # Whether an earlier parent has led to the same exponents.
            for v in range(variables):
                lower[v] = parent if v == factor else -1
                if v != factor and exponents[candidate, v] > 0 and not tried:
                    lower[v] = _lower_term(exponents, candidate, v, first_of_degree, next_degree)
                if lower[v] >= 0:
                    reach += sizes[lower[v]] * bounds[v] * norms[v // len(shapes)]
                    tried |= lower[v] < parent
            if tried or reach < threshold * (degree + 1):
                continue
            integrand[:] = 0
            for port in range(len(couplings)):
                source[:] = 0
                for m in range(len(shapes)):
                    term = lower[port * len(shapes) + m]
                    if term >= 0:
                        _add_weighted(source, histories[term], shapes[m])
                _add_coupled(integrand, couplings[port], rotated[port], source)
            history = (integrand.reshape(-1, nodes) @ integrate).reshape(shape)
            scale = scales[parent] * bounds[factor]
            size = scale * _largest(history.reshape(-1, 2, nodes))
            if size > threshold:
                histories.append(history)
                parents.append(parent)
                factors.append(factor)
                scales.append(scale)
                sizes.append(size)
        # Every term that needs this history has now been tried, so its memory can go.
        ends.append(histories[parent][:, :, :, -1, -1].copy())
        histories[parent] = source
        parent += 1
    matrices = np.empty((levels, columns, len(ends)), np.complex128)
    for term, end in enumerate(ends):
        for j, k in np.ndindex(levels, columns):
            matrices[j, k, term] = complex(end[j, k, 0], end[j, k, 1])
    return matrices, exponents[: len(ends)], np.array(parents), np.array(factors)


@compiled
def _lower_term(exponents: IndexArray, candidate: int, variable: int, first: int, stop: int) -> int:
    """The term in range(first, stop) that is the candidate less one power of `variable`, or -1."""
    for term in range(first, stop):
        for v in range(exponents.shape[1]):
            if exponents[term, v] + (v == variable) != exponents[candidate, v]:
                break
        else:
            return term
    return -1


@compiled
def _add_weighted(total: Array, history: Array, weights: Array) -> None:
    """total += history * weights at each node."""
    shape = (-1, len(weights), LANES)
    sums = total.reshape(shape)
    values = history.reshape(shape)
    for row in range(len(sums)):
        for block in range(len(weights)):
            here = (row, block)
            store(sums, here, load(sums, here) + load(values, here) * load(weights, block))


@compiled
def _add_coupled(result: Array, coupling: Array, rotated: Array, source: Array) -> None:
    """result += rotated @ source at each node, skipping the coupling's zeros."""
    for j, k, block in np.ndindex(source.shape[0], source.shape[1], source.shape[3]):
        real = load(result, (j, k, 0, block))
        imag = load(result, (j, k, 1, block))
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
def _largest(history: Array) -> float:
    """The largest size of any entry, sought at every second node."""
    largest = 0.0
    for row in range(len(history)):
        for node in range(1, history.shape[2], 2):
            largest = max(largest, history[row, 0, node] ** 2 + history[row, 1, node] ** 2)
    return np.sqrt(largest)


@compiled
def _largest_row_norms(matrices: Array) -> Array:
    """For each matrix. Plain loops compile seconds faster than a sum along an axis does."""
    norms = np.zeros(len(matrices))
    for index in range(len(matrices)):
        for row in matrices[index]:
            squared = 0.0
            for entry in row:
                squared += entry**2
            norms[index] = max(norms[index], np.sqrt(squared))
    return norms
