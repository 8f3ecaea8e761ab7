"""The error and the leakage of propagators and channels."""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._types import Array, ComplexArray
from qiskit_lowfreq.solvers import packing


def rx(angle: float) -> ComplexArray:
    """The rotation about X."""
    cosine = math.cos(angle / 2)
    sine = math.sin(angle / 2)
    return np.array([[cosine, -1j * sine], [-1j * sine, cosine]])


def leakage(unitaries: ComplexArray) -> Array:
    """The population that leaves the qubit, averaged over qubit states, for (..., levels, >= 2).

    It is Eq. (21) of the paper, whose mean over six states equals that over levels 0 and 1.
    """
    return (np.abs(unitaries[..., 2:, :2]) ** 2).sum(axis=(-1, -2)) / 2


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


def phase_aligned_difference(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """The difference between the qubit blocks of propagators, with their global phases matched."""
    first = first[..., :2, :2]
    second = second[..., :2, :2]
    overlaps = (second.conj() * first).sum(axis=(-1, -2), keepdims=True)
    return first - second * np.exp(1j * np.angle(overlaps))


def channel_error(channels: Array, target: ComplexArray) -> Array:
    """The gate error of each packed channel against a 2 x 2 target."""
    entries = packing.qubit_entries(math.isqrt(channels.shape[-1]))
    block = channels[..., entries, :][..., entries]
    populations = slice(None, None, 3)  # Entries 00 and 11 of the qubit block's four.
    kept = block[..., populations, populations].sum(axis=(-1, -2))
    overlap = (block * packing.unitary_channel(target)).sum(axis=(-1, -2))
    return 1 - (kept + overlap) / 6
