"""Solves a long waveform on four levels and longer steps, where a small error can be tolerated.

A time step costs the cube of the number of levels. Good gates never populate the levels above
the fourth, which then only shift the qubit's levels while the drive is on. `four_levels` puts that
shift into the couplings of levels 2 and 3. Nothing is assumed about how well this works:
`cheapest_engine` solves each gate on both models, and adds up the differences for the worst case.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.comparison import phase_aligned_difference
from qiskit_lowfreq.solvers.line.through_line import gate_columns_through
from qiskit_lowfreq.solvers.line.waveform import Engine

_TOLERANCES = (1e-5, 1e-6)  # Of the time stepping. They are bounds, and the errors are far smaller.
_WORTHWHILE_USES = 20  # Of a gate on average. With fewer, the comparison costs more than it saves.
# Steps in a Larmor period from which half as many still sample the action of T1 and T2 well.
_FINE_GRID = 20
# Multiples of the golden angle cover the circle evenly, and lie on no grid.
_PHASES = np.arange(16) * np.pi * (3 - np.sqrt(5))
_ROUNDING = 1e-12  # Relative to the largest coupling.


def cheapest_engine(engine: Engine, uses: Mapping[Rotation, float], allowed: float) -> Engine:
    """A coarser engine if one is close enough to the given engine, and otherwise that engine.

    Suppose that a gate is used n times, that its qubit blocks on the two engines differ by d, and
    that it leaks an amplitude of up to a. If all of these add up coherently, the circuit's result
    changes by sum(n d) + sum(n a)^2. So a circuit that might leak noticeably keeps all its levels.

    Args:
        engine: One on which each of the gates has converged.
        uses: For each gate, the number of its uses whose errors can add up.
        allowed: The change in the circuit's final amplitudes that the caller can tolerate.
    """
    counts = np.array(list(uses.values()))
    if not allowed or counts.mean() < _WORTHWHILE_USES:
        return engine
    for cheaper in _candidates(engine):
        difference, leaked = counts @ [_compare(engine, cheaper, rotation) for rotation in uses]
        if difference + leaked**2 <= allowed:
            return cheaper
    return engine


def _candidates(engine: Engine) -> Iterator[Engine]:
    """Engines on four levels, the cheapest first."""
    choices = [engine.substeps]
    steps_in_a_period = engine.sample_rate * engine.substeps / engine.hamiltonian.frequency
    # A DAC's output jumps at the end of each sample, which a step must not straddle.
    if engine.path.converter is None and engine.substeps == 1 and steps_in_a_period >= _FINE_GRID:
        choices.insert(0, 0.5)
    hamiltonian = four_levels(engine.hamiltonian)
    for substeps, tolerance in itertools.product(choices, _TOLERANCES):
        yield replace(engine, hamiltonian=hamiltonian, substeps=substeps, tolerance=tolerance)


@lru_cache(maxsize=64)
def four_levels(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The lowest four levels, with couplings that also give the Stark shifts of all the others.

    A slow drive mixes the state sum_u |u> C_uj / (E_u - E_j) of upper levels u into qubit level j.
    The Hamiltonian is projected onto these two states (the Rayleigh-Ritz method), which keeps the
    second-order shifts. Their energies are then moved to those of levels 2 and 3, so that leakage
    is resonant where it is on the device, and their couplings are scaled to keep C^2 / (E_u - E_j).
    """
    if hamiltonian.levels <= 4:
        return hamiltonian
    energies = hamiltonian.energies
    gaps = energies[2:, None] - energies[:2]
    span = np.linalg.qr(hamiltonian.coupling[2:, :2] / gaps)[0]
    ritz_energies, mixtures = np.linalg.eigh(span.conj().T @ (energies[2:, None] * span))
    basis = np.eye(hamiltonian.levels, 4, dtype=span.dtype)
    basis[2:, 2:] = span @ mixtures
    coupling = basis.conj().T @ hamiltonian.coupling @ basis
    scales = np.sqrt(gaps[:2] / (ritz_energies[:, None] - energies[:2]))
    coupling[2:, :2] *= scales
    coupling[:2, 2:] *= scales.T
    # The solver saves half its work where parity makes couplings exactly zero.
    coupling[np.abs(coupling) < _ROUNDING * np.abs(coupling).max()] = 0
    return replace(hamiltonian.truncated(4), coupling=coupling)


@lru_cache(maxsize=256)
def _compare(engine: Engine, cheaper: Engine, rotation: Rotation) -> tuple[float, float]:
    """The norm of the difference between a gate's qubit blocks, and the most that either leaks."""
    both = [gate_columns_through(each, rotation, _PHASES) for each in (engine, cheaper)]
    difference = np.linalg.norm(phase_aligned_difference(*both), ord=2, axis=(1, 2)).max()
    leaked = max(np.linalg.norm(columns[:, 2:], axis=(1, 2)).max() for columns in both)
    return float(difference), float(leaked)
