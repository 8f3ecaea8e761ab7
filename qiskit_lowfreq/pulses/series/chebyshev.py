"""Chebyshev series over the rotation angle, from 0 to pi, with terms T_n(2 angle / pi - 1).

What a `PulseFamily` sends, and what that does to a qubit, are smooth in the angle. Tables and
templates therefore sample them at Chebyshev nodes. As in `fourier`, the nodes are doubled until
their series predicts the values at three probes. Negative angles are left to the scheduler.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils.quadrature import Rule
from qiskit_lowfreq._utils.types import Array

_DEGREES = (10, 20, 40, 80)  # Each has the nodes of the one before it.
_PROBES = math.pi * (np.sqrt([5, 7, 35]) % 1)


def basis(angles: ArrayLike, terms: int) -> Array:
    """The first `terms` basis functions at each angle in radians, along a new last axis."""
    positions = 2 * np.asarray(angles) / math.pi - 1
    return chebvander(positions, terms - 1).reshape(*positions.shape, terms)


def converged_series(sample: Callable[[float], NDArray[Any]], tolerance: Array | float) -> NDArray:
    """The series in the angle of a Fourier series in the carrier phase.

    Args:
        sample: Gives the Fourier coefficients at an angle, along axis 0. Their number may differ
            between angles. It is asked for each angle only once.
        tolerance: The largest error in a coefficient: one value, or one for each entry.

    Returns:
        An array of shape (terms in the angle, terms in the phase, ...).

    Raises:
        ValueError: If the series has not converged at the highest degree.
    """
    sample = cache(sample)
    for degree in _DEGREES:
        rule, transform = _rule(degree)
        samples = _stacked([sample(angle) for angle in rule.points.tolist()])
        excess = float(np.max(rule.error(samples) / tolerance))
        if excess <= 1:
            return np.tensordot(transform, samples[: rule.node_count], axes=1)
    raise ValueError(
        f"a family of pulses must be resolved by {degree + 1} angles, got {excess:.2g} times the "
        "tolerance between them; use a smoother family or a wider tolerance"
    )


@cache
def _rule(degree: int) -> tuple[Rule, Array]:
    """The rule with these Chebyshev-Lobatto nodes, and the matrix from their values to a series."""
    # Dividing first gives a node the same floating-point value at every degree.
    nodes = math.pi * (1 + np.cos(math.pi * (np.arange(degree + 1) / degree))) / 2
    transform = np.linalg.inv(basis(nodes, degree + 1)).astype(float)
    interpolation = basis(_PROBES, degree + 1) @ transform
    return Rule.with_probes(nodes, transform[0], _PROBES, interpolation), transform


def _stacked(series: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Series of different lengths along a new first axis, padded with zeros."""
    longest = max(series, key=len)
    stacked = np.zeros((len(series), *longest.shape), dtype=longest.dtype)
    for row, each in zip(stacked, series, strict=True):
        row[: len(each)] = each
    return stacked
