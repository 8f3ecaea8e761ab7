"""Amplitude, quadrature and detuning at first order in the Magnus expansion."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.theory.magnus import magnus_periods, magnus_vectors
from qiskit_lowfreq.design.theory.zeroth_order import algebraic_pulse
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude

_RELIABLE_PERIODS = 5
_PHASES = fourier.grid(6, math.pi)  # The two terms hold no harmonic above 4 phi, so this is exact.
# Where the gate is a whole number of Magnus periods, the quadrature hardly matters. This pull,
# against the size of the terms that the quadrature cancels, keeps it at the zeroth-order value.
_PULL = 1e-3


def magnus_pulse(frequency: float, duration: float, angle: float, order: int = 1) -> Pulse:
    """A corrected pulse for two levels, from the paper's theory alone.

    Order 0 is the algebraic solution of Eq. (12) of the paper: the RWA amplitude and a quadrature
    of 1 / (2 w01). Order 1 finds the amplitude, quadrature and detuning whose first two Magnus
    terms, Eq. (7), come closest to the rotation on average over the carrier phase. It takes them
    over the full gate and at the detuned drive frequency. Higher orders and higher levels still
    matter; `design_gates` has both.

    Args:
        frequency: The qubit frequency in Hz.
        duration: In seconds. Order 0 needs one Magnus period 1 / (2 frequency), and order 1 three.
        angle: In radians.
        order: 0 or 1.

    Warns:
        AccuracyWarning: At order 1 below five Magnus periods, where the theory fails.

    Example:
        >>> round(lf.magnus_pulse(80e6, 40e-9, np.pi).detuning / 1e6, 2)
        0.73
    """
    order = checks.integer("order", order, 0, 1)
    angle = checks.angle("angle", angle)
    periods = magnus_periods(frequency, duration, fewest=3 if order else 1)
    if order == 0 or angle == 0:
        return algebraic_pulse(frequency, duration, angle)
    if periods < _RELIABLE_PERIODS - 1e-9:
        checks.warn(
            f"first-order theory is unreliable below {_RELIABLE_PERIODS} Magnus periods, got "
            f"{periods:.3g}; use design_gates"
        )

    def residuals(point: Array) -> Array:
        pulse = _pulse(frequency, duration, angle, point)
        miss = magnus_vectors(frequency, pulse, _PHASES, 1, 0.0, duration) - [angle / 2, 0, 0]
        # Across the axis, a miss in m turns the gate only by sin|m| / |m| as much.
        miss[:, 1:] *= max(np.sinc(angle / (2 * math.pi)), 0.1)
        return np.append(miss / angle * periods**3, _PULL * (point[1] - 1))

    solution = least_squares(residuals, [1, 1, 0], "3-point", method="lm", xtol=1e-10, ftol=1e-12)
    return _pulse(frequency, duration, angle, solution.x)


def beta_contour(
    frequency: float, duration: float, angle: float, betas: ArrayLike, *, periods: int | None = None
) -> Array:
    """The pulse parameters that trace the low-error contour as beta varies.

    Each solves Eq. (6) of the paper to first order: it matches the RWA over whole Magnus periods
    from t = 0, at the carrier phase beta / 2.

    Args:
        frequency: The qubit frequency in Hz.
        duration: In seconds; at least three Magnus periods of 1 / (2 frequency).
        angle: In radians.
        betas: In radians.
        periods: The number of Magnus periods to match over; by default all that fit.

    Returns:
        An array of shape (betas, 3), whose columns are the quadrature in seconds, the detuning
        in Hz and the amplitude in Hz. A row is NaN where there is no solution near the algebraic
        one.
    """
    fitting = math.floor(magnus_periods(frequency, duration, fewest=3) + 1e-9)
    count = fitting if periods is None else checks.integer("periods", periods, 1, fitting)
    angle = checks.angle("angle", angle)

    def residuals(point: Array, beta: float) -> Array:
        pulse = _pulse(frequency, duration, angle, point)
        stop = min(duration, count / (2 * (frequency - pulse.detuning)))
        # In the RWA, a sin^2 pulse has done the share (x - sin x) / 2 pi of its rotation by then.
        x = 2 * math.pi * stop / duration
        wanted = angle / 2 * (x - math.sin(x)) / (2 * math.pi)
        (vector,) = magnus_vectors(frequency, pulse, np.array([beta / 2]), 1, 0.0, stop)
        return vector - [wanted, 0, 0]

    rows = []
    for beta in checks.vector("betas", betas):
        solution = least_squares(
            residuals,
            [1, 1, 0],
            bounds=([0.5, -10, -0.5], [1.5, 10, 0.5]),
            args=(beta,),
            gtol=1e-15,
        )
        pulse = _pulse(frequency, duration, angle, solution.x)
        found = np.abs(solution.fun).max() < 1e-8
        rows.append([pulse.quadrature, pulse.detuning, pulse.amplitude] if found else [np.nan] * 3)
    return np.array(rows)


def _pulse(frequency: float, duration: float, angle: float, point: Array) -> Pulse:
    """From amplitude / RWA, 2 w_d quadrature, and detuning times duration."""
    gain, scaled_quadrature, cycles = point
    detuning = cycles / duration
    quadrature = scaled_quadrature / (4 * math.pi * (frequency - detuning))
    return Pulse(duration, gain * rwa_amplitude(duration, angle), quadrature, detuning)
