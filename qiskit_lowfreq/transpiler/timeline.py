"""A circuit laid out in time, each instruction as early as it can start."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lowfreq import _checks, _compat
from qiskit_lowfreq._types import Array
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.transpiler.delays import DELAY_NAMES, delay_seconds
from qiskit_lowfreq.transpiler.paths import CONTROL_FLOW, FEEDBACK, Path, follow, loop_parameters
from qiskit_lowfreq.transpiler.pulse_gate import (
    PULSE_GATE_NAMES,
    RENAMED_PULSE_GATES,
    is_pulse_gate,
    read_rotation,
)
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.target import gate_samples, gate_sets_of, grid_of

# Old pickles look for Track in this module.
from qiskit_lowfreq.transpiler.track import NO_PULSE, Recorder, Track

FOREIGN_TURNS = 0.05  # Of a frame against the qubit's during one pulse: an error near 1e-2.


class BranchingError(ValueError):
    """A circuit has conditions, so no one timeline is its own."""


class Event(NamedTuple):
    """A measure, reset or cz. `start` and `samples` count samples; only a measure has a clbit."""

    name: str
    qubits: tuple[int, ...]
    start: int
    samples: int
    clbit: int | None


class Stretch(NamedTuple):
    """The rows of a track from one of its events to the next. Times are in samples.

    Attributes:
        rows: They end with the one row that has no pulse.
        start: When the event before it starts.
        end: When the event after it starts.
        noise_free: For how long T1 and T2 do not act at first. A CZ's error already holds them.
    """

    rows: slice
    start: int
    end: int
    noise_free: int

    def own_phases(self, phases: Array) -> Array:
        """Its part of `phases_from_start`: the carrier phase at its start, and at each row."""
        return phases[self.rows.start : self.rows.stop + 1]


@dataclass(frozen=True)
class Timeline:
    """What happens when. It holds no carrier phase, so one serves every starting phase."""

    tracks: tuple[Track, ...]
    events: tuple[Event, ...]
    samples: int
    grid: SampleGrid

    def stretches(self, qubit: int) -> list[Stretch]:
        """One before each of the qubit's events, and one after the last."""
        track = self.tracks[qubit]
        stops = (np.flatnonzero(track.plays == NO_PULSE) + 1).tolist()
        ends = [int(track.starts[stop - 1]) for stop in stops]
        events = [event for event in self.events if qubit in event.qubits]
        quiet = [event.samples if event.name == "cz" else 0 for event in events]
        rows = map(slice, [0, *stops], stops)
        return list(map(Stretch, rows, [0, *ends], ends, [0, *quiet]))


def lay_out(
    circuit: QuantumCircuit,
    target: Target,
    grid: SampleGrid | None = None,
    path: Path | None = None,
    latency: float = 0.0,
) -> Timeline:
    """The timeline of a circuit in the Target's basis, lowered to pulse gates or not.

    A circuit with conditions needs a `path`. Each is decided `latency` seconds after the last of
    its measurements has ended.
    """
    _check_circuit(circuit, target)
    own_grid = grid_of(target)
    grid = own_grid if grid is None else grid
    _checks.instance("grid", grid, SampleGrid)
    recorders = {
        bit: Recorder(_required(gates, index), grid)
        for index, (bit, gates) in enumerate(
            zip(circuit.qubits, gate_sets_of(target), strict=False)
        )
    }
    # Hashing a qubit is slow, and long sequences have only one.
    only = next(iter(recorders.values())) if len(recorders) == 1 else None
    legacy = path is None and _compat.has_legacy_features()
    events = []
    decided: list[int] = []  # When each measurement's outcome can be acted on.
    for instruction in circuit.data if path is None else path.items:
        name = instruction.name
        if name in CONTROL_FLOW or (legacy and _compat.is_conditioned(instruction)):
            # Start again with the loops written out, so that plain circuits pay nothing for them.
            return lay_out(circuit, target, grid, _only_path(circuit))
        if name == "rz":
            (only or recorders[instruction.qubits[0]]).turn += float(instruction.params[0])
        elif name == "barrier":
            if not only:
                _synchronise([recorders[bit] for bit in instruction.qubits])
        elif name in GATE_ANGLES:
            recorder = only or recorders[instruction.qubits[0]]
            for each in recorder.spellings[name]:
                recorder.play(each, each)
        elif is_pulse_gate(name):
            rotation = read_rotation(instruction.operation)
            (only or recorders[instruction.qubits[0]]).play(id(rotation), rotation)
        elif name == FEEDBACK:
            ready = max((decided[index] for index in instruction.params), default=0)
            _synchronise([recorders[bit] for bit in instruction.qubits], ready)
        elif name in DELAY_NAMES:
            seconds = delay_seconds(instruction.operation, 1 / own_grid.rate)
            recorders[instruction.qubits[0]].clock += grid.delay_samples(seconds)
        elif name == "id":
            recorder = recorders[instruction.qubits[0]]
            recorder.clock += gate_samples(recorder.gates, "x", grid)
        else:
            qubits = tuple(circuit.find_bit(bit).index for bit in instruction.qubits)
            samples = grid.delay_samples(_event_duration(name, qubits, target))
            involved = [recorders[bit] for bit in instruction.qubits]
            clbit = circuit.find_bit(instruction.clbits[0]).index if name == "measure" else None
            events.append(Event(name, qubits, _settle(involved), samples, clbit))
            if name == "measure":
                decided.append(events[-1].start + samples + grid.delay_samples(latency))
            for recorder in involved:
                recorder.mark()
                recorder.clock += samples
                recorder.free_from = recorder.clock
    end = _settle(list(recorders.values()))
    tracks = tuple(recorder.finish(end) for recorder in recorders.values())
    for qubit, recorder in enumerate(recorders.values()):
        _warn_of_foreign_pulses(recorder, qubit, target)
    return Timeline(tracks, tuple(events), end, grid)


