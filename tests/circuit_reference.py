"""A slow, plain simulator of whole circuits on two two-level qubits, written from the manual.

It shares no code with the package. A program is a list of tuples, such as ("rz", qubit, angle);
`Simulator.step` lists the kinds. Every history of outcomes is followed with its own clocks and
carrier phases. From one measure, reset or CZ to the next, the qubit's Lindblad equation is solved
by fourth-order Runge-Kutta steps, once for each Gauss-Hermite node of its quasi-static offset.

Times are whole samples. A qubit's density matrix is flattened row by row, and the pair's state has
the shape (nodes of qubit 0, nodes of qubit 1, 4 entries of qubit 0, 4 entries of qubit 1).
"""

import math
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from tests import lines
from tests.reference import DT

STEPS = 8  # Runge-Kutta steps in one sample.
BEFORE, AFTER = 72, 240  # For how many samples the line's response is followed past a segment.
TRACE = np.array([1, 0, 0, 1])
RAISE = np.array([[0, 0], [1, 0]])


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


class Qubit(NamedTuple):
    """One qubit with its gates, its line and its readout. `taps` are (weight, delay) pairs."""

    frequency: float
    frame: float
    sx: Pulse
    x: Pulse | None
    taps: tuple[tuple[float, float], ...] = ((1.0, 0.0),)
    line: lines.Line | None = None
    held: bool = False
    rx: Family | None = None
    t1: float = math.inf
    t2: float = math.inf
    t2_star: float = math.inf
    thermal_population: float = 0.0
    misread: tuple[float, float] = (0.0, 0.0)

    def without_noise(self):
        return Qubit(*self[: self._fields.index("t1")])

    def offsets(self):
        """Offsets in Hz and their weights, such that Ramsey falls to 1/e at `t2_star`."""
        if self.t2_star == math.inf:
            return np.zeros(1), np.ones(1)
        spread = np.sqrt(2 * (1 - self.t2_star / self.t2)) / (2 * np.pi * self.t2_star)
        nodes, weights = np.polynomial.hermite_e.hermegauss(7)
        return spread * nodes, weights / weights.sum()


class Timing(NamedTuple):
    """In samples."""

    cz: int
    measure: int
    latency: int


def whole_samples(seconds):
    return math.ceil(seconds / DT - 1e-6)


def commutator(matrix):
    return np.kron(matrix, np.eye(2)) - np.kron(np.eye(2), matrix.T)


def dissipator(jump):
    """Of a real collapse operator."""
    loss = jump.T @ jump
    return np.kron(jump, jump) - (np.kron(loss, np.eye(2)) + np.kron(np.eye(2), loss)) / 2


def z_rotation(angles):
    """The channels that multiply level 1 by exp(i angle)."""
    return np.exp(1j * np.multiply.outer(angles, [0, -1, 1, 0]))[..., None] * np.eye(4)


def arriving_drive(qubit, plays, samples):
    """D / 2 pi at the qubit, against the time since BEFORE samples ahead of the segment."""

    def sent(times):
        return sum(
            weight * pulse.signal(times - start * DT - delay, qubit.frame, phase)
            for pulse, start, phase in plays
            for weight, delay in qubit.taps
        )

    if qubit.line is None:
        return lambda times: sent(times - BEFORE * DT)
    points = 1 if qubit.held else 2 * STEPS
    values = sent((np.arange(samples * points) + 0.5) * DT / points)
    fine = 2 * STEPS // points
    # A cable's tail is long. With 1 us of padding, what wraps around still moves a state by 1e-5.
    drive = lines.through(qubit.line, qubit.frequency, values, points / DT, qubit.held, fine, 5e-6)
    return lines.faded(drive, samples * DT, BEFORE * DT, AFTER * DT)


