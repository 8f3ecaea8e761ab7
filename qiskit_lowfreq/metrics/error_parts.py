"""Splits the coherent error of given gates into parts, by what would remove each.

A gate misses its target by M = target^+ U = m_0 + m . sigma, and its error is
leakage + 2 |m|^2 / 3. The mean of |m|^2 over the carrier phase is the square of the mean of m, plus
its variance. So the parts are never negative, and they add up to the error exactly.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_set_error import gate_columns
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.pulse import rwa_amplitude
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.comparison import leakage

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PHASES = 96
_GAIN_STEPS = 30
_GAIN_TOLERANCE = 1e-6  # An X gate whose gain is off by this has an error of 2e-12.


class ErrorParts(NamedTuple):
    """The parts of one gate's coherent error, as `GivenGateBudget` describes them.

    `overrotation` is the mean angle by which the gate turns too far, in radians.
    """

    rotation_angle: float
    rotation_axis: float
    phase_dependence: float
    leakage: float
    best_phase: float
    worst_phase: float
    overrotation: float


def budget_phases(period: float) -> Array:
    """The carrier phases of a budget. Their offset avoids those at which pulses are fitted."""
    return fourier.grid(_PHASES, period) + math.pi / 1000


def error_parts(qubit: Qubit, gates: GateSet, name: str, chain: SignalChain) -> ErrorParts:
    """The parts of the error of "x" or "sx", played as its gate set does, through the chain."""
    pulse = gates.pulse(gates.spelling(name)[0])
    phases = budget_phases(max(qubit.phase_period, pulse._phase_period))
    columns = gate_columns(qubit, gates, name, phases, chain)
    target = rx(GATE_ANGLES[name])
    misses = target.conj().T @ columns[:, :2, :2]
    components = np.einsum("kij,pji->pk", _PAULIS, misses) / 2
    components *= np.exp(-1j * np.angle(components[:, :1]))  # Removes the global phase.
    mean = components.mean(axis=0)
    about_x, about_y, about_z = 2 / 3 * np.abs(mean[1:]) ** 2
    errors = unitary_error(columns, target)
    return ErrorParts(
        rotation_angle=float(about_x),
        rotation_axis=float(about_y + about_z),
        phase_dependence=float(2 / 3 * components[:, 1:].var(axis=0).sum()),
        leakage=float(leakage(columns).mean()),
        best_phase=float(errors.min()),
        worst_phase=float(errors.max()),
        overrotation=2 * math.atan2(-mean[1].imag, mean[0].real),
    )


def amplified(gates: GateSet, gain: float) -> GateSet:
    """The gates whose whole signal is `gain` times as large."""
    pulses = {name: pulse._scaled(gain) for name, pulse in gates.pulses.items()}
    predistortion = gates.predistortion
    if predistortion is not None and predistortion.amplifier is not None:
        amplifier = replace(predistortion.amplifier, at=gain * predistortion.amplifier.at)
        predistortion = replace(predistortion, amplifier=amplifier)
    family = None if gates.rx is None else gates.rx.scaled(gain)
    return gates.replace(**pulses, rx=family, predistortion=predistortion)


def best_gain(qubit: Qubit, gates: GateSet, chain: SignalChain) -> float:
    """The common gain at which the pulses' angles are closest to their targets, by least squares.

    Each step takes the angles to be proportional to the gain, which they nearly are.
    """
    sx = gates.sx
    amplitude = sx._parameter("amplitude")
    gain = abs(rwa_amplitude(sx.duration, math.pi / 2, sx.envelope) / amplitude)
    angles = np.array([GATE_ANGLES[name] for name in gates.pulses])
    for _ in range(_GAIN_STEPS):
        arriving = amplified(gates, gain)
        misses = [error_parts(qubit, arriving, name, chain).overrotation for name in gates.pulses]
        excess = float(angles @ misses / (angles @ angles))
        if abs(excess) < _GAIN_TOLERANCE:
            return gain
        gain /= 1 + max(excess, -0.5)
    raise ValueError(
        f"gain must be a number for these gates, since no gain near {gain:.3g} gives them their "
        'angles on this qubit, got "fit"'
    )
