"""The stepping kernel: one drive in each SIMD lane, real and imaginary parts apart."""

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
        signals: Legendre coefficients of the analytic signals: (pulses, steps, coefficients).
        phases: Carrier phases: (pulses, phases).
        start: (pulses * phases, levels, columns).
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

    def run(firsts: IndexArray) -> None:
        scratch = (
            lane_array(signals.shape[2]),
            lane_array(polynomial.coefficients.shape[2]),
            lane_array(levels, levels, 2),
            lane_array(2, columns, levels, 2),
        )
        for first in firsts:
            _evolve_lanes(*polynomial, signals, carriers, start, first, every, records, *scratch)

    blocks = np.arange(0, count, LANES)
    work = count * steps * multiply_adds(polynomial, columns)
    threads = min(thread_count(), len(blocks), int(work / _WORTH_A_THREAD) + 1)
    thread_map(run, np.array_split(blocks, threads))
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
    carrier = np.empty(lanes, np.complex128)
    for lane in range(lanes):
        pulses[lane], phase = divmod(first + lane, carriers.shape[1])
        carrier[lane] = carriers[pulses[lane], phase]
        for j, column in np.ndindex(levels, columns):
            states[0, column, j, 0, lane] = start[first + lane, j, column].real
            states[0, column, j, 1, lane] = start[first + lane, j, column].imag

    for step in range(signals.shape[1]):
        for lane in range(lanes):
            for m in range(signals.shape[2]):
                drive[m, lane] = (signals[pulses[lane], step, m] * carrier[lane]).real
        fill_step(recipe, coefficients, spans, drive, monomials, matrix)

        # The two halves of `states` take turns to be read and written.
        old = step % 2
        new = 1 - old
        for j in range(levels):
            for column in range(columns):
                # Four separate sums, real or imaginary times either, need not wait for one another.
                rr = splat(0.0)
                ii = splat(0.0)
                ri = splat(0.0)
                ir = splat(0.0)
                for k in range(levels):
                    a = load(matrix, (j, k, 0))
                    b = load(matrix, (j, k, 1))
                    c = load(states, (old, column, k, 0))
                    d = load(states, (old, column, k, 1))
                    rr = rr + a * c
                    ii = ii + b * d
                    ri = ri + a * d
                    ir = ir + b * c
                store(states, (new, column, j, 0), rr - ii)
                store(states, (new, column, j, 1), ri + ir)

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
