"""The coherent error of a gate on a coupled pair: the average gate error of both qubits."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.pulses.phase_resolved import resolve
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.pair import STATES, Gate, PairPropagator, frame_factors

_PHASES = 15  # Spread over 2 pi. With an odd number they stay distinct where the period is pi.


def ideal_gate(position: int, angle: float, is_cx: bool) -> ComplexArray:
    """Rx(angle) on qubit 0 or 1 of a pair, or a CX with that target, in Qiskit's order."""
    factors: list[tuple[NDArray, NDArray]] = [(np.eye(2), rx(angle))]
    if is_cx:
        factors = [(np.diag([1, 0]), np.eye(2)), (np.diag([0, 1]), 1j * rx(math.pi))]
    step = -1 if position else 1
    return np.sum([np.kron(*on_both[::step]) for on_both in factors], axis=0, dtype=complex)


def pair_errors(propagator: PairPropagator, *gates: Gate) -> Array:
    """The error of gates that start together, at each carrier phase, with leakage and ZZ.

    A gate may also be that of a qubit outside the pair, which reaches it as crosstalk. A carrier
    runs at its qubit's dressed frequency while that qubit plays nothing.
    """
    pair = propagator.pair
    # Two gates' phases run through their grids at different paces, so their difference varies too.
    phases = np.outer(2 ** np.arange(len(gates)), fourier.grid(_PHASES, 2 * math.pi))
    hamiltonian, lab = propagator.columns(gates, phases)
    duration = max(rotation.pulse.duration for _, rotation in gates)
    first = np.zeros((2, _PHASES))
    advances = first + 2 * math.pi * np.array(pair.frequencies)[:, None] * duration
    wanted = np.eye(STATES, dtype=complex)
    for (qubit, rotation), own_phases in zip(gates, phases, strict=True):
        if qubit not in pair.indices:
            # The pair would gain this phase without the other qubit's gate too.
            wanted[-1] *= np.exp(-2j * np.pi * pair.zz * duration)
            continue
        position = pair.indices.index(qubit)
        first[position] = own_phases
        idle = 2 * math.pi * pair.frequencies[position] * rotation.pulse.duration
        advances[position] += [_advance(rotation, phase) - idle for phase in own_phases]
        if rotation.partner_drive is not None:
            advances[1 - position] += rotation.partner_drive.virtual_z
        wanted = ideal_gate(position, rotation.angle, rotation.is_cx) @ wanted
    entering = frame_factors(hamiltonian, first)[:, None, :STATES].conj()
    leaving = frame_factors(hamiltonian, first + advances)[..., None]
    return unitary_error(leaving * lab * entering, wanted)


def _advance(rotation: Rotation, phase: float) -> float:
    """What a gate adds to its own carrier's phase."""
    z_before, pulse, z_after = resolve(rotation.played, phase)
    return z_before + pulse.carrier_advance(rotation.frame_frequency) + z_after
