"""The state in the course of a pulse."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers import kernel, stepping
from qiskit_lowfreq.solvers.protocol import Drives

_FEWEST_STEPS = 400


def trajectory(
    qubit: Qubit, pulse: Pulse, carrier_phase: float
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Times, and the drive-frame state (times, levels) that level 0 has become by then."""
    drives = Drives([pulse], np.array([[carrier_phase]]), qubit.frequency)
    steps = max(_FEWEST_STEPS, stepping.economic_steps(qubit, drives))
    polynomial, signals = stepping.plan(qubit, drives, 1e-6, steps)
    start = np.eye(qubit.levels, 1, dtype=complex)[None]
    later = kernel.evolve(polynomial, signals, drives.phases, start, 1)[0]
    states = np.concatenate([start, later])[..., 0]
    times = np.linspace(0, pulse.duration, len(states))
    carrier = carrier_phase + pulse.carrier(times, qubit.frequency)
    return times, states * np.exp(1j * np.outer(carrier, np.arange(qubit.levels)))
