"""Pulses as a solver's drives, with the carrier phases that define their drive frame.

A solver works in the lab frame and knows only signals. `play` gives it those of a gate, and keeps
the carrier phases before and after the gate, from which `frames` makes the drive frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.interface import Drives


@dataclass(frozen=True)
class PulseSignal:
    """The `Signal` of a pulse whose frame runs at `frequency` Hz."""

    pulse: Pulse
    frequency: float

    @property
    def duration(self) -> float:
        """The pulse's length in seconds."""
        return self.pulse.duration

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The times in seconds at which a derivative of the envelope jumps."""
        return tuple(self.duration * fraction for fraction in self.pulse.envelope.breakpoints)

    @property
    def peak(self) -> float:
        """Roughly the signal's largest size, in Hz."""
        quadrature_share = math.pi * abs(self.pulse.quadrature) / self.duration
        return abs(self.pulse.amplitude) * max(1.0, quadrature_share)

    def __call__(self, times: Array) -> ComplexArray:
        # A pulse is already off at its duration, and a solver wants the limit from within.
        within = np.clip(times, 0.0, math.nextafter(self.duration, 0.0))
        return self.pulse.analytic_signal(within, self.frequency)


class Played(NamedTuple):
    """A batch of gates.

    Attributes:
        drives: Their signals.
        first_phases: The running carrier phase before each gate: (signals, phases).
        last_phases: The same after it, virtual Zs included.
    """

    drives: Drives
    first_phases: Array
    last_phases: Array


def play(pulse: AnyPulse, phases: Array, frequency: float) -> Played:
    """A fixed or phase-resolved gate at each carrier phase, in a frame at `frequency` Hz."""
    if isinstance(pulse, Pulse):
        return play_fixed([pulse], phases, frequency)
    return play_resolved([pulse.at(phase) for phase in phases], phases, frequency)


def play_fixed(pulses: Sequence[Pulse], phases: Array, frequency: float) -> Played:
    """Pulses of one duration, each at all of the carrier phases."""
    phases = np.broadcast_to(phases, (len(pulses), len(phases)))
    drives = Drives([PulseSignal(pulse, frequency) for pulse in pulses], phases)
    advances = np.array([[pulse.carrier_advance(frequency)] for pulse in pulses])
    return Played(drives, phases, phases + advances)


def play_resolved(resolved: Sequence[ResolvedPulse], phases: Array, frequency: float) -> Played:
    """Pulses with virtual Zs, each at its own carrier phase."""
    first_phases = phases[:, None]
    own_phases = first_phases + [[item.z_before] for item in resolved]
    drives = Drives([PulseSignal(item.pulse, frequency) for item in resolved], own_phases)
    advances = [[item.pulse.carrier_advance(frequency) + item.z_after] for item in resolved]
    return Played(drives, first_phases, own_phases + advances)
