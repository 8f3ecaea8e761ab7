"""A `PulseFamily`, whose parameters are Chebyshev series in the rotation angle.

The residuals at one angle are those of a single pulse, from `paper_protocols` or `shaped`. Trial
fits have series of a low degree. The best then gain a higher one, and for "shaped" further terms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.fits import loop
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage
from qiskit_lowfreq.design.fits.paper_protocols import (
    AMPLITUDE,
    CROSSINGS,
    DETUNING,
    QUADRATURES,
    ProtocolProblem,
)
from qiskit_lowfreq.design.fits.shaped import ShapedProblem
from qiskit_lowfreq.design.least_squares import Linearised, compressed
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.metrics.gate_set_error import CHECK_ANGLES
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.solvers.propagator import Propagator

_TRIAL_TERMS = 3
_REFINED_TERMS = 8
# The number of fitted angles. The Chebyshev nodes of 16 lie halfway between the `CHECK_ANGLES`.
_ANGLES = {_TRIAL_TERMS: 5, _REFINED_TERMS: 16}
_GOOD_ENOUGH = 3e-7
_SMOOTHING = 1e-6  # Term k is pulled to zero by this times k^2, to choose among equal families.
# Further starts where the detuning is free: 4 w01 quadrature, and the detuning at pi in cycles.
_DETUNED = [(quadrature, cycles) for cycles in (0.35, -0.35) for quadrature in (2.0, -2.0, -6.0)]


def fit_family(propagator: Propagator, request: Request) -> Candidate:
    """The best `PulseFamily` found, with its error at the worst of `CHECK_ANGLES`.

    The request is for an X, by "shaped" or by one of the paper's methods. At each angle the error
    is taken over the carrier phase as for a single pulse of that method.
    """
    method = request.method
    starts = [(quadrature, 0.0) for quadrature in QUADRATURES.get(method, [])]
    if method in ("full", "shaped"):
        starts += [(quadrature, 0.0) for quadrature in CROSSINGS] + _DETUNED
    single = (ShapedProblem if method == "shaped" else ProtocolProblem)(propagator, request)
    problem = FamilyProblem(single)
    stage = _of_series(single.trial_stage, _TRIAL_TERMS)
    rest = [0.0] * (len(single.scales) - 3)  # The chirp, if there is one.
    trials = [loop.descend(problem, [1, *start, *rest], stage) for start in starts]
    rounds = [[trial] for trial in loop.most_promising(trials, DETUNING)]
    return loop.lowest([*rounds[0], loop.search(rounds, _GOOD_ENOUGH)])


def _of_series(stage: Stage, terms: int) -> Stage:
    """A single pulse's stage, for series of so many terms. Each step costs more, so it is short."""
    return stage._replace(evaluations=15, least_gain=2e-2, terms=terms)


class FamilyProblem(Problem):
    """The rows are those of the problem `single`, and the columns their Chebyshev coefficients."""

    aim = 1e-7
    patience = 3

    def __init__(self, single: ShapedProblem | ProtocolProblem) -> None:
        self.single = single
        self.slack = single.slack

    def refinement(self, step: int, error: float) -> Stage | None:
        stage = self.single.refinement(step, error)
        return stage and _of_series(stage, _REFINED_TERMS)

    def gate(self, table: Array) -> PulseFamily:
        count = len(self.single.scales)
        series = list(table[:count] * self.single.scales[:, None])
        series[DETUNING] = chebyshev.chebmul(series[DETUNING], [0.5, 0.5])  # Times (angle / pi)^2.
        terms = [(0.0,), *map(tuple, table[count:])]  # The first in-phase term is not fitted.
        return PulseFamily(
            self.single.request.duration,
            *(tuple(chebyshev.chebtrim(each)) for each in series),
            taper=self.single.taper,
            shape=tuple(zip(terms[::2], terms[1::2], strict=False)),
            envelope=self.single.request.envelope,
        )

    def basis(self, rows: int, terms: int) -> Array:
        fractions = _fractions(terms)[:, None]
        basis = chebyshev.chebvander(2 * fractions**2 - 1, terms - 1) * np.ones((rows, 1))
        basis[:, AMPLITUDE] *= fractions
        # Without a drive a detuning would be a Z rotation, so it must vanish with the angle.
        basis[:, DETUNING] *= fractions**2
        return basis

    def regularisation(self, stage: Stage) -> Array:
        return _SMOOTHING * np.arange(stage.terms, dtype=float) ** 2

    def residuals(self, values: Array, stage: Stage) -> Iterator[Linearised]:
        for fraction, own in zip(_fractions(stage.terms), values, strict=True):
            (residuals,) = self._at(math.pi * fraction).residuals(own[None], stage)
            yield compressed(*residuals)

    def error(self, gate: PulseFamily) -> float:
        """The largest of the errors at `CHECK_ANGLES`, which the refining fits do not use."""
        return max(self._at(angle).error(gate.at(angle)) for angle in CHECK_ANGLES)

    def judged(self, table: Array, cost: float) -> Candidate:
        try:
            if isinstance(self.single, ShapedProblem):
                table[AMPLITUDE] *= min(map(self.single.allowed_gain, self.gate(table)._members()))
            return super().judged(table, cost)
        except ValueError:  # Its detuning or its chirp stops the carrier at some angle.
            return Candidate(self, table, math.inf)

    def _at(self, angle: float) -> Problem:
        """The single pulse's problem, with its scales and limits but a target of Rx(angle)."""
        problem = copy(self.single)
        problem.target = rx(angle)
        return problem


def _fractions(terms: int) -> Array:
    """The fitted angles over pi, for series of so many terms."""
    count = _ANGLES[terms]
    return np.cos(np.pi / 2 * (np.arange(count) + 0.5) / count)
