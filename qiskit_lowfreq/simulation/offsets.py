"""Chooses the frequency offsets of slow noise that a qubit's shots average over."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._compiled import compiled
from qiskit_lowfreq._types import Array
from qiskit_lowfreq.model.noise import GAUSSIAN_NODES, GAUSSIAN_WEIGHTS, frequency_spread
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.transpiler.track import Track

_TAIL = 5.3  # Standard deviations, beyond which a Gaussian and its transform are below 1e-6.
_FORGOTTEN = 14  # Likewise for decay times.
_MOST_NODES = 4097


class Offsets(NamedTuple):
    """A rule for the mean over a Gaussian: offsets in Hz, of which the first is 0, and weights."""

    values: Array
    weights: Array


def any_offsets(qubit: Qubit, duration: float, tolerance: float) -> Offsets:
    """A rule that holds for any signal of this length."""
    turn = 2 * math.pi * frequency_spread(qubit) * duration
    if turn**2 / 2 <= tolerance:  # All that a Ramsey fringe, exp(-turn^2 / 2), could lose.
        return Offsets(np.zeros(1), np.ones(1))
    return _three_offsets(qubit) if suffice(turn, tolerance) else _many_offsets(qubit, duration)


def likely_offsets(qubit: Qubit, track: Track, duration: float, tolerance: float) -> Offsets:
    """A rule that would hold for perfect gates, with no event between them.

    In a random sequence it is much shorter than that of `any_offsets`.
    """
    safe = any_offsets(qubit, duration, tolerance)
    if len(safe.values) <= len(GAUSSIAN_NODES):
        return safe
    angles = np.array([rotation.angle for rotation in track.rotations] + [0.0])
    lengths = np.array([rotation.pulse.duration for rotation in track.rotations] + [0.0])
    exposure = _exposure(track.waits, track.turns, angles[track.plays], lengths[track.plays])
    turn = 2 * math.pi * frequency_spread(qubit) * exposure
    return _three_offsets(qubit) if suffice(turn, tolerance) else safe


def suffice(turn: float, tolerance: float) -> bool:
    """Whether three nodes do, if one standard deviation turns the state by so many radians."""
    # They are exact to fifth order. For the sixth moment they give 9, not 15: 6 / 6! = 1 / 120.
    return turn**6 / 120 < tolerance


def _three_offsets(qubit: Qubit) -> Offsets:
    return Offsets(frequency_spread(qubit) * GAUSSIAN_NODES, GAUSSIAN_WEIGHTS)


def _many_offsets(qubit: Qubit, duration: float) -> Offsets:
    """Equal steps, too fine for any phase that can build up in this time to fool them.

    Each step is half the one before, so that circuits share their offsets, and so their tables.
    """
    spread = frequency_spread(qubit)
    remembered = _FORGOTTEN * max(qubit.t1 or math.inf, qubit.t2 or 0.0)
    fastest = 2 * math.pi * spread * min(duration, remembered)
    widest = GAUSSIAN_NODES.max()
    # A step h, in standard deviations, aliases a phase of 2 pi / h per deviation onto none.
    longest_step = 2 * math.pi / (fastest + _TAIL)
    step = widest / 2 ** math.ceil(math.log2(widest / longest_step))
    reach = math.floor(_TAIL / step)
    if 2 * reach + 1 > _MOST_NODES:
        raise ValueError(
            f"circuit must not last thousands of times t2_star={qubit.t2_star:g} s, got "
            f"{duration:g} s; leave t2_star out for it"
        )
    nodes = step * np.array(sorted(range(-reach, reach + 1), key=abs))
    weights = np.exp(-(nodes**2) / 2)
    return Offsets(spread * nodes, weights / weights.sum())


@compiled
def _exposure(waits: Array, turns: Array, angles: Array, lengths: Array) -> float:
    """The longest time for which a steady offset adds up, under perfect gates.

    The sum is a Bloch vector. Each wait adds to its z, and each gate turns it.
    """
    x = y = z = longest = 0.0
    for row in range(len(waits)):
        cosine = np.cos(turns[row])
        sine = np.sin(turns[row])
        x, y = cosine * x - sine * y, sine * x + cosine * y
        z += waits[row] + lengths[row] / 2
        longest = max(longest, x**2 + y**2 + z**2)
        cosine = np.cos(angles[row])
        sine = np.sin(angles[row])
        y, z = cosine * y - sine * z, sine * y + cosine * z
        z += lengths[row] / 2
    return np.sqrt(longest) + lengths.max()
