"""Compiled steps on packed density matrices, of shape (inputs, levels^2, LANES)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import lane_array, load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers.dyson.kernel import fill_step
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial

# The fields of an `Idling`, in a plain tuple.
IdlingFields = tuple[Any, ...]


class Idling(NamedTuple):
    """What an undriven qubit does. Compiled code takes it as a plain tuple."""

    energies: Array
    coherence_decay: Array
    partners: IndexArray
    relaxation: float
    thermal_population: float

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, noise: Noise) -> Idling:
        """On a Hamiltonian's levels."""
        energies = np.array(hamiltonian.energies)
        partners = np.array(noise.partners)
        return cls(
            energies, noise.coherence_decay(), partners, noise.relaxation, noise.thermal_population
        )


def evolve(
    polynomial: StepPolynomial,
    drives: Array,
    idling: Idling,
    noisy_step: float,
    states: Array,
) -> None:
    """Step through drives of shape (LANES, steps, coefficients), in place.

    T1 and T2 act for `noisy_step` seconds a step, half before its propagator and half after it.
    """
    levels = len(idling.energies)
    scratch = (
        lane_array(drives.shape[2]),
        lane_array(polynomial.coefficients.shape[2]),
        lane_array(levels, levels, 2),
        lane_array(levels, 2),
        lane_array(levels**2),
    )
    _evolve(*polynomial, np.ascontiguousarray(drives), tuple(idling), noisy_step, states, scratch)


@compiled
def _evolve(
    recipe: IndexArray,
    coefficients: Array,
    spans: IndexArray,
    drives: Array,
    idling: IdlingFields,
    noisy_step: float,
    states: Array,
    scratch: tuple[Array, ...],
) -> None:
    drive, monomials, matrix, products, before = scratch
    levels = len(matrix)
    unitary = matrix.reshape(levels, 2 * levels, -1)
    _, coherence_decay, _, _, _ = idling
    kept = np.exp(-coherence_decay * noisy_step).ravel()
    rotors = np.empty(levels, np.complex128)
    idle(states, idling, 0.0, noisy_step / 2, 0.0, 0.0, rotors)
    for step in range(drives.shape[1]):
        if step > 0 and noisy_step > 0:
            for state in range(len(states)):
                for j in range(levels):
                    for k in range(levels):
                        if j != k:
                            here = (state, j * levels + k)
                            store(states, here, load(states, here) * kept[j * levels + k])
            _relax(states, idling, noisy_step)
        for lane in range(len(drives)):
            for m in range(drives.shape[2]):
                drive[m, lane] = drives[lane, step, m]
        fill_step(recipe, coefficients, spans, drive, monomials, matrix)
        for state in range(len(states)):
            conjugate(states[state], unitary, products, before)
    idle(states, idling, 0.0, noisy_step / 2, 0.0, 0.0, rotors)


@compiled
def idle(
    states: Array,
    idling: IdlingFields,
    wait: float,
    noisy_wait: float,
    turn: float,
    frame: float,
    rotors: ComplexArray,
) -> None:
    """Wait exactly, in a frame that runs at `frame` Hz, and turn by a virtual Z.

    `turn` is in radians, and T1 and T2 act for `noisy_wait` seconds. `rotors` is scratch, with one
    entry a level.
    """
    _turn(states, idling, wait, noisy_wait, turn, frame, rotors)
    if noisy_wait > 0:
        _relax(states, idling, noisy_wait)


@compiled
def _turn(
    states: Array,
    idling: IdlingFields,
    wait: float,
    noisy_wait: float,
    turn: float,
    frame: float,
    rotors: ComplexArray,
) -> None:
    """Rotate and damp the coherences, exactly."""
    energies, decay, _, _, _ = idling
    levels = len(energies)
    rotors[0] = 1
    one_level = complex(np.cos(turn), np.sin(turn))
    for j in range(1, levels):
        rotors[j] = rotors[j - 1] * one_level
    if wait != 0:
        for j in range(1, levels):
            cycles = (energies[j] - j * frame) * wait % 1
            rotors[j] *= np.exp(-2j * np.pi * cycles)
    for j in range(levels):
        for k in range(j):
            factor = rotors[j] * rotors[k].conjugate()
            if noisy_wait > 0:
                factor *= np.exp(-decay[j, k] * noisy_wait)
            for state in range(len(states)):
                here = (state, j * levels + k)
                there = (state, k * levels + j)
                a = load(states, here)
                b = load(states, there)
                store(states, here, a * factor.real + b * factor.imag)
                store(states, there, b * factor.real - a * factor.imag)


@compiled
def _relax(states: Array, idling: IdlingFields, wait: float) -> None:
    """The populations' exact solution. Every level decays at 1 / T1, hence the t exp(-t / T1)."""
    _, _, partners, rate, thermal = idling
    diagonal = len(partners) + 1  # From one population to the next, in a packed matrix.
    kept = np.exp(-rate * wait)
    for state in range(len(states)):
        upper = splat(0.0)
        feeding = splat(0.0)
        for j in range(2, len(partners)):
            population = load(states, (state, j * diagonal))
            upper += population
            feeding += population * (partners[j] - thermal)
            store(states, (state, j * diagonal), population * kept)
        excited = load(states, (state, diagonal))
        total = load(states, (state, 0)) + excited + upper
        excited = (excited + feeding * (rate * wait)) * kept + total * (thermal * (1 - kept))
        store(states, (state, diagonal), excited)
        store(states, (state, 0), total - excited - upper * kept)


@compiled
def conjugate(state: Array, unitary: Array, products: Array, before: Array) -> None:
    """rho -> U rho U^+, in place. `unitary` has real and imaginary parts in alternate columns.

    With U = a + i b, the packed matrix P becomes (a P + b P^T) a^T + (b P - a P^T) b^T.
    """
    levels = np.uint64(len(unitary))
    # Unsigned indices spare the test for a negative one, and must not mix with signed constants.
    one = np.uint64(1)
    two = np.uint64(2)
    for component in range(levels * levels):
        store(before, component, load(state, component))
    # One row at a time keeps the sums within the sixteen registers of AVX2.
    for j in range(levels):
        for k in range(levels):
            left = splat(0.0)
            right = splat(0.0)
            for i in range(levels):
                p = load(before, i * levels + k)
                p_transposed = load(before, k * levels + i)
                a = load(unitary, (j, two * i))
                b = load(unitary, (j, two * i + one))
                left = left + a * p + b * p_transposed
                right = right + b * p - a * p_transposed
            store(products, (k, 0), left)
            store(products, (k, 1), right)
        for k in range(levels):
            by_a = splat(0.0)
            by_b = splat(0.0)
            for i in range(levels):
                by_a += load(products, (i, 0)) * load(unitary, (k, two * i))
                by_b += load(products, (i, 1)) * load(unitary, (k, two * i + one))
            store(state, j * levels + k, by_a + by_b)
