"""Real Fourier series over the carrier phase, with terms 1, cos x, sin x, cos 2x, sin 2x, ..."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def grid(count: int, period: float) -> NDArray[np.float64]:
    """`count` equally spaced phases over one period."""
    return np.arange(count) * period / count


def basis(phases: ArrayLike, terms: int, period: float) -> NDArray[np.float64]:
    """The first `terms` basis functions at each phase, along a new last axis."""
    index = np.arange(terms)
    angles = np.multiply.outer(phases, (index + 1) // 2 * (2 * np.pi / period))
    return np.where((index % 2 == 0) & (index > 0), np.sin(angles), np.cos(angles))


def series(samples: NDArray[Any]) -> NDArray[Any]:
    """The coefficients, along axis 0, of values on a `grid`. The Nyquist term is left out."""
    count = len(samples)
    weights = basis(grid(count, 2 * np.pi), count - 1 + count % 2, 2 * np.pi).T * 2 / count
    weights[0] /= 2
    return np.tensordot(weights, samples, axes=1)


def interleave(samples: NDArray[Any], midpoints: NDArray[Any]) -> NDArray[Any]:
    """Values on a grid of twice the density, from those on a grid and between its points."""
    return np.stack([samples, midpoints], axis=1).reshape(-1, *samples.shape[1:])
