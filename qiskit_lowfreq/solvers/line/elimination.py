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
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.pulses.gate_definition import GateDefinition
from qiskit_lowfreq.solvers.line.through_line import channels_through, columns_through, wanted_peak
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
    engine: Engine, cluster: Cluster, uses: Mapping[GateDefinition, float], allowed: float
) -> Engine:
    """A coarser engine if one is close enough to the given engine, and otherwise that engine.

    Suppose that a gate is used n times, that its amplitudes on the two engines differ by d, and
    that it leaks an amplitude of up to a. If all of these add up coherently, the circuit's result
    changes by sum(n d) + sum(n a)^2. So a circuit that might leak noticeably keeps all its levels.

    Args:
        engine: One on which each of the gates has converged.
        cluster: The qubits that it solves. Only a lone qubit has a coarser engine.
        uses: For each gate, the number of its uses whose errors can add up.
        allowed: The change in the circuit's final amplitudes that the caller can tolerate.
    """
    counts = np.array(list(uses.values()))
    if not allowed or len(cluster.qubits) > 1 or counts.mean() < _WORTHWHILE_USES:
        return engine
    for cheaper in _candidates(engine, uses):
        errors = [_compare(engine, cheaper, cluster, gate) for gate in uses]
        difference, leaked = counts @ errors
        if difference + leaked**2 <= allowed:
            return cheaper
    return engine


def _candidates(engine: Engine, gates: Iterable[GateDefinition]) -> Iterator[Engine]:
    """Engines on four levels, the cheapest first."""
    hamiltonian = four_levels(engine.hamiltonian)
    choices = [engine.substeps]
    # A DAC's output jumps at the end of each sample, which a step must not straddle.
    if engine.path.converter is None and engine.substeps == 1:
        peak = max(map(wanted_peak, gates)) * hamiltonian.coupling_norm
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


def _compare(
    engine: Engine, other: Engine, cluster: Cluster, gate: GateDefinition
) -> tuple[float, float]:
    """The difference between a gate's amplitudes on two engines, and the most that either leaks."""
    channels, leaked = _probe(engine, cluster, gate)
    other_channels, other_leaked = _probe(other, cluster, gate)
    # An extra rotation by x changes a channel by x, and an amplitude by x / 2.
    difference = np.linalg.norm(channels - other_channels, ord=2, axis=(1, 2)).max() / 2
    return float(difference), max(leaked, other_leaked)


@lru_cache(maxsize=256)
def _probe(engine: Engine, cluster: Cluster, gate: GateDefinition) -> tuple[Array, float]:
    """A gate's noisy channels on the qubit block, (phases, 4, 4), and its leaked amplitude."""
    block = qubit_entries(engine.hamiltonian.levels)
    channels = channels_through(cluster, engine, gate, _PHASES)
    columns = columns_through(cluster, engine, [gate], _PHASES[None])
    leaked = np.linalg.norm(columns[:, 2:], axis=(1, 2))
    return channels[:, block][:, :, block], float(leaked.max())
