"""Renders the signal of a sequence of pulses, for the exports, the plots and the solvers alike.

On a grid of time steps, each distinct gate is evaluated only once, with its predistortion, as a
`Template`: a Fourier series in the carrier phase, or for a family a Chebyshev series in the angle.
`GridSignal` then adds up copies of the templates. Within a step the signal is given by its first
Legendre coefficients, or by its value in the middle, which is the sample that an instrument plays.
The inverse of an amplifier is not linear, so no template holds it: it acts on the sum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.line.amplifier import largest_output
from qiskit_lowfreq.pulses.predistortion import check_has_envelope, copies, undone_amplifier
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses, gate_signal
from qiskit_lowfreq.pulses.series import chebyshev, fourier

_NODES, _WEIGHTS = legendre.leggauss(8)
_TOLERANCE = 1e-12  # Of the series in the phase or the angle, as a share of the signal's peak.
_MOST_PHASES = 1024


class Sampling(NamedTuple):
    """A grid of time steps, and how a signal is given within each step.

    Attributes:
        rate: Steps per second.
        coefficients: Legendre coefficients in a step, or None for the value in its middle.
        offset: How many steps after the start of step 0 the pulse starts, from 0 to 1.
    """

    rate: float
    coefficients: int | None = None
    offset: float = 0.0


class Template(NamedTuple):
    """The analytic signal in Hz, as a sum over harmonics exp(i k c) of the carrier phase c.

    For a family, term n is also multiplied by term n of `chebyshev.basis` at the angle.

    Attributes:
        values: Each term's coefficients in each time step, of shape (terms, steps, coefficients).
        harmonics: Each term's k.
        first: The step of the first value, which is negative where a predistortion leads.
    """

    values: ComplexArray
    harmonics: IndexArray
    first: np.int64

    @property
    def stop(self) -> int:
        """The step after the last value."""
        return int(self.first) + self.values.shape[1]

    def at(self, phases: Array) -> ComplexArray:
        """One gate's signal in Hz at carrier phases of any shape: (..., steps, coefficients)."""
        waves = np.exp(1j * np.multiply.outer(phases, self.harmonics))
        return np.tensordot(waves, self.values, axes=1)


class GridSignal:
    """The signal that is sent for some pulses, predistortion included, on a grid of time steps.

    Args:
        pulses: What is played.
        rate: The number of samples per second in which `pulses.starts` is counted.
        sampling: The grid. Its step 0 starts with sample 0.

    Attributes:
        firsts: The first step of each pulse's signal.
        stops: The step after its last.
        earliest: The first step of that pulse or of any later one.
        amplifier: The amplifier that the pulses' predistortion undoes, if any.
    """

    def __init__(self, pulses: Pulses, rate: float, sampling: Sampling) -> None:
        steps_per_sample = round(sampling.rate / rate)
        if sampling.rate == steps_per_sample * rate:
            rotations, indices, starts, phases, angles = pulses
            starts = starts * steps_per_sample
            templates = [_template(_key(rotation, sampling)) for rotation in rotations]
            families = [rotation.pulse._takes_angle for rotation in rotations]
        else:
            # Pulses then start between steps, and each such offset has a template of its own.
            rotations, indices, starts, phases, angles = pulses.expanded()
            positions = starts * sampling.rate / rate
            starts = np.floor(positions).astype(int)
            pairs = np.column_stack([indices, positions - starts])
            kinds, indices = np.unique(pairs, axis=0, return_inverse=True)
            templates = [
                template(rotations[int(index)], sampling._replace(offset=offset))
                for index, offset in kinds
            ]
            families = [False] * len(templates)
        leads = np.array([each.first for each in templates], dtype=int)
        reaches = np.array([each.stop for each in templates], dtype=int)
        self.amplifier = undone_amplifier(each.predistortion for each in rotations)
        self._templates = templates
        self._is_family = families
        self._angles = angles
        self._indices = indices.ravel()
        self._phases = phases if phases.ndim == 2 else phases[:, None]
        self._coefficients = sampling.coefficients or 1
        self.firsts = starts + leads[self._indices]
        self.stops = starts + reaches[self._indices]
        # Predistorted pulses overlap, so only these bounds on them are sure to ascend.
        self.earliest = np.minimum.accumulate(self.firsts[::-1])[::-1]
        self._latest = np.maximum.accumulate(self.stops)

    def render(self, first: int, stop: int, analytic: bool = False) -> NDArray[Any]:
        """The drive D / 2 pi in Hz, from step `first` to before step `stop`.

        Returns:
            An array of shape (signals, steps, coefficients). With `analytic`, it holds the complex
                signal, whose real part is the drive.
        """
        if analytic:
            check_has_envelope(self.amplifier)
        shape = (self._phases.shape[1], stop - first, self._coefficients)
        signals = np.zeros(shape, dtype=complex if analytic else float)
        earliest_pulse = self._latest.searchsorted(first, "right")
        near = np.arange(earliest_pulse, self.earliest.searchsorted(stop))
        for index in np.unique(self._indices[near]):
            values, harmonics, _ = self._templates[index]
            pulses = near[self._indices[near] == index]
            # exp(i k c) z = cos(k c) z + sin(k c) i z, in which the weights are real.
            turns = np.multiply.outer(self._phases[pulses], harmonics)
            weights = np.concatenate([np.cos(turns), np.sin(turns)], axis=2)
            if self._is_family[index]:
                weights *= np.tile(chebyshev.basis(self._angles[pulses], len(values)), 2)[:, None]
            terms = np.concatenate([values, 1j * values])
            terms = terms.view(float) if analytic else np.ascontiguousarray(terms.real)
            _add(signals.view(float), terms, weights, self.firsts[pulses] - first)
        return signals if self.amplifier is None else pointwise(self.amplifier.inverse, signals)


