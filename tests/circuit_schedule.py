"""The devices and the timing of tests/circuit_reference.py. It shares no code with the package.

A program is a list of tuples, such as ("rz", qubit, angle); `Schedule.write` lists the kinds. A
`Schedule` turns one branch of it into events, and into the signals that each port is sent.

Times on a schedule are whole samples. A filter is a tuple of taps, each (weight, delay in seconds).
"""

import math
from typing import NamedTuple

import numpy as np

from tests import lines
from tests.reference import DT

WIRE = ((1.0, 0.0),)


class Pulse(NamedTuple):
    """The sin^2 pulse of docs/reference/conventions.md, in seconds and Hz."""

    duration: float
    amplitude: float
    quadrature: float
    detuning: float
    chirp: float

    def theta(self, times):
        """The chirp's phase: chirp times the integral of I^2 + q^2."""
        x = np.pi * times / self.duration
        in_phase = 3 * x / 8 - np.sin(2 * x) / 4 + np.sin(4 * x) / 32
        quadrature = (np.pi * self.quadrature / self.duration) ** 2 * (x / 2 - np.sin(4 * x) / 8)
        scale = self.chirp * (2 * np.pi * self.amplitude) ** 2 * self.duration / np.pi
        return scale * (in_phase + quadrature)

    def signal(self, times, frame, phase):
        """D / 2 pi."""
        inside = (times > 0) & (times < self.duration)
        times = times[inside]
        x = np.pi * times / self.duration
        drive = 2 * np.pi * (frame - self.detuning)
        carrier = phase + drive * times - self.theta(times)
        slope = np.pi / self.duration * np.sin(2 * x)
        quadrature = self.quadrature * slope * drive / (drive - self.theta(times) / times)
        values = np.zeros(len(inside))
        values[inside] = np.sin(x) ** 2 * np.cos(carrier) + quadrature * np.sin(carrier)
        return self.amplitude * values


class Family(NamedTuple):
    """Each parameter as (p0, p1), for p0 + p1 (2 angle^2 / pi^2 - 1). The amplitude is odd."""

    duration: float
    amplitude: tuple[float, float]
    quadrature: tuple[float, float]
    detuning: tuple[float, float]
    chirp: tuple[float, float]

    def at(self, angle):
        amplitude, *rest = (p0 + p1 * (2 * (angle / np.pi) ** 2 - 1) for p0, p1 in self[1:])
        return Pulse(self.duration, amplitude * angle / np.pi, *rest)


class PairGate(NamedTuple):
    """A gate of a coupled pair: a pulse on each port, and then a virtual Z on the partner."""

    own: Pulse
    partner: Pulse
    virtual_z: float
    takes_turns: bool


class Qubit(NamedTuple):
    """One qubit with its gates, its line and its readout.

    On a coupled pair, `frequency` is the dressed one, and `cx` has this qubit as its target. `taps`
    is the predistortion, and `leak` the filter from this qubit's line to the other qubit.
    `cancellation` holds a filter for this qubit's own port, and one for the other port.
    """

    frequency: float
    frame: float
    sx: Pulse | PairGate
    x: Pulse | PairGate | None
    cx: PairGate | None = None
    rx: Family | None = None
    taps: tuple = WIRE
    cancellation: tuple = (WIRE, ())
    line: lines.Line | None = None
    held: bool = False
    leak: tuple = ()
    t1: float = math.inf
    t2: float = math.inf
    t2_star: float = math.inf
    thermal_population: float = 0.0
    misread: tuple[float, float] = (0.0, 0.0)

    def without_noise(self):
        return Qubit(*self[: self._fields.index("t1")])


class Timing(NamedTuple):
    """In samples."""

    cz: int
    measure: int
    latency: int


class Signal(NamedTuple):
    """A pulse that a port plays through a filter, on a carrier with this frame and first phase."""

    port: int
    pulse: Pulse
    start: int
    frame: float
    phase: float
    taps: tuple = WIRE


class Event(NamedTuple):
    """A "measure", a "reset" or a "cz". Only a measurement has a bit."""

    start: int
    samples: int
    name: str
    qubits: tuple[int, ...]
    bit: int | None = None


def whole_samples(seconds):
    return math.ceil(seconds / DT - 1e-6)


def in_series(first, second):
    return tuple((a * b, early + late) for a, early in first for b, late in second)


def qubits_of(program):
    """Those that a block of gates acts on."""
    each = ((0, 1) if name in ("cz", "cx") else rest[:1] for name, *rest in program)
    return sorted(set().union(*each))


