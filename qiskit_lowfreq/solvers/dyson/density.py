"""Exact operations on packed density matrices, of shape (inputs, levels^2, LANES).

`conjugate` applies a unitary, and `idle` is the closed form for one undriven qubit. Circuits use
both between and for their pulses. Noise under a drive is the job of `lindblad`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise

# The fields of an `Idling`, in a plain tuple.
IdlingFields = tuple[Any, ...]


class Idling(NamedTuple):
    """An undriven qubit's energies and decay rates. Compiled code takes them as a plain tuple."""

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
    """Wait for `wait` seconds in a frame that runs at `frame` Hz, and turn by a virtual Z.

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
    """rho_jk -> r_j rho_jk conj(r_k) exp(-decay_jk noisy_wait), for j != k.

    The rotors are r_j = exp(i j turn - 2 pi i (f_j - j frame) wait), with the energies f_j in Hz.
    """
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
    """Relax the populations p_j, by the closed form of their rate equations.

    With x = wait / T1 and the thermal population n, each upper level keeps exp(-x) of its own, and

        p_1 -> (p_1 + x sum_(j > 1) (partner_j - n) p_j) exp(-x) + n (1 - exp(-x)) Tr rho.
    """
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
    """rho -> U rho U^+, in place. `products` and `before` are scratch; see `conjugate_into`."""
    for component in range(np.uint64(len(state))):
        store(before, component, load(state, component))
    conjugate_into(state, unitary, products, before)


@compiled
def conjugate_into(state: Array, unitary: Array, products: Array, before: Array) -> None:
    """state = U before U^+. `unitary` has real and imaginary parts in alternate columns.

    With U = a + i b, the packed matrix P becomes (a P + b P^T) a^T + (b P - a P^T) b^T.
    """
    levels = np.uint64(len(unitary))
    # Unsigned indices spare the test for a negative one, and must not mix with signed constants.
    one = np.uint64(1)
    two = np.uint64(2)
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