def pointwise(function: Callable[[Array], Array], signals: Array) -> Array:
    """A function of a signal's value at each instant, in the signal's own form and shape.

    The last axis of `signals` holds a sample, or a step's Legendre coefficients. These are
    evaluated at the Gauss nodes, and the function's values there are projected back.
    """
    count = signals.shape[-1]
    if count == 1:
        return function(signals)
    shapes = legendre.legvander(_NODES, count - 1)
    projection = shapes * _WEIGHTS[:, None] * (np.arange(count) + 0.5)
    return function(signals @ shapes.T) @ projection


def template(rotation: Rotation, sampling: Sampling) -> Template:
    """The cached template of a gate at its own angle, sent through its predistortion's taps."""
    return _template(_key(rotation.at(rotation.angle), sampling))


def _key(rotation: Rotation, sampling: Sampling) -> tuple[Rotation, Sampling]:
    """What a template depends on."""
    return rotation._replace(angle=0.0, axis=0.0, qubit=None), sampling


def peak_in_a_train(rotation: Rotation) -> float:
    """A bound on a gate's sent signal in Hz, with the tails of equal gates on either side added.

    For a family it is the largest over its `members`. It is infinite if the amplifier of the gate's
    predistortion cannot put the signal out.
    """
    peak = max(map(filtered_peak, rotation.members()))
    amplifier = rotation.amplifier
    if amplifier is None:
        return peak
    return float(amplifier.inverse(peak)) if peak <= amplifier.saturation else math.inf


def headroom_in_a_train(rotation: Rotation, full_scale: float) -> float:
    """The factor by which a gate can grow until it clips at `full_scale` Hz, or saturates.

    With an amplifier this is not `full_scale / peak_in_a_train`, since the sent peak grows faster
    than the pulse. `full_scale` may be infinite.
    """
    peak = max(map(filtered_peak, rotation.members()))
    return largest_output(rotation.amplifier, full_scale) / max(peak, 1.0)


def filtered_peak(rotation: Rotation) -> float:
    """`peak_in_a_train` after the taps, and before the inverse of any amplifier."""
    steps = max(64, math.ceil(32 * rotation.frame_frequency * rotation.pulse.duration))
    own = template(rotation, Sampling(steps / rotation.pulse.duration))
    sizes = np.abs(own.at(fourier.grid(16, 2 * math.pi))[..., 0]).max(axis=0)
    # In a train, steps that are a whole pulse apart fall on one another.
    overlapped = np.bincount(np.arange(len(sizes)) % steps, sizes)
    return float(overlapped.max())


@compiled
def _add(signals: Array, terms: Array, weights: Array, firsts: IndexArray) -> None:
    """Add sum_t weights[pulse, signal, t] terms[t] to each signal, from step firsts[pulse] on."""
    width = signals.shape[2]
    flat_signals = signals.reshape(len(signals), -1)
    flat_terms = terms.reshape(len(terms), -1)
    for pulse, first in enumerate(firsts * width):
        start = max(-first, 0)
        stop = max(min(flat_terms.shape[1], flat_signals.shape[1] - first), start)
        for signal in range(len(signals)):
            target = flat_signals[signal, first + start : first + stop]
            for term in range(len(terms)):
                source = flat_terms[term, start:stop]
                weight = weights[pulse, signal, term]
                for entry in range(len(source)):
                    target[entry] += weight * source[entry]


