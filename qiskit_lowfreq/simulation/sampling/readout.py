"""The readout model, which turns the level that a measurement finds into a bit or an IQ point.

The measurement itself is projective. `execution` applies the errors described here to its outcome,
so they change what is reported and not the qubit's state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.simulation.sampling.outcomes import LEAKED


@dataclass(frozen=True)
class Readout:
    """One qubit's assignment errors and IQ clouds, for a simulated backend.

    A leaked state reads as 1 in counts, and has a cloud of its own in IQ data. Counts are not found
    by classifying IQ points, so the overlap of the clouds adds no error to them.

    Args:
        p1_given_0: The probability, up to 0.5, that level 0 is reported as 1 or lands in the cloud
            of 1.
        p0_given_1: The probability, up to 0.5, that level 1 is reported as 0 or lands in the cloud
            of 0. In counts, a leaked state is reported as 0 with the same probability.
        iq_centers: The centres of the clouds of 0, 1 and leaked states, as I + iQ in any unit.
        iq_width: The standard deviation of each cloud along I and along Q, in the same unit.

    Examples:
        >>> lf.Readout(p1_given_0=0.01, p0_given_1=0.03).error
        0.02
    """

    p1_given_0: float = 0.0
    p0_given_1: float = 0.0
    iq_centers: tuple[complex, complex, complex] = (-1 + 0j, 1 + 0j, 1 + 1.5j)
    iq_width: float = 0.2

    def __post_init__(self) -> None:
        centers = np.asarray(self.iq_centers)
        if (
            centers.shape != (3,)
            or centers.dtype.kind not in "ifc"
            or not np.isfinite(centers).all()
        ):
            raise ValueError(f"iq_centers must be three complex numbers, got {self.iq_centers!r}")
        vars(self).update(
            p1_given_0=checks.between("p1_given_0", self.p1_given_0, 0, 0.5),
            p0_given_1=checks.between("p0_given_1", self.p0_given_1, 0, 0.5),
            iq_centers=tuple(centers.astype(complex).tolist()),
            iq_width=checks.between("iq_width", self.iq_width, 0, np.inf),
        )

    @property
    def error(self) -> float:
        """The mean of the two assignment errors, which the Target gives as that of `measure`."""
        return (self.p1_given_0 + self.p0_given_1) / 2


def confusion(readout: Readout, classified: bool) -> Array:
    """Return the (3, 3) matrix of the probability of each report (column) for each level (row).

    The order is 0, 1, leaked. With `classified`, a leaked state is reported as level 1 would be.
    """
    up = readout.p1_given_0
    down = readout.p0_given_1
    matrix = np.array([[1 - up, up, 0], [down, 1 - down, 0], [0, 0, 1]])
    if classified:
        matrix[LEAKED] = matrix[1]
    return matrix
