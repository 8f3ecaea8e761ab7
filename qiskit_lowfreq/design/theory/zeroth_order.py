"""Pulses that cancel the counter-rotating terms at zeroth order in the Magnus expansion.

These are the paper's closed-form results for a sin^2 pulse on two levels. They need no fit.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.theory.magnus import magnus_periods
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude

_TRUNCATION_LIMIT = 1e-4


def algebraic_pulse(frequency: float, duration: float, angle: float) -> Pulse:
    """The pulse with the RWA amplitude and a quadrature of 1 / (2 w01).

    Over the whole gate, its zeroth-order Magnus term is the wanted rotation at every carrier phase.
    It solves Eq. (12) of the paper at beta = 0, as Eqs. (B1) and (B3) show.
    """
    return Pulse(duration, rwa_amplitude(duration, angle), 1 / (4 * math.pi * frequency))


def series_pulse(
    frequency: float,
    duration: float,
    angle: float,
    *,
    beta: float = 0.0,
    start: float = 0.0,
    periods: int | None = None,
    order: int = 14,
) -> Pulse:
    """The pulse from the paper's series, which matches the RWA over whole Magnus periods.

    The quadrature is Eq. (12a) of the paper and the amplitude is Eq. (12b). Each term of the series
    is smaller than the one before by the factor t_c / T, where t_c = 1 / (2 frequency) is the
    Magnus period. So the series converges slowly below two Magnus periods, and not at all below
    one.

    Args:
        frequency: The frequency of the qubit and of the drive, in Hz.
        duration: The pulse's length T, in seconds.
        angle: The rotation angle, in radians.
        beta: The phase of the counter-rotating terms at the window's start, in radians. It is
            ``2 w_d start + 2 carrier_phase``.
        start: The start of the time window over which the RWA is matched, in seconds.
        periods: The window's length in Magnus periods; by default all that fit.
        order: The index of the last term that is kept.

    Returns:
        A sin^2 `Pulse` with this amplitude and quadrature, and no detuning or chirp.

    Warns:
        AccuracyWarning: If the first term left out is above 1e-4 of the leading one.

    Raises:
        ValueError: If the pulse is shorter than one Magnus period, or `beta` lies at a pole of the
            series.

    Example:
        >>> pulse = lf.theory.series_pulse(80e6, 40e-9, np.pi)
        >>> f"{pulse.amplitude / 1e6:.2f} MHz, {pulse.quadrature * 1e9:.3f} ns"
        '25.00 MHz, 0.995 ns'
    """
    length = magnus_periods(frequency, duration, fewest=1)
    angle = checks.angle("angle", angle)
    beta = checks.real("beta", beta)
    period = 0.5 / frequency
    order = checks.integer("order", order, 0, 1000)
    start = checks.between("start", start, 0, max(duration - period, 0) * (1 + 1e-9))
    fitting = max(1, math.floor((duration - start) / period + 1e-9))
    periods = fitting if periods is None else checks.integer("periods", periods, 1, fitting)
    ends = 2 * np.pi / duration * np.array([start, start + periods * period])

    # The k-th derivative of s = (1 - cos(2 pi t / T)) / 2 across the window, over (2 w_d)^k.
    k = np.arange(order + 2)
    cosines_at_ends = np.cos(ends + k[:, None] * np.pi / 2)
    jumps = -np.diff(cosines_at_ends)[:, 0] / 2 * (1 / length) ** k
    # These are gamma_1(k, beta) and gamma_2(k, beta) of Eq. (13).
    sines = np.sin(beta + k[:-1] * np.pi / 2)
    cosines = np.cos(beta + k[:-1] * np.pi / 2)

    # Eq. (12a), for the quadrature times 2 w_d.
    numerator = cosines @ jumps[:-1]
    denominator = jumps[0] - sines @ jumps[1:]
    if max(abs(numerator), abs(denominator)) < 1e-12:
        return algebraic_pulse(frequency, duration, angle)  # Any quadrature would do.
    if abs(denominator) < 1e-3 * abs(numerator):
        raise ValueError(f"beta must not lie at a pole of the series, got {beta:g}")
    next_term = (1 / length) ** (order + 1)
    if next_term > _TRUNCATION_LIMIT:
        checks.warn(
            f"the series has not converged at order={order} for {length:.3g} Magnus periods: its "
            f"next term is still {next_term:.0e} of its first"
        )
    scaled_quadrature = numerator / denominator

    # Eq. (12b): the counter-rotating terms add to the area of s over the window.
    twice_drive = 4 * math.pi * frequency
    area = float(np.diff(ends - np.sin(ends))[0]) * duration / (4 * np.pi)
    extra = (sines @ jumps[:-1] - scaled_quadrature * cosines @ jumps[1:]) / twice_drive
    amplitude = rwa_amplitude(duration, angle) * area / (area + extra)
    return Pulse(duration, amplitude, scaled_quadrature / twice_drive)
