"""Fits one fixed pulse, with as many terms of `Pulse.shape` as it needs to serve at every phase.

The error of a short gate has several local minima, so the search begins with *scouts*: short fits
with a few terms, from different starts. The best of them then gain terms one at a time, and the
first that is good enough loses the terms that it can spare. A small penalty on the signal's
roughness picks the narrowest band among equally good pulses.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.least_squares import (
    Linearised,
    excess_residuals,
    mean_error_residuals,
    minimise,
)
from qiskit_lowfreq.design.request import AREA_WEIGHT, Request
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.pulses.derivatives import signal_derivatives
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.propagator import Propagator

AIM = 5e-8  # The error at the worst phase beyond which more terms do not serve.
MOST_TERMS = 20
_TAPER = 0.1  # In Larmor periods.
# The solver's while searching, far below the amplitudes of 2e-4 that the aim allows. Each result is
# then judged at the propagator's own tolerance.
_SEARCH_TOLERANCE = 1e-5
SCOUT_TERMS = 3
SCOUT_QUADRATURES = (-3.0, 1.0)  # Times 1 / (4 w01): the crossings of the two kinds of drive.
_SCOUT_DETUNINGS = (0.0, -0.35, 0.35, -0.7)  # In cycles over the pulse.
_MOST_DETUNING = 0.99  # Of the qubit's frequency, for a scout.
_SCOUT_EVALUATIONS = 15
_PROMISING = 1e-5  # With this error, the first scout gains terms before any other is sent out.
_FOLLOWED = 3  # Scouts that gain terms, unless an earlier one succeeds.
_PATIENCE = 5  # Further terms within which the error must halve.
SCOUT_PENALTY = 3e-3
LEAST_PENALTY = 1e-5
# The penalty is on the signal's third derivative, and a little on each parameter's size.
_ROUGHNESS = 0.1
_SIZE = 0.1
_PEAK_TIMES = 97
_PEAK_MARGIN = 0.99  # The limit is soft while fitting, and is sought at a few times only.
_PEAK_WEIGHT = 0.3
_PARAMETERS = ("amplitude", "quadrature", "detuning", "shape")
_A_0 = 3  # Its row among those. It would only repeat the amplitude, and is not fitted.


class _Candidate(NamedTuple):
    """A pulse in scaled parameters.

    Attributes:
        point: Amplitude / RWA, 4 w01 quadrature, detuning in cycles, and then b_0, a_1, b_1, ...
        error: Its gate error at the worst carrier phase.
    """

    point: Array
    error: float


def fit_shaped(propagator: Propagator, request: Request) -> tuple[Pulse, float]:
    """The best pulse found, and its error at the worst carrier phase."""
    problem = ShapedFit(propagator, request)
    most_terms = min(MOST_TERMS, request.most_terms())
    starts = [np.array([1.0, q, 0.0]) for q in SCOUT_QUADRATURES]
    best = min((problem.fit(start, 0, LEAST_PENALTY) for start in starts), key=_error)
    if best.error < AIM:
        return problem.pulse(best.point), best.error

    terms = min(SCOUT_TERMS, most_terms)
    for scout in _scouts(problem, best, terms):
        best = min(best, _grow(problem, scout, terms, most_terms), key=_error)
        if best.error < AIM:
            best = _prune(problem, best)
            break
    return problem.pulse(best.point), best.error


def penalty_at(error: float) -> float:
    """The penalty's weight, which follows the error down to steer a search without ending it."""
    return float(np.clip(0.1 * math.sqrt(error), LEAST_PENALTY, SCOUT_PENALTY))


def point_size(terms: int) -> int:
    """The number of scaled parameters of a pulse with this many pairs in its shape."""
    return 3 + max(2 * terms - 1, 0)


def _scouts(problem: ShapedFit, plain: _Candidate, terms: int) -> Iterator[_Candidate]:
    """Short fits with a few terms, each in a valley of its own, the most promising first."""
    # The valley of the best pulse without terms usually serves, and spares the wide search.
    first = problem.fit(plain.point, terms, SCOUT_PENALTY, _SCOUT_EVALUATIONS)
    promising = [first] if first.error < _PROMISING else []
    yield from promising

    # A pulse's detuning must stay below the qubit's frequency, which binds the shortest ones.
    periods = problem.request.duration * problem.propagator.frequency
    detunings = [cycles for cycles in _SCOUT_DETUNINGS if abs(cycles) < _MOST_DETUNING * periods]
    scouts = [
        problem.fit(np.array([1.0, quadrature, cycles]), terms, SCOUT_PENALTY, _SCOUT_EVALUATIONS)
        for cycles, quadrature in itertools.product(detunings, SCOUT_QUADRATURES)
    ]
    yield from _distinct(promising + sorted(scouts, key=_error))[len(promising) :][:_FOLLOWED]


def _grow(problem: ShapedFit, candidate: _Candidate, terms: int, most_terms: int) -> _Candidate:
    """Add terms until the aim is met, or they stop helping."""
    found = []
    for count in range(terms, most_terms + 1):
        candidate = problem.fit(candidate.point, count, penalty_at(candidate.error))
        found.append(candidate)
        stalled = len(found) > _PATIENCE and candidate.error > found[-1 - _PATIENCE].error / 2
        if candidate.error < AIM or stalled:
            break
    lowest = min(map(_error, found))
    # Prefer the fewest terms that come near the lowest error.
    return next(
        each for each in found if each.error < max(AIM, 1.3 * lowest) or each.error == lowest
    )


