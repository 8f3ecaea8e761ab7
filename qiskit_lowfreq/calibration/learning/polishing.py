"""Tunes a gate set on the learnt model, by the error of short random sequences.

A design assumes a perfect line. This last step fits either a predistortion or the pulses' own
parameters, so that the gates are good through the line that was learnt.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import least_squares

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_model import LineModel, Parameters
from qiskit_lowfreq.experiments.learning.probes import Probe, send
from qiskit_lowfreq.experiments.parameters import one_radian
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.predistortion import Predistortion
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

_FEWEST_SEQUENCES = 64
_SEQUENCES_FOR_A_TAP = 1.5  # Each gives three numbers, so the taps cannot fit them by chance.
_FEWEST_PULSES = 2  # Beyond those that the line's memory spans.
_LEAD = 1.0  # Larmor periods before a predistortion's undelayed tap.
_TAP_PENALTY = 1e-3  # Taps with a norm of 1 cost as much as an error of its square.
_FAMILY_TERMS = 3  # Of each series. What a line changes in a family varies slowly with the angle.
_PARAMETER_PENALTY = 1e-4  # Likewise for one radian, which fixes what the error does not.


class Polished(NamedTuple):
    """Tuned gates, and whether their fit converged before its limit of iterations."""

    gates: GateSet
    converged: bool


@one_blas_thread()
def with_predistortion(
    model: LineModel, parameters: Parameters, gates: GateSet, grid: SampleGrid
) -> Polished:
    """The same pulses, with the mildest filter that makes them good on the learnt model.

    The amplifier is taken to be linear, or to be undone by a later stage.
    """
    # Whole samples, so that an instrument's own filter could play it.
    spacing = max(1, math.floor(model.spacing * grid.rate + 1e-9)) / grid.rate
    indices = _needed_taps(model, parameters.taps, spacing)
    delays = indices * spacing
    unchanged = (indices == 0).astype(float)
    count = max(_FEWEST_SEQUENCES, round(_SEQUENCES_FOR_A_TAP * len(delays)))
    probes = _probes(model, parameters, gates, count)
    ideals = [probe.ideal() for probe in probes]
    weight = _weight(probes)
    # Linear filters commute, so the line is applied once, ahead of the taps that are fitted.
    signals = [
        model.filtered(model.signal(sent, room=np.ptp(delays)), parameters.taps, model.delays)
        for sent in send(probes, gates.replace(predistortion=None), grid)
    ]

    def residuals(taps: Array) -> Array:
        arrived = [model.filtered(signal, taps, delays) for signal in signals]
        unitaries = [model.gradient(each, parameters).unitary for each in arrived]
        turns = _error_turns(unitaries, ideals)
        return np.append(weight * turns, _TAP_PENALTY * (taps - unchanged))

    def jacobian(taps: Array) -> Array:
        rows = []
        for signal in signals:
            gradient = model.gradient(model.filtered(signal, taps, delays), parameters)
            rows += [model.by_taps(axis, signal, delays) for axis in gradient.by_signal]
        return np.vstack([weight * np.array(rows), _TAP_PENALTY * np.eye(len(taps))])

    best = least_squares(residuals, unchanged, jacobian, ftol=1e-2, gtol=None, max_nfev=30)
    taps = np.zeros(int(np.ptp(indices)) + 1)
    taps[indices - indices[0]] = best.x
    predistortion = Predistortion(tuple(taps), spacing, int(-indices[0]))
    return Polished(gates.replace(predistortion=predistortion), best.success)


@one_blas_thread()
def with_fitted_parameters(
    model: LineModel, parameters: Parameters, gates: GateSet, grid: SampleGrid, names: Sequence[str]
) -> Polished:
    """The gates with the named parameters of each pulse fitted through the learnt line.

    Of a family, the first terms of those parameters' series are fitted.
    """
    family_terms = 0 if gates.rx is None else _FAMILY_TERMS

    def moved(radians: Array) -> GateSet:
        pulses = gates.pulses
        of_pulses, of_family = np.split(radians.reshape(-1, len(names)), [len(pulses)])
        for gate, moves in zip(gates.pulses, of_pulses, strict=True):
            for name, move in zip(names, moves, strict=True):
                unit = one_radian(gates.pulse(gate), name, GATE_ANGLES[gate])
                value = pulses[gate]._parameter(name) + move * unit
                pulses[gate] = pulses[gate]._with_parameter(name, value)
        return gates.replace(**pulses, rx=gates.rx and _moved_family(gates.rx, names, of_family))

    def residuals(radians: Array) -> Array:
        (turns,) = _weighted_turns(model, [parameters], moved(radians), grid)
        return np.append(turns, _PARAMETER_PENALTY * radians)

    start = np.zeros((len(gates.pulses) + family_terms) * len(names))
    best = least_squares(residuals, start, ftol=1e-2, gtol=None, max_nfev=12)
    return Polished(moved(best.x), best.success)


@one_blas_thread()
def model_errors(
    model: LineModel, cases: Sequence[Parameters], gates: GateSet, grid: SampleGrid
) -> Array:
    """The coherent error per pulse that the gates would have under each set of parameters."""
    return np.sum(_weighted_turns(model, cases, gates, grid) ** 2, axis=1)


def _moved_family(family: PulseFamily, names: Sequence[str], radians: Array) -> PulseFamily:
    """The family with `radians[k, n]`, as felt at an angle of pi, added to term k of series n."""
    largest = family.at(math.pi)
    series = {}
    for name, moves in zip(names, radians.T, strict=True):
        unit = one_radian(largest, name, math.pi)
        series[name] = chebyshev.chebadd(getattr(family, name), unit * moves)
    return family.replace(**series)


def _needed_taps(model: LineModel, line_taps: Array, spacing: float) -> Array:
    """The delays that a filter needs to undo the line, in units of `spacing`.

    To second order, the inverse of 1 + e is 1 - e + e^2. So its taps lie at the sums of two of the
    line's delays, which leaves the long silence before a late echo out.
    """
    used = model.delays[line_taps != 0]
    sums = np.unique(np.round(np.add.outer(used, used) / model.spacing)) * model.spacing
    lead = math.ceil(_LEAD / model.frequency / spacing)
    indices = np.arange(-lead, math.ceil(sums[-1] / spacing) + 1)
    distances = np.abs(np.subtract.outer(indices * spacing, sums)).min(axis=1)
    return indices[distances < max(spacing, model.spacing)]


def _weighted_turns(
    model: LineModel, cases: Sequence[Parameters], gates: GateSet, grid: SampleGrid
) -> Array:
    """For each case, numbers whose squares add up to the error per pulse."""
    probes = _probes(model, cases[0], gates, _FEWEST_SEQUENCES)
    ideals = [probe.ideal() for probe in probes]
    signals = [model.signal(sent) for sent in send(probes, gates, grid)]
    turns = [
        _error_turns([model.unitary(signal, case) for signal in signals], ideals) for case in cases
    ]
    return _weight(probes) * np.array(turns)


def _probes(model: LineModel, parameters: Parameters, gates: GateSet, count: int) -> list[Probe]:
    """Sequences so long that the echo of the first pulse arrives while later ones still play."""
    memory = model.delays[parameters.taps != 0][-1]
    length = _FEWEST_PULSES + math.ceil(memory / gates.sx.duration)
    if memory > model.reach + model.spacing:
        length *= 2
    rng = np.random.default_rng(0)
    return [Probe.random(length, gates, rng) for _ in range(count)]


def _weight(probes: list[Probe]) -> float:
    """A turn r of a sequence is an error |r|^2 / 6, shared among its pulses."""
    return 1 / math.sqrt(6 * len(probes[0].rows) * len(probes))


def _error_turns(unitaries: list[ComplexArray], ideals: list[ComplexArray]) -> Array:
    """The small rotations r with U = ideal exp(-i r . pauli / 2), one after another."""
    errors = np.conj(ideals).swapaxes(1, 2) @ np.array(unitaries)
    trace = np.trace(errors, axis1=1, axis2=2)
    errors *= np.exp(-1j * np.angle(trace))[:, None, None]
    across = 2j * errors[:, 1, 0]
    return np.column_stack([across.real, across.imag, -2 * errors[:, 0, 0].imag]).ravel()
