"""The geometry of pseudo-identities: from Bloch components to a signed error per gate.

A gate that turns by `angle` plus d, repeated to a full turn, rotates |0> about X. One whose axis
is tilted by e out of the XY plane, alternated with Z, rotates |0> by 4 e sin(angle / 2) about an
axis that is angle / 2 away from Z, in the YZ plane.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils.types import Array

_FADED = 0.25  # A point is dropped below this share of the first repetition's contrast.
# A point is placed only if the line's prediction for it is this sure and this near, in radians.
_LARGEST_UNCERTAINTY = 0.6
_LARGEST_MISS = 2


@dataclass(frozen=True)
class Geometry:
    """How one pseudo-identity turns the Bloch vector. `kind` is "amplitude" or "phase"."""

    kind: str
    angle: float

    @property
    def gates(self) -> int:
        """The number of gates in one repetition."""
        return round(2 * math.pi / abs(self.angle)) if self.kind == "amplitude" else 2

    @property
    def gain(self) -> float:
        """The angle by which one repetition turns the state, for each radian of gate error."""
        return self.gates if self.kind == "amplitude" else 4 * math.sin(self.angle / 2)

    def turn(self, across: ArrayLike, z: ArrayLike) -> tuple[Array, Array]:
        """The angle by which the state has turned, from two of its Bloch components.

        Args:
            across: The Y component for "amplitude", and the X component for "phase".
            z: The Z component, in the same shape.

        Returns:
            The angle in radians, modulo 2 pi, and a length. The angle's uncertainty is a
            component's noise divided by that length.
        """
        across = np.asarray(across, dtype=float)
        z = np.asarray(z, dtype=float)
        if self.kind == "amplitude":
            return np.arctan2(-across, z), np.hypot(across, z)
        sine = math.sin(self.angle / 2)
        if abs(abs(sine) - 1) < 1e-9:
            return np.arctan2(across / sine, z), np.hypot(across, z)
        if abs(sine**2 - 0.5) < 1e-9:
            # Here x / z = 2 sine tan(turn / 2) exactly, whatever the contrast.
            half = np.arctan2(across / (2 * sine), z)
            return wrap(2 * half), np.hypot(across / (2 * sine), z) / 2
        turned = across * sine
        unturned = z - 1 + sine**2
        return np.arctan2(turned, unturned), np.hypot(turned, unturned)


class Slope(NamedTuple):
    """A turn per repetition, its standard error, and the unwrapped turns that it rests on."""

    value: float
    error: float
    turns: Array


def wrap(angles: ArrayLike) -> Array:
    """Angles in radians, wrapped into [-pi, pi)."""
    return (np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi


def fit_slope(repetitions: ArrayLike, turns: Array, lengths: Array, noise: float) -> Slope:
    """Fits a line through the origin to wrapped angles, by weighted least squares.

    The points are taken in order, and the slope so far unwraps the next one.

    Args:
        repetitions: The number of repetitions in each sequence, ascending.
        turns: The angle of each sequence in radians, from `Geometry.turn`.
        lengths: The length that `Geometry.turn` gave with each angle.
        noise: The standard deviation of a Bloch component.

    Returns:
        The slope in radians a repetition. In its `turns`, points whose contrast has faded, or that
        the line cannot place, are NaN.
    """
    counts = np.asarray(repetitions, dtype=float)
    unwrapped = np.full(len(counts), np.nan)
    weights = (lengths / noise) ** 2
    slope = 0.0
    information = 0.0  # One over the slope's variance.
    moment = 0.0
    for index, count in enumerate(counts):
        miss = float(wrap(turns[index] - slope * count))
        if information:
            uncertain = count / math.sqrt(information) > _LARGEST_UNCERTAINTY
            faded = lengths[index] < _FADED * lengths[0]
            if uncertain or abs(miss) > _LARGEST_MISS or faded:
                continue
        unwrapped[index] = slope * count + miss
        information += max(weights[index], 1e-12) * count**2
        moment += weights[index] * count * unwrapped[index]
        slope = moment / information
    misfit = np.nansum(weights * (unwrapped - slope * counts) ** 2)
    degrees_of_freedom = max(np.count_nonzero(~np.isnan(unwrapped)) - 1, 1)
    # Points that scatter by more than their noise widen the error; a lucky fit does not narrow it.
    variance = max(1.0, misfit / degrees_of_freedom) / information
    return Slope(slope, math.sqrt(variance), unwrapped)
