"""Exact operations on packed density matrices, of shape (inputs, levels^2, LANES).

`conjugate` applies a unitary, and `idle` turns an undriven state, with one qubit's decay. Circuits
use both between and for their pulses. Noise under a drive is the job of `lindblad`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import load, splat, store
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise

# The fields of an `Idling`, in a plain tuple.
IdlingFields = tuple[Any, ...]


class Idling(NamedTuple):
    """An undriven system's energies and decay rates. Compiled code takes them as a plain tuple.

    Only one qubit's decay has a closed form. For several, the rates here are 0; see `idling`.
    """

    energies: Array
    excitations: IndexArray
    coherence_decay: Array
    partners: IndexArray
    relaxation: float
    thermal_population: float

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, noise: JointNoise) -> Idling:
        """The energies and the rates on a Hamiltonian's levels."""
        energies = np.array(hamiltonian.energies)
        excitations = hamiltonian.excitations.sum(axis=0)
        if len(noise.qubits) > 1:
            return cls(energies, excitations, np.zeros((len(energies),) * 2), excitations, 0.0, 0.0)
        (own,) = noise.qubits
        decay = own.coherence_decay(), np.array(own.partners)
        return cls(energies, excitations, *decay, own.relaxation, own.thermal_population)


@compiled
def idle(
    states: Array, idling: IdlingFields, wait: float, turn: float, rotors: ComplexArray
) -> None:
    """Wait for `wait` seconds in the lab frame, and turn all qubits' frames by `turn` radians.

    `rotors` is scratch, with one entry a level.
    """
    _turn(states, idling, wait, turn, rotors)
    if wait > 0 and idling[4] > 0:
        _relax(states, idling, wait)


@compiled
def _turn(
    states: Array, idling: IdlingFields, wait: float, turn: float, rotors: ComplexArray
) -> None:
    """rho_jk -> r_j rho_jk conj(r_k) exp(-decay_jk wait), for j != k.

    The rotors are r_j = exp(i n_j turn - 2 pi i f_j wait), with the energies f_j in Hz and the sum
    n_j of the qubits' levels.
    """
    energies, excitations, decay, _, _, _ = idling
    levels = len(energies)
    one_level = complex(np.cos(turn), np.sin(turn))
    for j in range(levels):
        rotor = np.exp(-2j * np.pi * (energies[j] * wait % 1)) if wait != 0 else 1 + 0j
        for _ in range(excitations[j]):
            rotor *= one_level
        rotors[j] = rotor
    for j in range(levels):
        for k in range(j):
            factor = rotors[j] * rotors[k].conjugate()
            if wait > 0 and decay[j, k] > 0:
                factor *= np.exp(-decay[j, k] * wait)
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
    _, _, _, partners, rate, thermal = idling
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
