"""A plain simulator of whole circuits on two qubits, written from the manual.

It shares no code with the package. The qubits have two levels each, or they are a coupled pair of
fluxoniums. Each branch of outcomes is scheduled by tests/circuit_schedule.py, and then followed in
the lab frame from one measurement, reset or CZ to the next.

Schrodinger's equation is solved on all the levels, in Magnus steps of the fourth order. Between any
two samples, T1, T2 and a quasi-static offset then act on the logical states. That assumes pulses
which leave nothing in the upper levels.

Times are whole samples. A qubit's density matrix is flattened row by row, and the whole state has
the shape (offsets of qubit 0, offsets of qubit 1, 4 entries of qubit 0, 4 entries of qubit 1).
"""

import itertools
import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import expm
from scipy.signal import fftconvolve

from tests import lines
from tests.circuit_schedule import WIRE, Pulse, Qubit, Schedule, Signal, Timing, in_series
from tests.reference import DT

__all__ = ["Levels", "Pulse", "Qubit", "Simulator", "dressed_levels", "segment_channel"]

POINTS = 16  # At which the drive is known in each sample. A Magnus step spans two.
BEFORE, AFTER = 72, 240  # For how many samples a line's response is followed past its signals.
LINE_PERIOD = 12_000  # In samples. With a fifth of it, a cable's tail wraps around by 1e-5.
DRIVE_UNIT = 100e6  # In Hz, for the series in `step_series`.
TRACE = np.array([1, 0, 0, 1])
RAISE = np.array([[0, 0], [1, 0]])


class Levels:
    """Energies in Hz, and the matrix through which each qubit's drive acts.

    The logical states come first, with the first of `qubits` as the highest bit.
    """

    def __init__(self, qubits, energies, matrices):
        self.qubits, self.energies, self.matrices = qubits, np.array(energies), np.array(matrices)
        self.labels = np.array(list(itertools.product((0, 1), repeat=len(qubits))))


@cache
def two_levels(qubit, frequency):
    return Levels((qubit,), [0, frequency], [RAISE + RAISE.T])


@cache
def dressed_levels(pair, count=28):
    """The logical states of a `ReferencePair`, and the levels that the drives mix in the most."""
    matrices = pair.vectors.conj().T @ np.array(pair.ports) @ pair.vectors
    logical = [pair.indices[each] for each in (0, 2, 1, 3)]
    upper = np.delete(np.arange(len(pair.energies)), logical)
    shifts = np.sum(np.abs(matrices[:, logical][..., upper]) ** 2, (0, 1)) / pair.energies[upper]
    kept = [*logical, *upper[np.argsort(-shifts)]][:count]
    return Levels((0, 1), 1e9 * pair.energies[kept], matrices[:, kept][..., kept])


def sent(signals, times, leak=WIRE):
    """D / 2 pi, as the sum of these signals."""
    total = np.zeros(len(times))
    for _, pulse, start, frame, phase, taps in signals:
        for weight, delay in in_series(taps, leak):
            total += weight * pulse.signal(times - start * DT - delay, frame, phase)
    return total


@cache
def impulse_response(line, frequency, held, leak):
    """What arrives of one point, or of one held sample, at each point of a long period."""
    frequencies = fft.rfftfreq(LINE_PERIOD * POINTS, DT / POINTS)
    response = line.calibrated(frequencies, frequency)
    response *= sum(weight * np.exp(-2j * np.pi * frequencies * delay) for weight, delay in leak)
    if held:
        response *= POINTS * np.sinc(frequencies * DT) / np.sinc(frequency * DT)
    return fft.irfft(response)


