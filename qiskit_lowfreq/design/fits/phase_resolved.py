"""A pulse and two virtual Zs whose parameters are Fourier series in the carrier phase.

The virtual Z before the pulse moves the pulse's own carrier phase. Since all the series are fitted
at once, that needs no inversion. There is more freedom than a gate needs, and a small penalty picks
the solution that is nearest to a plain corrected pulse. Under about one Larmor period there is no
such solution, and `waveforms` takes over.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.fits import loop
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage
from qiskit_lowfreq.design.fits.paper_protocols import fit_protocol
from qiskit_lowfreq.design.fits.waveforms import trial_waveforms
from qiskit_lowfreq.design.least_squares import (
    Linearised,
    error_residuals,
    stacked,
)
from qiskit_lowfreq.design.request import AREA_WEIGHT, Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.pulses.derivatives import signal_derivatives
from qiskit_lowfreq.pulses.phase_resolved import (
    PhaseResolvedPulse,
    ResolvedPulse,
    resolved_from_values,
)
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.propagator import Propagator

_GOOD_ENOUGH = 1e-6
_SHAPE_PAIRS = 3
_CONSTRAINED_PAIRS = 5  # Where the peak or the area is limited too.
# Rows of `PhaseResolvedPulse.table`. The two virtual Zs come before these.
_AMPLITUDE_ROW = 2
_QUADRATURE_ROW = 3
_FIRST_SHAPE_ROW = 4
# The number of harmonics and the weight of the penalty, for a trial fit and for each refinement.
_TRIAL = (1, 1e-2)
_REFINEMENTS = ((3, 1e-4), (5, 1e-5), (8, 1e-5))
_EASY_PERIODS = 1.3  # From this length up, the plain corrected pulse is a good start.
_CARRIER_PERIODS = 0.9  # Below this length, only the waveforms without a carrier are tried.
_GOOD_WAVEFORM = 3e-7
_SHORTENING = 0.9
_PARAMETERS = ("amplitude", "quadrature", "shape")
_PENALTY_TIMES = 35
# In Larmor periods. The long taper leaks less; the short one leaves more of a brief pulse usable.
_TAPERS = (0.2, 0.05)


def fit_phase_resolved(propagator: Propagator, request: Request) -> Candidate:
    """The best `PhaseResolvedPulse` found, with its error at the worst carrier phase."""
    # A smaller rotation is easy in less time; the power is empirical.
    easy_periods = _EASY_PERIODS * (abs(request.angle) / math.pi) ** 0.6
    is_brief = request.duration * propagator.frequency < easy_periods
    tapers = [periods / propagator.frequency for periods in (_TAPERS[1:] if is_brief else _TAPERS)]
    with_carrier = ([_trial(propagator, request, taper)] for taper in tapers)
    periods = request.duration * propagator.frequency
    if periods > _EASY_PERIODS:
        return loop.search(with_carrier, _GOOD_ENOUGH)
    without_carrier = trial_waveforms(propagator, request)
    if periods < _CARRIER_PERIODS:
        return loop.search(without_carrier, _GOOD_WAVEFORM)
    return loop.search(itertools.chain(with_carrier, without_carrier), _GOOD_ENOUGH)


def _trial(propagator: Propagator, request: Request, taper: float) -> Candidate:
    """Follow a rough solution down from an easy length, past the local minima of short gates."""
    longer = replace(request, duration=max(request.duration, _EASY_PERIODS / propagator.frequency))
    plain = fit_protocol(propagator, replace(longer, method="quadrature")).gate
    is_constrained = request.max_peak or request.preferred_peak or request.zero_area
    pairs = max(
        min(_CONSTRAINED_PAIRS if is_constrained else _SHAPE_PAIRS, request.most_terms()), 1
    )
    origin = np.zeros(_FIRST_SHAPE_ROW + 2 * pairs)
    origin[_AMPLITUDE_ROW] = plain.amplitude / longer.rwa_amplitude
    origin[_QUADRATURE_ROW] = 2 * math.pi * plain.quadrature / longer.duration
    table = np.zeros_like(origin)
    while True:
        problem = ResolvedProblem(propagator, longer, taper, origin)
        table, cost = loop.local_minimum(problem, table, problem.stage(*_TRIAL))
        if longer == request:
            return problem.judged(table, cost)
        longer = replace(request, duration=max(request.duration, _SHORTENING * longer.duration))


class ResolvedProblem(Problem):
    """The rows are those of `PhaseResolvedPulse.table`, scaled, less the constant `origin`."""

    check_phases = 64
    aim = 2e-9

    def __init__(
        self, propagator: Propagator, request: Request, taper: float, origin: Array
    ) -> None:
        self.propagator = propagator
        self.request = request
        self.target = rx(request.angle)
        self.origin = origin
        self.taper = taper
        self.scales = np.ones_like(origin)
        self.scales[_AMPLITUDE_ROW] = request.rwa_amplitude
        self.scales[_QUADRATURE_ROW] = request.duration / (2 * math.pi)

    def stage(self, harmonics: int, penalty: float) -> Stage:
        """A fit of every row but a_0, which would only repeat the amplitude."""
        free = [row for row in range(len(self.origin)) if row != _FIRST_SHAPE_ROW]
        return Stage(free, 25, penalty=penalty, terms=2 * harmonics + 1)

    def refinement(self, step: int, error: float) -> Stage | None:
        return self.stage(*_REFINEMENTS[step]) if step < len(_REFINEMENTS) else None

    def gate(self, table: Array) -> PhaseResolvedPulse:
        series = table * self.scales[:, None]
        series[:, 0] += self.origin * self.scales
        request, period = self.request, self.propagator.period
        pulse = PhaseResolvedPulse.from_table(
            request.duration, self.taper, period, series, envelope=request.envelope
        )
        return request.within_peak(pulse, self.propagator.frequency)

    def basis(self, rows: int, terms: int) -> Array:
        waves = fourier.basis(self._phases(terms), terms, self.propagator.period)
        return waves[:, None] * np.ones((rows, 1))

    def regularisation(self, stage: Stage) -> Array:
        harmonics = (np.arange(stage.terms, dtype=float) + 1) // 2
        return stage.penalty * (1 + harmonics)

    def residuals(self, values: Array, stage: Stage) -> list[Linearised]:
        request = self.request
        phases = self._phases(stage.terms)
        resolved = self._resolved((self.origin + values) * self.scales)
        gradient = self.propagator.resolved_gradient(resolved, phases)
        parts: list[Linearised] = list(zip(*error_residuals(gradient, self.target), strict=True))
        if request.max_peak or request.preferred_peak or request.zero_area:
            parts = list(map(stacked, parts, map(self._penalties, resolved, phases)))
        return [(own, (by_row * self.scales)[:, stage.free]) for own, by_row in parts]

    def columns(self, gate: PhaseResolvedPulse, phases: Array) -> ComplexArray:
        values = fourier.basis(phases, len(gate.amplitude), gate.period) @ gate.table().T
        return self.propagator.resolved_columns(self._resolved(values), phases)

    def _resolved(self, values: Array) -> list[ResolvedPulse]:
        """The pulse and virtual Zs for each row of values in SI units."""
        duration, envelope = self.request.duration, self.request.envelope
        return [resolved_from_values(duration, self.taper, envelope, row) for row in values]

    def _phases(self, terms: int) -> Array:
        """The fitted carrier phases. The error has twice the harmonics of the series."""
        return fourier.grid(2 * terms + 2, self.propagator.period)

    def _penalties(self, resolved: ResolvedPulse, phase: float) -> Linearised:
        """The residuals of the signal's peak and area at one phase, with derivatives by row."""
        request = self.request
        times = np.linspace(0, request.duration, _PENALTY_TIMES)
        moves = signal_derivatives(resolved.pulse, _PARAMETERS, times, self.propagator.frequency)
        moves *= np.exp(1j * (phase + resolved.z_before))
        signal = resolved.pulse.amplitude * moves[0]  # It is linear in the amplitude.
        by_rows = np.vstack([1j * signal, 0 * signal, moves])  # The virtual Zs come first.

        excess, of_excess = request.peak_residuals(signal, by_rows)
        area_weight = AREA_WEIGHT * request.zero_area * 2 * math.pi * times[1]
        return (
            np.append(excess, area_weight * signal.real.sum()),
            np.vstack([of_excess, area_weight * by_rows.real.sum(axis=1)]),
        )
