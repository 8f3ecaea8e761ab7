"""A timeline at one starting carrier phase, which fixes the signal that is wanted at each qubit.

A `Timeline` says when each gate is played. A `Schedule` adds the carrier phase of every pulse, and
is what the exports, the instruments and the plots read.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import on_port
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.pulses.templates import GridSignal, Sampling
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.timeline import Event, Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE

Device = tuple[Qubit | None, DriveLine]  # What a backend knows of a qubit, for the exports' checks.


class Play(NamedTuple):
    """One pulse in a schedule: `pulse.signal(t - start, frame_frequency, carrier_phase)`.

    `start` is in seconds, and `angle` is the rotation that the pulse is meant to make.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> (play,) = backend.schedule(circuit, carrier_phase=0.3).plays(0)
        >>> play.start, round(play.carrier_phase, 3), round(play.angle, 3)
        (0.0, 0.3, 3.142)
    """

    start: float
    pulse: Pulse
    frame_frequency: float
    carrier_phase: float
    angle: float


class Schedule:
    """Every pulse of a circuit with its start time and carrier phase. See `backend.schedule`.

    Example:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> lf.FluxoniumBackend(lf.presets.delft()).schedule(circuit)
        Schedule(26.6667 ns, 1 pulse(s) on 1 qubit(s))
    """

    _devices: tuple[Device, ...] = ()

    def __init__(
        self, timeline: Timeline, carrier_phase: float = 0.0, *, devices: Sequence[Device] = ()
    ) -> None:
        self._devices = tuple(devices)
        self._timeline = timeline
        self._first_phase = checks.real("carrier_phase", carrier_phase)
        self._plays: dict[int, tuple[Play, ...]] = {}

    @property
    def duration(self) -> float:
        """The length in seconds, measurements included."""
        return self._timeline.samples / self.grid.rate

    @property
    def num_qubits(self) -> int:
        """The number of qubits in the circuit, or of ports if its gates use further ones."""
        return len(self._timeline.tracks)

    @property
    def grid(self) -> SampleGrid:
        """The timing rules that the schedule obeys."""
        return self._timeline.grid

    @property
    def carrier_phase(self) -> float:
        """The carrier phase of every qubit at time 0."""
        return self._first_phase

    @property
    def events(self) -> tuple[Event, ...]:
        """Each measure, reset and cz as (name, qubits, start, samples, clbit), timed in samples."""
        return self._timeline.events

    def frame_frequency(self, qubit: int = 0) -> float:
        """The frequency of a qubit's carrier at time 0.

        Returns:
            The frequency in Hz.
        """
        return float(self._timeline.tracks[self._checked(qubit)].frames[0])

    def plays(self, qubit: int = 0) -> tuple[Play, ...]:
        """The qubit's pulses in order.

        Returns:
            A named tuple (start, pulse, frame_frequency, carrier_phase, angle) for each pulse. The
            start is in seconds, the frequency in Hz, and the phase and the intended angle in
            radians. A phase-resolved pulse comes as the fixed one that is played there, and so does
            a pulse of a family. A negative `rx` comes as a positive one with its phase moved by pi.
            A CX is listed with its target, and what a gate plays on a partner's port is left out.
        """
        qubit = self._checked(qubit)
        if qubit not in self._plays:
            self._plays[qubit] = tuple(play for _, play in self._resolve(self._own_pulses(qubit)))
        return self._plays[qubit]

    def final_phase(self, qubit: int = 0) -> float:
        """A qubit's carrier phase c at the end of the schedule, pending rz included.

        The logical state is exp(i j c) times the lab-frame state's level j.

        Returns:
            The phase in radians, from -pi to pi.
        """
        return float(self._carriers.phases(self._checked(qubit))[-1, 0])

    def drive(self, times: ArrayLike, qubit: int = 0) -> Array:
        """The drive that is wanted on a port. The exports add any cancellation and predistortion.

        Args:
            times: In seconds from the schedule's start, of any shape.
            qubit: Which qubit's line.

        Returns:
            D(t) / 2 pi in Hz, in the shape of `times`. It is zero outside the pulses.
        """
        return self.analytic_signal(times, qubit).real

    def analytic_signal(self, times: ArrayLike, qubit: int = 0) -> ComplexArray:
        """(I - iQ) exp(i c(t)) / 2 pi in Hz, whose real part is the `drive`.

        Args:
            times: In seconds from the schedule's start, of any shape.
            qubit: Which qubit's line.

        Returns:
            Complex values in Hz, in the shape of `times`.
        """
        times = checks.times("times", times, self.duration)
        parts = [each.at(times.ravel(), self.grid.rate) for each in self._wanted_on(qubit)]
        signal = np.sum(parts, axis=0)
        return signal.reshape(times.shape)[()]

    def _own_pulses(self, qubit: int) -> Pulses:
        pulses = self._carriers.pulses(self._checked(qubit))
        return pulses._replace(phases=pulses.phases[:, 0])

    def _pulses(self, port: int) -> Pulses:
        """All that a port is sent: its own qubit's pulses, and its share of other qubits'."""
        sources = [self._checked(port), *self._timeline.sources({port})]
        return on_port({qubit: self._own_pulses(qubit) for qubit in sources}, port)

    def _spans(self, port: int) -> tuple[IndexArray, IndexArray]:
        """The first sample of each pulse on a port and the sample after its last, on the grid."""
        pulses = self._pulses(port)
        if not len(pulses.starts):
            return pulses.starts, pulses.starts
        grid = self.grid
        signal = GridSignal(pulses, grid.rate, Sampling(grid.rate))
        reaches, kinds = np.unique(signal.stops - pulses.starts, return_inverse=True)
        lengths = np.array([grid.pulse_samples(reach / grid.rate) for reach in reaches.tolist()])
        return signal.firsts // grid.multiple * grid.multiple, pulses.starts + lengths[kinds]

    @cached_property
    def _silent_from(self) -> dict[int, int]:
        """For each port that plays anything, the sample at which its last pulse has ended.

        A port that plays for other qubits' gates may go on after its own qubit is measured.
        """
        stops = {port: self._spans(port)[1] for port in range(self.num_qubits)}
        return {port: int(own.max()) for port, own in stops.items() if len(own)}

    def _measured_at(self, qubit: int) -> int:
        """The sample at which the qubit's first event starts, or else the schedule ends."""
        own = (event.start for event in self.events if self._checked(qubit) in event.qubits)
        return next(own, self._timeline.samples)

    @cached_property
    def _carriers(self) -> Carriers:
        return Carriers(self._timeline.tracks, np.array([self._first_phase]))

    def _wanted_on(self, port: int) -> list[Pulses]:
        """A qubit's own pulses, and then what other qubits' gates want on its port."""
        others = [each for each in self._timeline.sources({port}) if each != port]
        from_others = [on_port({q: self._own_pulses(q)}, port, filtered=False) for q in others]
        return [self._own_pulses(port), *from_others]

    def _resolve(self, pulses: Pulses) -> Iterator[tuple[Rotation, Play]]:
        rotations, indices, starts, phases, _ = pulses.expanded()
        for index, start, phase in zip(indices, starts.tolist(), phases.tolist(), strict=True):
            rotation = rotations[index]
            z_before, pulse, _ = rotation.played._at_phase(phase)
            frame = rotation.frame_frequency
            seconds = start / self.grid.rate
            yield rotation, Play(seconds, pulse, frame, phase + z_before, rotation.angle)

    def _checked(self, qubit: int) -> int:
        return checks.integer("qubit", qubit, 0, self.num_qubits - 1)

    def __repr__(self) -> str:
        pulses = sum(int(np.sum(track.plays != NO_PULSE)) for track in self._timeline.tracks)
        length = self.duration * 1e9
        return f"Schedule({length:.6g} ns, {pulses} pulse(s) on {self.num_qubits} qubit(s))"
