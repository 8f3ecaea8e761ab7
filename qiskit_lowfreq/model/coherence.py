"""A qubit's coherence times: their checks, and how a fluxonium's follow from loss and flux noise.

`Qubit` calls this module whenever its circuit or the causes of its noise change. The solvers see
only the resulting times, and the share of T2 that is 1/f noise (see `quasistatic.t2_during`).

The conventions are those of scqubits' ``t1_capacitive`` and
``tphi_1_over_f_flux``. The formulas are evaluated here, on the spectrum that the qubit already has,
because scqubits gives no echo time, and no dephasing at all at half flux.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import constants, special

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.model.untruncated import UntruncatedModel

NOISE = ("t1", "t2", "t2_star", "thermal_population")
CAUSES = ("loss_tangent", "temperature", "flux_noise")

_LONGEST_TIME = 1.0  # Seconds. A longer time that is worked out is cut to this.
_LOW_CUTOFF = 2 * math.pi * 1.0  # Of 1/f noise, in rad/s. It is scqubits' default.
_BANDWIDTH_LOG = -math.log(_LOW_CUTOFF * 10e-6)  # For scqubits' default experiment of 10 us.


class _Default(float):
    """A default value that can be told from the same number given by the user."""


DEFAULT_POPULATION = _Default(0.0)


class NoiseCauses(NamedTuple):
    """What a fluxonium's coherence is worked out from. A cause that was not given is None.

    Attributes:
        loss_tangent: The capacitor's loss tangent, 1 / Q.
        temperature: The temperature of the qubit's environment, in kelvin.
        flux_noise: The amplitude of 1/f flux noise, in flux quanta.
        given: The names of those of `t1`, `t2`, `t2_star` and `thermal_population` that were given,
            and so are not worked out.

    Examples:
        >>> qubit = lf.presets.heavy().replace(loss_tangent=3e-6, temperature=0.02)
        >>> qubit.noise_causes
        NoiseCauses(loss_tangent=3e-06, temperature=0.02, flux_noise=None, given=())
    """

    loss_tangent: float | None
    temperature: float | None
    flux_noise: float | None
    given: tuple[str, ...]


def checked_times(t1: Any, t2: Any, t2_star: Any) -> dict[str, float | None]:
    """The three times by name, in seconds or None, if they are consistent."""
    t1 = _checked_time("t1", t1)
    t2 = _checked_time("t2", t2)
    if t1 is not None and t2 is not None and t2 > 2 * t1 * (1 + 1e-12):
        raise ValueError(f"t2 must be at most 2 * t1 = {2 * t1:g}, got {t2:g}")
    t2_star = _checked_time("t2_star", t2_star)
    echo = t2 or 2 * (t1 or math.inf)
    if t2_star is not None and t2_star > echo:
        raise ValueError(f"t2_star must be at most the echo's {echo:g} s, got {t2_star:g}")
    return {"t1": t1, "t2": t2, "t2_star": t2_star}


def checked_causes(arguments: dict[str, Any]) -> NoiseCauses | None:
    """The causes among a qubit's arguments, or None if there are none."""
    limits = [("loss_tangent (1 / Q)", 1e-2), ("temperature (in kelvin)", 1.0)]
    limits.append(("flux_noise (in flux quanta)", 1e-3))
    values = [arguments.get(name) for name in CAUSES]
    if all(value is None for value in values):
        return None
    loss_tangent, temperature, flux_noise = (
        None if value is None else checks.between(label, value, 0, highest)
        for value, (label, highest) in zip(values, limits, strict=True)
    )
    if loss_tangent and temperature is None:
        raise ValueError(
            "loss_tangent must come with a temperature in kelvin, which shortens the T1 of a "
            f"low-frequency qubit many times, got loss_tangent={loss_tangent:g} alone"
        )
    given = tuple(name for name in NOISE if _is_given(arguments.get(name)))
    return NoiseCauses(loss_tangent, temperature, flux_noise, given)


def given_arguments(noise: dict[str, Any], causes: NoiseCauses | None) -> dict[str, Any]:
    """The arguments of `Qubit.fluxonium` that led to a qubit's noise, which `noise` has by name."""
    if causes is None:
        return {name: noise[name] for name in NOISE if noise[name]}
    # A time that was given as infinite is held as None.
    given = {name: math.inf if noise[name] is None else noise[name] for name in causes.given}
    return {**given, **{name: getattr(causes, name) for name in CAUSES}}


def worked_out(
    circuit: UntruncatedModel | None, causes: NoiseCauses | None, arguments: dict[str, Any]
) -> dict[str, Any]:
    """The noise arguments of `Qubit`: those given in `arguments`, and the rest from the causes."""
    given = {name: arguments[name] for name in NOISE if _is_given(arguments.get(name))}
    if causes is None:
        return given
    if circuit is None or circuit.parameters is None:
        raise ValueError(
            "loss_tangent, temperature and flux_noise need the circuit of a qubit from "
            "Qubit.fluxonium, got a qubit that has only its levels"
        )
    t1, t2, t2_star = (_checked_time(name, given.get(name)) for name in NOISE[:3])
    population = 0.0
    if causes.temperature:
        quantum = constants.h * circuit.energies[1]
        population = float(special.expit(-quantum / (constants.k * causes.temperature)))
    if causes.loss_tangent and "t1" not in given:
        t1 = _decay_time(_relaxation_rate(circuit, causes.loss_tangent, population))
    if causes.flux_noise:
        echo_rate, ramsey_rate = _dephasing_rates(circuit, causes.flux_noise)
        exponential_rate = 1 / (t2 or 2 * (t1 or math.inf))
        if "t2" not in given:
            t2 = _decay_time(exponential_rate, echo_rate)
        if "t2_star" not in given:
            t2_star = min(_decay_time(exponential_rate, ramsey_rate), t2 or 2 * (t1 or math.inf))
    try:
        times = checked_times(t1, t2, t2_star)
    except ValueError as error:
        raise ValueError(
            f"{error}; the times that were not given follow from {causes}, so give them too, or "
            "set the given ones to None"
        ) from None
    return {**times, "thermal_population": given.get("thermal_population", population)}


