"""The average gate error of propagators and channels, and the coherence limit.

These are formulas on arrays. They solve nothing, and serve the reports and the fits alike.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.comparison import leakage


def rx(angle: float) -> ComplexArray:
    """The 2 x 2 matrix exp(-i angle X / 2), for an angle in radians."""
    cosine = math.cos(angle / 2)
    sine = math.sin(angle / 2)
    return np.array([[cosine, -1j * sine], [-1j * sine, cosine]])


def ideal_gate(qubits: Sequence[int], gate_qubits: Sequence[int], angle: float) -> ComplexArray:
    """A gate's matrix on the computational states of some qubits, the first as the lowest bit.

    Args:
        qubits: The indices of all the qubits.
        gate_qubits: Any controls, and last the qubit that is rotated about x.
        angle: In radians. With controls, the rotation has the phase that makes pi a CX.
    """
    *controls, target = gate_qubits
    change = rx(angle) * (np.exp(0.5j * angle) if controls else 1) - np.eye(2)
    factors = dict.fromkeys(controls, np.diag([0j, 1])) | {target: change}
    on_all = reduce(np.kron, [factors.get(qubit, np.eye(2)) for qubit in reversed(qubits)])
    return np.eye(len(on_all), dtype=complex) + on_all


def unitary_error(unitaries: ComplexArray, target: ComplexArray) -> Array:
    """The gate error of each propagator.

    With M = target^+ U on the d computational states, and m its traceless part, the error
    1 - (Tr M M^+ + |Tr M|^2) / (d (d + 1)) equals leakage + Tr m m^+ / (d + 1). Nothing cancels in
    that form, so an error of 1e-12 needs entries good to only 1e-7.

    Args:
        unitaries: Propagators, or their first d columns: (..., levels, d or more).
        target: The intended d x d gate.

    Returns:
        An array of shape (...).
    """
    states = target.shape[-1]
    miss = traceless(target.conj().swapaxes(-1, -2) @ unitaries[..., :states, :states])
    return leakage(unitaries, states) + (np.abs(miss) ** 2).sum(axis=(-1, -2)) / (states + 1)


def traceless(matrices: ComplexArray) -> ComplexArray:
    """Square matrices (..., d, d), each less its multiple of the identity."""
    size = matrices.shape[-1]
    traces = np.trace(matrices, axis1=-2, axis2=-1)
    return matrices - traces[..., None, None] * np.eye(size) / size


def channel_error(channels: Array, target: ComplexArray) -> Array:
    """The gate error against a 2 x 2 target, of shape (...) for (..., levels^2, levels^2).

    The channels are packed as in `solvers/packing.py`. With E the channel on the qubit block and
    S the target's, the error is 1 - (Tr E(1) + Tr S^+ E) / 6, which counts leakage as error.
    """
    entries = packing.qubit_entries(math.isqrt(channels.shape[-1]))
    block = channels[..., entries, :][..., entries]
    populations = slice(None, None, 3)  # Entries 00 and 11 of the qubit block's four.
    kept = block[..., populations, populations].sum(axis=(-1, -2))
    overlap = (block * packing.unitary_channel(target)).sum(axis=(-1, -2))
    return 1 - (kept + overlap) / 6


def coherence_limit(duration: float, t1: float | None, t2: float | None) -> float:
    """The average gate error that T1 and T2 alone cause in `duration` seconds.

        error = (1 - exp(-duration / T1)) / 6 + (1 - exp(-duration / T2)) / 3

    It is 1 - F_decoh, with F_decoh from Eq. (24) of the paper.

    Args:
        duration: The gate's length, in seconds.
        t1: The relaxation time in seconds, or None for no relaxation.
        t2: The coherence time in seconds, or None for 2 T1.

    Returns:
        The error, from 0 to 1/2.
    """
    relaxation = 1 / t1 if t1 else 0.0
    decay = 1 / t2 if t2 else relaxation / 2
    return float(-np.expm1(-duration * relaxation) / 6 - np.expm1(-duration * decay) / 3)
