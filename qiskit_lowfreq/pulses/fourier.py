"""Real Fourier series over the carrier phase, with terms 1, cos x, sin x, cos 2x, sin 2x, ..."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._types import Array

Sampler = Callable[[Array], list[NDArray[Any]]]

FIRST_PHASES = 16


def grid(count: int, period: float) -> Array:
    """`count` equally spaced phases over one period."""
    return np.arange(count) * period / count


def basis(phases: ArrayLike, terms: int, period: float) -> Array:
    """The first `terms` basis functions at each phase, along a new last axis."""
    index = np.arange(terms)
    harmonics = (index + 1) // 2
    is_sine = (index % 2 == 0) & (index > 0)
    angles = np.multiply.outer(phases, harmonics * (2 * np.pi / period))
    return np.where(is_sine, np.sin(angles), np.cos(angles))


def series(samples: NDArray[Any]) -> NDArray[Any]:
    """The coefficients, along axis 0, of values on a `grid`. The Nyquist term is left out."""
    count = len(samples)
    terms = count if count % 2 else count - 1
    weights = basis(grid(count, 2 * np.pi), terms, 2 * np.pi).T * 2 / count
    weights[0] /= 2
    return np.tensordot(weights, samples, axes=1)


def refinements(sample: Sampler, period: float) -> Iterator[list[NDArray[Any]]]:
    """Samples on a `grid` of 16 phases, then of 32, and so on without end.

    `sample(phases)` returns a list of arrays with the phases along axis 0. It is asked for each
    phase only once.
    """
    count = FIRST_PHASES
    samples = sample(grid(count, period))
    while True:
        yield samples
        count *= 2
        midpoints = sample(grid(count, period)[1::2])
        samples = [
            np.stack([known, new], axis=1).reshape(count, *known.shape[1:])
            for known, new in zip(samples, midpoints, strict=True)
        ]