def flux_echo_rate(circuit: UntruncatedModel | None, causes: NoiseCauses | None) -> float:
    """The rate G, in 1/s, of the decay exp(-(G t)^2) of an echo under flux noise.

    It is zero unless T2 was worked out from flux noise, since a T2 that was given is white noise.
    """
    if circuit is None or causes is None or not causes.flux_noise or "t2" in causes.given:
        return 0.0
    return _dephasing_rates(circuit, causes.flux_noise)[0]


def flux_noise_exponent(echo_rate: float, duration: float) -> float:
    """-log of the coherence that 1/f noise leaves after `duration` seconds with no echo.

    This is the integral of the spectrum times sinc^2(w t / 2), from the low cutoff upwards. The
    noise's strength is given by its `echo_rate`, in 1/s.
    """
    logarithm = 1.5 - np.euler_gamma - math.log(_LOW_CUTOFF * duration)
    return (echo_rate * duration) ** 2 * logarithm / math.log(2)


def _relaxation_rate(circuit: UntruncatedModel, loss_tangent: float, population: float) -> float:
    """The sum of the rates up and down from dielectric loss, in 1/s. With frequencies in Hz::

    1 / T1 = 2 pi f01^2 / (4 EC) loss_tangent |phi01|^2 coth(h f01 / 2 k T)
    """
    assert circuit.parameters is not None
    charging = circuit.parameters.EC * 1e9
    coth = 1 / (1 - 2 * population)
    strength = abs(_flux_operator(circuit)[0, 1]) ** 2
    cold_rate = 2 * math.pi * circuit.energies[1] ** 2 / (4 * charging) * loss_tangent * strength
    return float(cold_rate * coth)


def _dephasing_rates(circuit: UntruncatedModel, amplitude: float) -> tuple[float, float]:
    """The rates G, in 1/s, of the decays exp(-(G t)^2) of an echo and of a Ramsey fringe.

    A Ramsey fringe sees a Gaussian flux offset x that is constant within a shot. The frequency then
    moves by slope x + curvature x^2 / 2, which is replaced by a Gaussian of the same variance. An
    echo sees only the faster noise, through the slope at the flux to which x has moved the qubit.
    """
    slope, curvature = _flux_derivatives(circuit)
    flux_variance = 4 * amplitude**2 * _BANDWIDTH_LOG
    frequency_variance = slope**2 * flux_variance + curvature**2 * flux_variance**2 / 2
    mean_square_slope = slope**2 + curvature**2 * flux_variance
    echo_rate = amplitude * math.sqrt(2 * math.log(2) * mean_square_slope)
    return echo_rate, math.sqrt(frequency_variance / 2)


def _flux_derivatives(circuit: UntruncatedModel) -> tuple[float, float]:
    """The size of dw01 / dflux, and d^2 w01 / dflux^2, in rad/s and flux quanta.

    A change x of the flux adds 2 pi EL x phi to the Hamiltonian, apart from a constant. First- and
    second-order perturbation theory in that term give the two derivatives exactly.
    """
    assert circuit.parameters is not None
    perturbation = 2 * math.pi * circuit.parameters.EL * 1e9 * _flux_operator(circuit)
    slope = abs(perturbation[1, 1] - perturbation[0, 0])
    gaps = circuit.energies[:2, None] - circuit.energies
    np.fill_diagonal(gaps, np.inf)
    ground, excited = 2 * np.sum(np.abs(perturbation[:2]) ** 2 / gaps, axis=1)
    return 2 * math.pi * float(slope), 2 * math.pi * float(excited - ground)


def _flux_operator(circuit: UntruncatedModel) -> ComplexArray:
    """The matrix of phi in radians, up to its sign and a multiple of the identity.

    The model holds it without its scale, which the Thomas-Reiche-Kuhn sum rule restores:
    the sum of f_0j |phi_0j|^2 over all levels j is 4 EC.
    """
    assert circuit.parameters is not None
    matrix = circuit.drive_matrix if circuit.parameters.drive == "flux" else circuit.flux_matrix
    if matrix is None:
        raise ValueError(
            "cutoff must be large enough to converge the circuit, for loss_tangent and flux_noise "
            "to give its coherence; leave cutoff out"
        )
    total = np.sum(circuit.energies * np.abs(matrix[0]) ** 2)
    return matrix * math.sqrt(4 * circuit.parameters.EC * 1e9 / total)


def _decay_time(exponential_rate: float, gaussian_rate: float = 0.0) -> float:
    """The time t at which exp(-exponential_rate t - (gaussian_rate t)^2) is 1 / e."""
    rate = (exponential_rate + math.hypot(exponential_rate, 2 * gaussian_rate)) / 2
    return 1 / max(rate, 1 / _LONGEST_TIME)


def _is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, _Default)


def _checked_time(name: str, time: float | None) -> float | None:
    if time is None or (isinstance(time, float) and time == math.inf):
        return None
    return checks.duration(name, time, longest=_LONGEST_TIME, likely="e-6")
