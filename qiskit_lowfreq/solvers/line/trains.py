"""One gate within a long train of equal ones, with the tails that a line leaves of its neighbours.

The phase-error map repeats each gate many times, and takes its propagator from here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.frames import frame_rotations
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import play_fixed


def train_columns(
    engine: Engine, pulses: Sequence[Pulse], phases: Array, turn: float
) -> ComplexArray:
    """The first two columns of the drive-frame propagator over one pulse's own time.

    Args:
        engine: Its signal chain must be linear, and a pulse must fill whole samples of it.
        pulses: The pulses, all of one duration. Each is in a train of its own.
        phases: The carrier phases at the pulse's start, in radians.
        turn: The virtual Z between each two pulses, in radians.

    Returns:
        An array of shape (pulses, phases, levels, 2).

    Raises:
        ValueError: If the line has an amplifier.
    """
    if engine.path.amplifier is not None:
        raise ValueError(
            "line must have no amplifier in a phase-error map, which adds up the responses to "
            f"single pulses, got {engine.path.line}; leave the amplifier out, or run the train on "
            "a FluxoniumBackend"
        )
    hamiltonian = engine.hamiltonian
    frequency = hamiltonian.frequency
    signals = np.array([_own_slot(engine, pulse, frequency, turn) for pulse in pulses])
    drives = (signals[:, None] * np.exp(1j * phases)[:, None, None]).real
    drives = drives.reshape(-1, *signals.shape[1:])
    kets = np.tile(np.eye(hamiltonian.levels, 2, dtype=complex), (len(drives), 1, 1))
    steps = signals.shape[1]
    lab = NativeSolver().step_kets(
        hamiltonian, drives, pulses[0].duration / steps, kets, engine.tolerance / steps
    )
    entering, leaving = frame_rotations(hamiltonian, play_fixed(pulses, phases, frequency))
    return leaving[..., None] * lab.reshape(*leaving.shape, 2) * entering[..., None, :2]


def _own_slot(engine: Engine, pulse: Pulse, frequency: float, turn: float) -> ComplexArray:
    """The complex signal at the qubit during one pulse of the train: (steps, coefficients)."""
    slot_steps = round(pulse.duration * engine.sample_rate) * int(engine.substeps)
    zero = np.zeros(1, dtype=int)
    parts = np.array([[0.0, -math.pi / 2]])  # The real and the imaginary part of the signal.
    rotation = Rotation(pulse, 0.0, frequency)
    waveform = engine.waveform({0: Pulses((rotation,), zero, zero, parts, np.zeros(1))})
    advance = pulse.carrier_advance(frequency) + turn
    blocks = list(engine.responses(waveform))
    real, imag = np.concatenate([block for _, block in blocks], axis=1)
    # What a pulse leaves k slots later is what the pulse k slots earlier leaves here.
    slots, steps = np.divmod(blocks[0][0] + np.arange(len(real)), slot_steps)
    signal = np.zeros((slot_steps, real.shape[1]), dtype=complex)
    np.add.at(signal, steps, (real + 1j * imag) * np.exp(-1j * advance * slots)[:, None])
    return signal
