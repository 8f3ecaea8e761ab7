"""The first two Magnus terms of a driven two-level system, integrated numerically.

In the drive frame the Hamiltonian is h . sigma, as in Eq. (4) of the paper. Over a time window the
propagator is exp(-i m . sigma), and Eq. (7) gives the first two terms of the vector m::

    h_x + i h_y = D(t) exp(i c(t))
    h_z         = -(w01 - dc/dt) / 2
    m           = int dt h(t)  +  int dt int^t dt' h(t) x h(t')

`first_order` fits pulses to m, and `magnus_propagators` turns it into a propagator.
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

_NODES = 20  # Per panel of at most half a Magnus period, which integrates to rounding error.
_MOST_PERIODS = 1000
_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def magnus_periods(frequency: float, duration: float, fewest: float = 0.0) -> float:
    """The gate's length in Magnus periods pi / w01. It must lie between `fewest` and 1000."""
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
    """The Magnus vector m from `start` to `stop` seconds, in radians and of shape (phases, 3).

    `order` is 0 for the first term alone, or 1 for both. The window is cut into short panels, and
    the running integrals on each come from polynomial collocation.
    """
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
    r"""The zeroth- or first-order Magnus propagator on two levels: Eqs. (7) and (8) of the paper.

    .. math::

        U &= \exp(-i (H_0 + H_1)) \\
        H_0 &= \int dt\, H(t) \\
        H_1 &= -\frac{i}{2} \int dt \int^t dt'\, [H(t), H(t')]

    H is the Hamiltonian in the drive frame, Eq. (4). The result approximates
    ``propagators(Qubit.two_level(frequency), ...)`` up to a global phase.

    Args:
        frequency: The qubit frequency in Hz.
        pulse: The pulse.
        carrier_phases: The values of c(0), in radians.
        order: 0 for :math:`H_0` alone, or 1 for both terms.
        until: The time in seconds at which the evolution stops; by default the pulse's end.

    Returns:
        The unitaries in the drive frame, as a complex array of shape (phases, 2, 2).

    Example:
        >>> lf.theory.magnus_propagators(100e6, lf.Pulse(20e-9, 50e6), [0, 0.5, 1]).shape
        (3, 2, 2)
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
