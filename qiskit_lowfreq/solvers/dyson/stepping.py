"""Cuts a batch of drives into time steps that meet a tolerance."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson.step_polynomial import StepPolynomial, step_polynomial
from qiskit_lowfreq.solvers.interface import Drives

COEFFICIENTS = 6
MOST_STEPS = 1_000_000

# Radians per step. They set the speed only; the terms that are kept set the accuracy.
_DRIVE_TURN = 1.7
_CARRIER_TURN = 0.4
_STATIC_TURN = 60.0
# The largest term left out of a step, against that step's share of the tolerance. Terms reach
# their bounds only at the pulse's peak, so the errors found are a half of the tolerance at most.
_DROPPED = 1.5
# A coefficient this far below the largest is rounding noise, which shorter steps only make worse.
_ROUNDING = 1e-12


class Plan(NamedTuple):
    """A run of equal time steps.

    Attributes:
        polynomial: The propagator of one step.
        signals: Its arguments, from `project`: (signals, steps, coefficients).
        step: The length of a step in seconds.
    """

    polynomial: StepPolynomial
    signals: ComplexArray
    step: float


class _Run(NamedTuple):
    """Neighbouring smooth pieces of a signal that are equally long."""

    start: float
    stop: float
    pieces: int


def drive_strength(hamiltonian: Hamiltonian, drives: Drives) -> float:
    """Roughly the largest norm of the Hamiltonian's drive term, in rad/s."""
    peak = max(signal.peak for signal in drives.signals)
    if hamiltonian.in_flux_form:
        peak *= (drives.frequency + 1 / drives.duration) / hamiltonian.frequency
    return 2 * math.pi * peak * hamiltonian.coupling_norm


def economic_steps(hamiltonian: Hamiltonian, drives: Drives) -> int:
    """The number of steps that costs least, near enough."""
    rate = max(
        drive_strength(hamiltonian, drives) / _DRIVE_TURN,
        2 * math.pi * (drives.frequency + 1 / drives.duration) / _CARRIER_TURN,
        2 * math.pi * hamiltonian.energies[-1] / _STATIC_TURN,
    )
    # Rounding up coarsely lets the similar batches of a fit share one polynomial.
    return math.ceil(_round_up(rate * drives.duration, 4))


def plans(hamiltonian: Hamiltonian, drives: Drives, tolerance: float, steps: int) -> list[Plan]:
    """The `projections`, each with the polynomial that steps through it."""
    found = []
    for signals, step, share in projections(hamiltonian, drives, tolerance, steps):
        largest = np.abs(signals).max(axis=(0, 1))
        polynomial = polynomial_for(hamiltonian, step, largest, share / signals.shape[1])
        found.append(Plan(polynomial, signals, step))
    return found


def projections(
    hamiltonian: Hamiltonian, drives: Drives, tolerance: float, steps: int
) -> Iterator[tuple[ComplexArray, float, float]]:
    """Runs of equal steps, at least `steps` in all and none across a breakpoint.

    Yields:
        The run's coefficients from `project`, its step in seconds, and its share of `tolerance`.
    """
    for run in _runs(drives.edges):
        length = run.stop - run.start
        share = length / drives.duration
        fewest = run.pieces * math.ceil(steps * share / run.pieces - 1e-9)
        signals = _resolved(hamiltonian, drives, run, tolerance * share, fewest)
        yield signals, length / signals.shape[1], tolerance * share


def polynomial_for(
    hamiltonian: Hamiltonian, step: float, largest: Array, tolerance: float
) -> StepPolynomial:
    """The propagator of a step, within `tolerance` for coefficients up to `largest`."""
    bounds = tuple(_round_up(size, 8 if m == 0 else 1) for m, size in enumerate(largest))
    return step_polynomial(hamiltonian, step, bounds, _DROPPED * tolerance)


def project(
    hamiltonian: Hamiltonian,
    drives: Drives,
    edges: Array,
    coefficients: int = COEFFICIENTS,
) -> ComplexArray:
    """The Legendre coefficients of h s(t) in each step of length h: (signals, steps, coefficients).

    s(t) is what multiplies the coupling, with the complex signal in place of the drive.
    """
    step = edges[1] - edges[0]
    if hamiltonian.in_flux_form:
        nodes, transform = _slope_transform(coefficients)
        transform = -transform / hamiltonian.frequency
    else:
        nodes, transform = gauss_transform(coefficients)
        transform = 2 * np.pi * step * transform
    times = edges[:-1, None] + nodes * step
    return np.array([signal(times) for signal in drives.signals]) @ transform


@cache
def gauss_transform(count: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and the matrix from values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    transform = weights[:, None] * legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)
    return (nodes + 1) / 2, transform


@cache
def _slope_transform(count: int) -> tuple[Array, Array]:
    """The same for the coefficients of the slope.

    Lobatto's nodes include both ends of a step, so the slope integrates to the exact change of
    the signal, and the order stays twice the number of coefficients.
    """
    inner = legendre.Legendre.basis(count).deriv().roots()
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    interpolants = np.linalg.inv(legendre.legvander(nodes, count))
    return (nodes + 1) / 2, np.array(2 * legendre.legder(interpolants).T, dtype=float)


def _resolved(
    hamiltonian: Hamiltonian, drives: Drives, run: _Run, tolerance: float, steps: int
) -> ComplexArray:
    """With `steps` steps, or twice as many as often as a sharp envelope needs."""
    coupling = np.abs(hamiltonian.coupling).max()
    while True:
        if steps > MOST_STEPS:
            raise ValueError(
                f"a pulse must need at most {MOST_STEPS} time steps, got {steps}; lower its "
                f"duration, its amplitude or the number of levels: {drives.signals[0]}"
            )
        signals = project(hamiltonian, drives, np.linspace(run.start, run.stop, steps + 1))
        sizes = np.abs(signals)
        # The first coefficient left out is extrapolated from the last two that are kept.
        before, last = sizes[:, :, -2:].sum(axis=1).max(axis=0)
        left_out = last * min(1.0, last / max(before, 1e-300))
        if coupling * left_out < tolerance or last < steps * _ROUNDING * sizes.max():
            return signals
        steps *= 2


def _runs(edges: Array) -> list[_Run]:
    runs = [_Run(edges[0], edges[1], 1)]
    for start, stop in itertools.pairwise(edges[1:]):
        last = runs[-1]
        if math.isclose(stop - start, (last.stop - last.start) / last.pieces):
            runs[-1] = _Run(last.start, stop, last.pieces + 1)
        else:
            runs.append(_Run(start, stop, 1))
    return runs


def _round_up(value: float, per_octave: int) -> float:
    """To the next of `per_octave` values that divide each factor of two evenly."""
    return 2 ** (math.ceil(per_octave * math.log2(value)) / per_octave) if value else 0.0
