"""The derivatives of a pulse's signal by its parameters, in closed form.

The fits chain them with the solver's derivatives by the signal. The symbols are those of `Pulse`.
With the chirp's mean detuning Delta = theta(t) / t and the taper's window w, the signal is

    z = conj(F) exp(i c),    c = (w_d - Delta) t,
    F = amplitude w (e (1 + sum_k (a_k + i b_k) cos(k pi t / T)) + i quadrature r de/dt),
    r = w_d / (w_d - Delta).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.pulse import Pulse


def signal_derivatives(
    pulse: Pulse, parameters: Sequence[str], times: Array, frequency: float
) -> ComplexArray:
    """The derivatives of `Pulse.analytic_signal`, in Hz for each SI unit of a parameter.

    Args:
        pulse: The pulse.
        parameters: Any of "amplitude", "quadrature", "detuning" and "chirp", and then perhaps
            "shape", which stands for a_0, b_0, a_1, b_1, ... of the pulse's own `shape`.
        times: In seconds, from 0 to the duration, of any shape.
        frequency: The qubit frequency in Hz.

    Returns:
        An array of shape (parameters, *times.shape), with "shape" counted as its terms.
    """
    fractions = times.ravel() / pulse.duration
    drive = pulse._drive_frequency(frequency)
    shift, changes = _detunings(pulse, parameters, fractions)
    ratio = drive / (drive - shift)
    window = pulse._window(fractions)
    values = window * pulse.envelope.values(fractions)
    slopes = window * pulse.envelope.slopes(fractions) / pulse.duration
    cosines = np.cos(np.pi * np.outer(np.arange(len(pulse.shape)), fractions))
    in_phase, quadrature = np.reshape(pulse.shape, (-1, 2)).T @ cosines
    by_quadrature = 1j * ratio * slopes
    by_amplitude = values * (1 + in_phase + 1j * quadrature) + pulse.quadrature * by_quadrature
    direct = {"amplitude": by_amplitude, "quadrature": pulse.amplitude * by_quadrature}

    rows = []  # dF - i F dc, since dz = conj(dF - i F dc) exp(i c).
    for name in parameters:
        if name == "shape":
            terms = pulse.amplitude * values * cosines
            rows += [part for term in terms for part in (term, 1j * term)]
            continue
        row = direct.get(name, 0 * by_amplitude)
        if name in changes:
            of_drive, of_shift = changes[name]
            of_ratio = (drive * of_shift - shift * of_drive) / (drive - shift) ** 2
            of_carrier = (of_drive - of_shift) * times.ravel()
            indirect = pulse.quadrature * slopes * of_ratio - by_amplitude * of_carrier
            row = row + 1j * pulse.amplitude * indirect
        rows.append(row)
    carrier = np.exp(1j * (drive - shift) * times.ravel())
    return (np.conj(rows) * carrier).reshape(-1, *times.shape)


def advance_derivatives(pulse: Pulse, parameters: Sequence[str]) -> Array:
    """The derivatives of `Pulse.carrier_advance`, in radians for each SI unit of a parameter.

    `parameters` holds names, as for `signal_derivatives`. The result has the shape (parameters,),
    with "shape" counted as its terms.
    """
    _, changes = _detunings(pulse, parameters, np.array(1.0))
    rows: list[float] = []
    for name in parameters:
        of_drive, of_shift = changes.get(name, (0.0, 0.0))
        count = 2 * len(pulse.shape) if name == "shape" else 1
        rows += count * [float(of_drive - of_shift) * pulse.duration]
    return np.array(rows)


def _detunings(
    pulse: Pulse, parameters: Sequence[str], fractions: Array
) -> tuple[Array | float, dict[str, tuple[float, Array | float]]]:
    """Delta in rad/s, and the derivatives of w_d and of Delta by the parameters that move them."""
    changes: dict[str, tuple[float, Array | float]] = {"detuning": (-2 * math.pi, 0.0)}
    if not pulse.chirp and "chirp" not in parameters:
        return 0.0, changes
    # Delta = chirp amplitude^2 (p_0 + p_1 k + p_2 k^2), with k = quadrature / T.
    powers = (2 * math.pi) ** 2 * pulse.envelope._mean_powers(fractions)
    power = powers @ pulse._power_weights()
    by_k = powers @ [0.0, 1.0, 2 * pulse.quadrature / pulse.duration]
    changes["amplitude"] = (0.0, 2 * pulse.chirp * pulse.amplitude * power)
    changes["quadrature"] = (0.0, pulse.chirp * pulse.amplitude**2 * by_k / pulse.duration)
    changes["chirp"] = (0.0, pulse.amplitude**2 * power)
    return pulse.chirp * pulse.amplitude**2 * power, changes
