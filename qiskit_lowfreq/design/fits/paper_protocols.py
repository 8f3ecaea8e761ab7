"""One fixed pulse for all carrier phases, by the paper's four protocols.

Each protocol frees some of the amplitude, the quadrature, the detuning and the chirp, and minimises
the gate error's mean over the carrier phase. The search starts from the closed-form solutions, and
for a short gate from a grid of further points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.fits import loop
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage
from qiskit_lowfreq.design.least_squares import Linearised, mean_error_residuals, stacked
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.solvers.propagator import Propagator

AMPLITUDE, QUADRATURE, DETUNING, CHIRP = range(4)
FREE = {
    "amplitude": [AMPLITUDE],
    "quadrature": [AMPLITUDE, QUADRATURE],
    "chirp": [AMPLITUDE, CHIRP],
    "full": [AMPLITUDE, QUADRATURE, DETUNING, CHIRP],
}
# The starting quadratures, times 4 w01. The `crossing_quadrature` is -3 for a charge drive and 1
# for a flux drive. At 2, zeroth-order Magnus theory cancels the dependence on the carrier phase.
CROSSINGS = (-3.0, 1.0)
QUADRATURES = {"amplitude": [0.0], "quadrature": CROSSINGS, "chirp": [1.0], "full": [2.0]}
_NAMES = ("amplitude", "quadrature", "detuning", "chirp")
_LONG_PERIODS = 4
_TAPER = 0.2  # In Larmor periods, for an envelope that does not end flat.
_GOOD_ENOUGH = 1e-7  # Below this, a wide search is not worth its time.
# What one cycle of detuning or of chirp must save: a share of the error, and a fixed error on top.
_MILD_SHARE = 0.05
_MILD_ERRORS = np.array([1e-12, 1e-7])


def fit_protocol(propagator: Propagator, request: Request) -> Candidate:
    """The best `Pulse` of the request's protocol, with its mean error over the carrier phase."""
    problem = ProtocolProblem(propagator, request)
    if request.method == "full":
        is_long = request.duration * propagator.frequency > _LONG_PERIODS
        best = loop.search(_trials(problem, is_long), _GOOD_ENOUGH)
    else:
        best = _fit_simple(problem, request.method)
    return best._replace(error=problem.error(best.gate))


def _stage(free: list[int], evaluations: int = 60) -> Stage:
    return Stage(free, evaluations, least_gain=1e-4)


def _fit_simple(problem: Problem, method: str) -> Candidate:
    """The best fit of "amplitude", "quadrature" or "chirp", whose starts need no trial."""
    stage = _stage(FREE[method])
    return loop.lowest(loop.descend(problem, [1, q, 0, 0], stage) for q in QUADRATURES[method])


def _trials(problem: ProtocolProblem, is_long: bool) -> Iterator[list[Candidate]]:
    """The rounds of trial fits for "full"."""
    magnus = loop.descend(problem, [1, *QUADRATURES["full"], 0, 0], _stage([AMPLITUDE, DETUNING]))
    simpler = (_fit_simple(problem, method) for method in ("chirp", "quadrature"))
    # A long gate hardly depends on the carrier phase anyway, so a milder pulse may do as well.
    if is_long:
        yield [magnus, *simpler]
    else:
        yield [magnus]
        yield list(simpler)
    # A short gate has several local minima, each at its own quadrature and detuning.
    starts = [
        loop.descend(problem, [1, quadrature, cycles, 0], _stage(FREE["chirp"], 8)).table
        for quadrature in (-6, -2, 2)
        for cycles in (-0.6, -0.2, 0.2, 0.6)
    ]
    trials = [loop.descend(problem, start, problem.trial_stage) for start in starts]
    yield loop.most_promising(trials)


class ProtocolProblem(Problem):
    """The rows are amplitude / RWA, 4 w01 quadrature, the detuning and the chirp.

    The last two count in the cycles that they add to the carrier over the pulse.
    """

    def __init__(self, propagator: Propagator, request: Request) -> None:
        self.propagator = propagator
        self.request = request
        self.target = rx(request.angle)
        self.phases = averaging_phases(propagator.period)
        self.check_phases = len(self.phases)
        duration, envelope = request.duration, request.envelope
        # A pi pulse sets the chirp's scale, which would otherwise diverge at small angles.
        pi_peak = 2 * math.pi * rwa_amplitude(duration, math.pi, envelope)
        chirp = 2 * math.pi / (envelope.mean_power * pi_peak**2 * duration)
        quadrature = 1 / (8 * math.pi * propagator.frequency)
        self.scales = np.array([request.rwa_amplitude, quadrature, 1 / duration, chirp])
        self.taper = 0.0 if envelope.ends_flat else min(_TAPER / propagator.frequency, duration / 4)
        self.trial_stage = _stage(FREE[request.method], evaluations=15)

    def gate(self, table: Array) -> Pulse:
        parameters = (table.ravel() * self.scales).tolist()
        request = self.request
        return Pulse(request.duration, *parameters, taper=self.taper, envelope=request.envelope)

    def residuals(self, values: Array, stage: Stage) -> list[Linearised]:
        free = list(stage.free)
        names = [_NAMES[row] for row in free]
        gradient = self.propagator.gradient(self.gate(values), names, self.phases)
        errors, jacobian = mean_error_residuals(gradient, self.target)
        jacobian *= self.scales[free]
        if free != FREE["full"]:
            return [(errors, jacobian)]

        # Among nearly equal pulses, prefer little detuning and chirp. The cost is
        # error (1 + share |cycles|^2) + fixed errors . cycles^2.
        of_cycles = np.eye(len(free))[[DETUNING, CHIRP]]
        cycles = of_cycles @ values[0]
        weight = math.sqrt(1 + _MILD_SHARE * cycles @ cycles)
        of_weight = _MILD_SHARE * cycles @ of_cycles / weight
        weighted = weight * errors, weight * jacobian + np.outer(errors, of_weight)
        fixed = np.sqrt(_MILD_ERRORS)
        return [stacked(weighted, (fixed * cycles, fixed[:, None] * of_cycles))]

    def refinement(self, step: int, error: float) -> Stage | None:
        return None if step else _stage(FREE[self.request.method])

    def error(self, gate: Pulse) -> float:
        """The mean error over the carrier phase, as in the paper."""
        return float(self.errors(gate).mean())

    def judged(self, table: Array, cost: float) -> Candidate:
        """Rank by the cost, so that the preference for mild pulses also holds between minima."""
        return Candidate(self, table, cost)
