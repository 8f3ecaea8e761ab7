"""Carries density matrices through a run of waits, virtual Zs and tabulated pulses.

Each SIMD lane holds one starting carrier phase. States are packed, and in a frame that follows the
carrier of the latest pulse.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.lanes import lane_array, load, splat, store
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.solvers.dyson.density import conjugate, idle


@compiled
def advance(rows: Any, phases: Any, tables: Any, idling: Any, states: Any, scratch: Any) -> None:
    """Apply the rows to `states`, of shape (inputs, levels^2, LANES), in place.

    Args:
        rows: For each row, the index of its table or a negative number for none; the wait in
            seconds and the turn of the frame in radians before it; and its row of `phases`.
        phases: Carrier phases, of shape (any number, LANES).
        tables: The gates' Fourier series, as the flat arrays of `JoinedTables`.
        idling: The undriven system's energies and decay rates, as the tuple of `Idling`.
        states: The packed density matrices.
        scratch: Working arrays from `new_scratch`, which are overwritten.
    """
    plays, waits, turns, phase_rows = rows
    rotors = np.empty(len(idling[0]), np.complex128)
    for row in range(len(plays)):
        if waits[row] != 0 or turns[row] != 0:
            idle(states, idling, waits[row], turns[row], rotors)
        if plays[row] >= 0:
            _play(plays[row], load(phases, phase_rows[row]), tables, states, scratch)


@compiled
def _play(play: int, phases: Any, tables: Any, states: Any, scratch: Any) -> None:
    entries, values, spans, harmonics = tables
    spare, basis, unitary, products = scratch
    first, middle, last, first_value, terms = spans[play]
    _fill_basis(basis, phases, harmonics[play], terms)
    used = _fill_unitary(unitary, entries[first:middle], values[first_value:], basis)
    _decay(entries[middle:last], values[first_value + used :], basis, states, spare)
    if middle == first:  # The table of a wait has only a decay.
        return
    for state in range(len(states)):
        conjugate(states[state], unitary, products, spare[0])


def new_scratch(inputs: int, levels: int, terms: int) -> tuple[Array, ...]:
    """Scratch arrays for a copy of the states, the Fourier basis, a propagator and its products."""
    return (
        lane_array(inputs, levels**2),
        lane_array(terms + 3),
        lane_array(levels, 2 * levels),
        lane_array(levels, 2),
    )


@compiled
def _fill_basis(basis: Any, phases: Any, harmonic: float, terms: int) -> None:
    """Store 1, cos x, sin x, cos 2x, ... for x = harmonic * phase, by angle-addition formulas."""
    # The phases lie within [-pi, pi], so a Taylor series gives x / 32, then doubled five times.
    small = phases * (harmonic / 32)
    first_cosine = splat(1.0)
    first_sine = splat(1.0)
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
        cosine = load(basis, term - 2)
        sine = load(basis, term - 1)
        store(basis, term, cosine * first_cosine - sine * first_sine)
        store(basis, term + 1, sine * first_cosine + cosine * first_sine)


@compiled
def _fill_unitary(unitary: Any, entries: Any, values: Any, basis: Any) -> Any:
    """Sum the Fourier series of each entry of the propagator, and count the values used."""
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
    """Apply T1 and T2 to each state. The entries hold the channel minus the identity."""
    for state in range(len(states)):
        for component in range(states.shape[1]):
            store(spare, (state, component), load(states, (state, component)))
    position = np.uint64(0)
    for entry in range(len(entries)):
        output = entries[entry, 0]
        source = entries[entry, 1]
        terms = np.uint64(entries[entry, 2])
        weight = splat(0.0)
        for term in range(terms):
            weight += load(basis, term) * values[position + term]
        position += terms
        for state in range(len(states)):
            total = load(states, (state, output)) + weight * load(spare, (state, source))
            store(states, (state, output), total)
