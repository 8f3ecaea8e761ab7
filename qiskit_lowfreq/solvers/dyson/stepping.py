"""Cuts a batch of drives into time steps that meet a tolerance.

In each step, each port's drive is projected on its first few Legendre polynomials. The result is
what `step_polynomial` takes as its variables, and the method's order is twice their number.
"""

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
# A slope is made of differences, so its noise is this share of the signal however short the step.
_SLOPE_ROUNDING = 1e-13


class Plan(NamedTuple):
    """A run of equal time steps.

    Attributes:
        polynomial: The propagator of one step.
        signals: Its arguments, from `project`: (signals, steps, ports * coefficients).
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
    """Roughly the number of steps that costs least: longer ones need many more terms."""
    rate = max(
        drive_strength(hamiltonian, drives) / _DRIVE_TURN,
        2 * math.pi * (drives.frequency + 1 / drives.duration) / _CARRIER_TURN,
        2 * math.pi * hamiltonian.spectral_width / _STATIC_TURN,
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
    by_port = np.reshape(largest, (hamiltonian.ports, -1)).tolist()
    # Rounding lets similar drives share a polynomial. Only the mean's bound matters much to cost.
    bounds = tuple(
        _round_up(size, 8 if m == 0 else 1) for sizes in by_port for m, size in enumerate(sizes)
    )
    return step_polynomial(hamiltonian, step, bounds, _DROPPED * tolerance)


def project(
    hamiltonian: Hamiltonian,
    drives: Drives,
    edges: Array,
    coefficients: int = COEFFICIENTS,
) -> ComplexArray:
    """The Legendre coefficients of h s_p(t), in the equal steps of length h between `edges`.

        c_pm = (2 m + 1) integral s_p(t) P_m(2 t / h - 1) dt,    t from the step's start

    Here s_p is what multiplies port p's coupling, with the complex signal in place of the drive.

    Returns:
        Complex angles in radians, of shape (signals, steps, ports * coefficients), port after port.
    """
    times, transform = step_nodes(hamiltonian, edges, coefficients)
    values = np.array([signal(times) for signal in drives.signals])
    by_port = values.reshape(len(values), -1, *times.shape)
    if by_port.shape[1] != hamiltonian.ports:
        raise ValueError(
            f"a signal must drive each of the {hamiltonian.ports} ports, got {by_port.shape[1]}"
        )
    return (by_port @ transform).swapaxes(1, 2).reshape(len(values), len(times), -1)


def step_nodes(
    hamiltonian: Hamiltonian, edges: Array, coefficients: int = COEFFICIENTS
) -> tuple[Array, Array]:
    """The times (steps, nodes) at which `project` samples, and its matrix (nodes, coefficients)."""
    step = edges[1] - edges[0]
    if hamiltonian.in_flux_form:
        nodes, transform = _slope_transform(coefficients)
        transform = -transform / hamiltonian.frequency
    else:
        nodes, transform = gauss_transform(coefficients)
        transform = 2 * np.pi * step * transform
    return edges[:-1, None] + nodes * step, transform


@cache
def gauss_transform(count: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and the matrix from values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    transform = weights[:, None] * legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)
    return (nodes + 1) / 2, transform


@cache
def _slope_transform(count: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and the matrix from values there to the slope's coefficients.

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
    """The run's coefficients in `steps` steps, doubled until the Legendre series has converged."""
    couplings = np.abs(hamiltonian.couplings).max(axis=(1, 2))
    slope_noise = 0.0
    if hamiltonian.in_flux_form:
        peak = max(signal.peak for signal in drives.signals)
        slope_noise = _SLOPE_ROUNDING * peak / hamiltonian.frequency
    while True:
        if steps > MOST_STEPS:
            raise ValueError(
                f"a pulse must need at most {MOST_STEPS} time steps, got {steps}; lower its "
                f"duration, its amplitude or the number of levels: {drives.signals[0]}"
            )
        signals = project(hamiltonian, drives, np.linspace(run.start, run.stop, steps + 1))
        sizes = np.abs(signals).reshape(len(signals), steps, hamiltonian.ports, -1)
        # The first coefficient left out is extrapolated from the last two that are kept.
        before, last = sizes[..., -2:].sum(axis=1).max(axis=0).T
        left_out = last * last / np.maximum(np.maximum(before, last), 1e-300)
        noise = max(_ROUNDING * sizes.max(), slope_noise)
        if couplings @ left_out < tolerance or last.max() < steps * noise:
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
