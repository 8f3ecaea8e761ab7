"""The lab-frame tables of a coupled pair's plain gates and of its waits, for `table_kernel`.

A gate's table is a Fourier series in the phase of the one carrier that it plays on, as in
`solvers.tables`. A wait is a table of one term.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.dyson.joint_idling import joint_idling
from qiskit_lowfreq.solvers.dyson.lindblad import nearest_unitary
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.pair import STATES, lab_unitaries
from qiskit_lowfreq.solvers.tables import Table, slacks, sparse_table

PERIOD = 2 * np.pi
_MOST_PHASES = 416
_NEGLIGIBLE = 1e-16
_OFFSET_STEP = 1e-3  # Turns in a gate's length, for the derivative by a frequency offset.

Offsets = tuple[float, ...]  # By which each qubit's frequency is raised, in Hz.


class GateSource(NamedTuple):
    """Everything that a gate's table depends on, and so its key in the cache.

    Attributes:
        hamiltonian: On the levels that the gate needs.
        noise: On the same levels.
        signals: What the two ports play.
        solver: "native" or "dynamics".
        tolerance: Of each entry.
        decay_levels: How many of the levels the decay is solved on. It is small, so fewer will do.
        offsets: A sample of the quasi-static noise.
    """

    hamiltonian: Hamiltonian
    noise: JointNoise
    signals: PortSignals
    solver: str
    tolerance: float
    decay_levels: int
    offsets: Offsets = (0.0, 0.0)


def detuned(hamiltonian: Hamiltonian, offsets: Offsets) -> Hamiltonian:
    """A pair's Hamiltonian with each qubit's frequency raised by its offset in Hz."""
    return hamiltonian.detuned(offsets[0], 0).detuned(offsets[1], 1)


@BoundedCache
def gate_table(source: GateSource) -> Table:
    """The sparse series of a gate's propagator and of the decay before it."""
    (decays,) = _decay_series(source._replace(offsets=(0.0, 0.0)))
    unitaries = fourier.series(gate_samples(source))
    return sparse_table(unitaries[None], decays[None], source.tolerance, STATES)


def gate_samples(source: GateSource) -> ComplexArray:
    """The propagators on a grid of phases that resolves them."""
    resonant = source._replace(offsets=(0.0, 0.0))
    (samples,) = _resonant_samples(resonant)
    if not any(source.offsets):
        return samples
    # An offset turns little during one gate, so the first order of the Magnus expansion serves.
    generator = np.tensordot(source.offsets, _offset_generators(resonant)[0], axes=1)
    angles, vectors = np.linalg.eigh(generator)
    return samples @ (vectors * np.exp(-1j * angles)[:, None]) @ vectors.conj().swapaxes(1, 2)


@BoundedCache
def wait_table(key: tuple[Hamiltonian, JointNoise, float]) -> Table:
    """The table of a wait, for a Hamiltonian, its noise, and a time in seconds."""
    hamiltonian, noise, wait = key
    factors, decay = joint_idling(hamiltonian, noise, wait, wait)
    change = decay - np.eye(len(decay))
    return sparse_table(np.diag(factors)[None, None], change[None, None], _NEGLIGIBLE, STATES)


def _unitaries(source: GateSource, hamiltonian: Hamiltonian, phases: Array) -> ComplexArray:
    accuracy = source.tolerance, hamiltonian.levels, source.solver
    return nearest_unitary(lab_unitaries(hamiltonian, source.signals, phases, *accuracy))


@BoundedCache
def _resonant_samples(source: GateSource) -> tuple[NDArray]:
    slack = slacks(source.hamiltonian.levels, STATES)[0]

    def sample(phases: Array) -> list[NDArray]:
        return [_unitaries(source, source.hamiltonian, phases)]

    (samples,) = fourier.converged_samples(sample, PERIOD, [source.tolerance * slack], _MOST_PHASES)
    return (samples,)


@BoundedCache
def _offset_generators(source: GateSource) -> tuple[ComplexArray]:
    """G of each qubit, for which an offset of 1 Hz turns U into U exp(-i G)."""
    (samples,) = _resonant_samples(source)
    phases = fourier.grid(len(samples), PERIOD)
    step = _OFFSET_STEP / source.signals.duration
    generators = []
    for qubit in range(2):
        above, below = (
            _unitaries(source, source.hamiltonian.detuned(offset, qubit), phases)
            for offset in (step, -step)
        )
        slope = 1j * samples.conj().swapaxes(1, 2) @ (above - below) / (2 * step)
        generators.append((slope + slope.conj().swapaxes(1, 2)) / 2)
    return (np.array(generators),)


@BoundedCache
def _decay_series(source: GateSource) -> tuple[Array]:
    """The series of the packed decay less the identity. Levels beyond the solved ones have none."""
    levels = source.hamiltonian.levels
    if not source.noise:
        return (np.zeros((1, levels**2, levels**2)),)
    solved = source.decay_levels
    hamiltonian = source.hamiltonian.truncated(solved)
    noise = replace(source.noise, labels=source.noise.labels[:solved])
    solver = get_solver(source.solver)

    def sample(phases: Array) -> list[NDArray]:
        drives = Drives([source.signals], phases[None])
        channels = solver.channels(hamiltonian, noise, drives, source.tolerance)
        return [channels.decays[0] - np.eye(solved**2)]

    allowed = source.tolerance * slacks(solved, STATES)[1]
    series = fourier.series(fourier.converged_samples(sample, PERIOD, [allowed], _MOST_PHASES)[0])
    padded = np.pad(series.reshape(-1, *[solved] * 4), [(0, 0)] + [(0, levels - solved)] * 4)
    return (padded.reshape(-1, levels**2, levels**2),)
