"""Quadrature rules that can tell whether they have converged.

Every mean over the carrier phase or over a quasi-static frequency offset, and every Fourier series
in the carrier phase, is judged in the same way. The function is sampled at the rule's nodes and at
a few *probes* between them. The rule has converged if the curve through the nodes predicts the
probes. A periodic signal can take the same value at all the nodes of a regular grid, and so pass
for a constant, but it then misses the probes, which lie at irrational fractions of the spacing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.types import Array


class Rule(NamedTuple):
    """Where to sample a function, and how to get its mean and an error estimate from the samples.

    Attributes:
        points: The nodes, followed by the probes.
        weights: The weight of each point in the mean. Those of the probes are zero.
        check: A matrix of shape (probes, points). Applied to the samples, it gives the value at
            each probe minus the value that the nodes predict there. A rule that is known to be
            accurate enough has no probes.
    """

    points: Array
    weights: Array
    check: Array

    @classmethod
    def unchecked(cls, nodes: Array, weights: Array) -> Rule:
        """A rule without probes."""
        return cls(nodes, weights, np.zeros((0, len(nodes))))

    @classmethod
    def with_probes(cls, nodes: Array, weights: Array, probes: Array, interpolation: Array) -> Rule:
        """A rule whose `interpolation`, of shape (probes, nodes), predicts the probes' values."""
        return cls(
            np.concatenate([nodes, probes]),
            np.concatenate([weights, np.zeros(len(probes))]),
            np.hstack([-interpolation, np.eye(len(probes))]),
        )

    @property
    def node_count(self) -> int:
        """The number of points that are not probes."""
        return len(self.points) - len(self.check)

    def error(self, samples: NDArray[Any]) -> Array:
        """The largest interpolation error over the probes.

        `samples` has the shape (points, ...), and the result has its remaining axes.
        """
        return np.abs(np.tensordot(self.check, samples, axes=1)).max(axis=0, initial=0.0)
