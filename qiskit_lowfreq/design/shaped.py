"""Fits one fixed pulse, with as many terms of `Pulse.shape` as it needs to serve at every phase.

A short gate has several valleys, so a few cheap scouts go first. The best of them then gain terms
one at a time, and the first that is good enough is kept. A small penalty on the signal's
roughness picks the narrowest band among equally good pulses.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.fitting import minimise
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import error_components, rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.propagator import Propagator

AIM = 5e-8  # The error at the worst phase beyond which more terms do not serve.
MOST_TERMS = 20
_TAPER = 0.1  # In Larmor periods.
_SCOUT_TERMS = 3
_SCOUT_QUADRATURES = (-3.0, 1.0)  # Times 1 / (4 w01): the crossings of the two kinds of drive.
_SCOUT_DETUNINGS = (0.0, -0.35, 0.35, -0.7)  # In cycles over the pulse.
_MOST_DETUNING = 0.99  # Of the qubit's frequency, for a scout.
_FOLLOWED = 3  # Scouts that gain terms, unless an earlier one succeeds.
_PATIENCE = 5  # Further terms within which the error must halve.
_SCOUT_PENALTY = 3e-3
_LEAST_PENALTY = 1e-5
# The penalty is on the signal's third derivative, and a little on each parameter's size.
_ROUGHNESS = 0.1
_SIZE = 0.1
_PEAK_TIMES = 97
_PEAK_MARGIN = 0.99  # The limit is soft while fitting, and is sought at a few times only.
_PEAK_WEIGHT = 0.3


class _Candidate(NamedTuple):
    """Amplitude / RWA, 4 w01 quadrature, detuning in cycles, b_0, a_1, b_1, ...; and its error."""

    point: Array
    error: float


def fit_shaped(propagator: Propagator, request: Request) -> tuple[Pulse, float]:
    """The best pulse found, and its error at the worst carrier phase."""
    problem = _Problem(propagator, request)
    most_terms = min(MOST_TERMS, request.most_terms())
    starts = [np.array([1.0, q, 0.0]) for q in _SCOUT_QUADRATURES]
    best = min((problem.fit(start, 0, _LEAST_PENALTY) for start in starts), key=_error)
    if best.error < AIM:
        return problem.pulse(best.point), best.error

    terms = min(_SCOUT_TERMS, most_terms)
    # A pulse's detuning must stay below the qubit's frequency, which binds the shortest ones.
    periods = request.duration * propagator.frequency
    detunings = [cycles for cycles in _SCOUT_DETUNINGS if abs(cycles) < _MOST_DETUNING * periods]
    scouts = [
        problem.fit(np.array([1.0, quadrature, detuning]), terms, _SCOUT_PENALTY, evaluations=15)
        for detuning, quadrature in itertools.product(detunings, _SCOUT_QUADRATURES)
    ]
    for scout in _distinct(sorted(scouts, key=_error))[:_FOLLOWED]:
        best = min(best, _grow(problem, scout, terms, most_terms), key=_error)
        if best.error < AIM:
            best = _prune(problem, best)
            break
    return problem.pulse(best.point), best.error


def _grow(problem: _Problem, candidate: _Candidate, terms: int, most_terms: int) -> _Candidate:
    """Add terms until the aim is met, or they stop helping."""
    found = []
    for count in range(terms, most_terms + 1):
        # The penalty follows the error down, so that it steers the search without ending it.
        penalty = float(np.clip(0.1 * math.sqrt(candidate.error), _LEAST_PENALTY, _SCOUT_PENALTY))
        candidate = problem.fit(candidate.point, count, penalty)
        found.append(candidate)
        stalled = len(found) > _PATIENCE and candidate.error > found[-1 - _PATIENCE].error / 2
        if candidate.error < AIM or stalled:
            break
    lowest = min(map(_error, found))
    # Prefer the fewest terms that come near the lowest error.
    return next(
        each for each in found if each.error < max(AIM, 1.3 * lowest) or each.error == lowest
    )


def _prune(problem: _Problem, candidate: _Candidate) -> _Candidate:
    """Drop the highest terms for as long as the aim is still met."""
    pairs = len(candidate.point) // 2 - 1
    for count in range(pairs - 1, 0, -1):
        shorter = problem.fit(candidate.point[: 2 * count + 2], count, _LEAST_PENALTY)
        if shorter.error >= AIM:
            break
        candidate = shorter
    return candidate


def _distinct(scouts: list[_Candidate]) -> list[_Candidate]:
    """One for each valley, which the detuning tells apart."""
    kept: list[_Candidate] = []
    for scout in scouts:
        if all(abs(scout.point[2] - other.point[2]) > 0.05 for other in kept):
            kept.append(scout)
    return kept


def _error(candidate: _Candidate) -> float:
    return candidate.error


class _Problem:
    def __init__(self, propagator: Propagator, request: Request) -> None:
        self.propagator = propagator
        self.request = request
        self.target = rx(request.angle)
        self.taper = min(_TAPER / propagator.frequency, request.duration / 4)
        # These lie between the phases k pi / 12 of `gate_error`, which so judges unseen ones.
        self.phases = averaging_phases(propagator.period) + math.pi / 24
        self.times = np.linspace(0, request.duration, _PEAK_TIMES)

    def pulse(self, point: Array) -> Pulse:
        gain, quadrature, cycles, *terms = point.tolist()
        in_phase_terms = [0.0, *terms[1::2]]  # a_0 would only repeat the gain.
        quadrature_terms = terms[::2]
        return Pulse(
            self.request.duration,
            gain * self.request.rwa_amplitude,
            quadrature / (8 * math.pi * self.propagator.frequency),
            cycles / self.request.duration,
            taper=self.taper,
            shape=tuple(zip(in_phase_terms, quadrature_terms, strict=False)),
            envelope=self.request.envelope,
        )

    def fit(self, start: Array, terms: int, penalty: float, evaluations: int = 25) -> _Candidate:
        """The nearest optimum with this many pairs in the shape."""
        size = 3 + max(2 * terms - 1, 0)  # See `_Candidate`.
        # Time counts in radians of the carrier, or in the pulse's own length if that is shorter.
        spacing = (
            2 * math.pi * max(self.propagator.frequency, 1 / self.request.duration) * self.times[1]
        )
        roughness = _ROUGHNESS / (spacing**3 * self.request.rwa_amplitude * math.sqrt(_PEAK_TIMES))

        def residuals(points: Array) -> Array:
            pulses = [self.pulse(point) for point in points]
            components = error_components(self.propagator.columns(pulses, self.phases), self.target)
            errors = components.reshape(len(points), -1) / math.sqrt(len(self.phases))
            signals = np.array([self._signal(pulse, self.times) for pulse in pulses])
            wiggles = roughness * np.diff(np.pad(signals, [(0, 0), (2, 2)]), 3)
            mildness = np.hstack([wiggles.real, wiggles.imag, _SIZE * points[:, 1:]])
            excess = np.maximum(np.abs(signals) / (_PEAK_MARGIN * self.request.peak_limit) - 1, 0)
            return np.hstack([errors, penalty * mildness, _PEAK_WEIGHT * excess])

        point, _ = minimise(residuals, np.pad(start, (0, size - len(start))), evaluations, 1e-2)
        return self._judged(point)

    def _signal(self, pulse: Pulse, times: Array) -> ComplexArray:
        return pulse.analytic_signal(times, self.propagator.frequency)

    def _judged(self, point: Array) -> _Candidate:
        """With the peak limit made hard, and the error on phases that the fit did not use."""
        fine_times = np.linspace(0, self.request.duration, 16 * _PEAK_TIMES)
        peak = np.abs(self._signal(self.pulse(point), fine_times)).max()
        allowed = min(1.0, (1 - 1e-4) * self.request.peak_limit / peak)
        point = np.array([allowed * point[0], *point[1:]])
        phases = fourier.grid(48, self.propagator.period) + 0.01
        columns = self.propagator.columns([self.pulse(point)], phases)
        return _Candidate(point, float(unitary_error(columns, self.target).max()))
