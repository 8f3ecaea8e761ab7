"""`Timeline`: a circuit laid out in time, from which both simulation and export start.

`lay_out` checks a circuit, unrolls its control flow, and runs the `Scheduler` on it. An *event* is
a measurement, a reset or a CZ. Between two of its events, a qubit evolves independently.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, define
from qiskit_lowfreq.scheduling.control_flow import CONTROL_FLOW, Branch, follow, loop_parameters
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES
from qiskit_lowfreq.scheduling.pulse_gate import PULSE_GATE_NAMES
from qiskit_lowfreq.scheduling.routed_loops import check_routed_jumps
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import grid_of, uses_alap

# Old pickles look for Event and Track in this module.
from qiskit_lowfreq.scheduling.timing import Event, Scheduler
from qiskit_lowfreq.scheduling.track import NO_PULSE, Recorder, Track

# A frame is taken to be another qubit's if it drifts from this qubit's by more than this many
# turns during one pulse. Such a drift causes a gate error near 1e-2.
FOREIGN_TURNS = 0.05


class BranchingError(ValueError):
    """Raised for a circuit with conditions, whose timeline depends on its measurements."""


class Segment(NamedTuple):
    """The time from one event on any of some qubits to the next. Times are in samples.

    Attributes:
        qubits: The qubits, which evolve together.
        start: The start of the event before the segment, or 0 for the first segment.
        end: The start of the event after it, or the circuit's end.
        entering: For each qubit, the row of `Carriers.phases` that is its logical frame at the
            start. A qubit that is not in that event already has the frame of its own next one.
        leaving: For each qubit, the row of `Carriers.phases` that is its logical frame at the end.
        czs: The qubits of each CZ that is under way at the start, and how long it goes on.
    """

    qubits: tuple[int, ...]
    start: int
    end: int
    entering: tuple[int, ...]
    leaving: tuple[int, ...]
    czs: tuple[tuple[tuple[int, ...], int], ...]

    @property
    def noise_free(self) -> tuple[int, ...]:
        """For each qubit, how long it is still in a CZ, whose error already includes all noise."""
        return tuple(sum(time for both, time in self.czs if q in both) for q in self.qubits)


@dataclass(frozen=True)
class Timeline:
    """The start time of every pulse and event in a circuit.

    It holds no carrier phases, so one timeline serves every starting phase.

    Attributes:
        tracks: One `Track` for each qubit of the circuit, and up to any further port that plays.
        events: The measurements, resets and CZ gates, in the circuit's order.
        samples: The circuit's length, in samples.
        grid: The sample grid, whose rate converts samples to seconds.
    """

    tracks: tuple[Track, ...]
    events: tuple[Event, ...]
    samples: int
    grid: SampleGrid

    def gates_on(self, ports: set[int]) -> list[GateDefinition]:
        """The circuit's distinct gates that send something on any of these ports, by qubit."""
        gates = [define(r, qubit) for qubit, own in enumerate(self.tracks) for r in own.rotations]
        return [gate for gate in gates if not ports.isdisjoint(gate.ports)]

    def sources(self, ports: set[int]) -> list[int]:
        """The qubits whose gates send something on any of these ports."""
        return sorted({gate.qubit for gate in self.gates_on(ports)})

    def events_on(self, qubits: Collection[int]) -> list[Event]:
        """The events that involve any of these qubits, in time order."""
        own = [event for event in self.events if any(qubit in qubits for qubit in event.qubits)]
        return sorted(own, key=lambda event: event.start)

    def segments(self, qubits: tuple[int, ...]) -> list[Segment]:
        """The segments of some qubits: one before each of their events, and one after the last."""
        # The rows of `Carriers.phases` at each qubit's events, and at the circuit's end.
        rows = {q: iter(1 + np.flatnonzero(self.tracks[q].plays == NO_PULSE)) for q in qubits}
        next_rows = {qubit: int(next(own)) for qubit, own in rows.items()}
        segments = []
        start = 0
        entering = (0,) * len(qubits)
        czs: list[Event] = []
        for event in [*self.events_on(qubits), None]:
            end = self.samples if event is None else event.start
            leaving = tuple(next_rows.values())
            czs = [cz for cz in czs if cz.start + cz.samples > start]
            under_way = tuple((cz.qubits, min(cz.start + cz.samples, end) - start) for cz in czs)
            segments.append(Segment(qubits, start, end, entering, leaving, under_way))
            if event is not None:
                start, entering = end, leaving
                next_rows |= {q: int(next(rows[q])) for q in event.qubits if q in rows}
                czs += [event] if event.name == "cz" else []
        return segments


