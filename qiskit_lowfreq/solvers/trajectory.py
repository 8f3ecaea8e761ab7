"""The state in the course of a pulse, for plots of its path on the Bloch sphere."""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.dyson.native import paths
from qiskit_lowfreq.solvers.playing import play

_FEWEST_STEPS = 400


def trajectory(qubit: Qubit, pulse: Pulse, carrier_phase: float) -> tuple[Array, ComplexArray]:
    """The evolution of level 0 under a pulse that starts at `carrier_phase` radians.

    Returns:
        The times in seconds from the pulse's start, and the drive-frame state at each, of shape
        (times, qubit.levels).
    """
    # During a pulse the flux form's basis moves with the drive, so the direct form is solved.
    hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
    drives = play(pulse, np.array([carrier_phase]), qubit.frequency).drives
    times, states = paths(hamiltonian, drives, 1e-6, _FEWEST_STEPS)
    carrier = carrier_phase + pulse.carrier(times, qubit.frequency)
    return times, states[0, ..., 0] * np.exp(1j * np.outer(carrier, np.arange(qubit.levels)))
