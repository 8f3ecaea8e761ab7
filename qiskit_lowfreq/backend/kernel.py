"""Carries density matrices through a run of waits, virtual Zs and tabulated pulses.

Each SIMD lane holds one starting carrier phase. States are packed, and in the logical frame.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_lowfreq._compiled import compiled
from qiskit_lowfreq._lanes import LANES, load, splat, store


@compiled
def advance(
    rows: Any, phases: Any, tables: Any, idling: Any, states: Any, spare: Any, basis: Any
) -> None:
    """Apply the rows to `states`, of shape (inputs, levels^2, LANES), in place.

    Args:
        rows: Arrays of a `Track`: plays, waits, the waits' noisy part, turns and frames.
        phases: The carrier phase at each row: (rows, LANES).
        tables: All entries, all values, where each table starts in those, and its first harmonic.
        idling: Energies, coherence decay rates, partners, 1 / T1 and the thermal population.
        states: The packed density matrices.
        spare: Scratch of the same shape.
        basis: Scratch for the Fourier basis: (most terms + 1, LANES).
    """
    plays, waits, noisy_waits, turns, frames = rows
    entries, values, offsets, harmonics = tables
    rotors = np.empty(len(idling[0]), np.complex128)
    for row in range(len(plays)):
        _turn(states, idling, waits[row], noisy_waits[row], turns[row], frames[row], rotors)
        if noisy_waits[row] > 0:
            _relax(states, idling, noisy_waits[row])
        play = plays[row]
        if play >= 0:
            own = entries[offsets[play, 0] : offsets[play + 1, 0]]
            _fill_basis(basis, phases[row], harmonics[play], own[-1, 2])
            _apply(own, values[offsets[play, 1] :], basis, states, spare)


@compiled
def _turn(
    states: Any, idling: Any, wait: float, noisy_wait: float, turn: float, frame: float, rotors: Any
) -> None:
    """Rotate and damp the coherences, exactly."""
    energies, decay = idling[0], idling[1]
    levels = len(energies)
    for j in range(levels):
        rotors[j] = np.exp(1j * (j * turn - 2 * np.pi * ((energies[j] - j * frame) * wait % 1)))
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
    store(basis, 0, splat(1.0))
    for lane in range(LANES):
        basis[1, lane] = np.cos(harmonic * phases[lane])
        basis[2, lane] = np.sin(harmonic * phases[lane])
    first_cosine, first_sine = load(basis, 1), load(basis, 2)
    for term in range(3, terms, 2):
        cosine, sine = load(basis, term - 2), load(basis, term - 1)
        store(basis, term, cosine * first_cosine - sine * first_sine)
        store(basis, term + 1, sine * first_cosine + cosine * first_sine)


@compiled
def _apply(entries: Any, values: Any, basis: Any, states: Any, spare: Any) -> None:
    for state in range(len(states)):
        for component in range(states.shape[1]):
            store(spare, (state, component), load(states, (state, component)))
            store(states, (state, component), splat(0.0))
    position = np.uint64(0)  # Unsigned indices spare the test for a negative one.
    for entry in range(len(entries)):
        output, source, terms = entries[entry, 0], entries[entry, 1], np.uint64(entries[entry, 2])
        weight = splat(0.0)
        for term in range(terms):
            weight += load(basis, term) * values[position + term]
        position += terms
        for state in range(len(states)):
            total = load(states, (state, output)) + weight * load(spare, (state, source))
            store(states, (state, output), total)
