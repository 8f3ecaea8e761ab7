"""What a solver takes, and what it must do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise

MOST_CYCLES = 2000


class Signal(Protocol):
    """A complex signal z(t) in Hz. At a carrier phase, the drive is 2 pi Re[z(t) exp(i phase)].

    It is continuous from 0 to its duration, and smooth between its breakpoints. It need not
    vanish at its ends. Its `frequency` and `peak` only guide the choice of a time step.
    """

    @property
    def duration(self) -> float:
        """In seconds."""

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The times within it at which a derivative jumps, ascending."""

    @property
    def frequency(self) -> float:
        """Roughly that of its carrier, in Hz."""

    @property
    def peak(self) -> float:
        """Roughly its largest size, in Hz."""

    def __call__(self, times: Array) -> ComplexArray:
        """Its values at times from 0 to the duration, both included."""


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
        durations = {signal.duration for signal in self.signals}
        if len(durations) != 1:
            raise ValueError(f"signals in a batch must share one duration, got {sorted(durations)}")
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
        """The start, the breakpoints and the end."""
        return np.array([0.0, *self.signals[0].breakpoints, self.duration])

    def subset(self, rows: Sequence[int], columns: slice = slice(None)) -> Drives:
        """Some of the signals, at some of their phases."""
        return Drives([self.signals[row] for row in rows], self.phases[list(rows), columns])

    def values(self, times: Array) -> Array:
        """D / 2 pi in Hz at a list of times: (signals, phases, times)."""
        analytic = np.array([signal(times) for signal in self.signals])
        return (analytic[:, None] * np.exp(1j * self.phases)[..., None]).real


class Channels(NamedTuple):
    """Noisy evolution, as a weak decay that is followed by the noise-free propagator.

    Attributes:
        unitaries: Of shape (..., levels, levels).
        decays: Packed channels near the identity: (..., levels^2, levels^2). See `packing`.
    """

    unitaries: ComplexArray
    decays: Array


class Solver(Protocol):
    """Evolves in the lab frame, in the Hamiltonian's own form and gauge.

    Every entry of a result is within `tolerance`. The leading axes are (signals, phases).
    """

    def unitaries(
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: int
    ) -> ComplexArray:
        """The first columns of each propagator: (signals, phases, levels, columns)."""

    def channels(
        self, hamiltonian: Hamiltonian, noise: Noise, drives: Drives, tolerance: float
    ) -> Channels:
        """The Lindblad evolution."""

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
        steps, coefficients). Here `tolerance` is for one step.
        """

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Noise,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """The same for packed states (inputs, levels^2, drives) with T1 and T2, in place."""
