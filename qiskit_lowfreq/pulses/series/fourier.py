"""Real Fourier series over the carrier phase, with terms 1, cos x, sin x, cos 2x, sin 2x, ...

A pulse's effect is periodic and smooth in the carrier phase. Tables, templates and the average over
shots therefore sample it on a regular grid, which is doubled until its series predicts the values
at three *probes* that lie on no grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils.quadrature import Rule
from qiskit_lowfreq._utils.types import Array

Sampler = Callable[[Array], list[NDArray[Any]]]

_FIRST_NODES = 13  # With the probes they fill the 16 SIMD lanes of the solver.
_PROBES = np.sqrt([2, 3, 7]) % 1  # As fractions of a period.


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


@cache
def phase_rule(count: int, period: float) -> Rule:
    """The mean over a `grid` of `count` phases, checked by its Fourier series at three probes."""
    nodes = grid(count, period)
    probes = period * _PROBES
    # The `series` of a single sample is the Dirichlet kernel around its node.
    terms = count if count % 2 else count - 1
    half_angles = np.pi / period * np.subtract.outer(probes, nodes)
    interpolation = np.sin(terms * half_angles) / (count * np.sin(half_angles))
    return Rule.with_probes(nodes, np.full(count, 1 / count), probes, interpolation)


def refinements(sample: Sampler, period: float) -> Iterator[tuple[Rule, list[NDArray[Any]]]]:
    """The `phase_rule` of 13 phases with the samples at its points, then that of 26, and so on.

    `sample(phases)` returns a list of arrays with the phases along axis 0. It is asked for each
    phase only once.
    """
    count = _FIRST_NODES
    rule = phase_rule(count, period)
    samples = sample(rule.points)
    while True:
        yield rule, samples
        rule = phase_rule(2 * count, period)
        midpoints = sample(rule.points[1 : 2 * count : 2])
        samples = [_interleaved(*pair) for pair in zip(samples, midpoints, strict=True)]
        count *= 2


def converged_samples(
    sample: Sampler, period: float, tolerances: Sequence[Array | float], most_phases: int
) -> list[NDArray[Any]]:
    """Samples on a `grid` that is fine enough for their Fourier series to hold between its phases.

    Args:
        sample: As for `refinements`.
        period: In radians.
        tolerances: For each array that `sample` returns, one tolerance or one for each entry.
        most_phases: The finest grid to try.

    Returns:
        The arrays of `sample` on that grid, with the phases along axis 0.

    Raises:
        ValueError: If that grid is still too coarse.
    """
    for rule, samples in refinements(sample, period):
        pairs = zip(samples, tolerances, strict=True)
        excess = max(float(np.max(rule.error(values) / allowed)) for values, allowed in pairs)
        if excess <= 1:
            break
        if 2 * rule.node_count > most_phases:
            raise ValueError(
                f"a pulse must be resolved by {rule.node_count} carrier phases, got {excess:.2g} "
                "times the tolerance between them; use a gentler pulse or a wider tolerance"
            )
    return [values[: rule.node_count] for values in samples]


def _interleaved(known: NDArray[Any], midpoints: NDArray[Any]) -> NDArray[Any]:
    """The samples on the grid of twice as many phases, with those at the probes still last."""
    nodes, probes = np.split(known, [len(midpoints)])
    finer = np.stack([nodes, midpoints], axis=1).reshape(-1, *known.shape[1:])
    return np.concatenate([finer, probes])
