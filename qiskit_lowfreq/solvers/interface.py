"""The contract between the solvers and the rest of the package.

A solver takes a `Hamiltonian`, a batch of `Drives` and perhaps collapse operators, and evolves in
the lab frame. It knows nothing of pulses or gates: `playing` turns those into drives, and `frames`
takes the results to the drive frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator

MOST_CYCLES = 2000

# Which columns of a propagator are wanted: the first so many, or those of the listed levels.
Columns = int | tuple[int, ...]


def column_levels(columns: Columns) -> list[int]:
    """The levels from which the wanted columns start."""
    return list(columns if isinstance(columns, tuple) else range(columns))


class Signal(Protocol):
    """A complex signal z(t) in Hz. At a carrier phase, the drive is 2 pi Re[z(t) exp(i phase)].

    It is continuous from 0 to its duration, and smooth between its breakpoints. It need not
    vanish at its ends. Its `frequency` and `peak` only guide the choice of a time step.

    For a Hamiltonian with several ports it has one value for each port; see `PortSignals`.
    """

    @property
    def duration(self) -> float:
        """The signal's length in seconds."""

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The times in seconds at which a derivative of the signal jumps, ascending."""

    @property
    def frequency(self) -> float:
        """Roughly the frequency of the signal's carrier, in Hz."""

    @property
    def peak(self) -> float:
        """Roughly the signal's largest magnitude, in Hz."""

    def __call__(self, times: Array) -> ComplexArray:
        """The signal's values at times from 0 to the duration, both included.

        They have the shape of `times`, with an axis of ports in front if there are several.
        """


@dataclass(frozen=True)
class PortSignals:
    """One `Signal` made of a signal for each port, all of one duration.

    A batch's carrier phase turns them all together. A phase between two ports is a part of their
    signals.
    """

    signals: tuple[Signal, ...]

    def __post_init__(self) -> None:
        _check_durations(self.signals)

    @property
    def duration(self) -> float:
        """The signals' duration in seconds."""
        return self.signals[0].duration

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The breakpoints of all the ports' signals, in seconds and in order."""
        return tuple(sorted({time for signal in self.signals for time in signal.breakpoints}))

    @property
    def frequency(self) -> float:
        """The frequency of the fastest carrier, in Hz."""
        return max(signal.frequency for signal in self.signals)

    @property
    def peak(self) -> float:
        """The peak of the strongest signal, in Hz."""
        return max(signal.peak for signal in self.signals)

    def __call__(self, times: Array) -> ComplexArray:
        """The values in Hz, of shape (ports, *times.shape)."""
        return np.array([signal(times) for signal in self.signals])


def _check_durations(signals: Sequence[Signal]) -> None:
    durations = {signal.duration for signal in signals}
    if len(durations) != 1:
        raise ValueError(f"signals in a batch must share one duration, got {sorted(durations)}")


@dataclass(frozen=True)
class Drives:
    """A batch of drives: each signal at each of its carrier phases.

    Attributes:
        signals: Signals of one duration, with the same breakpoints.
        phases: Their carrier phases at t = 0, of shape (signals, phases).
    """

    signals: Sequence[Signal]
    phases: Array

    def __post_init__(self) -> None:
        _check_durations(self.signals)
        if self.duration * self.frequency > MOST_CYCLES:
            raise ValueError(
                f"duration must be at most {MOST_CYCLES} Larmor periods "
                f"({MOST_CYCLES / self.frequency:.3g} s) to be simulated, got {self.duration:g}"
            )

    @property
    def duration(self) -> float:
        """The signals' duration in seconds."""
        return self.signals[0].duration

    @property
    def frequency(self) -> float:
        """Roughly the carriers' frequency in Hz."""
        return self.signals[0].frequency

    @property
    def edges(self) -> Array:
        """The times in seconds of the signals' start, their breakpoints and their end."""
        return np.array([0.0, *self.signals[0].breakpoints, self.duration])

    def subset(self, rows: Sequence[int], columns: slice = slice(None)) -> Drives:
        """Some of the signals, at some of their phases."""
        return Drives([self.signals[row] for row in rows], self.phases[list(rows), columns])

    def values(self, times: Array) -> Array:
        """D / 2 pi in Hz: (signals, phases, times), or (signals, phases, ports, times)."""
        analytic = np.array([signal(times) for signal in self.signals])
        carriers = np.exp(1j * self.phases).reshape(self.phases.shape + (1,) * (analytic.ndim - 1))
        return (analytic[:, None] * carriers).real


class Channels(NamedTuple):
    """Noisy evolution, as a weak decay that is followed by the noise-free propagator.

    Attributes:
        unitaries: The noise-free propagators, of shape (..., levels, levels).
        decays: Packed channels near the identity: (..., levels^2, levels^2). See `packing`.
    """

    unitaries: ComplexArray
    decays: Array


class Solver(Protocol):
    """Evolves in the lab frame, in the Hamiltonian's own form and gauge.

    Every entry of a result is within `tolerance`. The leading axes are (signals, phases).
    """

    def unitaries(
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: Columns
    ) -> ComplexArray:
        """The wanted columns of each propagator: (signals, phases, levels, columns)."""

    def channels(
        self, hamiltonian: Hamiltonian, noise: Dissipator, drives: Drives, tolerance: float
    ) -> Channels:
        """The solution of the Lindblad equation, with the noise's collapse operators L:

        d rho / dt = -i [H(t), rho] + sum_L (L rho L^+ - {L^+ L, rho} / 2)
        """

    def step_kets(
        self,
        hamiltonian: Hamiltonian,
        drives: Array,
        step: float,
        kets: ComplexArray,
        tolerance: float,
    ) -> ComplexArray:
        """Evolve kets (drives, levels, columns) through equal steps of `step` seconds.

        `drives` holds each step's coefficients, as from `stepping.project` but real: (drives,
        steps, ports * coefficients). Here `tolerance` is for one step.
        """

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Dissipator,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """Evolve packed density matrices in place through equal steps, with noise.

        `states` has the shape (inputs, levels^2, drives). `drives`, `step` and `tolerance` are as
        for `step_kets`.
        """
