"""Solves a long waveform on four levels and longer steps, where a small error can be tolerated.

A time step costs the cube of the number of levels. Good gates never populate the levels above
the fourth, which then only shift the qubit's levels while the drive is on. `four_levels` puts that
shift into the couplings of levels 2 and 3. Nothing is assumed about how well this works:
`cheapest_engine` solves each gate on both models, and adds up the differences for the worst case.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import peak_drive
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.line.through_line import gate_channels_through, gate_columns_through
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.packing import qubit_entries

_TOLERANCES = (1e-5, 1e-6)  # Of the time stepping. They are bounds, and the errors are far smaller.
_WORTHWHILE_USES = 20  # Of a gate on average. With fewer, the comparison costs more than it saves.
# Longer steps are tried only while each stays below both of these turns, in radians.
_CARRIER_TURN = 1.1
_DRIVE_TURN = 2.5
# Multiples of the golden angle cover the circle evenly, and lie on no grid.
_PHASES = np.arange(16) * np.pi * (3 - np.sqrt(5))
_ROUNDING = 1e-12  # Relative to the largest coupling.


def cheapest_engine(
    engine: Engine, qubit: Qubit, uses: Mapping[Rotation, float], allowed: float
) -> Engine:
    """A coarser engine if one is close enough to the given engine, and otherwise that engine.

    Suppose that a gate is used n times, that its amplitudes on the two engines differ by d, and
    that it leaks an amplitude of up to a. If all of these add up coherently, the circuit's result
    changes by sum(n d) + sum(n a)^2. So a circuit that might leak noticeably keeps all its levels.

    Args:
        engine: One on which each of the gates has converged.
        qubit: Gives T1 and T2.
        uses: For each gate, the number of its uses whose errors can add up.
        allowed: The change in the circuit's final amplitudes that the caller can tolerate.
    """
    counts = np.array(list(uses.values()))
    if not allowed or counts.mean() < _WORTHWHILE_USES:
        return engine
    for cheaper in _candidates(engine, uses):
        errors = [_compare(engine, cheaper, qubit, rotation) for rotation in uses]
        difference, leaked = counts @ errors
        if difference + leaked**2 <= allowed:
            return cheaper
    return engine


def _candidates(engine: Engine, rotations: Iterable[Rotation]) -> Iterator[Engine]:
    """Engines on four levels, the cheapest first."""
    hamiltonian = four_levels(engine.hamiltonian)
    choices = [engine.substeps]
    # A DAC's output jumps at the end of each sample, which a step must not straddle.
    if engine.path.converter is None and engine.substeps == 1:
        peak = max(_peak(rotation) for rotation in rotations) * hamiltonian.coupling_norm
        rate = 2 * np.pi * max(hamiltonian.frequency / _CARRIER_TURN, peak / _DRIVE_TURN)
        choices = [each for each in (0.25, 0.5) if each * engine.sample_rate >= rate] + choices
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
def _peak(rotation: Rotation) -> float:
    return peak_drive(rotation.played, rotation.frame_frequency)


def _compare(engine: Engine, other: Engine, qubit: Qubit, gate: Rotation) -> tuple[float, float]:
    """The difference between a gate's amplitudes on two engines, and the most that either leaks."""
    channels, leaked = _probe(engine, qubit, gate)
    other_channels, other_leaked = _probe(other, qubit, gate)
    # An extra rotation by x changes a channel by x, and an amplitude by x / 2.
    difference = np.linalg.norm(channels - other_channels, ord=2, axis=(1, 2)).max() / 2
    return float(difference), max(leaked, other_leaked)


@lru_cache(maxsize=256)
def _probe(engine: Engine, qubit: Qubit, gate: Rotation) -> tuple[Array, float]:
    """A gate's noisy channels on the qubit block, (phases, 4, 4), and its leaked amplitude."""
    block = qubit_entries(engine.hamiltonian.levels)
    channels = gate_channels_through(engine, Noise.of(qubit, engine.hamiltonian), gate, _PHASES)
    leaked = np.linalg.norm(gate_columns_through(engine, gate, _PHASES)[:, 2:], axis=(1, 2))
    return channels[:, block][:, :, block], float(leaked.max())
