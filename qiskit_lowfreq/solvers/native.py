"""The compiled solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers import kernel, lindblad, stepping
from qiskit_lowfreq.solvers.protocol import Drives

_MOST_PULSE_STEPS = 250_000  # Pulses times steps in memory at once.


class NativeSolver:
    """Steps with a precomputed Dyson series, batched over pulses and carrier phases."""

    def unitaries(
        self, qubit: Qubit, drives: Drives, tolerance: float, columns: int
    ) -> NDArray[np.complex128]:
        """See `Solver.unitaries`."""
        steps = stepping.economic_steps(qubit, drives)
        results = []
        for batch in _batches(drives, steps):
            polynomial, signals = stepping.plan(qubit, batch, tolerance, steps)
            identity = np.eye(qubit.levels, columns, dtype=complex)
            start = np.broadcast_to(identity, (batch.phases.size, *identity.shape))
            results.append(
                kernel.evolve(polynomial, signals, batch.phases, start, signals.shape[1])
            )
        return np.concatenate(results).reshape(*drives.phases.shape, qubit.levels, columns)

    def channels(self, qubit: Qubit, drives: Drives, tolerance: float) -> NDArray[np.float64]:
        """See `Solver.channels`."""
        return lindblad.channels(qubit, drives, tolerance)


def _batches(drives: Drives, steps: int) -> Iterator[Drives]:
    size = max(1, _MOST_PULSE_STEPS // steps)
    for first in range(0, len(drives.pulses), size):
        part = slice(first, first + size)
        yield Drives(drives.pulses[part], drives.phases[part], drives.frequency)
