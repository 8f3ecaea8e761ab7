"""Amplitude, quadrature and detuning at first order in the Magnus expansion.

The functions here adjust these three parameters of a sin^2 pulse by least squares, until the Magnus
vector from `magnus` is that of the wanted rotation. They solve no Schroedinger equation.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.theory.magnus import magnus_periods, magnus_vectors
from qiskit_lowfreq.design.theory.zeroth_order import algebraic_pulse
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.pulses.series import fourier

_RELIABLE_PERIODS = 5
_PHASES = fourier.grid(6, math.pi)  # The two terms hold no harmonic above 4 phi, so this is exact.
# Where the gate lasts a whole number of Magnus periods, the fit hardly depends on the quadrature.
# A penalty of this weight, relative to the terms it cancels, keeps it at its zeroth-order value.
_REGULARISATION = 1e-3


def magnus_pulse(frequency: float, duration: float, angle: float, order: int = 1) -> Pulse:
    """A corrected pulse for two levels, from the paper's theory alone.

    Order 0 is the algebraic solution of Eq. (12) of the paper: the RWA amplitude and a quadrature
    of 1 / (2 w01). Order 1 finds the amplitude, quadrature and detuning whose first two Magnus
    terms, Eq. (7), come closest to the rotation on average over the carrier phase. It takes them
    over the full gate and at the detuned drive frequency. Both neglect the higher orders and the
    higher levels, which `design_gates` includes.

    Args:
        frequency: The qubit frequency in Hz.
        duration: The pulse's length in seconds. Order 0 needs at least one Magnus period,
            1 / (2 frequency), and order 1 needs three.
        angle: The rotation angle, in radians.
        order: The order of the Magnus expansion, 0 or 1.

    Returns:
        A sin^2 `Pulse` with no chirp.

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
        # An error in m at right angles to the axis changes the gate less, by sin|m| / |m|.
        miss[:, 1:] *= max(np.sinc(angle / (2 * math.pi)), 0.1)
        return np.append(miss / angle * periods**3, _REGULARISATION * (point[1] - 1))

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
        duration: The pulse's length in seconds; at least three Magnus periods of 1 / (2 frequency).
        angle: The rotation angle, in radians.
        betas: The phases of the counter-rotating terms at t = 0, in radians.
        periods: The number of Magnus periods to match over; by default all that fit.

    Returns:
        An array of shape (betas, 3), whose columns are the quadrature in seconds, the detuning
        in Hz and the amplitude in Hz. A row is NaN where there is no solution near the algebraic
        one.

    Example:
        >>> rows = lf.theory.beta_contour(80e6, 40e-9, np.pi, [0, np.pi / 2])
        >>> (rows[:, 1] / 1e6).round(2).tolist()  # The detunings in MHz.
        [0.11, -0.02]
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
    """The pulse for the fit's variables, which are all dimensionless.

    They are the amplitude over its RWA value, the quadrature times 2 w_d, and the detuning in Hz
    times the duration.
    """
    gain, scaled_quadrature, cycles = point
    detuning = cycles / duration
    quadrature = scaled_quadrature / (4 * math.pi * (frequency - detuning))
    return Pulse(duration, gain * rwa_amplitude(duration, angle), quadrature, detuning)
