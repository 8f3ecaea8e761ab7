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
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.pulses.gate_definition import GateDefinition
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers.interface import Drives, PortSignals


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
        drives: The gates' signals, with their carrier phases.
        first_phases: The running carrier phase before each gate: (signals, phases).
        last_phases: The running carrier phase after each gate, virtual Zs included.
    """

    drives: Drives
    first_phases: Array
    last_phases: Array


def play(
    pulse: AnyPulse, phases: Array, frequency: float, on_ports: tuple[Pulse, ...] = ()
) -> Played:
    """A fixed or phase-resolved gate at each carrier phase, in a frame at `frequency` Hz.

    With several ports, `on_ports` holds each one's pulse, and `pulse` only advances the carrier.
    """
    if pulse._follows_phase:
        return play_resolved([pulse._at_phase(phase) for phase in phases], phases, frequency)
    played = play_fixed([pulse._at_phase(0.0).pulse], phases, frequency)
    if not on_ports:
        return played
    signals = PortSignals(tuple(PulseSignal(each, frequency) for each in on_ports))
    return played._replace(drives=Drives([signals], played.drives.phases))


def pulses_on_ports(cluster: Cluster, gate: GateDefinition) -> tuple[Pulse, ...]:
    """The `on_ports` of `play` for a gate of fixed pulses. It is empty if there is one port."""
    if len(cluster.indices) == 1:
        return ()
    pulses = {port: rotation.played._at_phase(0.0).pulse for port, rotation in gate.wanted}
    return tuple(pulses.get(port, Pulse(gate.duration, 0.0)) for port in cluster.indices)


def play_gate(cluster: Cluster, gate: GateDefinition, phases: Array) -> Played:
    """A gate on a cluster's ports at each carrier phase, as it is wanted there."""
    rotation = gate.rotation
    return play(rotation.played, phases, rotation.frame_frequency, pulses_on_ports(cluster, gate))


def logical_phases(
    cluster: Cluster,
    gates: Sequence[GateDefinition],
    first: Array,
    last: Array,
    duration: float,
    repeats: int,
) -> tuple[Array, Array]:
    """Each qubit's carrier phase before and after gates that start together.

    A qubit that plays no gate starts at the first gate's phase. Its carrier runs at its dressed
    frequency, and gains the gates' virtual Zs.

    Args:
        cluster: The qubits.
        gates: Gates of different qubits, inside the cluster or not.
        first: The phase of each gate's own carrier before it, of shape (gates, phases).
        last: The phase of each gate's own carrier at the end of `duration`, of the same shape.
        duration: The time from the first phases to the last, in seconds.
        repeats: How often each gate is played in that time.

    Returns:
        Two arrays of shape (phases, qubits), in radians.
    """
    entering = dict.fromkeys(cluster.indices, first[0])
    idle_turns = 2 * math.pi * duration * np.array(cluster.frequencies)
    leaving = dict(zip(cluster.indices, first[0] + idle_turns[:, None], strict=True))
    for gate, before, after in zip(gates, first, last, strict=True):
        if gate.qubit in entering:
            entering[gate.qubit], leaving[gate.qubit] = before, after
    for qubit, angle in (each for gate in gates for each in gate.virtual_zs):
        if qubit in leaving:
            leaving[qubit] = leaving[qubit] + repeats * angle
    return np.transpose(list(entering.values())), np.transpose(list(leaving.values()))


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
