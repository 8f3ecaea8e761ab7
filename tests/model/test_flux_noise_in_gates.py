"""A gate under 1/f flux noise, against the filter function of its rotation."""

import numpy as np
from scipy import integrate

import qiskit_lowfreq as lf

DURATION = 60e-9


def test_a_gate_off_half_flux_has_little_more_than_the_error_of_its_filter_function():
    qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, 0.499, flux_noise=2e-6)
    above, below = (qubit.replace(flux=0.499 + x).frequency for x in (1e-6, -1e-6))
    slope = 2 * np.pi * (above - below) / 2e-6
    pulse = lf.design_gates(qubit, DURATION).x
    added = lf.gate_error(qubit, pulse, np.pi, noise=True) - lf.gate_error(qubit, pulse, np.pi)

    # To second order, the error is a sixth of the mean square angle by which the noise rotates.
    times = np.linspace(0, 1, 401)
    angles = np.pi * times - np.sin(2 * np.pi * times) / 2
    log_frequencies = np.linspace(0, np.log(30 / DURATION), 2001)
    waves = np.exp(2j * np.pi * np.exp(log_frequencies)[:, None] * DURATION * times)
    axes = (np.cos(angles), np.sin(angles))
    window = sum(np.abs(integrate.trapezoid(waves * axis, times)) ** 2 for axis in axes)
    variance = 4 * 2e-6**2 * integrate.trapezoid(window, log_frequencies)
    expected = (slope * DURATION) ** 2 * variance / 6
    # A rotation refocuses slow noise but not white noise, so the model errs on the safe side.
    assert expected < added < 3.5 * expected
