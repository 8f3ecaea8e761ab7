"""Running integrals of smooth functions to rounding error, by Chebyshev collocation.

A function is replaced by the polynomial through its values at the nodes, and that is integrated
exactly. The nested integrals of the Dyson and Magnus series are then products with one matrix.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from qiskit_lowfreq._utils.types import Array


@lru_cache(maxsize=32)
def collocation(count: int) -> tuple[Array, Array]:
    """The nodes and the integration matrix.

    Returns:
        `count` Chebyshev nodes x_k from 0 to 1, and the square matrix M for which (f(x) @ M)[k] is
        the integral of f from 0 to x_k.
    """
    nodes = -np.cos(np.pi * np.arange(count) / (count - 1))
    antiderivatives = legendre.legval(nodes, legendre.legint(np.eye(count), lbnd=-1))
    integrate = np.linalg.solve(legendre.legvander(nodes, count - 1).T, antiderivatives) / 2
    return (nodes + 1) / 2, np.ascontiguousarray(integrate, dtype=float)
