"""Carries density matrices through a run of waits, virtual Zs and tabulated pulses.

Each SIMD lane holds one starting carrier phase. States are packed, and in the logical frame.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._compiled import compiled
from qiskit_lowfreq._lanes import lane_array, load, splat, store


@compiled
def advance(rows: Any, phases: Any, tables: Any, idling: Any, states: Any, scratch: Any) -> None:
    """Apply the rows to `states`, of shape (inputs, levels^2, LANES), in place.

    Args:
        rows: Arrays of a `Track`: plays, waits, the waits' noisy part, turns and frames.
        phases: The carrier phase at each row: (rows, LANES).
        tables: See `JoinedTables`.
        idling: Energies, coherence decay rates, partners, 1 / T1 and the thermal population.
        states: The packed density matrices.
        scratch: See `new_scratch`.
    """
    plays, waits, noisy_waits, turns, frames = rows
    entries, values, spans, harmonics = tables
    spare, basis, unitary, products = scratch
    rotors = np.empty(len(idling[0]), np.complex128)
    for row in range(len(plays)):
        _turn(states, idling, waits[row], noisy_waits[row], turns[row], frames[row], rotors)
        if noisy_waits[row] > 0:
            _relax(states, idling, noisy_waits[row])
        play = plays[row]
        if play >= 0:
            first, middle, last, first_value, terms = spans[play]
            _fill_basis(basis, load(phases, row), harmonics[play], terms)
            used = _fill_unitary(unitary, entries[first:middle], values[first_value:], basis)
            _decay(entries[middle:last], values[first_value + used :], basis, states, spare)
            for state in range(len(states)):
                conjugate(states[state], unitary, products, spare[0])


def new_scratch(inputs: int, levels: int, terms: int) -> tuple[NDArray[np.float64], ...]:
    """Room for a copy of the states, the Fourier basis, a propagator and its products."""
    return (
        lane_array(inputs, levels**2),
        lane_array(terms + 3),
        lane_array(levels, 2 * levels),
        lane_array(levels, 4),
    )


@compiled
def _turn(
    states: Any, idling: Any, wait: float, noisy_wait: float, turn: float, frame: float, rotors: Any
) -> None:
    """Rotate and damp the coherences, exactly."""
    energies, decay = idling[0], idling[1]
    levels = len(energies)
    rotors[0] = 1
    one_level = complex(np.cos(turn), np.sin(turn))
    for j in range(1, levels):
        rotors[j] = rotors[j - 1] * one_level
    if wait > 0:
        for j in range(1, levels):
            rotors[j] *= np.exp(-2j * np.pi * ((energies[j] - j * frame) * wait % 1))
    for j in range(levels):
        for k in range(j):
            factor = rotors[j] * rotors[k].conjugate()
            if noisy_wait > 0:
                factor *= np.exp(-decay[j, k] * noisy_wait)
            for state in range(len(states)):
                here, there = (state, j * levels + k), (state, k * levels + j)
                a, b = load(states, here), load(states, there)
                store(states, here, a * factor.real + b * factor.imag)
                store(states, there, b * factor.real - a * factor.imag)


@compiled
def _relax(states: Any, idling: Any, wait: float) -> None:
    """The populations' exact solution. Every level decays at 1 / T1, hence the t exp(-t / T1)."""
    partners, rate, thermal = idling[2], idling[3], idling[4]
    diagonal = len(partners) + 1
    kept = np.exp(-rate * wait)
    for state in range(len(states)):
        upper, feeding = splat(0.0), splat(0.0)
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
def _fill_basis(basis: Any, phases: Any, harmonic: float, terms: int) -> None:
    # The phases lie within [-pi, pi], so a short series serves for 1 / 32 of the angle.
    small = phases * (harmonic / 32)
    first_cosine, first_sine = splat(1.0), splat(1.0)
    for order in range(12, 0, -2):
        first_cosine = 1.0 - first_cosine * small * small * (1 / (order * (order - 1)))
        first_sine = 1.0 - first_sine * small * small * (1 / (order * (order + 1)))
    first_sine = first_sine * small
    for _ in range(5):
        first_cosine, first_sine = (
            1.0 - 2.0 * first_sine * first_sine,
            2.0 * first_sine * first_cosine,
        )
    store(basis, 0, splat(1.0))
    store(basis, 1, first_cosine)
    store(basis, 2, first_sine)
    for term in range(3, terms, 2):
        cosine, sine = load(basis, term - 2), load(basis, term - 1)
        store(basis, term, cosine * first_cosine - sine * first_sine)
        store(basis, term + 1, sine * first_cosine + cosine * first_sine)


