"""Q1ASM programs for a Qblox QCM, whose digital oscillators make the carrier.

A fixed pulse is stored once, as an envelope, and each use of it is a phase step and a ``play``.
Predistorted pulses overlap, so they take turns on several sequencers, whose outputs the module
adds. Phase-resolved pulses differ at each use, so each run of them is stored as its own envelope.
A family of pulses takes one envelope for each distinct angle.
"""

from __future__ import annotations

import importlib
import importlib.metadata
import importlib.util
import math
import sys
import uuid
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.export.hold import warn_of_hold
from qiskit_lowfreq.instruments import _qcm
from qiskit_lowfreq.pulses.predistortion import check_has_envelope
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.templates import Sampling, template
from qiskit_lowfreq.scheduling.sampling import busy_spans, sample_drive, sample_envelope
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import only_final_measurements

__all__ = ["Program", "emulate", "program"]

_RATE = 1e9  # So a sample is a nanosecond.
# The limits of one sequencer. Its times are in ns.
_MOST_INSTRUCTIONS = 16384
_MOST_SAMPLES = 16384
_MOST_WAVEFORMS = 1024
_LONGEST_WAIT = 65532  # The largest multiple of 4 in 16 bits.
_SHORTEST_PLAY = 12  # The processor's time for a phase step and a play.
_OPENING = 100  # From the sync to the schedule's start. It lets the processor get ahead.
_PHASE_STEPS = 10**9  # The oscillator's phase has this many steps in a full turn.
_FREQUENCY_STEP = 0.25  # The resolution of the oscillator's frequency, in Hz.
_CODES = 2**15  # The DAC's steps from zero to full scale, at 16 bits.
_MODULATION_GAIN = math.sqrt(0.5)
_FULL_VOLTS = 2.5
_RENDER_MARGIN = 1000  # The simulator's clock runs before the sync too.


@dataclass(frozen=True, repr=False)
class Program:
    """The Q1ASM sequences and the timing that `program` returns, ready to `upload`.

    Attributes:
        sequences: For each sequencer, the dictionary that its ``sequence`` parameter takes.
        frequency: The frequency of every sequencer's oscillator, in Hz.
        start: The time at which the schedule starts, in ns after each shot's ``wait_sync`` has
            ended.
        measure: The time at which to measure, in ns on the same clock.
    """

    sequences: list[dict[str, Any]]
    frequency: float
    start: int
    measure: int

    def upload(self, module: Any, output: int = 0) -> None:
        """Set up and arm a module's first sequencers, all on one output. It starts nothing.

        Whatever state the module was in, that output then plays this program and nothing else.
        All sequencers are stopped and leave the sync, so set up any of your own afterwards. The
        output's offset becomes zero, and its filters are bypassed.

        Args:
            module: A connected baseband QCM, from `qblox_instruments`.
            output: The module's output that drives the qubit, from 0 to 3.

        Raises:
            ValueError: For another kind of module or a wrong output. Nothing is changed then.
        """
        _qcm.upload(module, output, self.sequences, self.frequency)

    def __repr__(self) -> str:
        most = max(_instructions(sequence["program"]) for sequence in self.sequences)
        return f"Program({len(self.sequences)} sequencer(s), up to {most} instructions each)"


class _Play(NamedTuple):
    """One use of an envelope, which starts at the sample `first`.

    Its signal in Hz is Re[envelope exp(i (oscillator phase + 2 pi turns))].
    """

    first: int
    turns: float
    envelope: ComplexArray