def lay_out(
    circuit: QuantumCircuit,
    target: Target,
    grid: SampleGrid | None = None,
    branch: Branch | None = None,
    latency: float = 0.0,
    shared: bool = False,
    width: int = 0,
) -> Timeline:
    """Return the timeline of a circuit in the Target's basis, lowered to pulse gates or not.

    Args:
        circuit: The circuit, with all its parameters bound.
        target: The Target, which holds the gate sets, the durations and the scheduling method.
        grid: The sample grid; by default the Target's.
        branch: The branch to lay out, from `control_flow.follow`. A circuit with conditions needs
            one.
        latency: The time in seconds from a measurement's end until a condition can act on it.
        shared: Whether signals reach other qubits than their own; see `Scheduler`.
        width: The fewest tracks. Those beyond the circuit's qubits idle.

    Raises:
        BranchingError: If the circuit has conditions and no branch is given.
    """
    _check_circuit(circuit, target)
    grid = grid_of(target) if grid is None else grid
    checks.instance("grid", grid, SampleGrid)
    if branch is None and _has_control_flow(circuit):
        branch = _only_branch(circuit)
    items = circuit.data if branch is None else branch.items
    scheduler = Scheduler(circuit, target, grid, latency, shared)
    if circuit.num_qubits > 1 and uses_alap(target):
        scheduler.write_alap(items, complete=branch is None or not branch.needed)
    else:
        scheduler.write_asap(items)
    if scheduler.turn_taking.has_delayed and hasattr(circuit, "op_start_times"):
        checks.warn(
            f"Qiskit has scheduled gates of a coupled pair at the same time in {circuit.name!r}. "
            "They take turns, and so play later than its times say. Give transpile the backend and "
            "a scheduling_method, and stagger any dynamical decoupling",
            UserWarning,
        )
    recorders = scheduler.recorders.values()
    ports = [max(define(r, each.qubit).ports) for each in recorders for r in each.rotations]
    scheduler.widen(max(width, 1 + max(ports, default=0)))
    end = scheduler.settle()
    tracks = tuple(recorder.finish(end) for recorder in scheduler.recorders.values())
    for qubit, recorder in enumerate(scheduler.recorders.values()):
        _warn_of_foreign_pulses(recorder, qubit, target)
    return Timeline(tracks, tuple(scheduler.events), end, grid)


def lay_out_unmeasured(
    circuit: QuantumCircuit, target: Target, purpose: str, width: int = 0
) -> Timeline:
    """The timeline without the final measurements, and without any idling that follows them.

    A reset or a mid-circuit measurement is refused. `purpose` says in the error message what the
    timeline was wanted for, and `width` is as for `lay_out`.
    """
    timeline = lay_out(circuit, target, width=width)
    only_final_measurements(timeline, purpose, allow_cz=True)
    if all(event.name == "cz" for event in timeline.events):
        return timeline
    branch = _only_branch(circuit)
    measured = set()
    kept = []
    for item in branch.items:
        if item.name == "measure":
            measured.add(item.qubits[0])
        elif item.name not in ("id", *DELAY_NAMES) or item.qubits[0] not in measured:
            kept.append(item)
    return lay_out(circuit, target, branch=replace(branch, items=kept), width=width)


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


def _only_branch(circuit: QuantumCircuit) -> Branch:
    check_routed_jumps(circuit)
    try:
        branch = follow(circuit, {}, most_iterations=0)
    except ValueError:  # A while loop, or a variable, which are conditions too.
        branch = None
    if branch is None or branch.is_conditional:
        raise BranchingError(
            f"circuit must have no classical conditions for this, got some in {circuit.name!r}; "
            "only FluxoniumBackend's run and probabilities follow them"
        )
    return branch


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
    """Warn if a pulse's frame is far from both the qubit's frequency and its gate set's frame."""
    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    own = [recorder.gates.frame_frequency, getattr(properties, "frequency", None) or math.inf]
    for pulse, _, frame, *_ in recorder.rotations:
        if min(abs(frame - frequency) for frequency in own) * pulse.duration > FOREIGN_TURNS:
            checks.warn(
                f"a pulse gate made for {frame:.6g} Hz is played on qubit {qubit}, whose frame is "
                f"{own[0]:.6g} Hz; was the circuit lowered for another qubit or backend?"
            )
            return
