"""The compiled solver."""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers.dyson import density, kernel, lindblad, stepping
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial
from qiskit_lowfreq.solvers.interface import Channels, Drives

_MOST_SIGNAL_STEPS = 250_000  # Signals times steps in memory at once.


class NativeSolver:
    """Steps with a precomputed Dyson series, batched over signals and carrier phases."""

    def unitaries(
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: int
    ) -> ComplexArray:
        """See `Solver.unitaries`."""
        steps = stepping.economic_steps(hamiltonian, drives)
        batch_size = max(1, _MOST_SIGNAL_STEPS // steps)
        rows = range(len(drives.signals))
        results = []
        for first in rows[::batch_size]:
            batch = drives.subset(rows[first : first + batch_size])
            states = _identities(batch, hamiltonian.levels, columns)
            for polynomial, signals, _ in stepping.plans(hamiltonian, batch, tolerance, steps):
                every = signals.shape[1]
                states = kernel.evolve(polynomial, signals, batch.phases, states, every)[:, 0]
            results.append(states)
        return np.concatenate(results).reshape(*drives.phases.shape, hamiltonian.levels, columns)

    def channels(
        self, hamiltonian: Hamiltonian, noise: Noise, drives: Drives, tolerance: float
    ) -> Channels:
        """See `Solver.channels`."""
        return lindblad.channels(hamiltonian, noise, drives, tolerance)

    def step_kets(
        self,
        hamiltonian: Hamiltonian,
        drives: Array,
        step: float,
        kets: ComplexArray,
        tolerance: float,
    ) -> ComplexArray:
        """See `Solver.step_kets`."""
        polynomial = _polynomial(hamiltonian, drives, step, tolerance)
        no_phases = np.zeros((len(drives), 1))
        steps = drives.shape[1]
        records = kernel.evolve(polynomial, drives.astype(complex), no_phases, kets, every=steps)
        return records[:, 0]

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Noise,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """See `Solver.step_densities`. It takes one drive for each lane."""
        polynomial = _polynomial(hamiltonian, drives, step, tolerance)
        idling = density.Idling.of(hamiltonian, noise)
        density.evolve(polynomial, drives, idling, step if noise else 0.0, states)


def paths(
    hamiltonian: Hamiltonian, drives: Drives, tolerance: float, fewest_steps: int = 1
) -> tuple[Array, ComplexArray]:
    """The times at which steps end, and what levels 0 and 1 have become by then.

    The states have the shape (signals * phases, times, levels, 2).
    """
    steps = max(fewest_steps, stepping.economic_steps(hamiltonian, drives))
    states = [_identities(drives, hamiltonian.levels, 2)[:, None]]
    lengths = [0.0]
    for polynomial, signals, step in stepping.plans(hamiltonian, drives, tolerance, steps):
        states.append(kernel.evolve(polynomial, signals, drives.phases, states[-1][:, -1], 1))
        lengths += [step] * signals.shape[1]
    return np.minimum(np.cumsum(lengths), drives.duration), np.concatenate(states, axis=1)


def _polynomial(
    hamiltonian: Hamiltonian, drives: Array, step: float, tolerance: float
) -> StepPolynomial:
    # The largest size of each coefficient, found without the copy that np.abs would make.
    flat = drives.reshape(len(drives), -1)
    largest_by_step = np.maximum(flat.max(axis=0), -flat.min(axis=0)).reshape(drives.shape[1:])
    largest = largest_by_step.max(axis=0)
    # Coarse bounds let the blocks of a long waveform, and of the next, share one polynomial.
    bounds = 2 ** np.ceil(np.log2(np.maximum(largest, tolerance / 100)))
    return stepping.polynomial_for(hamiltonian, step, bounds, tolerance)


def _identities(drives: Drives, levels: int, columns: int) -> ComplexArray:
    identity = np.eye(levels, columns, dtype=complex)
    return np.broadcast_to(identity, (drives.phases.size, levels, columns))
