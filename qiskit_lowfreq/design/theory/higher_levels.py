"""How the levels above the qubit shift it during a pulse, and how a chirp follows that shift."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.least_squares import Linearised, mean_error_residuals, minimise
from qiskit_lowfreq.metrics.fidelity import unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE
from qiskit_lowfreq.model.qubit import Qubit, nearest_transitions
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.comparison import leakage
from qiskit_lowfreq.solvers.propagator import Propagator

_NEAR_ONE = 0.5


class TwoLevelMatch(NamedTuple):
    """The result of `match_two_levels`. The errors are against the two-level evolution.

    Attributes:
        omega_delta: The fitted chirp, in units of `Qubit.chirp_unit`.
        epsilon: The fitted factor on the amplitude.
        error: The gate error of the fitted pulse.
        uncorrected_error: The gate error of the pulse as it was given.
        leakage: The population that the fitted pulse leaks: Eq. (21) of the paper.

    Example:
        >>> match = lf.theory.match_two_levels(lf.presets.delft(), lf.Pulse(40e-9, 25e6))
        >>> f"{match.omega_delta:.2f} {match.epsilon:.3f}"
        '1.30 1.010'
    """

    omega_delta: float
    epsilon: float
    error: float
    uncorrected_error: float
    leakage: float


def adiabaticity(qubit: Qubit, pulse: Pulse) -> float:
    r"""How strongly a pulse mixes levels 2 and 3 into the qubit.

    .. math::

        \max(|N_{12} W / \alpha_2|, |N_{03} W / \alpha_3|),
        \qquad W = 2 \pi\, \mathrm{amplitude}, \qquad \alpha_j = \omega_j - j \omega_{01}

    The chirp in Eq. (19) of the paper is derived for values well below 1.

    Args:
        qubit: The model.
        pulse: The pulse, of which only the amplitude matters.

    Returns:
        The ratio above, which has no unit. It is 0 for two levels.

    Warns:
        AccuracyWarning: Above 0.5.

    Example:
        >>> round(lf.theory.adiabaticity(lf.presets.delft(), lf.Pulse(40e-9, 25e6)), 2)
        0.09
    """
    checks.instance("qubit", qubit, Qubit)
    checks.instance("pulse", pulse, Pulse)
    ratios = [abs(coupling / alpha) for coupling, alpha in nearest_transitions(qubit).values()]
    parameter = 2 * math.pi * abs(pulse.amplitude) * max(ratios, default=0.0)
    if parameter > _NEAR_ONE:
        checks.warn(f"the adiabaticity parameter is {parameter:.2g}; a chirp needs it well below 1")
    return parameter


def match_two_levels(qubit: Qubit, pulse: Pulse, carrier_phase: float = 0.0) -> TwoLevelMatch:
    """Fit the chirp and a gain so that the qubit evolves as two levels do under `pulse`.

    The fitted pulse has `omega_delta * qubit.chirp_unit` for its chirp and `epsilon` times the
    amplitude, so `omega_delta` scales Eq. (19) of the paper. The paper does this on four levels at
    carrier phase 0.

    Args:
        qubit: The model.
        pulse: A pulse without a chirp.
        carrier_phase: In radians.

    Returns:
        The named tuple `(omega_delta, epsilon, error, uncorrected_error, leakage)`. The errors are
        those of the fitted and of the given pulse against the two-level evolution, and the leakage
        is the fitted pulse's, from Eq. (21) of the paper.

    Example:
        >>> match = lf.theory.match_two_levels(lf.presets.delft(), lf.Pulse(40e-9, 25e6))
        >>> f"{match.uncorrected_error:.0e}", match.error < 1e-9
        ('3e-02', True)
    """
    checks.instance("qubit", qubit, Qubit)
    checks.instance("pulse", pulse, Pulse)
    checks.choice("pulse.chirp", pulse.chirp, [0.0])
    phases = np.array([checks.real("carrier_phase", carrier_phase)])
    two_levels = Propagator.for_pulses(
        Qubit.two_level(qubit.frequency), [pulse], tolerance=ERROR_TOLERANCE
    )
    target = two_levels.columns([pulse], phases)[0, 0]
    propagator = Propagator.for_pulses(qubit, [pulse], tolerance=ERROR_TOLERANCE)

    scales = np.array([qubit.chirp_unit, pulse.amplitude])

    def scaled(point: Array) -> Pulse:
        chirp, amplitude = (point * scales).tolist()
        return pulse.replace(chirp=chirp, amplitude=amplitude)

    def linearised(point: Array) -> Linearised:
        gradient = propagator.gradient(scaled(point), ("chirp", "amplitude"), phases)
        residuals, jacobian = mean_error_residuals(gradient, target[:2])
        return residuals, jacobian * scales

    fits = [minimise(linearised, np.array(start), 60) for start in ([1.0, 1.0], [0.0, 1.0])]
    best = min(fits, key=lambda fit: fit[1])[0]
    evolutions = propagator.columns([scaled(best), pulse], phases)[:, 0]
    error, uncorrected = unitary_error(evolutions, target).tolist()
    omega_delta, epsilon = best.tolist()
    return TwoLevelMatch(omega_delta, epsilon, error, uncorrected, float(leakage(evolutions[0])))


def crossing_quadrature(frequency: float, drive: str = "charge") -> float:
    """The quadrature in seconds at which, with no detuning or chirp, all angles are nearly right.

    It is 1 / (4 w01) for two levels or a flux drive. A charge drive acts as a flux drive by
    dD/dt, which adds 1 / w01, so on a converged model it takes -3 / (4 w01).

    Args:
        frequency: The qubit frequency w01 / 2 pi, in Hz.
        drive: "charge", or "flux", which also stands for two levels.

    Returns:
        The value for `Pulse.quadrature`, in seconds.

    Example:
        >>> round(lf.theory.crossing_quadrature(100e6, "flux") * 1e9, 3)
        0.398
    """
    quarters = {"charge": -3, "flux": 1}[checks.choice("drive", drive, ("charge", "flux"))]
    return quarters / (8 * math.pi * checks.frequency("frequency", frequency))
