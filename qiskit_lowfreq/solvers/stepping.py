"""Cuts a batch of drives into time steps that meet a tolerance."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers.protocol import Drives
from qiskit_lowfreq.solvers.step_polynomial import StepPolynomial, step_polynomial

COEFFICIENTS = 6
MOST_STEPS = 1_000_000

# Radians per step. They set the speed only; the terms kept, and `plan`'s check, set the accuracy.
_DRIVE_TURN = 1.7
_CARRIER_TURN = 0.4
_STATIC_TURN = 60.0
# The largest term left out of a step, against that step's share of the tolerance. Terms reach
# their bounds only at the pulse's peak, so the errors found are a half of the tolerance at most.
_DROPPED = 1.5


class Plan(NamedTuple):
    """The step propagator, and the drives as its arguments: (pulses, steps, coefficients)."""

    polynomial: StepPolynomial
    signals: NDArray[np.complex128]


def drive_strength(qubit: Qubit, drives: Drives) -> float:
    """Roughly the largest norm of D(t) N, in rad/s."""
    peak = max(
        abs(pulse.amplitude) * max(1.0, math.pi * abs(pulse.quadrature) / pulse.duration)
        for pulse in drives.pulses
    )
    return 2 * math.pi * peak * float(np.abs(np.linalg.eigvalsh(qubit.drive_matrix)).max())


def economic_steps(qubit: Qubit, drives: Drives) -> int:
    """The number of steps that costs least, near enough."""
    rate = max(
        drive_strength(qubit, drives) / _DRIVE_TURN,
        2 * math.pi * (drives.frequency + 1 / drives.duration) / _CARRIER_TURN,
        2 * math.pi * qubit.energies[-1] / _STATIC_TURN,
    )
    # Rounding up coarsely lets the similar batches of a fit share one polynomial.
    return math.ceil(_round_up(rate * drives.duration, 4))


def plan(qubit: Qubit, drives: Drives, tolerance: float, steps: int) -> Plan:
    """A plan with `steps` steps, or twice as many as often as a sharp envelope needs."""
    coupling = np.abs(qubit.drive_matrix).max()
    while True:
        if steps > MOST_STEPS:
            raise ValueError(
                f"a pulse must need at most {MOST_STEPS} time steps, got {steps}; lower its "
                f"duration, its amplitude or the number of levels: {drives.pulses[0]}"
            )
        signals = project(drives, steps)
        sizes = np.abs(signals)
        # The first coefficient left out is extrapolated from the last two that are kept.
        before, last = sizes[:, :, -2:].sum(axis=1).max(axis=0)
        if coupling * last * min(1.0, last / max(before, 1e-300)) < tolerance:
            break
        steps *= 2
    bounds = tuple(_round_up(size, 8 if m == 0 else 1) for m, size in enumerate(sizes.max((0, 1))))
    return Plan(
        step_polynomial(qubit, drives.duration / steps, bounds, _DROPPED * tolerance / steps),
        signals,
    )


def project(drives: Drives, steps: int, coefficients: int = COEFFICIENTS) -> NDArray[np.complex128]:
    """The Legendre coefficients of 2 pi h z(t) in each step: (pulses, steps, coefficients)."""
    nodes, transform = _gauss_transform(coefficients)
    step = drives.duration / steps
    times = (np.arange(steps)[:, None] + nodes) * step
    values = np.array([pulse.analytic_signal(times, drives.frequency) for pulse in drives.pulses])
    return values @ (2 * np.pi * step * transform)


@cache
def _gauss_transform(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    nodes, weights = legendre.leggauss(count)
    transform = weights[:, None] * legendre.legvander(nodes, count - 1) * (np.arange(count) + 0.5)
    return (nodes + 1) / 2, transform


def _round_up(value: float, per_octave: int) -> float:
    return 2 ** (math.ceil(per_octave * math.log2(value)) / per_octave) if value else 0.0
