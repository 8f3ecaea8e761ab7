"""A circuit laid out in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.control_flow import CONTROL_FLOW, Path, follow, loop_parameters
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES
from qiskit_lowfreq.scheduling.pulse_gate import PULSE_GATE_NAMES
from qiskit_lowfreq.scheduling.routed_loops import check_routed_jumps
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import grid_of, uses_alap

# Old pickles look for Event and Track in this module.
from qiskit_lowfreq.scheduling.timing import Event, Scheduler
from qiskit_lowfreq.scheduling.track import NO_PULSE, Recorder, Track

FOREIGN_TURNS = 0.05  # Of a frame against the qubit's during one pulse: an error near 1e-2.


class BranchingError(ValueError):
    """A circuit has conditions, so no one timeline is its own."""


class Segment(NamedTuple):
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

    def segments(self, qubit: int) -> list[Segment]:
        """One before each of the qubit's events, and one after the last."""
        track = self.tracks[qubit]
        stops = (np.flatnonzero(track.plays == NO_PULSE) + 1).tolist()
        ends = [int(track.starts[stop - 1]) for stop in stops]
        events = [event for event in self.events if qubit in event.qubits]
        quiet = [event.samples if event.name == "cz" else 0 for event in events]
        rows = map(slice, [0, *stops], stops)
        return list(map(Segment, rows, [0, *ends], ends, [0, *quiet]))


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
    grid = grid_of(target) if grid is None else grid
    checks.instance("grid", grid, SampleGrid)
    if path is None and _has_control_flow(circuit):
        path = _only_path(circuit)
    items = circuit.data if path is None else path.items
    scheduler = Scheduler(circuit, target, grid, latency)
    if circuit.num_qubits > 1 and uses_alap(target):
        scheduler.write_alap(items, complete=path is None or not path.needed)
    else:
        scheduler.write_asap(items)
    end = scheduler.settle()
    tracks = tuple(recorder.finish(end) for recorder in scheduler.recorders.values())
    for qubit, recorder in enumerate(scheduler.recorders.values()):
        _warn_of_foreign_pulses(recorder, qubit, target)
    return Timeline(tracks, tuple(scheduler.events), end, grid)


def lay_out_unmeasured(circuit: QuantumCircuit, target: Target, purpose: str) -> Timeline:
    """The timeline without the final measurements, and without a qubit's idling after its own.

    A reset or a mid-circuit measurement is refused; `purpose` completes the message.
    """
    timeline = lay_out(circuit, target)
    only_final_measurements(timeline, purpose, allow_cz=True)
    if all(event.name == "cz" for event in timeline.events):
        return timeline
    path = _only_path(circuit)
    measured = set()
    kept = []
    for item in path.items:
        if item.name == "measure":
            measured.add(item.qubits[0])
        elif item.name not in ("id", *DELAY_NAMES) or item.qubits[0] not in measured:
            kept.append(item)
    return lay_out(circuit, target, path=replace(path, items=kept))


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


def _has_control_flow(circuit: QuantumCircuit) -> bool:
    if not CONTROL_FLOW.isdisjoint(circuit.count_ops()):
        return True
    return _compat.has_legacy_features() and any(map(_compat.is_conditioned, circuit.data))


def _only_path(circuit: QuantumCircuit) -> Path:
    check_routed_jumps(circuit)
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
    checks.instance("circuit", circuit, QuantumCircuit)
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
            checks.warn(
                f"a pulse gate made for {frame:.6g} Hz is played on qubit {qubit}, whose frame is "
                f"{own[0]:.6g} Hz; was the circuit lowered for another qubit or backend?"
            )
            return
