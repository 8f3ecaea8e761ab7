"""Lindblad evolution, in the frame of the unitary evolution.

There the only generator is the weak dissipator, with each collapse operator L turned into
U(t)^+ L U(t). Its integral over a segment of time is again a Lindblad generator, so the result
is a true channel, at a cost of levels^4 a time step where a direct solve takes levels^5 or more.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled, thread_map
from qiskit_lowfreq._utils.lanes import LANES
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers.dyson import kernel, stepping
from qiskit_lowfreq.solvers.interface import Channels, Drives

_LONGEST_SEGMENT = 256  # Steps whose propagators are in memory at once.
_MOST_SEGMENTS = 50_000


def channels(hamiltonian: Hamiltonian, noise: Noise, drives: Drives, tolerance: float) -> Channels:
    """See `Solver.channels`."""
    levels = hamiltonian.levels
    segment_count, steps = _resolution(hamiltonian, noise, drives, tolerance)
    segments = []
    for plan in stepping.plans(hamiltonian, drives, tolerance / 2, steps):
        plan_steps = plan.signals.shape[1]
        share = plan_steps * plan.step / drives.duration
        count = min(math.ceil(segment_count * share - 1e-9), plan_steps)
        for signals in np.array_split(plan.signals, count, axis=1):
            segments.append(plan._replace(signals=signals))
    owners = np.repeat(np.arange(len(drives.signals)), drives.phases.shape[1])
    partners = np.array(noise.partners)
    jumps = noise.jumps()

    def solve(first: int) -> Channels:
        block = slice(first, first + LANES)
        phases = drives.phases.reshape(-1, 1)[block]
        unitaries = np.tile(np.eye(levels, dtype=complex), (len(phases), 1, 1))
        decays = np.tile(np.eye(levels**2), (len(phases), 1, 1))
        for polynomial, signals, step in segments:
            path = kernel.evolve(polynomial, signals[owners[block]], phases, unitaries, 1)
            for lane in range(len(phases)):
                generator = _generator(
                    unitaries[lane], path[lane], partners, jumps * step, noise.dephasing * step
                )
                # A segment is so short that the exponential's third order is below tolerance.
                change = generator @ decays[lane]
                decays[lane] += change + generator @ change / 2
            unitaries = np.ascontiguousarray(path[:, -1])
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
    hamiltonian: Hamiltonian, noise: Noise, drives: Drives, tolerance: float
) -> tuple[int, int]:
    """How many segments, and how many steps in all."""
    decay = (noise.relaxation + noise.dephasing) * drives.duration
    strength = stepping.drive_strength(hamiltonian, drives)
    # Ignoring time order within each of n segments costs about decay^2 / n^2 a radian turned.
    angle = math.pi * max(signal.peak for signal in drives.signals) * drives.duration
    segments = math.ceil(decay * math.sqrt(max(angle, 1.0) / tolerance))
    if segments > _MOST_SEGMENTS:
        raise ValueError(
            f"t1 and t2 must be long against the pulse of {drives.duration:g} s for a tolerance "
            f"of {tolerance:g}, got decay rates of {noise.relaxation:g} and {noise.dephasing:g} / s"
        )
    # The trapezoid rule needs one sample a period of the integrand's fastest part, which is twice
    # the spectrum's width; what remains is an end effect of fourth order in the step.
    width = hamiltonian.energies[-1] + 4 * drives.frequency + strength / (2 * math.pi)
    slow_cycles = (drives.frequency + 1 / drives.duration) * drives.duration
    steps = max(
        2 * width * drives.duration,
        2 * slow_cycles * (decay / tolerance) ** 0.25,
        stepping.economic_steps(hamiltonian, drives),
    )
    segments = max(segments, math.ceil(steps / _LONGEST_SEGMENT))
    return segments, segments * math.ceil(steps / segments)


@compiled
def _generator(
    start: ComplexArray, path: ComplexArray, partners: IndexArray, jumps: Array, dephasing: float
) -> Array:
    """The dissipator, integrated along `path` by the trapezoid rule. Rates are per step.

    Every term is built from level projectors P_j(t) = U^+ |j><j| U: a jump from j into p is
    rho -> P_p Tr(P_j rho), and dephasing is rho -> A rho A with A a sum of projectors.
    """
    samples = len(path) + 1
    levels = len(start)
    size = levels**2
    targets = np.zeros((2, samples, size))
    sources = np.zeros((2, samples, size))
    dephasers = np.zeros((samples, size))
    loss = np.zeros(size)
    groups = np.empty((4, levels, levels))
    flat = groups.reshape(4, size)
    plus = np.empty(levels)
    minus = np.empty(levels)
    upward = jumps[1, 0]
    downward = jumps[0, 1]
    upper = upward + downward  # The rate out of each upper level, 1 / T1.
    for sample in range(samples):
        unitary = start if sample == 0 else path[sample - 1]
        weight = 0.5 if sample == 0 or sample == samples - 1 else 1.0
        # Packed projectors on level 0, level 1, and the upper levels of either partner.
        flat[:] = 0
        for j in range(levels):
            group = j if j < 2 else 2 + partners[j]
            for b in range(levels):
                plus[b] = unitary[j, b].real + unitary[j, b].imag
                minus[b] = unitary[j, b].imag - unitary[j, b].real
            for a in range(levels):
                real = unitary[j, a].real
                imag = unitary[j, a].imag
                for b in range(levels):
                    groups[group, a, b] += real * plus[b] + imag * minus[b]
        root = np.sqrt(2 * dephasing * weight)
        for i in range(size):
            targets[0, sample, i] = flat[0, i]
            targets[1, sample, i] = flat[1, i]
            sources[0, sample, i] = weight * (downward * flat[1, i] + upper * flat[2, i])
            sources[1, sample, i] = weight * (upward * flat[0, i] + upper * flat[3, i])
            dephasers[sample, i] = root * (flat[1, i] + flat[3, i])
            loss[i] += sources[0, sample, i] + sources[1, sample, i] + root * dephasers[sample, i]

    generator = targets.reshape(-1, size).T @ sources.reshape(-1, size)
    # rho -> A rho A - {loss, rho} / 2 is bilinear in packed matrices; `pairs` holds the products.
    pairs = dephasers.T @ dephasers
    for diagonal in range(0, size, levels + 1):
        for i in range(size):
            pairs[diagonal, i] -= loss[i] / 2
            pairs[i, diagonal] -= loss[i] / 2
    shape = (levels, levels, levels, levels)
    pair = pairs.reshape(shape)
    entry = generator.reshape(shape)
    for j, k, a, b in np.ndindex(entry.shape):
        real = pair[j, a, k, b] + pair[a, j, b, k]
        entry[j, k, a, b] += (real + pair[j, b, a, k] - pair[b, j, k, a]) / 2
    return generator
