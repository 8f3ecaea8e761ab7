"""Q1ASM programs for a Qblox QCM, whose digital oscillators make the carrier.

A fixed pulse is stored once, as an envelope, and each use of it is a phase step and a ``play``.
Predistorted pulses overlap, so they take turns on several sequencers, whose outputs the module
adds. Phase-resolved pulses differ at each use, so each run of them is stored as its own envelope.
A family of pulses takes one envelope for each distinct angle.
"""

from __future__ import annotations

import hashlib
import importlib
import importlib.metadata
import importlib.util
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, starmap
from typing import Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.export.hold import warn_of_hold
from qiskit_lowfreq.instruments import _qcm
from qiskit_lowfreq.instruments._q1asm import (
    OPENING,
    RATE,
    SHORTEST_PLAY,
    Play,
    assign_sequencers,
    count_instructions,
    sequence_for,
)
from qiskit_lowfreq.pulses.predistortion import check_has_envelope
from qiskit_lowfreq.pulses.rotation import rotation_text
from qiskit_lowfreq.pulses.templates import Sampling, template
from qiskit_lowfreq.scheduling.sampling import (
    UNNAMED_PORT,
    busy_spans,
    chosen_port,
    sample_drive,
    sample_envelope,
)
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import only_final_measurements

__all__ = ["Program", "emulate", "program"]

_FREQUENCY_STEP = 0.25  # The resolution of the oscillator's frequency, in Hz.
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
        measure: The time at which to measure the port's qubit, in ns on the same clock.
        end: The time at which the schedule ends, on the same clock, if some port plays on after its
            own qubit's measurement has started. Otherwise it is None, and `measure` is the end.
        port: The index of the port that the program plays.
        shots: How often it plays.
        schedule_id: A hash that the programs of one schedule's ports have in common.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = backend.schedule(circuit, grid=lf.SampleGrid.qblox())
        >>> program = lf.instruments.qblox.program(schedule, full_scale=100e6)
        >>> program.frequency, program.measure - program.start
        (100000000.0, 20)
    """

    sequences: list[dict[str, Any]]
    frequency: float
    start: int
    measure: int
    end: int | None = None
    port: int = 0
    shots: int = 1
    schedule_id: str = ""

    def upload(self, module: Any, output: int = 0) -> None:
        """Set up and arm a module's first sequencers to play this program. It starts nothing.

        Whatever state the module was in, the output then plays this program and nothing else. Its
        offset becomes zero, and its filters are bypassed. Other ports of the same schedule that you
        have uploaded to other outputs stay, and play in step with this one. All other sequencers
        are stopped and leave the sync, so set up any of your own afterwards.

        Args:
            module: A connected baseband QCM, from `qblox_instruments`.
            output: The module's output that drives the port, from 0 to 3.

        Raises:
            ValueError: For another kind of module, a wrong output, or too few free sequencers.
                Nothing is changed then.
        """
        _qcm.upload(module, output, self)

    def __repr__(self) -> str:
        most = max(count_instructions(sequence["program"]) for sequence in self.sequences)
        return f"Program({len(self.sequences)} sequencer(s), up to {most} instructions each)"


def program(
    schedule: Schedule,
    full_scale: float,
    *,
    qubit: int = UNNAMED_PORT,
    shots: int = 1,
    rep_delay: float = 0.0,
    sequencers: int = 6,
    carrier_at: float = 0.0,
) -> Program:
    """Compile all that one port plays to Q1ASM.

    Every shot starts with a ``wait_sync``, so that your readout module can synchronise with it. For
    a coupled pair, or gates that cancel crosstalk, make and upload a program for each port.

    Args:
        schedule: A `Schedule` from ``backend.schedule(circuit, grid=lf.SampleGrid.qblox())``.
        full_scale: The drive D / 2 pi, in Hz, that the largest output makes. The modulation has a
            gain of 1 / sqrt(2), so a pulse's envelope can reach only that fraction of it.
        qubit: The index of the port to play; by default 0, with a warning if others play too.
        shots: How often the program plays the schedule.
        rep_delay: The wait after each shot, in seconds.
        sequencers: The most sequencers that the program may use, up to 6. Where the memory allows,
            it takes fewer, so that the schedule's other ports fit on the same module.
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
    qubit = chosen_port(schedule, qubit)
    checks.choice("the schedule's sample rate (see SampleGrid.qblox)", schedule.grid.rate, [RATE])
    only_final_measurements(schedule._timeline, "to be played on a QCM")
    full_scale = checks.full_scale(full_scale)
    shots = checks.integer("shots", shots, 1, 2**31)
    rest = round(checks.between("rep_delay (in seconds)", rep_delay, 0, 0.1) * RATE)
    most_lanes = checks.integer("sequencers", sequencers, 1, _qcm.SEQUENCERS)
    carrier_at = checks.carrier_at(carrier_at)
    frequency = round(schedule.frame_frequency(qubit) / _FREQUENCY_STEP) * _FREQUENCY_STEP
    checks.between("the frame frequency (in Hz)", frequency, 0, RATE / 2)

    measure = OPENING + schedule._measured_at(qubit)
    stops = schedule._silent_from
    end = None
    if any(stop > schedule._measured_at(port) for port, stop in stops.items()):
        end = OPENING + max(schedule._timeline.samples, *stops.values())
    length = (end or measure) + max(rest, SHORTEST_PLAY)

    def compiled(lanes: list[list[Play]], context: str) -> Program:
        checks.integer("the sequencers that this schedule needs", len(lanes), 1, most_lanes)
        if len(lanes) > 1:
            sample_drive(schedule, RATE, qubit, full_scale)  # Refuses a sum that would clip.
        sequences = [
            sequence_for(lane, frequency, full_scale, shots, length, context) for lane in lanes
        ]
        warn_of_hold(schedule, RATE, qubit)
        return Program(sequences, frequency, OPENING, measure, end, qubit, shots, _hash(schedule))

    shared = assign_sequencers(_shared_envelopes(schedule, qubit, frequency, carrier_at))
    pulses = schedule._pulses(qubit)
    fixed = not any(each.pulse._follows_phase for each in pulses.rotations)
    can_share = fixed and len(shared) <= most_lanes
    fair_share = _qcm.SEQUENCERS // min(max(len(stops), 1), _qcm.OUTPUTS)
    if not can_share or len(shared) > fair_share:
        why = f"overlap on {len(shared)} sequencers" if fixed else "are phase-resolved"
        whole = assign_sequencers(_whole_envelopes(schedule, qubit, frequency, carrier_at))
        try:
            return compiled(whole, f"; its pulses {why}, so they cannot share envelopes")
        except ValueError:
            if not can_share:  # Otherwise the port can still be played, on a module of its own.
                raise
    context = "; each distinct angle of rx needs an envelope" if pulses.angles.any() else ""
    return compiled(shared, context)


