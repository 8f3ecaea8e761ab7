"""The Lindblad step: the dissipator acts between the unitary steps of `kernel`.

With the dissipator D(rho) = sum_L (L rho L^+ - {L^+ L, rho} / 2) and the propagator U of a step of
length h, one step is the Strang splitting

    rho -> exp(h D / 2) U [exp(h D / 2) rho] U^+.

`step_states` applies it to a few states, at levels^3 operations each. For all levels^2 states of a
channel that would be levels^5, so `channels` moves the unitaries to the end. Between them, each D
turns into D_k, whose collapse operators are U_k^+ L U_k with U_k the propagator up to step k. Over
a segment in which little decays, the D_k may be added up:

    rho -> U_n [exp(h (D_0 / 2 + D_1 + ... + D_n / 2)) rho] U_n^+.

That costs levels^4 a step. Both know the noise only by its collapse operators.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from qiskit_lowfreq._utils.compiled import compiled, thread_map
from qiskit_lowfreq._utils.lanes import LANES, lane_array, load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator
from qiskit_lowfreq.solvers.dyson import dissipator, kernel, stepping
from qiskit_lowfreq.solvers.dyson.density import conjugate_into
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial
from qiskit_lowfreq.solvers.interface import Channels, Drives

_LONGEST_SEGMENT = 256  # Steps whose propagators are in memory at once.
_MOST_SEGMENTS = 50_000

# A matrix in compressed sparse rows: where each row starts, the columns, and the values.
SparseRows = tuple[IndexArray, IndexArray, Array]


def step_states(
    polynomial: StepPolynomial, drives: Array, noise: Dissipator, step: float, states: Array
) -> None:
    """Take packed states of shape (inputs, levels^2, LANES) through noisy steps, in place.

    Args:
        polynomial: The propagator of a step.
        drives: Its variables, of shape (LANES, steps, variables).
        noise: The dissipator.
        step: The length of a step in seconds.
        states: The states.
    """
    levels = len(polynomial.spans)
    scratch = (
        lane_array(drives.shape[2]),
        lane_array(polynomial.coefficients.shape[2]),
        lane_array(levels, levels, 2),
        lane_array(levels, 2),
        lane_array(levels**2),
    )
    half = _decay(noise, levels, step / 2)
    whole = _decay(noise, levels, step)
    _step_states(*polynomial, np.ascontiguousarray(drives), half, whole, states, scratch)


def channels(
    hamiltonian: Hamiltonian, noise: Dissipator, drives: Drives, tolerance: float
) -> Channels:
    """Solve the Lindblad equation in the lab frame, for each signal at each of its phases.

    Each result is a weak decay followed by the noise-free propagator, with every entry within
    `tolerance`.
    """
    levels = hamiltonian.levels
    terms = dissipator.terms(noise, levels)
    segment_count, steps = _resolution(hamiltonian, noise, drives, tolerance)
    segments = []
    for plan in stepping.plans(hamiltonian, drives, tolerance / 2, steps):
        plan_steps = plan.signals.shape[1]
        share = plan_steps * plan.step / drives.duration
        count = min(math.ceil(segment_count * share - 1e-9), plan_steps)
        for signals in np.array_split(plan.signals, count, axis=1):
            segments.append(plan._replace(signals=signals))
    owners = np.repeat(np.arange(len(drives.signals)), drives.phases.shape[1])

    def solve(first: int) -> Channels:
        block = slice(first, first + LANES)
        phases = drives.phases.reshape(-1, 1)[block]
        unitaries = np.tile(np.eye(levels, dtype=complex), (len(phases), 1, 1))
        decays = np.tile(np.eye(levels**2), (len(phases), 1, 1))
        for polynomial, signals, step in segments:
            later = kernel.evolve(polynomial, signals[owners[block]], phases, unitaries, 1)
            weights = np.full(signals.shape[1] + 1, step)
            weights[[0, -1]] = step / 2
            for lane in range(len(phases)):
                edges = np.concatenate([unitaries[lane, None], later[lane]])
                generator = dissipator.summed(terms, edges, weights)
                # A segment is so short that the exponential's third order is below tolerance.
                change = generator @ decays[lane]
                decays[lane] += change + generator @ change / 2
            unitaries = np.ascontiguousarray(later[:, -1])
        return Channels(nearest_unitary(unitaries), decays)

    blocks = thread_map(solve, range(0, drives.phases.size, LANES))
    unitaries, decays = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    batch = drives.phases.shape
    return Channels(unitaries.reshape(*batch, levels, -1), decays.reshape(*batch, levels**2, -1))


def nearest_unitary(matrices: ComplexArray) -> ComplexArray:
    """Remove the solver's slight non-unitarity, which a long circuit would add up."""
    # One Newton-Schulz step towards the polar factor, U (3 - U^+ U) / 2, squares the defect.
    return 1.5 * matrices - 0.5 * matrices @ (matrices.conj().swapaxes(-1, -2) @ matrices)