@BoundedCache
def _template(key: tuple[Rotation, Sampling]) -> Template:
    rotation, sampling = key
    pulse = rotation.pulse
    weights, delays = copies(rotation.predistortion)
    # Split each copy's delay into whole steps and a fraction. Rounding makes equal ones compare so.
    whole, parts = np.divmod(np.round(delays * sampling.rate, 9), 1)
    carried, fractions = np.divmod(np.round(parts, 9) + sampling.offset, 1)
    shifts = (whole + carried).astype(int)
    length = math.ceil(fractions.max() + pulse.duration * sampling.rate - 1e-9)
    kinks = pulse.duration * sampling.rate * np.array([0, *pulse.envelope.breakpoints, 1])

    def signal_at(phase: float, angle: float = math.pi) -> ComplexArray:
        """The signal without the factor exp(i phase), so that it has the pulse's own period."""
        signal = gate_signal(rotation.at(angle), phase)
        total = np.zeros((np.ptp(shifts) + length, sampling.coefficients or 1), dtype=complex)
        # Copies that are whole steps apart share their values.
        for fraction in np.unique(fractions):
            values = on_steps(signal, kinks, sampling._replace(offset=fraction), length)
            same = fractions == fraction
            comb = np.bincount(shifts[same] - shifts[0], weights[same], np.ptp(shifts) + 1)
            total += np.array([np.convolve(column, comb) for column in values.T]).T
        return total * np.exp(-1j * phase)

    if not (pulse._takes_angle or pulse._follows_phase):
        return Template(signal_at(0.0)[None], np.ones(1, dtype=np.int64), shifts[0])

    peak = np.abs(signal_at(0.0)).max() or 1.0
    if pulse._takes_angle:
        series = chebyshev.converged_series(
            lambda angle: signal_at(0.0, angle)[None], _TOLERANCE * peak
        )[:, 0]
        needed = np.flatnonzero(np.abs(series).max(axis=(1, 2)) >= _TOLERANCE * peak / 10)
        terms = 1 + needed.max(initial=0)
        return Template(series[:terms], np.ones(terms, dtype=np.int64), shifts[0])

    def sample(phases: Array) -> list[ComplexArray]:
        return [np.array([signal_at(phase) for phase in phases])]

    period = pulse._phase_period
    (samples,) = fourier.converged_samples(sample, period, [_TOLERANCE * peak], _MOST_PHASES)
    count = len(samples)
    series = np.fft.fft(samples, axis=0) / count
    matters = np.abs(series).max(axis=(1, 2)) >= _TOLERANCE * peak / 10
    matters[0] = True
    orders = np.rint(np.fft.fftfreq(count, 1 / count) * 2 * math.pi / period).astype(np.int64)
    # The carrier itself adds one to each harmonic of the parameters.
    return Template(series[matters], 1 + orders[matters], shifts[0])


def on_steps(
    signal: Callable[[Array], ComplexArray], kinks: Array, sampling: Sampling, length: int
) -> ComplexArray:
    """A gate's signal on the first `length` steps of a grid: (..., steps, coefficients).

    `kinks` are its ends and its breakpoints, in steps from its start. Coefficient m of a step is
    (m + 1/2) times the integral of the signal times P_m(x) over -1 < x < 1, by Gauss quadrature.
    """
    offset = sampling.offset
    if sampling.coefficients is None:
        middles = (np.arange(length) + 0.5 - offset) / sampling.rate
        return signal(middles)[..., None]
    # Integrating each smooth piece apart keeps the coefficients exact where a kink cuts a step.
    edges = np.union1d(np.arange(length + 1), np.minimum(offset + kinks, length))
    widths = np.diff(edges)[:, None]
    steps = edges[:-1].astype(int)
    positions = edges[:-1, None] + widths * (_NODES + 1) / 2
    values = signal((positions - offset) / sampling.rate)
    shapes = legendre.legvander(2 * (positions - steps[:, None]) - 1, sampling.coefficients - 1)
    pieces = np.einsum("...pn,pnm->p...m", values * widths * _WEIGHTS, shapes)
    projected = np.zeros((length, *pieces.shape[1:]), dtype=complex)
    np.add.at(projected, steps, pieces * (np.arange(sampling.coefficients) + 0.5))
    return np.moveaxis(projected, 0, -2)