def _prune(problem: ShapedFit, candidate: _Candidate) -> _Candidate:
    """Drop the highest terms for as long as the aim is still met."""
    pairs = len(candidate.point) // 2 - 1
    for count in range(pairs - 1, 0, -1):
        # Near the aim the valley falls slowly, so smaller gains than usual are worth following.
        shorter = problem.fit(
            candidate.point[: 2 * count + 2], count, LEAST_PENALTY, least_gain=1e-3
        )
        if shorter.error >= AIM:
            break
        candidate = shorter
    return candidate


def _distinct(scouts: list[_Candidate]) -> list[_Candidate]:
    """The first scout in each valley. Valleys are told apart by their detuning."""
    kept: list[_Candidate] = []
    for scout in scouts:
        if all(abs(scout.point[2] - other.point[2]) > 0.05 for other in kept):
            kept.append(scout)
    return kept


def _error(candidate: _Candidate) -> float:
    return candidate.error


class ShapedFit:
    """The least-squares problem for one request, in the scaled parameters of `_Candidate`."""

    def __init__(self, propagator: Propagator, request: Request) -> None:
        frequency = propagator.frequency
        self.propagator = propagator
        self.coarse = replace(propagator, tolerance=_SEARCH_TOLERANCE)
        self.request = request
        self.target = rx(request.angle)
        self.taper = min(_TAPER / frequency, request.duration / 4)
        # These lie between the phases k pi / 12 of `gate_error`, which so judges unseen ones.
        self.phases = averaging_phases(propagator.period) + math.pi / 24
        self.times = np.linspace(0, request.duration, _PEAK_TIMES)
        quadrature = 1 / (8 * math.pi * frequency)
        self.scales = np.array([request.rwa_amplitude, quadrature, 1 / request.duration])
        # Time counts in radians of the carrier, or in the pulse's own length if that is shorter.
        spacing = 2 * math.pi * max(frequency, 1 / request.duration) * self.times[1]
        self.roughness = _ROUGHNESS / (spacing**3 * request.rwa_amplitude * math.sqrt(_PEAK_TIMES))

    def pulse(self, point: Array) -> Pulse:
        terms = point[3:].tolist()
        shape = tuple(zip([0.0, *terms[1::2]], terms[::2], strict=False))
        return Pulse(
            self.request.duration,
            *(point[:3] * self.scales).tolist(),
            taper=self.taper,
            shape=shape,
            envelope=self.request.envelope,
        )

    def fit(
        self,
        start: Array,
        terms: int,
        penalty: float,
        evaluations: int = 25,
        least_gain: float = 1e-2,
    ) -> _Candidate:
        """The nearest optimum with this many pairs in the shape."""
        point, _ = minimise(
            lambda point: self.linearised(point, self.target, penalty),
            np.pad(start, (0, point_size(terms) - len(start))),
            evaluations,
            least_gain,
        )
        return self._judged(point)

    def linearised(self, point: Array, target: ComplexArray, penalty: float) -> Linearised:
        """The residuals of the error against a 2 x 2 target and of the penalties, at a point."""
        pulse = self.pulse(point)
        # The chain rule from the rows of `_PARAMETERS` to the entries of a point.
        chain = np.diag(np.concatenate([self.scales, np.ones(2 * len(pulse.shape))]))
        chain = np.delete(chain, _A_0, axis=1) if pulse.shape else chain
        gradient = self.coarse.gradient(pulse, _PARAMETERS, self.phases)
        parts = [mean_error_residuals(gradient, target), *self._penalties(pulse, penalty)]
        residuals, jacobians = zip(*parts, strict=True)
        return (
            np.concatenate([*residuals, penalty * _SIZE * point[1:]]),
            np.vstack([np.vstack(jacobians) @ chain, penalty * _SIZE * np.eye(len(point))[1:]]),
        )

    def allowed_gain(self, pulse: Pulse) -> float:
        """The factor, at most 1, that brings a pulse within the peak limit."""
        fine_times = np.linspace(0, self.request.duration, 16 * _PEAK_TIMES)
        signal = pulse.analytic_signal(fine_times, self.propagator.frequency)
        return min(1.0, (1 - 1e-4) * self.request.peak_limit / np.abs(signal).max())

    def error(self, pulse: Pulse, target: ComplexArray) -> float:
        """A pulse's error at the worst of 48 carrier phases that the fit does not use."""
        phases = fourier.grid(48, self.propagator.period) + 0.01
        return float(unitary_error(self.propagator.columns([pulse], phases), target).max())

    def _penalties(self, pulse: Pulse, penalty: float) -> list[Linearised]:
        """Those on the signal's roughness, on its excess over the peak limit, and on its area."""
        moves = signal_derivatives(pulse, _PARAMETERS, self.times, self.propagator.frequency)
        signal = pulse.amplitude * moves[0]  # Without a chirp, it is linear in the amplitude.
        padded = np.zeros((1 + len(moves), _PEAK_TIMES + 4), dtype=complex)  # Silent on both sides.
        padded[0, 2:-2] = signal
        padded[1:, 2:-2] = moves
        wiggles = penalty * self.roughness * np.diff(padded, 3).view(float)
        excess, of_excess = excess_residuals(signal, moves, _PEAK_MARGIN * self.request.peak_limit)
        # The complex area gives that of the real signal at every carrier phase.
        area_weight = AREA_WEIGHT * self.request.zero_area * 2 * math.pi * self.times[1]
        areas = area_weight * padded.sum(axis=1, keepdims=True).view(float)
        return [
            (wiggles[0], wiggles[1:].T),
            (_PEAK_WEIGHT * excess, _PEAK_WEIGHT * of_excess),
            (areas[0], areas[1:].T),
        ]

    def _judged(self, point: Array) -> _Candidate:
        """The pulse scaled to within the peak limit, and judged at phases unseen by the fit."""
        point = np.array([self.allowed_gain(self.pulse(point)) * point[0], *point[1:]])
        return _Candidate(point, self.error(self.pulse(point), self.target))