def arriving(source, signals, leak, times):
    """What a port's signals become behind its DAC, its line and then the filter `leak`."""
    if source.line is None or not signals or not leak:
        return sent(signals, times, leak)
    points = slice(POINTS // 2, None, POINTS) if source.held else slice(None)
    values = np.zeros(len(times))
    values[points] = sent(signals, times[points])
    response = impulse_response(source.line, source.frequency, source.held, leak)
    drive = fftconvolve(response[np.arange(1 - len(times), len(times))], values, "valid")
    inner = times[-1] - times[0] - (BEFORE + AFTER) * DT
    return lines.faded(lambda _: drive, inner, BEFORE * DT, AFTER * DT)(times - times[0])


def felt(qubits, victim, signals, times):
    """The drive from a qubit's own port, and what leaks in from the other."""
    total = 0
    for port, source in enumerate(qubits):
        own = [signal for signal in signals if signal.port == port]
        total += arriving(source, own, WIRE if port == victim else source.leak, times)
    return total


def window(qubits, signals, samples):
    """The first sample and the stop between which a segment and all its signals lie."""
    edges = [0, samples]
    for port, pulse, start, _, _, taps in signals:
        for _, delay in in_series(taps, WIRE + qubits[port].leak):
            edges += [start + delay / DT, start + (delay + pulse.duration) / DT]
    has_tails = any(qubits[signal.port].line for signal in signals)
    return math.floor(min(edges)) - has_tails * BEFORE, math.ceil(max(edges)) + has_tails * AFTER


@cache
def step_series(levels):
    """The propagator for one point's time, as a Taylor series in the drives.

    Returns the powers of the drives in each term, and the term's matrix. The matrices come from
    Cauchy's integral, which is a Fourier transform over drives on a complex circle.
    """
    count = len(levels.qubits)
    circle = DRIVE_UNIT * np.exp(2j * np.pi * np.arange(8) / 8)
    drives = np.stack(np.meshgrid(*[circle] * count, indexing="ij"), axis=-1)
    hamiltonians = np.diag(levels.energies) + np.tensordot(drives, levels.matrices, 1)
    steps = expm(-2j * np.pi * DT / POINTS * hamiltonians)
    terms = fft.fftn(steps, axes=range(count), norm="forward")
    powers = [each for each in np.ndindex(*[5] * count) if sum(each) < 5]
    return np.array(powers), np.array([terms[each] for each in powers])


def logical_steps(levels, drives):
    """The logical states' propagator for each sample, from drives of shape (points, qubits)."""
    # The commutator-free Magnus step is two halves, each with a steady drive.
    first, middle, last = drives[:-1:2], drives[1::2], drives[2::2]
    halves = np.stack([3 * first + 4 * middle - last, 3 * last + 4 * middle - first], axis=1) / 6
    powers, terms = step_series(levels)
    scaled = halves.reshape(-1, POINTS, 1, len(levels.qubits)) / DRIVE_UNIT
    factors = np.prod(scaled**powers, axis=-1)

    size = len(levels.labels)
    if len(levels.energies) == size:
        return product(np.tensordot(factors, terms, 1).swapaxes(0, 1))
    kets = np.eye(len(levels.energies), size)
    blocks = [kets[:size]]
    for sample in factors:
        for step in np.tensordot(sample, terms.view(float), 1).view(complex):
            kets = step @ kets
        blocks.append(kets[:size])
    return blocks[1:] @ np.linalg.inv(blocks[:-1])


def product(matrices):
    """Along the first axis, with the first matrix acting first."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1::2] @ matrices[:paired:2], matrices[paired:]])
    return matrices[0]


def as_channels(unitaries):
    """Of one qubit or of two, in the state's order of entries."""
    count, size, _ = unitaries.shape
    if size == 2:
        return np.einsum("nac,nbd->nabcd", unitaries, unitaries.conj()).reshape(count, 4, 4)
    split = unitaries.reshape(count, 2, 2, 2, 2)
    return np.einsum("naecg,nbfdh->nabefcdgh", split, split.conj()).reshape(count, 16, 16)


def dissipator(jump):
    """Of a real collapse operator."""
    loss = jump.T @ jump
    return np.kron(jump, jump) - (np.kron(loss, np.eye(2)) + np.kron(np.eye(2), loss)) / 2


@cache
def decay_in_half_a_sample(qubit):
    generator = (2 / qubit.t2 - 1 / qubit.t1) * dissipator(np.diag([0, 1]))
    generator += dissipator(RAISE.T) * (1 - qubit.thermal_population) / qubit.t1
    generator += dissipator(RAISE) * qubit.thermal_population / qubit.t1
    return expm(generator * DT / 2)


@cache
def offsets_of(qubit):
    """Gauss-Hermite offsets in Hz and their weights, such that Ramsey falls to 1/e at `t2_star`."""
    if qubit.t2_star == math.inf:
        return np.zeros(1), np.ones(1)
    spread = np.sqrt(2 * (1 - qubit.t2_star / qubit.t2)) / (2 * np.pi * qubit.t2_star)
    nodes, weights = np.polynomial.hermite_e.hermegauss(7 if qubit.t2_star < 5e-6 else 3)
    return spread * nodes, weights / weights.sum()


def idling(energies, samples):
    """The channel for each row of logical energies. A negative time undoes the idling."""
    factors = np.exp(-2j * np.pi * energies * samples * DT)
    return as_channels(factors[..., None] * np.eye(energies.shape[-1]))


@cache
def solved_steps(levels, qubits, signals, first, stop):
    times = np.arange(first * POINTS, stop * POINTS + 1) * DT / POINTS
    drives = [felt(qubits, victim, signals, times) for victim in levels.qubits]
    return logical_steps(levels, np.transpose(drives))


@cache
def channels(levels, qubits, signals, samples, quiet):
    """A segment's lab-frame channel at each combination of its qubits' offsets.

    The first `quiet` samples are a CZ, with no noise and no ZZ. Signals that reach past either end
    act in full, and the time that they take there is undone.
    """
    own = [qubits[each] for each in levels.qubits]
    offsets = np.array(list(itertools.product(*(offsets_of(each)[0] for each in own))))
    shifts = offsets @ levels.labels.T
    energies = levels.energies[: len(levels.labels)] + shifts
    without_zz = levels.labels @ [each.frequency for each in own]

    first, stop = window(qubits, signals, samples)
    ideal = tuple(each.without_noise() for each in qubits)
    steps = as_channels(solved_steps(levels, ideal, signals, first, stop))
    decay = reduce(np.kron, map(decay_in_half_a_sample, own))
    noisy = slice(quiet - first, samples - first)
    steps[noisy] = decay @ steps[noisy] @ decay
    turns = np.diagonal(idling(shifts, 0.5), axis1=1, axis2=2)
    whole = product(steps[:, None] * (turns[:, :, None] * turns[:, None, :]))
    entering = idling(energies, first) @ idling(energies - without_zz, -quiet)
    return idling(energies, samples - stop) @ whole @ entering


def segment_channel(qubit, plays, samples, quiet):
    """`channels` for a lone qubit, which plays each (pulse, start, carrier phase)."""
    signals = tuple(Signal(0, pulse, start, qubit.frame, phase) for pulse, start, phase in plays)
    return channels(two_levels(0, qubit.frequency), (qubit,), signals, samples, quiet)


def applied(channel, qubits, state):
    """The state after a channel on these qubits, which may differ from offset to offset."""
    if qubits == (0,):
        return np.reshape(channel, (-1, 1, 4, 4)) @ state
    if qubits == (1,):
        return state @ np.reshape(channel, (-1, 4, 4)).swapaxes(1, 2)
    return (channel @ state.reshape(-1, 16, 1)).reshape(state.shape)


class Simulator(NamedTuple):
    """Two qubits. `coupled` holds their `dressed_levels`, if they are a coupled pair."""

    qubits: tuple[Qubit, Qubit]
    timing: Timing
    cz_error: float
    coupled: Levels | None = None

    def probabilities(self, program, clbits, phase):
        """Of each value of the bits, from thermal equilibrium. No bit may be written twice."""
        warmth = [qubit.thermal_population for qubit in self.qubits]
        start = np.outer(*([1 - each, 0, 0, each] for each in warmth))
        weights = [offsets_of(qubit)[1] for qubit in self.qubits]
        written = sum(1 << each[2] for each in program if each[0] == "measure")
        chances = np.zeros(2**clbits)
        for value in range(2**clbits):
            if value & written == value:
                schedule = self.schedule(program, [value >> bit & 1 for bit in range(clbits)])
                state = self.follow(schedule, start, phase)
                chances[value] = np.einsum("abij,a,b,i,j", state, *weights, TRACE, TRACE).real
        return chances

    def evolve(self, program, density, phase):
        """What gates make of a logical (4, 4) density matrix in Qiskit's order, without noise."""
        ideal = self._replace(
            qubits=tuple(each.without_noise() for each in self.qubits), cz_error=0
        )
        schedule = ideal.schedule(program)

        def frame(phases):
            return np.exp(1j * np.add.outer(*np.outer(phases, [0, -1, 1, 0])))

        start = np.einsum("kilj->ijkl", density.reshape(2, 2, 2, 2)).reshape(4, 4)
        lab = ideal.follow(schedule, start / frame([phase, phase]), phase)
        logical = lab * frame(schedule.last_phases(phase))
        return np.einsum("ijkl->kilj", logical.reshape(2, 2, 2, 2)).reshape(4, 4)

    def schedule(self, program, readings=()):
        interacting = self.coupled is not None or any(qubit.leak for qubit in self.qubits)
        return Schedule(self.qubits, self.timing, interacting, program, readings)

    def follow(self, schedule, start, phase):
        """The lab-frame state at the schedule's end. Its trace is the chance of its readings."""
        lone = [two_levels(index, qubit.frequency) for index, qubit in enumerate(self.qubits)]
        systems = [self.coupled] if self.coupled else lone
        signals = schedule.signals(phase)
        reached = dict.fromkeys(systems, (0, 0))  # A time, and the length of any CZ from then on.

        def advanced(levels, state, stop):
            time, quiet = reached[levels]
            if stop == time:
                return state
            own = tuple(
                signal._replace(start=signal.start - time)
                for signal in signals
                if time <= signal.start < stop
                and (signal.port in levels.qubits or self.qubits[signal.port].leak)
            )
            channel = channels(levels, self.qubits, own, stop - time, quiet)
            return applied(channel, levels.qubits, state)

        state = np.tile(start, [*(len(offsets_of(each)[0]) for each in self.qubits), 1, 1])
        for event in sorted(schedule.events):
            for levels in systems:
                if set(levels.qubits) & set(event.qubits):
                    state = advanced(levels, state, event.start)
                    reached[levels] = event.start, event.samples * (event.name == "cz")
            state = self.after(event, schedule.readings, state)
        if not schedule.readings:  # Nothing that follows the last measurement changes a chance.
            for levels in systems:
                state = advanced(levels, state, schedule.end)
        return state

    def after(self, event, readings, state):
        """The state after an event, which acts at its start. None of them depends on the frame."""
        if event.name == "reset":
            return applied(np.outer([1, 0, 0, 0], TRACE), event.qubits, state)
        if event.name == "measure":
            one_for_zero, zero_for_one = self.qubits[event.qubits[0]].misread
            chances = [(1 - one_for_zero, zero_for_one), (one_for_zero, 1 - zero_for_one)]
            if_zero, if_one = chances[readings[event.bit]]
            return applied(np.diag([if_zero, 0, 0, if_one]), event.qubits, state)
        rows, columns = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
        state = state * (-1) ** (np.outer(rows, rows) + np.outer(columns, columns))
        mixed = (state @ TRACE @ TRACE)[..., None, None] * np.outer(TRACE, TRACE) / 4
        return state + 4 / 3 * self.cz_error * (mixed - state)
