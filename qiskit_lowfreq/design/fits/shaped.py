"""One fixed pulse, with as many terms of `Pulse.shape` as it needs to serve at every phase.

The error of a short gate has several local minima, so the search begins with short trial fits that
have a few terms. The best of them then gain terms one pair at a time, and the first that is good
enough loses the terms that it can spare. A small penalty on the signal's roughness picks the
narrowest band among equally good pulses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.fits import loop
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage
from qiskit_lowfreq.design.fits.paper_protocols import AMPLITUDE, CROSSINGS, DETUNING
from qiskit_lowfreq.design.least_squares import (
    Linearised,
    excess_residuals,
    mean_error_residuals,
    stacked,
)
from qiskit_lowfreq.design.request import AREA_WEIGHT, Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.pulses.derivatives import signal_derivatives
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.propagator import Propagator

_TAPER = 0.1  # In Larmor periods.
# The solver's tolerance while searching, far below the amplitudes of 2e-4 that the aim allows. Each
# result is then judged at the propagator's own tolerance.
_SEARCH_TOLERANCE = 1e-5
_TRIAL_PAIRS = 3
_MOST_PAIRS = 20
_TRIAL_DETUNINGS = (0.0, -0.35, 0.35, -0.7)  # In cycles over the pulse.
_MOST_DETUNING = 0.99  # The share of the qubit's frequency that a start's detuning may reach.
_PROMISING = 1e-5  # With this error, the first trial fit is refined before any other is made.
_LEAST_PENALTY = 1e-5
_MOST_PENALTY = 3e-3
# The penalty is on the signal's third derivative, and a little on each parameter's size.
_ROUGHNESS = 0.1
_SIZE = 0.1
_PEAK_TIMES = 97
_PEAK_MARGIN = 0.99  # The limit is soft while fitting, and is sought at a few times only.
_PEAK_WEIGHT = 0.3
_PARAMETERS = ("amplitude", "quadrature", "detuning", "shape")
_A_0 = 3  # The index of a_0 among those. It would only repeat the amplitude, and is not fitted.


def fit_shaped(propagator: Propagator, request: Request) -> Candidate:
    """The best shaped `Pulse` found, with its error at the worst carrier phase."""
    problem = ShapedProblem(propagator, request)
    plain = loop.lowest(loop.descend(problem, [1, q], _stage(0, _LEAST_PENALTY)) for q in CROSSINGS)
    if plain.error < problem.aim:
        return plain
    best = loop.lowest([plain, loop.search(_trials(problem, plain), problem.aim)])
    return _pruned(best) if best.error < problem.aim else best


def _stage(pairs: int, penalty: float) -> Stage:
    """A fit of the amplitude, the quadrature, the detuning and so many pairs of `Pulse.shape`."""
    return Stage(range(3 + max(2 * pairs - 1, 0)), 25, penalty=penalty)


def _trials(problem: ShapedProblem, plain: Candidate) -> Iterator[list[Candidate]]:
    """The rounds of trial fits, with one in each."""
    # The minimum near the best pulse without a shape usually serves, and spares the wide search.
    first = loop.descend(problem, plain.table, problem.trial_stage)
    promising = [first] if first.error < _PROMISING else []
    if promising:
        yield promising

    # A pulse's detuning must stay below the qubit's frequency, which binds the shortest ones.
    periods = problem.request.duration * problem.propagator.frequency
    detunings = [cycles for cycles in _TRIAL_DETUNINGS if abs(cycles) < _MOST_DETUNING * periods]
    starts = [[1, quadrature, cycles] for cycles in detunings for quadrature in CROSSINGS]
    trials = [loop.descend(problem, start, problem.trial_stage) for start in starts]
    yield from ([trial] for trial in loop.most_promising(trials, DETUNING, promising))


def _pruned(best: Candidate) -> Candidate:
    """Drop the highest pair of terms for as long as the aim is still met."""
    for pairs in range(len(best.gate.shape) - 1, 0, -1):
        # Near the aim the error falls slowly, so smaller gains than usual are worth following.
        stage = _stage(pairs, _LEAST_PENALTY)._replace(least_gain=1e-3)
        shorter = loop.descend(best.problem, best.table[: len(stage.free)], stage)
        if shorter.error >= best.problem.aim:
            break
        best = shorter
    return best


class ShapedProblem(Problem):
    """The rows are amplitude / RWA, 4 w01 quadrature, the detuning in cycles, b_0, a_1, b_1, ..."""

    aim = 5e-8
    patience = 5
    slack = 1.3

    def __init__(self, propagator: Propagator, request: Request) -> None:
        frequency = propagator.frequency
        self.propagator = propagator
        self.coarse = replace(propagator, tolerance=_SEARCH_TOLERANCE)
        self.request = request
        self.target = rx(request.angle)
        self.taper = min(_TAPER / frequency, request.duration / 4)
        # These lie between the phases k pi / 12 of `gate_error`, which so stays a fair test.
        self.phases = averaging_phases(propagator.period) + math.pi / 24
        self.times = np.linspace(0, request.duration, _PEAK_TIMES)
        quadrature = 1 / (8 * math.pi * frequency)
        self.scales = np.array([request.rwa_amplitude, quadrature, 1 / request.duration])
        # Time counts in radians of the carrier, or in the pulse's own length if that is shorter.
        spacing = 2 * math.pi * max(frequency, 1 / request.duration) * self.times[1]
        self.roughness = _ROUGHNESS / (spacing**3 * request.rwa_amplitude * math.sqrt(_PEAK_TIMES))
        most_pairs = min(_MOST_PAIRS, request.most_terms())
        self.pairs = range(min(_TRIAL_PAIRS, most_pairs), most_pairs + 1)
        self.trial_stage = _stage(self.pairs[0], _MOST_PENALTY)._replace(evaluations=15)

    def gate(self, table: Array) -> Pulse:
        values = table.ravel()
        terms = values[3:].tolist()
        return Pulse(
            self.request.duration,
            *(values[:3] * self.scales).tolist(),
            taper=self.taper,
            shape=tuple(zip([0.0, *terms[1::2]], terms[::2], strict=False)),
            envelope=self.request.envelope,
        )

    def residuals(self, values: Array, stage: Stage) -> list[Linearised]:
        pulse = self.gate(values)
        # The chain rule from `_PARAMETERS` to the rows of a table.
        chain = np.diag(np.concatenate([self.scales, np.ones(2 * len(pulse.shape))]))
        chain = np.delete(chain, _A_0, axis=1) if pulse.shape else chain
        gradient = self.coarse.gradient(pulse, _PARAMETERS, self.phases)
        errors = mean_error_residuals(gradient, self.target)
        residuals, jacobian = stacked(errors, *self._penalties(pulse, stage.penalty))
        of_sizes = stage.penalty * _SIZE * np.eye(values.size)[1:]
        return [stacked((residuals, jacobian @ chain), (of_sizes @ values[0], of_sizes))]

    def refinement(self, step: int, error: float) -> Stage | None:
        # The penalty follows the error down, so that it steers the search without ending it.
        penalty = float(np.clip(0.1 * math.sqrt(error), _LEAST_PENALTY, _MOST_PENALTY))
        return _stage(self.pairs[step], penalty) if step < len(self.pairs) else None

    def judged(self, table: Array, cost: float) -> Candidate:
        """Scale the pulse to within the peak limit, which the fit only approaches, and judge it."""
        table[AMPLITUDE] *= self.allowed_gain(self.gate(table))
        return super().judged(table, cost)

    def allowed_gain(self, pulse: Pulse) -> float:
        """The factor, at most 1, that brings a pulse within the peak limit."""
        fine_times = np.linspace(0, self.request.duration, 16 * _PEAK_TIMES)
        signal = pulse.analytic_signal(fine_times, self.propagator.frequency)
        return min(1.0, (1 - 1e-4) * self.request.peak_limit / np.abs(signal).max())

    def _penalties(self, pulse: Pulse, penalty: float) -> list[Linearised]:
        """The residuals of the signal's roughness, its excess over the peak limit, and its area."""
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
