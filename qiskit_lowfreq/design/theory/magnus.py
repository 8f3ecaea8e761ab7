"""The first two Magnus terms of a driven two-level system, by quadrature.

In the drive frame H = h . sigma, with h_x + i h_y = D(t) exp(i c(t)) and h_z = -(w01 - dc/dt) / 2,
which is Eq. (4) of the paper. Over a window, U = exp(-i m . sigma), with m = int h at zeroth order;
the first order adds int dt h(t) x int^t h. Those are the two terms of Eq. (7).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.dyson.collocation import collocation

_NODES = 20  # In a panel of at most half a Magnus period, which is exact to rounding.
_MOST_PERIODS = 1000
_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def magnus_periods(frequency: float, duration: float, fewest: float = 0.0) -> float:
    """The gate's length in Magnus periods pi / w01, refused if it is outside the theory."""
    periods = 2 * checks.frequency("frequency", frequency) * checks.duration("duration", duration)
    if not fewest - 1e-9 <= periods <= _MOST_PERIODS:
        raise ValueError(
            f"duration must be {fewest:g} to {_MOST_PERIODS} Magnus periods of "
            f"{0.5 / frequency:.3g} s for this theory, got {duration:g} s, which is {periods:.3g}"
        )
    return periods


def magnus_vectors(
    frequency: float, pulse: Pulse, phases: Array, order: int, start: float, stop: float
) -> Array:
    """m over a window, of shape (phases, 3)."""
    nodes, integrate = collocation(_NODES)
    panels = 2 + math.ceil(4 * (frequency + abs(pulse.detuning)) * (stop - start))
    breaks = pulse.duration * np.array(pulse.envelope.breakpoints)
    # An envelope may vary faster than the carrier.
    if pulse.envelope != SINE_SQUARED:
        panels *= 8
    breaks_within = breaks[(start < breaks) & (breaks < stop)]
    edges = np.union1d(np.linspace(start, stop, panels + 1), breaks_within)
    width = np.diff(edges)[:, None] if stop > start else np.zeros((1, 1))
    times = edges[: len(width), None] + width * nodes
    rotors = np.exp(1j * phases)[:, None, None]
    drive = 2 * np.pi * (pulse.analytic_signal(times, frequency) * rotors).real
    transverse = drive * rotors * np.exp(1j * pulse.carrier(times, frequency))
    _, chirp_detuning = pulse.chirp_detunings(times)
    axial = -np.pi * (pulse.detuning + chirp_detuning) + 0 * drive  # In the drive's shape.
    field = np.stack([transverse.real, transverse.imag, axial])

    def running(values: Array) -> Array:
        """The integral from `start` to each node of each panel."""
        within = width * values @ integrate
        totals = within[..., -1:]
        return within + np.cumsum(totals, axis=-2) - totals

    zeroth = running(field)
    total = zeroth + running(np.cross(field, zeroth, axis=0)) if order else zeroth
    return total[..., -1, -1].T


def magnus_propagators(
    frequency: float,
    pulse: Pulse,
    carrier_phases: ArrayLike,
    order: int = 1,
    *,
    until: float | None = None,
) -> ComplexArray:
    """The zeroth- or first-order Magnus propagator on two levels: Eqs. (7) and (8) of the paper.

        U = exp(-i (H0 + H1))
        H0 = int dt H(t)
        H1 = -(i / 2) int dt int^t dt' [H(t), H(t')]

    H is the Hamiltonian in the drive frame, Eq. (4). The result approximates
    `propagators(Qubit.two_level(frequency), ...)` up to a global phase.

    Args:
        frequency: The qubit frequency in Hz.
        pulse: The pulse.
        carrier_phases: Values of c(0), in radians.
        order: 0 for H0 alone, or 1 for both terms.
        until: The time in seconds at which the evolution stops; by default the pulse's end.

    Returns:
        An array of shape (phases, 2, 2).
    """
    checks.instance("pulse", pulse, Pulse)
    magnus_periods(frequency, pulse.duration)
    phases = checks.vector("carrier_phases", carrier_phases)
    order = checks.integer("order", order, 0, 1)
    stop = pulse.duration if until is None else checks.between("until", until, 0, pulse.duration)
    vectors = magnus_vectors(frequency, pulse, phases, order, 0.0, stop)
    size = np.linalg.norm(vectors, axis=1)[:, None, None]
    # exp(-i m . sigma) = cos|m| - i (sin|m| / |m|) m . sigma
    generators = np.tensordot(vectors, _PAULIS, 1)
    return np.cos(size) * np.eye(2) - 1j * np.sinc(size / np.pi) * generators