@compiled
def _fill_unitary(unitary: Any, entries: Any, values: Any, basis: Any) -> Any:
    """Sum each entry's series, and return how many values that took."""
    for row in range(unitary.shape[0]):
        for column in range(unitary.shape[1]):
            store(unitary, (row, column), splat(0.0))
    position = np.uint64(0)  # Unsigned indices spare the test for a negative one.
    for entry in range(len(entries)):
        terms = np.uint64(entries[entry, 2])
        total = splat(0.0)
        for term in range(terms):
            total += load(basis, term) * values[position + term]
        position += terms
        store(unitary, (entries[entry, 0], entries[entry, 1]), total)
    return np.int64(position)


@compiled
def _decay(entries: Any, values: Any, basis: Any, states: Any, spare: Any) -> None:
    """Add to each state the change that the entries make to it."""
    for state in range(len(states)):
        for component in range(states.shape[1]):
            store(spare, (state, component), load(states, (state, component)))
    position = np.uint64(0)
    for entry in range(len(entries)):
        output, source, terms = entries[entry, 0], entries[entry, 1], np.uint64(entries[entry, 2])
        weight = splat(0.0)
        for term in range(terms):
            weight += load(basis, term) * values[position + term]
        position += terms
        for state in range(len(states)):
            total = load(states, (state, output)) + weight * load(spare, (state, source))
            store(states, (state, output), total)


@compiled
def conjugate(state: Any, unitary: Any, products: Any, before: Any) -> None:
    """rho -> U rho U^+, in place. `unitary` has real and imaginary parts in alternate columns.

    With U = a + i b, the packed matrix P becomes (a P + b P^T) a^T + (b P - a P^T) b^T.
    """
    levels = np.uint64(len(unitary))
    one, two = np.uint64(1), np.uint64(2)
    for component in range(levels * levels):
        store(before, component, load(state, component))
    # Two rows at a time halve the loads, which limit the speed. An odd last row is done twice.
    for j in range(np.uint64(0), levels, two):
        next_j = min(j + one, levels - one)
        for k in range(levels):
            left, right, next_left, next_right = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(levels):
                p, p_transposed = load(before, i * levels + k), load(before, k * levels + i)
                a, b = load(unitary, (j, two * i)), load(unitary, (j, two * i + one))
                left = left + a * p + b * p_transposed
                right = right + b * p - a * p_transposed
                a, b = load(unitary, (next_j, two * i)), load(unitary, (next_j, two * i + one))
                next_left = next_left + a * p + b * p_transposed
                next_right = next_right + b * p - a * p_transposed
            store(products, (k, 0), left)
            store(products, (k, 1), right)
            store(products, (k, 2), next_left)
            store(products, (k, 3), next_right)
        for k in range(levels):
            by_a, by_b, next_by_a, next_by_b = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for i in range(levels):
                a, b = load(unitary, (k, two * i)), load(unitary, (k, two * i + one))
                by_a += load(products, (i, 0)) * a
                by_b += load(products, (i, 1)) * b
                next_by_a += load(products, (i, 2)) * a
                next_by_b += load(products, (i, 3)) * b
            store(state, j * levels + k, by_a + by_b)
            store(state, next_j * levels + k, next_by_a + next_by_b)