@cache
def segment_channel(qubit, plays, samples, quiet):
    """The lab-frame channel at each offset. No noise acts in the first `quiet` samples.

    It is solved in the frame of the undriven qubit, where the line's tails can act before the
    segment's start and after its end without any time passing.
    """
    offsets = qubit.offsets()[0]
    angular = 2 * np.pi * (qubit.frequency + offsets)
    dephasing = 2 / qubit.t2 - 1 / qubit.t1
    decay = dephasing * dissipator(np.diag([0, 1]))
    decay += dissipator(RAISE.T) * (1 - qubit.thermal_population) / qubit.t1
    decay += dissipator(RAISE) * qubit.thermal_population / qubit.t1

    step = DT / STEPS
    first, stop = (-BEFORE, samples + AFTER) if qubit.line else (0, samples + 1)
    starts = np.arange(first * STEPS, stop * STEPS)
    noisy = (starts >= quiet * STEPS) & (starts < samples * STEPS)
    drive = arriving_drive(qubit, plays, samples) if plays else np.zeros_like

    def generator(fraction):
        times = (starts + fraction) * step
        rising = 2 * np.pi * drive(times + BEFORE * DT) * np.exp(1j * np.outer(angular, times))
        parts = np.stack([-1j * rising, -1j * rising.conj(), noisy + 0 * rising], axis=-1)
        return step * np.tensordot(parts, [commutator(RAISE), commutator(RAISE.T), decay], 1)

    k1, middle, last = generator(0), generator(0.5), generator(1)
    k2 = middle + middle @ k1 / 2
    k3 = middle + middle @ k2 / 2
    k4 = last + last @ k3
    channel = z_rotation(2 * np.pi * offsets * quiet * DT)
    for each in np.swapaxes(np.eye(4) + (k1 + 2 * k2 + 2 * k3 + k4) / 6, 0, 1):
        channel = each @ channel
    return z_rotation(-angular * samples * DT) @ channel


@dataclass
class Controller:
    """One qubit's clock and carrier, and the pulses that it has played since its last event."""

    qubit: Qubit
    shift: float  # The carrier phase, less what the frame frequency has added to it.
    first_phase: float
    clock: int = 0
    start: int = 0
    quiet: int = 0
    free_from: int = 0
    busy_until: int = 0
    plays: tuple = ()

    @property
    def phase(self):
        return self.shift + 2 * np.pi * self.qubit.frame * self.clock * DT

    def play(self, pulse):
        delays = [delay for _, delay in self.qubit.taps]
        self.clock = max(self.clock, self.free_from + whole_samples(-min(delays)))
        self.plays += ((pulse, self.clock - self.start, self.phase),)
        self.clock += whole_samples(pulse.duration)
        self.busy_until = self.clock + whole_samples(max(delays))
        self.shift -= 2 * np.pi * pulse.detuning * pulse.duration + pulse.theta(pulse.duration)

    def event(self, samples, quiet):
        """Begin an event, and return the logical channel since the last one."""
        lab = segment_channel(self.qubit, self.plays, self.clock - self.start, self.quiet)
        channel = z_rotation(self.phase) @ lab @ z_rotation(-self.first_phase)
        self.start, self.first_phase, self.plays, self.quiet = self.clock, self.phase, (), quiet
        self.clock = self.free_from = self.clock + samples
        return channel


@dataclass
class History:
    """One history of outcomes. The trace of its state is its probability."""

    controllers: list[Controller]
    state: np.ndarray
    bits: dict[int, int] = field(default_factory=dict)
    decided: dict[int, int] = field(default_factory=dict)

    def apply(self, qubit, channel):
        channel = np.reshape(channel, (-1, 4, 4))
        if qubit == 0:
            self.state = channel[:, None] @ self.state
        else:
            self.state = self.state @ channel.swapaxes(1, 2)

    def wait(self, qubits, until=0):
        latest = max(until, *(self.controllers[qubit].clock for qubit in qubits))
        for qubit in qubits:
            self.controllers[qubit].clock = latest

    def event(self, qubits, samples, quiet=0):
        self.wait(qubits, max(self.controllers[qubit].busy_until for qubit in qubits))
        for qubit in qubits:
            self.apply(qubit, self.controllers[qubit].event(samples, quiet))


def qubits_of(program):
    """Those that a block of gates acts on."""
    return sorted({q for name, *rest in program for q in ((0, 1) if name == "cz" else rest[:1])})


