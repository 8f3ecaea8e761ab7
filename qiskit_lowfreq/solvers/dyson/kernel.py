"""The compiled loop that multiplies time steps together: psi -> U(c_n) ... U(c_2) U(c_1) psi.

U is a `StepPolynomial`, and c_k = Re[z_k exp(i phase)] holds the drive's coefficients in step k.
Each SIMD lane runs one drive, with the real and imaginary parts of its numbers kept apart.
"""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled, thread_count, thread_map
from qiskit_lowfreq._utils.lanes import LANES, lane_array, load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial

_WORTH_A_THREAD = 2e7  # Multiply-adds; about a millisecond.


def evolve(
    polynomial: StepPolynomial,
    signals: ComplexArray,
    phases: Array,
    start: ComplexArray,
    every: int,
) -> ComplexArray:
    """Apply the steps to each start, recording the state after every `every` steps.

    Args:
        polynomial: The propagator of a step.
        signals: Legendre coefficients of the analytic signals: (pulses, steps, variables).
        phases: Carrier phases: (pulses, phases).
        start: The states to start from: (pulses * phases, levels, columns).
        every: A divisor of the number of steps.

    Returns:
        The states, of shape (pulses * phases, steps / every, levels, columns).
    """
    count, levels, columns = start.shape
    steps = signals.shape[1]
    records = np.empty((count, steps // every, levels, columns), dtype=complex)
    carriers = np.exp(1j * phases)
    signals = np.ascontiguousarray(signals)
    start = np.array(start, dtype=complex, order="C")

    def run(firsts: range) -> None:
        scratch = (
            lane_array(signals.shape[2]),
            lane_array(polynomial.coefficients.shape[2]),
            lane_array(levels, levels, 2),
            lane_array(2, columns, levels, 2),
        )
        for first in firsts:
            _evolve_lanes(*polynomial, signals, carriers, start, first, every, records, *scratch)

    blocks = range(0, count, LANES)
    work = count * steps * multiply_adds(polynomial, columns)
    threads = min(thread_count(), len(blocks), int(work / _WORTH_A_THREAD) + 1)
    thread_map(run, [blocks[thread::threads] for thread in range(threads)])
    return records


def multiply_adds(polynomial: StepPolynomial, columns: int) -> int:
    """The real multiply-adds of one step of one drive."""
    lengths = polynomial.spans[..., 1] - polynomial.spans[..., 0]
    return 2 * int(lengths.sum()) + 4 * lengths.size * columns


@compiled
def _evolve_lanes(
    recipe: IndexArray,
    coefficients: Array,
    spans: IndexArray,
    signals: ComplexArray,
    carriers: ComplexArray,
    start: ComplexArray,
    first: int,
    every: int,
    records: ComplexArray,
    drive: Array,
    monomials: Array,
    matrix: Array,
    states: Array,
) -> None:
    """`evolve` for up to LANES drives, from number `first` on. The last four are scratch."""
    count, levels, columns = start.shape
    lanes = min(LANES, count - first)
    pulses = np.empty(lanes, np.int64)
    carrier = np.zeros((2, LANES))
    for lane in range(lanes):
        pulses[lane], phase = divmod(first + lane, carriers.shape[1])
        carrier[0, lane] = carriers[pulses[lane], phase].real
        carrier[1, lane] = carriers[pulses[lane], phase].imag
        for j, column in np.ndindex(levels, columns):
            states[0, column, j, 0, lane] = start[first + lane, j, column].real
            states[0, column, j, 1, lane] = start[first + lane, j, column].imag

    for step in range(signals.shape[1]):
        if pulses[0] == pulses[-1]:  # The lanes differ only in their carrier phase.
            for m in range(signals.shape[2]):
                z = signals[pulses[0], step, m]
                store(drive, m, load(carrier, 0) * z.real - load(carrier, 1) * z.imag)
        else:
            for lane in range(lanes):
                for m in range(signals.shape[2]):
                    z = signals[pulses[lane], step, m]
                    drive[m, lane] = carrier[0, lane] * z.real - carrier[1, lane] * z.imag
        fill_step(recipe, coefficients, spans, drive, monomials, matrix)

        # The two halves of `states` take turns to be read and written.
        old = step % 2
        new = 1 - old
        for j in range(levels):
            for column in range(columns):
                real = splat(0.0)
                imag = splat(0.0)
                for k in range(levels):
                    a = load(matrix, (j, k, 0))
                    b = load(matrix, (j, k, 1))
                    c = load(states, (old, column, k, 0))
                    d = load(states, (old, column, k, 1))
                    real = real + a * c - b * d
                    imag = imag + a * d + b * c
                store(states, (new, column, j, 0), real)
                store(states, (new, column, j, 1), imag)

        if (step + 1) % every == 0:
            for lane in range(lanes):
                record = records[first + lane, step // every]
                for j in range(levels):
                    for column in range(columns):
                        record[j, column] = complex(
                            states[new, column, j, 0, lane], states[new, column, j, 1, lane]
                        )


@compiled
def fill_step(
    recipe: IndexArray,
    coefficients: Array,
    spans: IndexArray,
    drive: Array,
    monomials: Array,
    matrix: Array,
) -> None:
    """Evaluate a `StepPolynomial` at `drive` into `matrix`: (levels, levels, 2, LANES)."""
    levels = len(matrix)
    store(monomials, 0, splat(1.0))
    for line in range(len(recipe)):
        value = load(monomials, recipe[line, 1]) * load(drive, recipe[line, 2])
        store(monomials, recipe[line, 0], value)

    for j in range(levels):
        for k in range(levels):
            real = splat(0.0)
            imag = splat(0.0)
            # Unsigned indices spare the test for a negative one.
            for term in range(np.uint64(spans[j, k, 0]), np.uint64(spans[j, k, 1])):
                monomial = load(monomials, term)
                real += monomial * coefficients[j, k, term, 0]
                imag += monomial * coefficients[j, k, term, 1]
            if j > k:  # The antisymmetric part; an earlier row holds the symmetric one.
                a = load(matrix, (k, j, 0))
                b = load(matrix, (k, j, 1))
                store(matrix, (k, j, 0), a - real)
                store(matrix, (k, j, 1), b - imag)
                real = a + real
                imag = b + imag
            store(matrix, (j, k, 0), real)
            store(matrix, (j, k, 1), imag)
