"""Gates that are shorter than a Larmor period, as real waveforms with no carrier.

So short a pulse holds no whole cycle of a carrier, and a plain pulse is no start for it. The fitted
signal is instead a sum of a few fixed functions that vanish smoothly at both ends,

    D(t) = sum_k a_k(c) sin(pi t / T) sin(k pi t / T),

followed by a virtual Z. The coefficients are Fourier series in the starting carrier phase c.

An X needs no such series. One fixed waveform flips the qubit about an axis that is fixed in the
lab, which in the logical frame is an X and a Z by 2c. Its virtual Z undoes that, and so reflects c.

The result is an ordinary `PhaseResolvedPulse`, whose envelopes I and Q undo its carrier.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.special import eval_chebyu

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.fits import loop
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage
from qiskit_lowfreq.design.least_squares import (
    Linearised,
    error_residuals,
    stacked,
)
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.pulses.derivatives import signal_derivatives
from qiskit_lowfreq.pulses.phase_resolved import (
    PhaseResolvedPulse,
    ResolvedPulse,
    resolved_from_values,
)
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.gradients.drive_frame import Tangents, drive_frame_gradient
from qiskit_lowfreq.solvers.playing import play_resolved
from qiskit_lowfreq.solvers.propagator import Propagator

_FUNCTIONS = (8, 8, 12, 12)  # In each round. More of them can steer clear of near upper levels.
_STARTS = 4  # In each round.
# The highest harmonic of the carrier phase and the weight of the penalty, at each stage.
_TRIAL = ((1, 3e-2), (3, 1e-2))
_FOLLOW_UP = ((5, 3e-3), (7, 3e-4))
_REFINEMENTS = ((7, 3e-5), (11, 1e-5), (15, 1e-5))
_TIMES = 129
# Of the length. A charge drive acts by its slope, whose kink at both ends would cause leakage.
_CHARGE_TAPER = 0.1


def trial_waveforms(propagator: Propagator, request: Request) -> Iterator[list[Candidate]]:
    """Rounds of trial fits for `loop.search`, each the best of a few random starts."""
    hamiltonian = propagator.hamiltonian
    # Two levels are quick, and nearly right, unless a charge drive borrows from the given levels.
    levels = 2 if propagator.cluster.qubits[0]._untruncated else hamiltonian.levels
    truncated = replace(propagator, hamiltonian=hamiltonian.truncated(levels))
    random = np.random.default_rng(0)
    for functions in _FUNCTIONS:
        rough = WaveformProblem(truncated, request, functions)
        trials = [_through(_TRIAL, rough, rough.random_start(random)) for _ in range(_STARTS)]
        best = _through(_FOLLOW_UP, rough, loop.lowest(trials).table)
        yield [WaveformProblem(propagator, request, functions).judged(best.table, best.error)]


def _through(
    stages: tuple[tuple[int, float], ...], problem: WaveformProblem, table: Array
) -> Candidate:
    """Fit a table at each stage in turn. The result is ranked by its cost."""
    for harmonic, penalty in stages:
        table, cost = loop.local_minimum(problem, table, problem.stage(harmonic, penalty))
    return Candidate(problem, table, cost)


class WaveformProblem(Problem):
    """Row 0 is the virtual Z in radians. The others are the waveform's coefficients."""

    check_phases = 64
    aim = 2e-8

    def __init__(self, propagator: Propagator, request: Request, functions: int) -> None:
        self.propagator = propagator
        self.request = request
        self.target = rx(request.angle)
        self.is_flip = request.is_flip
        self.amplitude = 1 / request.duration
        self.taper = _CHARGE_TAPER * request.duration * propagator.hamiltonian.in_flux_form
        self.times = np.linspace(0, request.duration, _TIMES)
        self.shapes = self._shapes(min(functions, request.most_terms()))

    def stage(self, harmonic: int, penalty: float) -> Stage:
        """A fit of all rows, with the harmonics of the carrier phase up to this one."""
        terms = harmonic + 1 if self._has_parity else 2 * harmonic + 1
        free = range(1 + len(self.shapes))
        return Stage(free, 30, penalty=penalty, terms=1 if self.is_flip else terms)

    def refinement(self, step: int, error: float) -> Stage | None:
        return self.stage(*_REFINEMENTS[step]) if step < len(_REFINEMENTS) else None

    def random_start(self, random: np.random.Generator) -> Array:
        """A table for the first stage, with signals about as strong as an uncorrected pulse."""
        stage = self.stage(*_TRIAL[0])
        table = random.normal(0, 0.2, (len(stage.free), stage.terms))
        table[0] = 0.0
        return table

    def basis(self, rows: int, terms: int) -> Array:
        return self._basis(self._phases(terms), rows, terms)

    def regularisation(self, stage: Stage) -> Array:
        weights = np.full((len(stage.free), 1), stage.penalty)
        weights[0] *= 1e-2
        return weights

    def residuals(self, values: Array, stage: Stage) -> list[Linearised]:
        phases = self._phases(stage.terms)
        frequency = self.propagator.frequency
        resolved = self._resolved(self._parameters(values, phases))

        def signals(times: Array) -> ComplexArray:
            return np.multiply.outer(np.exp(-1j * phases), self._moves(times))

        first, last = np.zeros((2, *values.shape, 1))
        last[:, 0] = 1.0
        gradient = drive_frame_gradient(
            self.propagator.hamiltonian,
            play_resolved(resolved, phases, frequency),
            Tangents(signals, first, last),
            self.propagator.tolerance,
        )
        parts: list[Linearised] = list(zip(*error_residuals(gradient, self.target), strict=True))
        if self.request.max_peak or self.request.preferred_peak:
            moves = self._moves(self.times)
            peaks = [self.request.peak_residuals(each @ moves, moves) for each in values]
            parts = list(map(stacked, parts, peaks))
        return parts

    def gate(self, table: Array) -> PhaseResolvedPulse:
        period = math.pi if self._has_parity and not self.is_flip else 2 * math.pi
        # Undoing the carrier's phase raises the highest harmonic by one.
        terms = table.shape[1] + (1 if period == math.pi else 2)
        phases = fourier.grid(terms, period)
        values = (self._basis(phases, *table.shape) * table).sum(axis=-1)
        series = fourier.series(self._parameters(values, phases)).T
        series[2, 1:] = 0.0
        request = self.request
        pulse = PhaseResolvedPulse.from_table(
            request.duration, self.taper, period, series, envelope=request.envelope
        )
        pulse = replace(pulse, reflects_phase=self.is_flip)
        return request.within_peak(pulse, self.propagator.frequency)

    def columns(self, gate: PhaseResolvedPulse, phases: Array) -> ComplexArray:
        return self.propagator.resolved_columns(list(map(gate.at, phases)), phases)

    @property
    def _has_parity(self) -> bool:
        return self.propagator.period == math.pi

    def _phases(self, terms: int) -> Array:
        """The fitted carrier phases. A flip is the same at all of them."""
        return np.zeros(1) if self.is_flip else fourier.grid(2 * terms + 2, self.propagator.period)

    def _basis(self, phases: Array, rows: int, terms: int) -> Array:
        """With parity, half a turn of the carrier negates the waveform and keeps the virtual Z."""
        periodic = fourier.basis(phases, terms, self.propagator.period)
        if self.is_flip or not self._has_parity:
            return periodic[:, None] * np.ones((rows, 1))
        all_harmonics = fourier.basis(phases, 2 * terms + 1, 2 * math.pi)
        odd = all_harmonics[:, (np.arange(2 * terms + 1) + 1) // 2 % 2 == 1]
        periodic[:, -1] = 0.0  # This cosine would have no sine.
        return np.stack([periodic, *[odd] * (rows - 1)], axis=1)

    def _parameters(self, values: Array, phases: Array) -> Array:
        """The rows of `PhaseResolvedPulse.table` at each phase, from this problem's rows there."""
        shapes = np.exp(1j * phases)[:, None] * (values[:, 1:] @ self.shapes)  # I + iQ
        shapes[:, 0] -= 1  # A `shape` is added to the plain pulse.
        first_rows = np.zeros((len(phases), 4))
        first_rows[:, 1] = values[:, 0]
        first_rows[:, 2] = self.amplitude
        return np.hstack([first_rows, shapes.view(float)])

    def _resolved(self, parameters: Array) -> list[ResolvedPulse]:
        """For a flip, the one fitted phase is 0, which its reflection leaves as it is."""
        duration, envelope = self.request.duration, self.request.envelope
        return [resolved_from_values(duration, self.taper, envelope, row) for row in parameters]

    def _shape_terms(self, times: Array, count: int) -> ComplexArray:
        """The analytic signal of each in-phase term of `Pulse.shape`, in Hz."""
        request = self.request
        plain = Pulse(request.duration, self.amplitude, taper=self.taper, envelope=request.envelope)
        pulse = plain.replace(shape=[(0, 0)] * count)
        return signal_derivatives(pulse, ["shape"], times, self.propagator.frequency)[::2]

    def _moves(self, times: Array) -> ComplexArray:
        """The analytic signal that each row multiplies, in Hz. It is very nearly real."""
        terms = self._shape_terms(times, self.shapes.shape[1])
        functions = np.tensordot(self.shapes.conj(), terms, axes=1)
        return np.concatenate([np.zeros((1, *times.shape)), functions])

    def _shapes(self, count: int) -> ComplexArray:
        """The terms a + ib of `Pulse.shape` that come nearest to each of the module's functions."""
        terms = self._shape_terms(self.times, count)
        fractions = self.times / self.request.duration
        # sin(k x) / sin(x), times the envelope sin^2(x) with its taper, or whichever is asked for.
        ratios = eval_chebyu(np.arange(count)[:, None], np.cos(np.pi * fractions))
        wanted = np.abs(terms[0]) * ratios
        shapes = np.linalg.lstsq(terms.T, wanted.T, rcond=None)[0].T.conj().astype(complex)
        if not self.request.zero_area:
            return shapes
        fine = np.linspace(0, self.request.duration, 32 * _TIMES)
        areas = (shapes.conj() @ self._shape_terms(fine, count)).real.sum(axis=1)
        return null_space(areas[None]).T @ shapes
