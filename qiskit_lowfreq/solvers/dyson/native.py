"""The package's own solver, which joins the parts of this folder.

`stepping` cuts the drives into steps, `step_polynomial` expands the propagator of a step, and
`kernel` multiplies the steps together. `lindblad` adds the noise.
"""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator
from qiskit_lowfreq.solvers.dyson import kernel, lindblad, stepping
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial
from qiskit_lowfreq.solvers.interface import Channels, Columns, Drives, column_levels

_MOST_SIGNAL_STEPS = 250_000  # Signals times steps in memory at once.


class NativeSolver:
    """Steps with a precomputed Dyson series, batched over signals and carrier phases."""

    def unitaries(
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: Columns
    ) -> ComplexArray:
        """The wanted columns of each lab-frame propagator: (signals, phases, levels, columns)."""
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
        return np.concatenate(results).reshape(*drives.phases.shape, hamiltonian.levels, -1)

    def channels(
        self, hamiltonian: Hamiltonian, noise: Dissipator, drives: Drives, tolerance: float
    ) -> Channels:
        """Solve the Lindblad equation for each drive, as a decay and a noise-free propagator."""
        return lindblad.channels(hamiltonian, noise, drives, tolerance)

    def step_kets(
        self,
        hamiltonian: Hamiltonian,
        drives: Array,
        step: float,
        kets: ComplexArray,
        tolerance: float,
    ) -> ComplexArray:
        """Evolve kets (drives, levels, columns) through equal steps; see `Solver.step_kets`."""
        polynomial = _polynomial(hamiltonian, drives, step, tolerance)
        no_phases = np.zeros((len(drives), 1))
        steps = drives.shape[1]
        records = kernel.evolve(polynomial, drives.astype(complex), no_phases, kets, every=steps)
        return records[:, 0]

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Dissipator,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """Evolve packed density matrices in place through equal steps, with noise.

        The arguments are those of `Solver.step_densities`. It takes one drive for each lane.
        """
        polynomial = _polynomial(hamiltonian, drives, step, tolerance)
        lindblad.step_states(polynomial, drives, noise, step, states)


def paths(
    hamiltonian: Hamiltonian, drives: Drives, tolerance: float, fewest_steps: int = 1
) -> tuple[Array, ComplexArray]:
    """The evolution of the qubit states, step by step.

    Returns:
        The times in seconds, from 0 to the duration, and the lab-frame states at those times, of
        shape (signals * phases, times, levels, qubit states).
    """
    steps = max(fewest_steps, stepping.economic_steps(hamiltonian, drives))
    states = [_identities(drives, hamiltonian.levels, hamiltonian.qubit_states)[:, None]]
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


def _identities(drives: Drives, levels: int, columns: Columns) -> ComplexArray:
    identity = np.eye(levels, dtype=complex)[:, column_levels(columns)]
    return np.broadcast_to(identity, (drives.phases.size, *identity.shape))