def program(
    schedule: Schedule,
    full_scale: float,
    *,
    qubit: int = 0,
    shots: int = 1,
    rep_delay: float = 0.0,
    sequencers: int = 6,
    carrier_at: float = 0.0,
) -> Program:
    """Compile one qubit's pulses, up to its measurement, to Q1ASM.

    Every shot starts with a ``wait_sync``, so that your readout module can synchronise with it.

    Args:
        schedule: A `Schedule` from ``backend.schedule(circuit, grid=lf.SampleGrid.qblox())``.
        full_scale: The drive D / 2 pi, in Hz, that the largest output makes. The modulation has a
            gain of 1 / sqrt(2), so a pulse's envelope can reach only that fraction of it.
        qubit: The index of the qubit whose drive is played.
        shots: How often the program plays the schedule.
        rep_delay: The wait after each shot, in seconds.
        sequencers: The most sequencers that the program may use, up to 6.
        carrier_at: Where in a sample the oscillator's phase is taken, from 0 to 1.

    Returns:
        A `Program`, with the sequences to upload and the time at which to measure.

    Raises:
        ValueError: If the program would exceed a sequencer's memory, or the signal would clip.
            Also if the gates undo an amplifier, which an envelope on an oscillator cannot do.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> backend = lf.FluxoniumBackend(lf.presets.delft())
        >>> schedule = backend.schedule(circuit, grid=lf.SampleGrid.qblox())
        >>> program = lf.instruments.qblox.program(schedule, full_scale=150e6)
        >>> len(program.sequences), program.start, program.measure
        (1, 100, 128)
    """
    checks.instance("schedule", schedule, Schedule)
    checks.choice("the schedule's sample rate (see SampleGrid.qblox)", schedule.grid.rate, [_RATE])
    only_final_measurements(schedule._timeline, "to be played on a QCM")
    full_scale = checks.full_scale(full_scale)
    shots = checks.integer("shots", shots, 1, 2**31)
    rest = round(checks.between("rep_delay (in seconds)", rep_delay, 0, 0.1) * _RATE)
    most_lanes = checks.integer("sequencers", sequencers, 1, 6)
    carrier_at = checks.carrier_at(carrier_at)
    frequency = round(schedule.frame_frequency(qubit) / _FREQUENCY_STEP) * _FREQUENCY_STEP
    checks.between("the frame frequency (in Hz)", frequency, 0, _RATE / 2)

    lanes = _lanes(_shared_envelopes(schedule, qubit, frequency, carrier_at))
    pulses = schedule._pulses(qubit)
    fixed = all(isinstance(each.played, Pulse) for each in pulses.rotations)
    context = "; each distinct angle of rx needs an envelope" if pulses.angles.any() else ""
    if not fixed or len(lanes) > most_lanes:
        why = f"overlap on {len(lanes)} sequencers" if fixed else "are phase-resolved"
        context = f"; its pulses {why}, so they cannot share envelopes"
        lanes = _lanes(_whole_envelopes(schedule, qubit, frequency, carrier_at))
        checks.integer("the sequencers that this schedule needs", len(lanes), 1, most_lanes)
    if len(lanes) > 1:
        sample_drive(schedule, _RATE, qubit, full_scale)  # Refuses a sum that would clip.
    measure = _OPENING + schedule._measured_at(qubit)
    end = measure + max(rest, _SHORTEST_PLAY)
    sequences = [_sequence(lane, frequency, full_scale, shots, end, context) for lane in lanes]
    warn_of_hold(schedule, _RATE, qubit)
    return Program(sequences, frequency, _OPENING, measure)


def emulate(program: Program) -> Array:
    """Play a program in the simulator `q1simulator`, which opens no connection.

    This function needs the extra "qblox".

    Args:
        program: A `Program`.

    Returns:
        The first shot's output as fractions of full scale, with one sample for each ns from the
        schedule's start to the measurement. `VirtualLab.play` takes this array.
    """
    checks.instance("program", program, Program)
    module = _simulator_class()(f"qcm_{uuid.uuid4().hex}", sim_type="QCM")
    try:
        module.config("max_render_time", program.measure + _RENDER_MARGIN)
        program.upload(module)
        module.start_sequencer()
        for index in range(len(program.sequences)):
            status = module.get_sequencer_status(index, timeout=5)
            if status.err_flags:
                raise RuntimeError(f"sequencer {index} stopped with {status}")
        volts = np.sum([output.data for output in module.get_output().values()], axis=0)
    finally:
        module.close()
    return volts[program.start : program.measure] / _FULL_VOLTS


def _shared_envelopes(
    schedule: Schedule, qubit: int, frequency: float, carrier_at: float
) -> list[_Play]:
    """Return a play for each pulse. Uses of one gate share an envelope, and differ in phase."""
    rotations, indices, starts, phases, _ = schedule._pulses(qubit).expanded()
    envelopes = []
    for rotation in rotations:
        check_has_envelope(rotation.amplifier)
        own = template(rotation, Sampling(_RATE))
        lead = int(own.first) % schedule.grid.multiple  # Zeros, so that each play is on the grid.
        values = np.pad(own.at(np.array(0.0))[:, 0], (lead, 0))
        first = int(own.first) - lead
        cycles = frequency / _RATE * (first + np.arange(len(values)) + carrier_at)
        envelopes.append((first, values * np.exp(-2j * np.pi * cycles)))
    turns = phases / (2 * np.pi) - frequency / _RATE * starts
    return [
        _Play(start + envelopes[index][0], turn, envelopes[index][1])
        for index, start, turn in zip(indices, starts.tolist(), turns.tolist(), strict=True)
    ]


