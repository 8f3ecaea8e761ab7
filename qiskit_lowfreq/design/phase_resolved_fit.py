"""Fits a pulse whose parameters are Fourier series in the carrier phase.

All coefficients are fitted at once, over a grid of phases. The series are then smooth by
construction, and the virtual Z before the pulse, which moves the pulse's own carrier phase, needs
no inversion. There is more freedom than a gate needs; a small penalty picks the mildest solution.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.fitting import PulseFit
from qiskit_lowfreq.design.least_squares import (
    Linearised,
    error_residuals,
    excess_residuals,
    minimise,
)
from qiskit_lowfreq.design.request import AREA_WEIGHT, Request
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.pulses.derivatives import signal_derivatives
from qiskit_lowfreq.pulses.phase_resolved import (
    PhaseResolvedPulse,
    ResolvedPulse,
    resolved_from_values,
)
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.propagator import Propagator

GOOD_ERROR = 1e-6
USELESS_ERROR = 1e-4
_AIM = 2e-9
_SHAPE_PAIRS = 3
_CONSTRAINED_PAIRS = 5  # Where the peak or the area is limited too.
# Rows of `PhaseResolvedPulse.table`. The two virtual Zs come before these.
_AMPLITUDE_ROW = 2
_QUADRATURE_ROW = 3
_FIRST_SHAPE_ROW = 4
_STAGES = ((3, 1e-4), (5, 1e-5), (8, 1e-5))  # Harmonics, and the weight of the penalty.
_LOOSE_PENALTY = 1e-2
_EASY_PERIODS = 1.3  # From this length up, the plain corrected pulse is a good start.
_SHORTENING = 0.9
_PARAMETERS = ("amplitude", "quadrature", "shape")
_PENALTY_TIMES = 35
_PEAK_WEIGHT = 0.01
# In Larmor periods. The long taper leaks less; the short one leaves more of a brief pulse usable.
_TAPERS = (0.2, 0.05)


def fit_phase_resolved(
    propagator: Propagator, request: Request
) -> tuple[PhaseResolvedPulse, float]:
    """The best pulse found, and its error at the worst carrier phase."""
    # A smaller rotation is easy in less time; the power is empirical.
    easy_periods = _EASY_PERIODS * (abs(request.angle) / math.pi) ** 0.6
    brief = request.duration * propagator.frequency < easy_periods
    attempts = []
    for taper in _TAPERS[1:] if brief else _TAPERS:
        pulse, error = _attempt(propagator, request, taper / propagator.frequency)
        attempts.append((pulse, error))
        if error < GOOD_ERROR:
            break
    return min(attempts, key=lambda attempt: attempt[1])


def _attempt(
    propagator: Propagator, request: Request, taper: float
) -> tuple[PhaseResolvedPulse, float]:
    """Add harmonics until the error at the worst phase is negligible or stops falling."""
    problem, table = _first_guess(propagator, request, taper)
    best = table
    lowest = problem.worst_error(table)
    for harmonics, penalty in _STAGES:
        table = problem.fit(table, harmonics, penalty)
        error = problem.worst_error(table)
        stalled = error > lowest / 2
        if error < lowest:
            best = table
            lowest = error
        if error < _AIM or stalled:
            break
    return problem.pulse(best), lowest


def _first_guess(propagator: Propagator, request: Request, taper: float) -> tuple[_Problem, Array]:
    """Follow a rough solution down from an easy length, past the local minima of short gates."""
    longer = replace(request, duration=max(request.duration, _EASY_PERIODS / propagator.frequency))
    start = PulseFit(propagator, longer).best("quadrature")
    pairs = _CONSTRAINED_PAIRS if request.max_peak or request.zero_area else _SHAPE_PAIRS
    origin = np.zeros(_FIRST_SHAPE_ROW + 2 * pairs)
    origin[_AMPLITUDE_ROW] = start.amplitude / longer.rwa_amplitude
    origin[_QUADRATURE_ROW] = 2 * math.pi * start.quadrature / longer.duration
    table = origin[:, None]
    while True:
        problem = _Problem(propagator, longer, taper, origin)
        table = problem.fit(table, 1, _LOOSE_PENALTY)
        if longer == request:
            return problem, table
        longer = replace(request, duration=max(request.duration, _SHORTENING * longer.duration))


class _Problem:
    """Rows are those of `PhaseResolvedPulse.table`, scaled so that each matters about equally."""

    def __init__(
        self, propagator: Propagator, request: Request, taper: float, origin: Array
    ) -> None:
        self.propagator = propagator
        self.duration = request.duration
        self.envelope = request.envelope
        self.target = rx(request.angle)
        self.origin = origin
        self.taper = taper
        self.max_peak = request.max_peak
        self.zero_area = request.zero_area
        self.scales = np.ones_like(origin)
        self.scales[_AMPLITUDE_ROW] = request.rwa_amplitude
        self.scales[_QUADRATURE_ROW] = request.duration / (2 * math.pi)
        # The shape's first row is a_0, which would only repeat the amplitude.
        self.free = np.delete(np.arange(len(self.scales)), _FIRST_SHAPE_ROW)

    def pulse(self, table: Array) -> PhaseResolvedPulse:
        return PhaseResolvedPulse.from_table(
            self.duration,
            self.taper,
            self.propagator.period,
            table * self.scales[:, None],
            envelope=self.envelope,
        )

    def worst_error(self, table: Array) -> float:
        """The largest error over a fine grid that shares no phase with the fit's."""
        phases = fourier.grid(64, self.propagator.period) + 0.01
        values = fourier.basis(phases, table.shape[1], self.propagator.period) @ table.T
        columns = self.propagator.resolved_columns(self._resolved(values), phases)
        return float(unitary_error(columns, self.target).max())

    def fit(self, table: Array, harmonics: int, penalty: float) -> Array:
        """The nearest optimum, with `penalty` pulling each coefficient towards the origin."""
        terms = 2 * harmonics + 1
        table = np.pad(table, [(0, 0), (0, terms - table.shape[1])])
        phases = fourier.grid(4 * harmonics + 4, self.propagator.period)
        basis = fourier.basis(phases, terms, self.propagator.period)
        origin = np.pad(self.origin[:, None], [(0, 0), (0, terms - 1)])
        harmonic_of_term = (np.arange(terms) + 1) // 2
        weights = np.tile(penalty * (1 + harmonic_of_term), len(self.free))

        def unpack(change: Array) -> Array:
            full = origin.copy()
            full[self.free] += change.reshape(-1, terms)
            return full

        def linearised(change: Array) -> Linearised:
            resolved = self._resolved(basis @ unpack(change).T)
            gradient = self.propagator.resolved_gradient(resolved, phases)
            errors, by_value = error_residuals(gradient, self.target)
            if self.max_peak is not None or self.zero_area:
                penalties = map(self._penalties, resolved, phases)
                values, jacobians = map(np.array, zip(*penalties, strict=True))
                errors = np.hstack([errors, values])
                by_value = np.hstack([by_value, jacobians])
            # Each phase feels only its own values, which are the series' terms times the basis.
            share = 1 / math.sqrt(len(phases))
            by_row = (share * self.scales * by_value)[..., self.free]
            by_term = by_row[..., None] * basis[:, None, None]
            return (
                np.concatenate([share * errors.ravel(), weights * change]),
                np.vstack([by_term.reshape(-1, len(change)), np.diag(weights)]),
            )

        change, _ = minimise(linearised, (table - origin)[self.free].ravel(), 25, 1e-2)
        return unpack(change)

    def _penalties(self, resolved: ResolvedPulse, phase: float) -> Linearised:
        """Soft pulls on the signal's peak and area at one phase, with derivatives by each row."""
        times = np.linspace(0, self.duration, _PENALTY_TIMES)
        frequency = self.propagator.frequency
        moves = signal_derivatives(resolved.pulse, _PARAMETERS, times, frequency)
        moves *= np.exp(1j * (phase + resolved.z_before))
        signal = resolved.pulse.amplitude * moves[0]  # It is linear in the amplitude.
        by_rows = np.vstack([1j * signal, 0 * signal, moves])  # The virtual Zs come first.

        excess, of_excess = excess_residuals(signal, by_rows, self.max_peak or math.inf)
        area_weight = AREA_WEIGHT * self.zero_area * 2 * math.pi * times[1]
        return (
            np.append(_PEAK_WEIGHT * excess, area_weight * signal.real.sum()),
            np.vstack([_PEAK_WEIGHT * of_excess, area_weight * by_rows.real.sum(axis=1)]),
        )

    def _resolved(self, values: Array) -> list[ResolvedPulse]:
        """The pulse for each row of scaled values."""
        return [
            resolved_from_values(self.duration, self.taper, self.envelope, row * self.scales)
            for row in values
        ]
