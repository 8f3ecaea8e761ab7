"""Fits one pulse for all carrier phases on the model, by the paper's four protocols.

Each protocol frees some of the amplitude, the quadrature, the detuning and the chirp, and minimises
the gate error's mean over the carrier phase. The search is a local one with exact derivatives, so
it starts from the closed-form solutions, and for a short gate from a grid of further points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.least_squares import Linearised, mean_error_residuals, minimise
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.solvers.propagator import Propagator

AMPLITUDE, QUADRATURE, DETUNING, CHIRP = range(4)
_NAMES = ("amplitude", "quadrature", "detuning", "chirp")
_LONG_PERIODS = 4
_TAPER = 0.2  # In Larmor periods, for an envelope that does not end flat.
_GOOD_ENOUGH = 1e-7  # Below this, a wide search is not worth its time.
# What one cycle of detuning or of chirp must save: a share of the error, and a fixed error on top.
_MILD_SHARE = 0.05
_MILD_ERRORS = np.array([1e-12, 1e-7])


class Fit(NamedTuple):
    """A local optimum: the scaled parameters, and the error weighted against their size."""

    point: Array
    cost: float


def fit_protocol(propagator: Propagator, request: Request) -> tuple[Pulse, float]:
    """The best pulse of one of the paper's protocols, and its mean error over the carrier phase."""
    fit = PulseFit(propagator, request)
    pulse = fit.best(request.method)
    return pulse, fit.error(pulse, fit.target)


class PulseFit:
    """Fits in scaled parameters: amplitude / RWA, 4 w01 quadrature, and two phases in cycles.

    The phases are those that the detuning and the chirp add up to over the pulse.
    """

    def __init__(self, propagator: Propagator, request: Request) -> None:
        self.propagator = propagator
        self.duration = request.duration
        self.envelope = request.envelope
        self.target = rx(request.angle)
        self.phases = averaging_phases(propagator.period)
        # A pi pulse sets the chirp's scale, which would otherwise diverge at small angles.
        pi_peak = 2 * math.pi * rwa_amplitude(self.duration, math.pi, self.envelope)
        chirp = 2 * math.pi / (self.envelope.mean_power * pi_peak**2 * self.duration)
        quadrature = 1 / (8 * math.pi * propagator.frequency)
        self.scales = np.array([request.rwa_amplitude, quadrature, 1 / self.duration, chirp])
        self.taper = 0.0
        if not self.envelope.ends_flat:
            self.taper = min(_TAPER / propagator.frequency, self.duration / 4)

    def pulse(self, point: Array) -> Pulse:
        """The pulse at scaled parameters."""
        parameters = (point * self.scales).tolist()
        return Pulse(self.duration, *parameters, taper=self.taper, envelope=self.envelope)

    def best(self, method: str) -> Pulse:
        """The best pulse that "amplitude", "quadrature", "chirp" or "full" allows."""
        searches = {
            "amplitude": self._amplitude,
            "quadrature": self._quadrature,
            "chirp": self._chirp,
            "full": self._full,
        }
        return self.pulse(searches[method]().point)

    def _amplitude(self) -> Fit:
        return self.descend([1, 0, 0, 0], [AMPLITUDE])

    def _quadrature(self) -> Fit:
        # The crossings of a two-level system and of a charge-driven fluxonium.
        return _lowest([self.descend([1, q, 0, 0], [AMPLITUDE, QUADRATURE]) for q in (1, -3)])

    def _chirp(self) -> Fit:
        return self.descend([1, 1, 0, 0], [AMPLITUDE, CHIRP])

    def _full(self) -> Fit:
        every = [AMPLITUDE, QUADRATURE, DETUNING, CHIRP]
        # Zeroth-order Magnus theory cancels the dependence on the carrier phase at quadrature 2.
        best = self.descend(self.descend([1, 2, 0, 0], [AMPLITUDE, DETUNING]).point, every)
        # In a long gate that dependence is gone anyway, and a milder pulse may do as well.
        if best.cost >= _GOOD_ENOUGH or self.duration * self.propagator.frequency > _LONG_PERIODS:
            seeds = [self._chirp(), self._quadrature()]
            best = _lowest([best, *(self.descend(seed.point, every) for seed in seeds)])
        if best.cost < _GOOD_ENOUGH:
            return best
        # Short gates have several valleys; enter each at its own quadrature and detuning.
        seeds = [
            self.descend([1, quadrature, detuning, 0], [AMPLITUDE, CHIRP], evaluations=8)
            for quadrature in (-6, -2, 2)
            for detuning in (-0.6, -0.2, 0.2, 0.6)
        ]
        scouts = [self.descend(seed.point, every, evaluations=15) for seed in seeds]
        scouts.sort(key=lambda fit: fit.cost)
        return _lowest([best, *(self.descend(scout.point, every) for scout in scouts[:3])])

    def descend(
        self, start: Sequence[float] | Array, free: list[int], evaluations: int = 60
    ) -> Fit:
        """The nearest optimum in the `free` parameters, with the others as in `start`."""
        point = np.array(start, dtype=float)

        def linearised(values: Array) -> Linearised:
            point[free] = values
            return self.linearised(point, free, self.target)

        point[free], cost = minimise(linearised, point[free], evaluations)
        return Fit(point, cost)

    def error(self, pulse: Pulse, target: ComplexArray) -> float:
        """A pulse's mean error over the carrier phase."""
        return float(unitary_error(self.propagator.columns([pulse], self.phases), target).mean())

    def linearised(self, point: Array, free: list[int], target: ComplexArray) -> Linearised:
        """The residuals against a 2 x 2 target, and their derivatives by the `free` parameters."""
        names = [_NAMES[index] for index in free]
        gradient = self.propagator.gradient(self.pulse(point), names, self.phases)
        errors, jacobian = mean_error_residuals(gradient, target)
        jacobian *= self.scales[free]
        if DETUNING not in free or CHIRP not in free:
            return errors, jacobian

        # Along the flat valleys of a full fit, prefer little detuning and chirp. The cost is
        # error (1 + share |cycles|^2) + fixed errors . cycles^2.
        cycles = point[[DETUNING, CHIRP]]
        of_cycles = np.eye(len(point))[[DETUNING, CHIRP]][:, free]
        weight = math.sqrt(1 + _MILD_SHARE * cycles @ cycles)
        of_weight = _MILD_SHARE * cycles @ of_cycles / weight
        fixed = np.sqrt(_MILD_ERRORS)
        weighted = weight * jacobian + np.outer(errors, of_weight)
        return (
            np.concatenate([weight * errors, fixed * cycles]),
            np.vstack([weighted, fixed[:, None] * of_cycles]),
        )


def _lowest(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)
