"""The error and the leakage of propagators and channels."""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._types import Array, ComplexArray
from qiskit_lowfreq.solvers import packing


def rx(angle: float) -> ComplexArray:
    """The rotation about X."""
    cosine, sine = math.cos(angle / 2), math.sin(angle / 2)
    return np.array([[cosine, -1j * sine], [-1j * sine, cosine]])


def leakage(unitaries: ComplexArray) -> Array:
    """The population that leaves the qubit, averaged over qubit states, for (..., levels, >= 2)."""
    return (np.abs(unitaries[..., 2:, :2]) ** 2).sum(axis=(-1, -2)) / 2


def error_components(unitaries: ComplexArray, target: ComplexArray) -> Array:
    """Real numbers along a new last axis, whose squares add up to the gate error.

    With M = target^+ U = m_0 + m . sigma on the qubit block, the error
    1 - (Tr M M^+ + |Tr M|^2) / 6 equals leakage + 2 |m|^2 / 3. Nothing cancels in that form, so an
    error of 1e-12 needs entries good to only 1e-7, and it suits least squares.
    """
    m = target.conj().swapaxes(-1, -2) @ unitaries[..., :2, :2]
    a, b, c, d = m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]
    vector = np.stack([b + c, 1j * (b - c), a - d], axis=-1) / math.sqrt(6)
    vector *= np.exp(-1j * np.angle(a + d))[..., None]
    return np.concatenate([vector.imag, vector.real, np.sqrt(leakage(unitaries))[..., None]], -1)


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
    """The same for packed channels."""
    entries = packing.qubit_entries(math.isqrt(channels.shape[-1]))
    block = channels[..., entries, :][..., entries]
    kept = block[..., ::3, ::3].sum(axis=(-1, -2))
    overlap = (block * packing.unitary_channel(target)).sum(axis=(-1, -2))
    return 1 - (kept + overlap) / 6