def only_final_measurements(timeline: Timeline, purpose: str, allow_cz: bool = False) -> None:
    """Refuse a reset, a mid-circuit measurement or a CZ. `purpose` completes the message."""
    last = {qubit: event for event in timeline.events for qubit in event.qubits}
    for event in timeline.events:
        track = timeline.tracks[event.qubits[0]]
        final = event.name == "measure" and last[event.qubits[0]] is event
        if final and not np.any(track.starts[track.plays != NO_PULSE] >= event.start):
            continue
        if not (allow_cz and event.name == "cz"):
            raise ValueError(
                f"circuit must have no {'' if allow_cz else 'cz, no '}reset and no mid-circuit "
                f"measurement {purpose}, got a {event.name} on qubit {event.qubits[0]}"
            )


def _only_path(circuit: QuantumCircuit) -> Path:
    try:
        path = follow(circuit, {}, most_iterations=0)
    except ValueError:  # A while loop, or a variable, which are conditions too.
        path = None
    if path is None or path.branches:
        raise BranchingError(
            f"circuit must have one path for this, got classical conditions in {circuit.name!r}; "
            "only FluxoniumBackend's run and probabilities follow them"
        )
    return path


def _check_circuit(circuit: QuantumCircuit, target: Target) -> None:
    _checks.instance("circuit", circuit, QuantumCircuit)
    if circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"circuit must fit the backend's {target.num_qubits} qubit(s), got {circuit.num_qubits}"
        )
    if circuit.num_parameters and (unbound := set(circuit.parameters) - loop_parameters(circuit)):
        names = ", ".join(sorted(parameter.name for parameter in unbound))
        raise ValueError(f"circuit must have no unbound parameters, got {names}; assign them first")
    if foreign := _compat.calibrated_names(circuit) - {*PULSE_GATE_NAMES, "rz", "id"}:
        raise ValueError(
            f"circuit must not attach Qiskit Pulse calibrations, which would be ignored, got some "
            f"for {sorted(foreign)}; use PulseGate"
        )


def _warn_of_foreign_pulses(recorder: Recorder, qubit: int, target: Target) -> None:
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    own = [recorder.gates.frame_frequency, getattr(properties, "frequency", None) or math.inf]
    for pulse, _, frame, *_ in recorder.rotations:
        if min(abs(frame - frequency) for frequency in own) * pulse.duration > FOREIGN_TURNS:
            _checks.warn(
                f"a pulse gate made for {frame:.6g} Hz is played on qubit {qubit}, whose frame is "
                f"{own[0]:.6g} Hz; was the circuit lowered for another qubit or backend?"
            )
            return


def _required(gates: GateSet | None, qubit: int) -> GateSet:
    if gates is None:
        raise ValueError(f"target must hold a GateSet for each qubit, got none for qubit {qubit}")
    return gates


def _settle(recorders: list[Recorder]) -> int:
    """Synchronise once every tail has been played."""
    for recorder in recorders:
        recorder.clock = max(recorder.clock, recorder.ringing_until)
    return _synchronise(recorders)


def _synchronise(recorders: list[Recorder], earliest: int = 0) -> int:
    latest = max([earliest, *(recorder.clock for recorder in recorders)])
    for recorder in recorders:
        recorder.clock = latest
    return latest


def _event_duration(name: str, qubits: tuple[int, ...], target: Target) -> float:
    if name not in ("measure", "reset", "cz") or not target.instruction_supported(name, qubits):
        basis = sorted(
            set(target.operation_names) - {*RENAMED_PULSE_GATES, DELAY_NAMES[1], *CONTROL_FLOW}
        )
        raise ValueError(
            f"circuit must be in the backend's basis ({', '.join(basis)}) "
            f"and coupling map, got {name!r} on qubits {list(qubits)}; call transpile(circuit, "
            "backend) first"
        )
    return getattr(target[name].get(qubits), "duration", None) or 0.0
