"""Tunes a gate set on the learnt model, by the error of short random sequences."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_fit import STARK, LineFit
from qiskit_lowfreq.experiments.learning.probes import Probe, send
from qiskit_lowfreq.experiments.parameters import get_parameter, one_radian, with_parameter
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.predistortion import Predistortion
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

_SEQUENCES = 64
_PULSES = 4
_LEAD = 1.0  # Larmor periods before a predistortion's undelayed tap.
_ECHOES = 2  # Undoing an echo makes another, twice as late.
_TAP_PENALTY = 1e-3  # Taps with a norm of 1 cost as much as an error of its square.
_PARAMETER_PENALTY = 1e-4  # Likewise for one radian, which keeps a fit out of the flat valleys.
# A turn r of a sequence is an error |r|^2 / 6, so the squares add up to the error a pulse.
_WEIGHT = 1 / math.sqrt(6 * _PULSES * _SEQUENCES)


@one_blas_thread()
def with_predistortion(fit: LineFit, gates: GateSet, grid: SampleGrid) -> GateSet:
    """The same pulses, with the mildest filter that makes them good on the learnt model."""
    model = fit._model
    # Whole samples, so that an instrument's own filter could play it.
    spacing = max(1, math.floor(model.spacing * grid.rate + 1e-9)) / grid.rate
    lead = math.ceil(_LEAD / model.frequency / spacing)
    delays = np.arange(-lead, math.ceil(_ECHOES * model.reach / spacing) + 1.0) * spacing
    unchanged = (delays == 0).astype(float)
    probes = _probes(gates)
    ideals = [probe.ideal() for probe in probes]
    signals = [
        model.filtered(model.signal(sent, room=np.ptp(delays)), fit._taps)
        for sent in send(probes, gates.replace(predistortion=None), grid)
    ]

    def evolved(taps: Array) -> list[tuple[ComplexArray, Array]]:
        return [model.evolve(signal, taps, delays, fit._mean[STARK]) for signal in signals]

    def residuals(taps: Array) -> Array:
        turns = _error_turns([unitary for unitary, _ in evolved(taps)], ideals)
        return np.append(_WEIGHT * turns, _TAP_PENALTY * (taps - unchanged))

    def jacobian(taps: Array) -> Array:
        slopes = np.vstack([each[:-1].T for _, each in evolved(taps)])
        return np.vstack([_WEIGHT * slopes, _TAP_PENALTY * np.eye(len(taps))])

    best = least_squares(residuals, unchanged, jacobian, ftol=1e-3, gtol=None, max_nfev=30)
    return gates.replace(predistortion=Predistortion(tuple(best.x), spacing, lead))


@one_blas_thread()
def with_fitted_parameters(
    fit: LineFit, gates: GateSet, grid: SampleGrid, parameters: Sequence[str]
) -> GateSet:
    """The gates with these parameters of each pulse fitted through the learnt line."""

    def moved(radians: Array) -> GateSet:
        pulses = gates.pulses
        for name, moves in zip(gates.pulses, radians.reshape(len(pulses), -1), strict=True):
            for parameter, move in zip(parameters, moves, strict=True):
                unit = one_radian(gates.pulse(name), parameter, GATE_ANGLES[name])
                value = get_parameter(pulses[name], parameter) + move * unit
                pulses[name] = with_parameter(pulses[name], parameter, value)
        return gates.replace(**pulses)

    def residuals(radians: Array) -> Array:
        turns = _weighted_turns(fit, moved(radians), grid)
        return np.append(turns, _PARAMETER_PENALTY * radians)

    start = np.zeros(len(gates.pulses) * len(parameters))
    return moved(least_squares(residuals, start, ftol=1e-2, gtol=None, max_nfev=12).x)


def model_error(fit: LineFit, gates: GateSet, grid: SampleGrid) -> float:
    """The coherent error a pulse that the gates would have if the learnt model were exact."""
    return float(np.sum(_weighted_turns(fit, gates, grid) ** 2))


def _weighted_turns(fit: LineFit, gates: GateSet, grid: SampleGrid) -> Array:
    model = fit._model
    probes = _probes(gates)
    unitaries = [
        model.evolve(model.signal(sent), fit._taps, model.delays, fit._mean[STARK])[0]
        for sent in send(probes, gates, grid)
    ]
    return _WEIGHT * _error_turns(unitaries, [probe.ideal() for probe in probes])


def _probes(gates: GateSet) -> list[Probe]:
    rng = np.random.default_rng(0)
    return [Probe.random(_PULSES, gates, rng) for _ in range(_SEQUENCES)]


def _error_turns(unitaries: list[ComplexArray], ideals: list[ComplexArray]) -> Array:
    """The small rotations r with U = ideal exp(-i r . pauli / 2), one after another."""
    errors = np.conj(ideals).swapaxes(1, 2) @ np.array(unitaries)
    trace = np.trace(errors, axis1=1, axis2=2)
    errors *= np.exp(-1j * np.angle(trace))[:, None, None]
    across = 2j * errors[:, 1, 0]
    return np.column_stack([across.real, across.imag, -2 * errors[:, 0, 0].imag]).ravel()