def emulate(program: Program | Sequence[Program]) -> Array:
    """Play a program in the simulator `q1simulator`, which opens no connection.

    This function needs the extra "qblox".

    Args:
        program: A `Program`, or a list of them for several ports of one schedule. These are
            uploaded to the outputs of one module.

    Returns:
        The first shot's output as fractions of full scale, with one sample for each ns from the
        schedule's start to the program's end, which is usually the measurement. A list gives one
        row for each program. `VirtualLab.play` takes this array.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = backend.schedule(circuit, grid=lf.SampleGrid.qblox())
        >>> program = lf.instruments.qblox.program(schedule, full_scale=100e6)
        >>> import contextlib, io
        >>> with contextlib.redirect_stdout(io.StringIO()):  # The simulator prints its own notes.
        ...     samples = lf.instruments.qblox.emulate(program)
        >>> samples.shape
        (20,)
    """
    programs = checks.one_or_many("program", program, Program)
    checks.integer("the number of programs", len(programs), 1, _qcm.OUTPUTS)
    if not all(starmap(_qcm.play_together, combinations(programs, 2))):
        raise ValueError(
            "program must list different ports of one schedule with equal shots, got the ports "
            f"{[each.port for each in programs]} of {len({e.schedule_id for e in programs})} "
            f"schedule(s) with the shots {[each.shots for each in programs]}"
        )
    end = max(each.end or each.measure for each in programs)
    module = _simulator_class()(f"qcm_{uuid.uuid4().hex}", sim_type="QCM")
    try:
        module.config("max_render_time", end + _RENDER_MARGIN)
        for output, each in enumerate(programs):
            each.upload(module, output)
        module.start_sequencer()
        for index in range(sum(len(each.sequences) for each in programs)):
            status = module.get_sequencer_status(index, timeout=5)
            if status.err_flags:
                raise RuntimeError(f"sequencer {index} stopped with {status}")
        by_output = module.get_output(output_per_sequencer=False)
    finally:
        module.close()
    volts = np.zeros((len(programs), end))
    for output, row in enumerate(volts):
        played = by_output[f"O{output + 1}"].data[:end]
        row[: len(played)] = played
    rows = volts[:, programs[0].start :] / _FULL_VOLTS
    return rows[0] if isinstance(program, Program) else rows


def _hash(schedule: Schedule) -> str:
    """Return a hash of what a schedule plays, which equal schedules share."""
    digest = hashlib.sha256(repr((schedule.duration, schedule.events)).encode())
    for qubit in range(schedule.num_qubits):
        rotations, *columns = schedule._own_pulses(qubit)
        digest.update(repr(list(map(rotation_text, rotations))).encode())
        digest.update(np.array(columns, dtype=float).tobytes())
    return digest.hexdigest()


def _shared_envelopes(
    schedule: Schedule, qubit: int, frequency: float, carrier_at: float
) -> list[Play]:
    """Return a play for each pulse. Uses of one gate share an envelope, and differ in phase."""
    rotations, indices, starts, phases, _ = schedule._pulses(qubit).expanded()
    envelopes = []
    for rotation in rotations:
        check_has_envelope(rotation.amplifier)
        own = template(rotation, Sampling(RATE))
        lead = int(own.first) % schedule.grid.multiple  # Zeros, so that each play is on the grid.
        values = np.pad(own.at(np.array(0.0))[:, 0], (lead, 0))
        first = int(own.first) - lead
        cycles = frequency / RATE * (first + np.arange(len(values)) + carrier_at)
        envelopes.append((first, values * np.exp(-2j * np.pi * cycles)))
    turns = phases / (2 * np.pi) - frequency / RATE * starts
    return [
        Play(start + envelopes[index][0], turn, envelopes[index][1])
        for index, start, turn in zip(indices, starts.tolist(), turns.tolist(), strict=True)
    ]


def _whole_envelopes(
    schedule: Schedule, qubit: int, frequency: float, carrier_at: float
) -> list[Play]:
    """Return a play for each run of pulses, whose envelope already includes the phases."""
    signal = sample_envelope(schedule, RATE, qubit, frequency, carrier_at)
    return [
        Play(first, 0.0, signal[first:stop]) for first, stop in busy_spans(signal, schedule.grid)
    ]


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