class Simulator(NamedTuple):
    qubits: tuple[Qubit, Qubit]
    timing: Timing
    cz_error: float

    def probabilities(self, program, clbits, phase):
        """Of each bit string, from thermal equilibrium."""
        warmth = [qubit.thermal_population for qubit in self.qubits]
        start = np.outer(*([1 - each, 0, 0, each] for each in warmth))
        weights = [qubit.offsets()[1] for qubit in self.qubits]
        chances = Counter()
        for history in self.run(program, self.begin(start, phase)):
            key = "".join(str(history.bits.get(bit, 0)) for bit in reversed(range(clbits)))
            chances[key] += np.einsum("abij,a,b,i,j", history.state, *weights, TRACE, TRACE).real
        return chances

    def evolve(self, program, density, phase):
        """What gates make of a (4, 4) density matrix in Qiskit's order, without noise."""
        ideal = Simulator([qubit.without_noise() for qubit in self.qubits], self.timing, 0.0)
        start = np.einsum("kilj->ijkl", density.reshape(2, 2, 2, 2)).reshape(4, 4)
        (history,) = ideal.run(program, ideal.begin(start, phase))
        history.event((0, 1), 0)
        return np.einsum("ijkl->kilj", history.state.reshape(2, 2, 2, 2)).reshape(4, 4)

    def begin(self, state, phase):
        return History([Controller(qubit, phase, phase) for qubit in self.qubits], state)

    def run(self, program, start):
        histories = [start]
        for instruction in program:
            histories = [new for old in histories for new in self.step(old, *instruction)]
        return histories

    def step(self, history, *instruction):
        """The histories that one instruction makes of one."""
        match instruction:
            case "rz", qubit, angle:
                history.controllers[qubit].shift += angle
            case "delay", qubit, seconds:
                history.controllers[qubit].clock += whole_samples(seconds)
            case "sx", qubit:
                history.controllers[qubit].play(self.qubits[qubit].sx)
            case "x", qubit:
                own = self.qubits[qubit]
                for pulse in [own.x] if own.x else [own.sx, own.sx]:
                    history.controllers[qubit].play(pulse)
            case "rx", qubit, angle:
                wrapped = (angle + np.pi) % (2 * np.pi) - np.pi
                history.controllers[qubit].play(self.qubits[qubit].rx.at(wrapped))
            case ("barrier",):
                history.wait((0, 1))
            case ("cz",):
                self.cz(history)
            case "reset", qubit:
                history.event([qubit], self.timing.measure)
                history.apply(qubit, np.outer([1, 0, 0, 0], TRACE))
            case "measure", qubit, bit:
                return self.measure(history, qubit, bit)
            case "for", count, body:
                return self.run(body * count, history)
            case "if", bit, body, otherwise:
                qubits = qubits_of(body + otherwise)
                history.wait(qubits, history.decided[bit])
                (history,) = self.run(body if history.bits[bit] else otherwise, history)
                history.wait(qubits)
            case _:
                raise ValueError(f"unknown instruction {instruction}")
        return [history]

    def cz(self, history):
        history.event((0, 1), self.timing.cz, quiet=self.timing.cz)
        rows, columns = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
        state = history.state * (-1) ** (np.outer(rows, rows) + np.outer(columns, columns))
        mixed = (state @ TRACE @ TRACE)[..., None, None] * np.outer(TRACE, TRACE) / 4
        history.state = state + 4 / 3 * self.cz_error * (mixed - state)

    def measure(self, history, qubit, bit):
        history.event([qubit], self.timing.measure)
        history.decided[bit] = history.controllers[qubit].clock + self.timing.latency
        one_for_zero, zero_for_one = self.qubits[qubit].misread
        chances = [(1 - one_for_zero, zero_for_one), (one_for_zero, 1 - zero_for_one)]
        branches = [deepcopy(history), history]
        for reading, (if_zero, if_one) in enumerate(chances):
            branches[reading].bits[bit] = reading
            branches[reading].apply(qubit, np.diag([if_zero, 0, 0, if_one]))
        return branches
