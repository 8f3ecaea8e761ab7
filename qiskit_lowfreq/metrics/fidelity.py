"""The average gate error of propagators and channels, and the coherence limit."""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.comparison import leakage


def rx(angle: float) -> ComplexArray:
    """The rotation about X."""
    cosine = math.cos(angle / 2)
    sine = math.sin(angle / 2)
    return np.array([[cosine, -1j * sine], [-1j * sine, cosine]])


def error_components(unitaries: ComplexArray, target: ComplexArray) -> Array:
    """Real numbers along a new last axis, whose squares add up to the gate error.

    With M = target^+ U = m_0 + m . sigma on the qubit block, the error
    1 - (Tr M M^+ + |Tr M|^2) / 6 equals leakage + 2 |m|^2 / 3. Nothing cancels in that form, so an
    error of 1e-12 needs entries good to only 1e-7, and it suits least squares.
    """
    miss = target.conj().swapaxes(-1, -2) @ unitaries[..., :2, :2]
    twice_m0 = miss[..., 0, 0] + miss[..., 1, 1]
    twice_mx = miss[..., 0, 1] + miss[..., 1, 0]
    twice_my = 1j * (miss[..., 0, 1] - miss[..., 1, 0])
    twice_mz = miss[..., 0, 0] - miss[..., 1, 1]
    vector = np.stack([twice_mx, twice_my, twice_mz], axis=-1) / math.sqrt(6)
    # Without the global phase, the components are smooth in a pulse's parameters.
    vector *= np.exp(-1j * np.angle(twice_m0))[..., None]
    leaked = np.sqrt(leakage(unitaries))[..., None]
    return np.concatenate([vector.imag, vector.real, leaked], axis=-1)


def unitary_error(unitaries: ComplexArray, target: ComplexArray) -> Array:
    """The gate error of each propagator against a 2 x 2 target."""
    return (error_components(unitaries, target) ** 2).sum(axis=-1)


def channel_error(channels: Array, target: ComplexArray) -> Array:
    """The gate error of each packed channel against a 2 x 2 target."""
    entries = packing.qubit_entries(math.isqrt(channels.shape[-1]))
    block = channels[..., entries, :][..., entries]
    populations = slice(None, None, 3)  # Entries 00 and 11 of the qubit block's four.
    kept = block[..., populations, populations].sum(axis=(-1, -2))
    overlap = (block * packing.unitary_channel(target)).sum(axis=(-1, -2))
    return 1 - (kept + overlap) / 6


def coherence_limit(duration: float, t1: float | None, t2: float | None) -> float:
    """The average gate error that T1 and T2 alone cause in `duration` seconds.

    It is 1 - F_decoh, with F_decoh from Eq. (24) of the paper.
    """
    relaxation = 1 / t1 if t1 else 0.0
    decay = 1 / t2 if t2 else relaxation / 2
    return float(-np.expm1(-duration * relaxation) / 6 - np.expm1(-duration * decay) / 3)