def _whole_envelopes(
    schedule: Schedule, qubit: int, frequency: float, carrier_at: float
) -> list[_Play]:
    """Return a play for each run of pulses, whose envelope already includes the phases."""
    signal = sample_envelope(schedule, _RATE, qubit, frequency, carrier_at)
    return [
        _Play(first, 0.0, signal[first:stop]) for first, stop in busy_spans(signal, schedule.grid)
    ]


def _lanes(plays: list[_Play]) -> list[list[_Play]]:
    """Return the plays of each sequencer, giving each play to the first sequencer that is free."""
    lanes: list[list[_Play]] = []
    for play in sorted(plays, key=lambda each: each.first):
        for lane in lanes:
            if lane[-1].first + max(len(lane[-1].envelope), _SHORTEST_PLAY) <= play.first:
                lane.append(play)
                break
        else:
            lanes.append([play])
    return lanes or [[]]


def _sequence(
    plays: list[_Play], frequency: float, full_scale: float, shots: int, end: int, context: str
) -> dict[str, Any]:
    """Return one sequencer's program and waveforms.

    `end` is the length of a shot in ns. `context` is added to the error if they do not fit.
    """
    times = [_OPENING + play.first for play in plays] + [end]
    lines = [f"move {shots},R0", "shot: wait_sync 4", "reset_ph", *_timed("upd_param ", times[0])]
    waveforms: dict[str, Any] = {}
    indices: dict[bytes, int] = {}
    phase = 0
    for play, time, following in zip(plays, times, times[1:], strict=False):
        key = play.envelope.tobytes()
        if key not in indices:
            indices[key] = len(waveforms)
            for part in _codes(play.envelope, full_scale):
                waveforms[f"wave_{len(waveforms)}"] = {"data": part, "index": len(waveforms)}
        # The oscillator starts at the sync. Each step is a difference of rounded phases, so the
        # rounding errors do not accumulate.
        wanted = round((play.turns - frequency / _RATE * _OPENING) % 1 * _PHASE_STEPS)
        lines.append(f"set_ph_delta {(wanted - phase) % _PHASE_STEPS}")
        lines += _timed(f"play {indices[key]},{indices[key] + 1},", following - time)
        phase = wanted
    lines += ["loop R0,@shot", "stop"]
    text = "\n".join(lines) + "\n"

    samples = sum(len(waveform["data"]) for waveform in waveforms.values())
    for name, size, most in [
        ("instructions", _instructions(text), _MOST_INSTRUCTIONS),
        ("waveforms", len(waveforms), _MOST_WAVEFORMS),
        ("waveform samples", samples, _MOST_SAMPLES),
    ]:
        if size > most:
            raise ValueError(
                f"schedule must need at most {most} {name} on a sequencer, got {size}{context}"
            )
    return {"waveforms": waveforms, "weights": {}, "acquisitions": {}, "program": text}


def _instructions(text: str) -> int:
    """Count a program's instructions in memory. Version 2 of Q1ASM assembles a `loop` into two."""
    return text.count("\n") + text.count("loop ")


def _timed(instruction: str, duration: int) -> list[str]:
    """Return Q1ASM lines that last `duration` ns, with waits if one instruction cannot."""
    pieces = math.ceil(duration / _LONGEST_WAIT)
    lengths = [duration // pieces + (index < duration % pieces) for index in range(pieces)]
    return [f"{instruction}{lengths[0]}", *(f"wait {length}" for length in lengths[1:])]


def _codes(envelope: ComplexArray, full_scale: float) -> list[list[float]]:
    """Return the I and Q samples as fractions of full scale, rounded to the DAC's levels."""
    needed = np.abs(envelope).max() / _MODULATION_GAIN * _CODES / (_CODES - 1)
    if needed > full_scale:
        raise ValueError(
            f"full_scale must be at least {needed:.6g} Hz, sqrt(2) times the peak, or it would "
            f"clip, got {full_scale:g}"
        )
    shares = np.round(envelope / (_MODULATION_GAIN * full_scale) * _CODES) / _CODES
    return [shares.real.tolist(), shares.imag.tolist()]


def _simulator_class() -> Any:
    spec = importlib.util.find_spec("q1simulator")
    if spec is None:
        raise ImportError(
            'emulating a QCM needs its extra: pip install ".[qblox]" in a clone of qiskit-lowfreq'
        )
    if "q1simulator" in sys.modules:
        return importlib.import_module("q1simulator.q1simulator").Q1Simulator
    # The package's own start loads a viewer that needs Qt. The simulator does not.
    package = sys.modules["q1simulator"] = importlib.util.module_from_spec(spec)
    vars(package)["__version__"] = importlib.metadata.version("q1simulator")
    try:
        return importlib.import_module("q1simulator.q1simulator").Q1Simulator
    finally:
        del sys.modules["q1simulator"]