class Schedule:
    """The branch of a program in which the measurements give `readings`, a value for each bit.

    `interacting` says whether there is a coupling or crosstalk. Each instruction starts as soon as
    possible, and `end` is the time at which both qubits have finished.
    """

    def __init__(self, qubits, timing, interacting, program, readings=()):
        self.qubits, self.timing, self.interacting = qubits, timing, interacting
        self.readings = readings
        self.events = []
        self.clocks = [0, 0]
        self.shifts = [0.0, 0.0]  # What a qubit's own rz gates and pulses have added to its phase.
        self.virtual_zs = [[], []]  # The start and the angle of each gate of the partner's.
        self.booked = [[], []]  # The spans of which the partner must keep clear.
        self.free_from = [0, 0]  # The end of the last event, which no filter's lead may reach.
        self.ringing_until = [0, 0]  # The end of the last filter's tail.
        self.played = []  # Each signal, without its whole phase, and the qubit whose gate it is.
        self.write_all(program)
        self.end = max(self.clocks + self.ringing_until)

    def signals(self, first_phase):
        """All that the ports play, if both carriers have this phase at time 0."""
        return [
            signal._replace(phase=signal.phase + first_phase + self.running(qubit, signal.start))
            for qubit, signal in self.played
        ]

    def last_phases(self, first_phase):
        return [first_phase + self.shifts[each] + self.running(each, self.end) for each in (0, 1)]

    def running(self, qubit, time):
        """What the frame frequency and the partner's gates have added to a carrier's phase."""
        virtual_z = sum(angle for start, angle in self.virtual_zs[qubit] if start < time)
        return 2 * np.pi * self.qubits[qubit].frame * time * DT + virtual_z

    def write_all(self, program):
        for instruction in program:
            self.write(*instruction)

    def write(self, *instruction):
        match instruction:
            case "rz", qubit, angle:
                self.shifts[qubit] += angle
            case "delay", qubit, seconds:
                self.clocks[qubit] += whole_samples(seconds)
            case "sx", qubit:
                self.play(qubit, self.qubits[qubit].sx)
            case "x", qubit:
                own = self.qubits[qubit]
                for gate in [own.x] if own.x else [own.sx, own.sx]:
                    self.play(qubit, gate)
            case "rx", qubit, angle:
                wrapped = (angle + np.pi) % (2 * np.pi) - np.pi
                self.play(qubit, self.qubits[qubit].rx.at(wrapped))
            case "cx", _, target:
                self.wait((0, 1))
                self.play(target, self.qubits[target].cx)
                self.wait((0, 1))
            case ("barrier",):
                self.wait((0, 1))
            case ("cz",):
                self.event("cz", (0, 1), self.timing.cz)
            case "reset", qubit:
                self.event("reset", (qubit,), self.timing.measure)
            case "measure", qubit, bit:
                self.event("measure", (qubit,), self.timing.measure, bit)
            case "for", count, body:
                self.write_all(body * count)
            case "if", bit, body, otherwise:
                self.condition(bit, body, otherwise)
            case _:
                raise ValueError(f"unknown instruction {instruction}")

    def wait(self, qubits, until=0):
        latest = max(until, *(self.clocks[qubit] for qubit in qubits))
        for qubit in qubits:
            self.clocks[qubit] = latest
        return latest

    def first_gap(self, qubit, start, samples):
        """The first time from `start` at which the qubit's partner leaves so many samples free."""
        for busy_from, busy_until in sorted(self.booked[1 - qubit]):
            if busy_from < start + samples and start < busy_until:
                start = busy_until
        return start

    def filters(self, port):
        """Each port that plays a pulse which is meant for this one, and its filter."""
        own, other = self.qubits[port].cancellation
        return [(port, in_series(own, self.qubits[port].taps)), (1 - port, other)]

    def play(self, qubit, gate):
        on_both = isinstance(gate, PairGate)
        pulses = {qubit: gate.own, 1 - qubit: gate.partner} if on_both else {qubit: gate}
        sent = [(port, pulses[each], taps) for each in pulses for port, taps in self.filters(each)]
        delays = [delay for _, _, taps in sent for _, delay in taps]
        own = pulses[qubit]
        samples = whole_samples(own.duration)

        start = max(self.clocks[qubit], self.free_from[qubit] + whole_samples(-min(delays)))
        if on_both and gate.takes_turns:
            start = self.first_gap(qubit, start, samples)
            self.booked[qubit].append((start, start + samples))
        if on_both:
            self.virtual_zs[1 - qubit].append((start, gate.virtual_z))

        carrier = self.qubits[qubit].frame, self.shifts[qubit]
        for port, pulse, taps in sent:
            if taps:
                self.played.append((qubit, Signal(port, pulse, start, *carrier, taps)))
        self.clocks[qubit] = start + samples
        self.ringing_until[qubit] = start + samples + whole_samples(max(delays))
        self.shifts[qubit] -= 2 * np.pi * own.detuning * own.duration + own.theta(own.duration)

    def event(self, name, qubits, samples, bit=None):
        start = self.wait(qubits, max(self.ringing_until[qubit] for qubit in qubits))
        if name != "cz":  # The partner keeps clear only of the instant at which it starts.
            start = self.first_gap(qubits[0], start, 0)
            self.booked[qubits[0]].append((start, start))
        self.events.append(Event(start, samples, name, qubits, bit))
        for qubit in qubits:
            self.clocks[qubit] = self.free_from[qubit] = start + samples

    def condition(self, bit, body, otherwise):
        (read,) = (event for event in self.events if event.bit == bit)
        qubits = qubits_of(body + otherwise)
        self.wait(qubits, read.start + read.samples + self.timing.latency)
        if self.interacting:  # What follows could otherwise change the reading that decides it.
            self.clocks = [max(clock, read.start) for clock in self.clocks]
        self.write_all(body if self.readings[bit] else otherwise)
        self.wait(qubits)
