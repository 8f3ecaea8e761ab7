"""The generators of the native solver's steps, for any levels and any number of ports.

A step's propagator S is a polynomial in the drive's Legendre coefficients, so each dS/dc is another
polynomial, which the solver's own kernel evaluates. The result is the derivative of the computed
propagator itself, with no quadrature that the gigahertz levels could defeat.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import LANES, lane_array, load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.dyson.kernel import fill_step
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial

# The polynomial also covers a change of the drive by so many radians along each tangent. Otherwise
# it would have no term, and so no derivative, for a coefficient or a port that is now at zero.
_REACH = 0.05
_SMALL_OCTAVE = -6  # A coefficient below 2 to this power, in radians, counts as small.
_STEPS_AT_ONCE = 48  # So that their generators stay in the processor's cache.


def sweep(
    hamiltonian: Hamiltonian,
    step: float,
    drives: Array,
    tangents: Array,
    start: ComplexArray,
    tolerance: float,
) -> tuple[ComplexArray, ComplexArray]:
    """Evolve through equal steps in the lab frame, and add up the generators along some tangents.

    The steps are swept once, however many tangents there are.

    Args:
        hamiltonian: What is solved.
        step: The length of a step, in seconds.
        drives: Real coefficients as from `stepping.project`: (drives, steps, coefficients).
        tangents: Their derivatives by some parameters: (drives, parameters, steps, coefficients).
        start: The unitaries U before the first step: (drives, levels, levels).
        tolerance: The largest error in an entry of U, over all of these steps.

    Returns:
        U after the last step, and the generator G of each parameter, for which dU = -i U G. Of G
        only as many first columns as there are qubit states are kept, so its shape is (drives,
        parameters, levels, qubit states).
    """
    count, parameters, steps, variables = tangents.shape
    levels = hamiltonian.levels
    columns = len(hamiltonian.qubit_states)
    drives = np.ascontiguousarray(drives)
    tangents = np.ascontiguousarray(tangents)
    polynomial = _with_derivatives(hamiltonian, step, _bounds(drives, tangents), tolerance / steps)
    scratch = (
        lane_array(variables),
        lane_array(polynomial.coefficients.shape[2]),
        *lane_array(2, levels, levels, 2),
        lane_array(2, levels, levels, 2),
        lane_array(2, columns, levels, 2),
    )
    scratch[1][:] = 1.0  # The recipe leaves the monomials of degree zero alone.
    unitaries = np.array(start, dtype=complex, order="C")
    total = np.zeros((count, parameters, 2 * levels * columns))
    for first in range(0, steps, _STEPS_AT_ONCE):
        now = slice(first, first + _STEPS_AT_ONCE)
        values = np.ascontiguousarray(drives[:, now])
        generators = np.empty((*values.shape, levels, columns), dtype=complex)
        for lane in range(0, count, LANES):
            block = slice(lane, lane + LANES)
            _sweep_lanes(*polynomial, values[block], unitaries[block], generators[block], *scratch)
        weights = tangents[:, :, now].reshape(count, parameters, -1)
        total += weights @ generators.view(float).reshape(count, weights.shape[2], -1)
    return unitaries, total.view(complex).reshape(count, parameters, levels, columns)


def _bounds(drives: Array, tangents: Array) -> tuple[float, ...]:
    """The size up to which the polynomial must hold in each coefficient."""
    largest, radians = np.zeros((2, 1 + tangents.shape[1], drives.shape[2]))
    _measure(drives[:, None], largest[:1], radians[:1])
    _measure(tangents, largest[1:], radians[1:])
    # A tangent's length is the mean over the drives of the sum of its sizes.
    lengths = np.maximum(radians[1:].sum(axis=1, keepdims=True) / len(drives), 1e-300)
    largest[1:] = _REACH * largest[1:] / lengths
    # Coarse bounds let the similar drives of a fit share one polynomial. Small coefficients add
    # few terms, so their bounds can be coarser still.
    octaves = np.log2(largest.max(axis=0, initial=1e-30))
    spacing = np.where(octaves < _SMALL_OCTAVE, 3, 1)
    return tuple(2 ** (spacing * np.ceil(octaves / spacing)))


@compiled
def _measure(tangents: Array, largest: Array, total: Array) -> None:
    """The maximum and the sum of |tangents| over drives and steps, which NumPy finds slowly."""
    for drive in range(tangents.shape[0]):
        for parameter in range(tangents.shape[1]):
            for step in range(tangents.shape[2]):
                for m in range(tangents.shape[3]):
                    size = abs(tangents[drive, parameter, step, m])
                    largest[parameter, m] = max(largest[parameter, m], size)
                    total[parameter, m] += size


@lru_cache(maxsize=128)
def _with_derivatives(
    hamiltonian: Hamiltonian, step: float, bounds: tuple[float, ...], tolerance: float
) -> StepPolynomial:
    """The polynomial of S, with the terms of each dS/dc_m appended.

    Its `spans` have one more axis in front: entry 0 gives S, and entry 1 + m gives dS/dc_m.
    """
    own = stepping.polynomial_for(hamiltonian, step, np.array(bounds), tolerance)
    recipe = own.recipe.tolist()
    factors: dict[int, list[int]] = {0: []}  # The m of each c_m that a monomial multiplies.
    for term, parent, variable in recipe:
        factors[term] = [*factors[parent], variable]

    size = len(factors)
    coefficients = [own.coefficients]
    spans = [own.spans]
    for variable in range(len(bounds)):
        terms = [term for term in sorted(factors) if variable in factors[term]]
        powers = np.array([factors[term].count(variable) for term in terms])
        coefficients.append(own.coefficients[:, :, terms] * powers[:, None])
        spans.append(size + np.searchsorted(terms, own.spans))
        for term in terms:
            others = factors[term].copy()
            others.remove(variable)
            recipe += [[size, size if index else 0, other] for index, other in enumerate(others)]
            size += 1
    return StepPolynomial(
        np.array(recipe, dtype=np.int64).reshape(-1, 3),
        np.ascontiguousarray(np.concatenate(coefficients, axis=2)),
        np.array(spans),
    )


@compiled
def _sweep_lanes(
    recipe: IndexArray,
    coefficients: Array,
    spans: IndexArray,
    drives: Array,
    unitaries: ComplexArray,
    generators: ComplexArray,
    drive: Array,
    monomials: Array,
    matrix: Array,
    inverse: Array,
    states: Array,
    products: Array,
) -> None:
    """Advance up to LANES `unitaries` in place, and fill `generators`. The last six are scratch."""
    lanes, steps, variables, levels, columns = generators.shape
    for lane, j, column in np.ndindex(unitaries.shape):
        states[0, column, j, 0, lane] = unitaries[lane, j, column].real
        states[0, column, j, 1, lane] = unitaries[lane, j, column].imag

    for step in range(steps):
        for lane in range(lanes):
            for m in range(variables):
                drive[m, lane] = drives[lane, step, m]
        before = states[step % 2]
        after = states[1 - step % 2]
        fill_step(recipe, coefficients, spans[0], drive, monomials, matrix)
        _multiply(after, matrix, before)
        for j in range(levels):
            for k in range(levels):
                # i U_n^+, where after[j, k] is entry (k, j) of U_n.
                store(inverse, (j, k, 0), load(after, (j, k, 1)))
                store(inverse, (j, k, 1), load(after, (j, k, 0)))
        for m in range(variables):
            # G = i U_n^+ (dS/dc_m) U_(n-1). The monomials are already there.
            fill_step(recipe[:0], coefficients, spans[1 + m], drive, monomials, matrix)
            _multiply(products[0], matrix, before)
            _multiply(products[1], inverse, products[0])
            for lane in range(lanes):
                generator = generators[lane, step, m]
                for column in range(columns):
                    for j in range(levels):
                        generator[j, column] = complex(
                            products[1, column, j, 0, lane], products[1, column, j, 1, lane]
                        )

    final = states[steps % 2]
    for lane, j, column in np.ndindex(unitaries.shape):
        unitaries[lane, j, column] = complex(final[column, j, 0, lane], final[column, j, 1, lane])


@compiled
def _multiply(result: Array, left: Array, right: Array) -> None:
    """result[c, j] = sum_k left[j, k] right[c, k], which is a matrix times some columns."""
    for column in range(result.shape[0]):
        for j in range(result.shape[1]):
            real = splat(0.0)
            imag = splat(0.0)
            for k in range(result.shape[1]):
                a = load(left, (j, k, 0))
                b = load(left, (j, k, 1))
                c = load(right, (column, k, 0))
                d = load(right, (column, k, 1))
                real = real + a * c - b * d
                imag = imag + a * d + b * c
            store(result, (column, j, 0), real)
            store(result, (column, j, 1), imag)
