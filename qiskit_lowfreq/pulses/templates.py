"""A gate's signal on a grid of time steps, worked out once and then placed at any carrier phase.

Within a step the signal is given by its first Legendre coefficients, or by its value in the
middle, which is the sample that an instrument plays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.phase_resolved import resolve
from qiskit_lowfreq.pulses.predistortion import copies
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation

_NODES, _WEIGHTS = legendre.leggauss(8)
_TOLERANCE = 1e-12  # Of the series in the carrier phase, as a share of the signal's peak.
_MOST_PHASES = 1024
_BATCH = 4096  # Pulses that are placed at once.


class Sampling(NamedTuple):
    """How a signal is given.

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

    Attributes:
        values: Of shape (harmonics, steps, coefficients).
        harmonics: Each k.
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
        """The signal at carrier phases of any shape: (..., steps, coefficients)."""
        waves = np.exp(1j * np.multiply.outer(phases, self.harmonics))
        return np.tensordot(waves, self.values, axes=1)


def template(rotation: Rotation, sampling: Sampling) -> Template:
    """That of a gate's pulse and predistortion."""
    return _template((rotation._replace(angle=0.0, axis=0.0, qubit=None), sampling))


def peak_in_a_train(rotation: Rotation) -> float:
    """A bound on a gate's signal in Hz, with the tails of equal gates on either side added."""
    steps = max(64, math.ceil(32 * rotation.frame_frequency * rotation.pulse.duration))
    own = template(rotation, Sampling(steps / rotation.pulse.duration))
    sizes = np.abs(own.at(fourier.grid(16, 2 * math.pi))[..., 0]).max(axis=0)
    # In a train, steps that are a whole pulse apart fall on one another.
    overlapped = np.bincount(np.arange(len(sizes)) % steps, sizes)
    return float(overlapped.max())


def place(
    signals: NDArray[Any],
    templates: Sequence[Template],
    indices: IndexArray,
    starts: IndexArray,
    phases: Array,
) -> None:
    """Add pulses to signals, in place. A real array takes their real part, which is the drive.

    Args:
        signals: Of shape (signals, steps, coefficients). What falls outside it is left out.
        templates: The distinct pulses.
        indices: Which of them each pulse is.
        starts: The step at which each pulse starts.
        phases: The carrier phase of each pulse in each signal: (pulses, signals).
    """
    for index in np.unique(indices):
        own = templates[index]
        pulses = np.flatnonzero(indices == index)
        for first in range(0, len(pulses), _BATCH):
            batch = pulses[first : first + _BATCH]
            values = own.at(phases[batch])
            values = values if np.iscomplexobj(signals) else values.real
            _add(signals, np.ascontiguousarray(values), starts[batch] + own.first)


@compiled
def _add(signals: NDArray[Any], values: NDArray[Any], firsts: IndexArray) -> None:
    for pulse, first in enumerate(firsts):
        start = max(-first, 0)
        stop = min(values.shape[2], signals.shape[1] - first)
        for signal in range(len(signals)):
            for step in range(start, stop):
                for m in range(signals.shape[2]):
                    signals[signal, first + step, m] += values[pulse, signal, step, m]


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

    def signal_at(phase: float) -> ComplexArray:
        z_before, played, _ = resolve(pulse, phase)
        total = np.zeros((np.ptp(shifts) + length, sampling.coefficients or 1), dtype=complex)
        # Copies that are whole steps apart share their values.
        for fraction in np.unique(fractions):
            values = _on_steps(played, rotation.frame_frequency, sampling, fraction, length)
            same = fractions == fraction
            comb = np.bincount(shifts[same] - shifts[0], weights[same], np.ptp(shifts) + 1)
            total += np.array([np.convolve(column, comb) for column in values.T]).T
        return total * np.exp(1j * z_before)

    if isinstance(pulse, Pulse):
        return Template(signal_at(0.0)[None], np.ones(1, dtype=np.int64), shifts[0])

    def sample(phases: Array) -> list[ComplexArray]:
        return [np.array([signal_at(phase) for phase in phases])]

    peak = np.abs(signal_at(0.0)).max() or 1.0
    (samples,) = fourier.converged_samples(sample, pulse.period, [_TOLERANCE * peak], _MOST_PHASES)
    count = len(samples)
    series = np.fft.fft(samples, axis=0) / count
    matters = np.abs(series).max(axis=(1, 2)) >= _TOLERANCE * peak / 10
    matters[0] = True
    orders = np.rint(np.fft.fftfreq(count, 1 / count) * 2 * math.pi / pulse.period).astype(np.int64)
    # The carrier itself adds one to each harmonic of the parameters.
    return Template(series[matters], 1 + orders[matters], shifts[0])


def _on_steps(
    pulse: Pulse, frequency: float, sampling: Sampling, offset: float, length: int
) -> ComplexArray:
    """A pulse that starts `offset` steps into the first of `length`: (steps, coefficients)."""
    if sampling.coefficients is None:
        middles = (np.arange(length) + 0.5 - offset) / sampling.rate
        return pulse.analytic_signal(middles, frequency)[:, None]
    # Integrating each smooth piece apart keeps the coefficients exact where a kink cuts a step.
    kinks = offset + pulse.duration * sampling.rate * np.array([0, *pulse.envelope.breakpoints, 1])
    edges = np.union1d(np.arange(length + 1), np.minimum(kinks, length))
    widths = np.diff(edges)[:, None]
    steps = edges[:-1].astype(int)
    positions = edges[:-1, None] + widths * (_NODES + 1) / 2
    values = pulse.analytic_signal((positions - offset) / sampling.rate, frequency)
    shapes = legendre.legvander(2 * (positions - steps[:, None]) - 1, sampling.coefficients - 1)
    pieces = np.einsum("pn,pnm->pm", values * widths * _WEIGHTS, shapes)
    projected = np.zeros((length, sampling.coefficients), dtype=complex)
    np.add.at(projected, steps, pieces * (np.arange(sampling.coefficients) + 0.5))
    return projected