def _resolution(
    hamiltonian: Hamiltonian, noise: Dissipator, drives: Drives, tolerance: float
) -> tuple[int, int]:
    """How many segments a channel needs, and how many steps in all."""
    decay = noise.rate * drives.duration
    strength = stepping.drive_strength(hamiltonian, drives)
    # Ignoring time order within each of n segments costs about decay^2 / n^2 a radian turned.
    peak = max(signal.peak for signal in drives.signals)
    beat = _beat(hamiltonian, noise)
    angle = (math.pi * peak * hamiltonian.ports + beat) * drives.duration
    segments = math.ceil(decay * math.sqrt(max(angle, 1.0) / tolerance))
    if segments > _MOST_SEGMENTS:
        raise ValueError(
            f"t1 and t2 must be long against the pulse of {drives.duration:g} s for a tolerance "
            f"of {tolerance:g}, got a decay rate of {noise.rate:g} / s"
        )
    # The sum over the D_k is the trapezoid rule. It needs one sample a period of the integrand's
    # fastest part, which is twice the spectrum's width.
    width = hamiltonian.spectral_width + 4 * drives.frequency + strength / (2 * math.pi)
    # By the Euler-Maclaurin formula there remains h^2 / 12 times the integrand's slope [H, D] at
    # each end of a run of equal steps, and then a term in h^4.
    economic = stepping.economic_steps(hamiltonian, drives)
    slopes = 2 * noise.rate * (beat + _strengths_at_ends(hamiltonian, drives, economic)).sum()
    slow_cycles = (drives.frequency + 1 / drives.duration) * drives.duration
    steps = max(
        2 * width * drives.duration,
        drives.duration * math.sqrt(slopes / 12 / (tolerance / 2)),
        2 * slow_cycles * (decay / tolerance) ** 0.25,
        economic,
    )
    segments = max(segments, math.ceil(steps / _LONGEST_SEGMENT))
    return segments, segments * math.ceil(steps / segments)


def _beat(hamiltonian: Hamiltonian, noise: Dissipator) -> float:
    """How fast the dissipator changes with no drive, in rad/s.

    It is the largest difference between the transitions of one collapse operator. That is 0 for a
    single qubit, whose dissipator commutes with H0.
    """
    transitions = 2 * np.pi * np.subtract.outer(hamiltonian.energies, hamiltonian.energies)
    operators = [each for each in noise.collapse_operators() if each.any()]
    return max((float(np.ptp(transitions[each != 0])) for each in operators), default=0.0)


def _strengths_at_ends(hamiltonian: Hamiltonian, drives: Drives, steps: int) -> Array:
    """Bounds on the norm of the drive term at both ends of each run of equal steps, in rad/s."""
    sizes = []
    for signals, step, _ in stepping.projections(hamiltonian, drives, math.inf, steps):
        by_port = signals.reshape(*signals.shape[:2], hamiltonian.ports, -1) / step
        signs = (-1) ** np.arange(by_port.shape[-1])  # P_m(-1), whereas P_m(1) = 1.
        sizes += [np.abs(by_port[:, 0] @ signs).max(), np.abs(by_port[:, -1].sum(axis=-1)).max()]
    return hamiltonian.coupling_norm * np.array(sizes)


@lru_cache(maxsize=64)
def _decay(noise: Dissipator, levels: int, time: float) -> SparseRows:
    """exp(time D) on packed states, for a time in seconds."""
    generator = dissipator.summed(
        dissipator.terms(noise, levels), np.eye(levels, dtype=complex)[None], np.array([time])
    )
    matrix = csr_array(expm(generator))
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64), matrix.data


@compiled
def _step_states(
    recipe: IndexArray,
    coefficients: Array,
    spans: IndexArray,
    drives: Array,
    half: SparseRows,
    whole: SparseRows,
    states: Array,
    scratch: tuple[Array, ...],
) -> None:
    """`step_states`, where the two half decays between neighbouring steps make a whole one."""
    drive, monomials, matrix, products, decayed = scratch
    levels = len(matrix)
    unitary = matrix.reshape(levels, 2 * levels, -1)
    for step in range(drives.shape[1]):
        for lane in range(len(drives)):
            for m in range(drives.shape[2]):
                drive[m, lane] = drives[lane, step, m]
        kernel.fill_step(recipe, coefficients, spans, drive, monomials, matrix)
        for state in range(len(states)):
            if step == 0:
                _multiply(decayed, half, states, state)
            else:
                _multiply(decayed, whole, states, state)
            conjugate_into(states[state], unitary, products, decayed)
    for state in range(len(states)):
        _multiply(decayed, half, states, state)
        for component in range(len(decayed)):
            store(states, (state, component), load(decayed, component))


@compiled
def _multiply(result: Array, matrix: SparseRows, states: Array, state: int) -> None:
    """result = matrix @ states[state]."""
    starts, columns, values = matrix
    for row in range(len(result)):
        total = splat(0.0)
        for entry in range(starts[row], starts[row + 1]):
            total += load(states, (state, columns[entry])) * values[entry]
        store(result, row, total)
