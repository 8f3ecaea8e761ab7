"""Running integrals of smooth functions, to rounding error."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from qiskit_lowfreq._utils.types import Array


@lru_cache(maxsize=32)
def collocation(count: int) -> tuple[Array, Array]:
    """Chebyshev nodes from 0 to 1, and the matrix M for which values @ M integrates to each."""
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    antiderivatives = legendre.legval(nodes, legendre.legint(np.eye(count), lbnd=-1))
    integrate = np.linalg.solve(legendre.legvander(nodes, count - 1).T, antiderivatives) / 2
    return (nodes + 1) / 2, np.ascontiguousarray(integrate, dtype=float)
