"""Gives each instruction its start time: as soon as possible, or as late as possible.

`timeline.lay_out` runs the `Scheduler`. Pulses, delays and virtual Zs go on their qubit's track.
Measurements, resets and CZ gates are *events*, which are listed for the circuit as a whole.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, NoReturn

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES
from qiskit_lowfreq.scheduling.control_flow import BOX_EDGE, CONTROL_FLOW, FEEDBACK, Item
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES, delay_seconds, duration_seconds
from qiskit_lowfreq.scheduling.pulse_gate import (
    CX_NAMES,
    RENAMED_PULSE_GATES,
    is_pulse_gate,
    read_rotation,
)
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import gate_samples, gate_sets_of, grid_of
from qiskit_lowfreq.scheduling.track import Recorder
from qiskit_lowfreq.scheduling.turn_taking import TurnTaking


class Event(NamedTuple):
    """A measurement, a reset or a CZ gate on the timeline.

    Attributes:
        name: "measure", "reset" or "cz".
        qubits: The indices of its qubits.
        start: Its start time, in samples.
        samples: Its length, in samples.
        clbit: The index of the bit that a measurement writes, or None for the others.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> (event,) = backend.schedule(circuit).events
        >>> event.name, event.qubits, event.start
        ('measure', (0,), 48)
    """

    name: str
    qubits: tuple[int, ...]
    start: int
    samples: int
    clbit: int | None


class Scheduler:
    """Writes instructions onto the tracks of a circuit's qubits.

    Args:
        circuit: The circuit whose qubits and clbits the instructions act on.
        target: The Target, which holds the gate sets and the events' durations.
        grid: The sample grid, to which every length is rounded up.
        latency: The time in seconds from a measurement's end until a condition can act on it.
        shared: Whether signals reach other qubits than their own. What follows a condition must
            then not start before the measurement that it reads, on any qubit.
        backwards: Whether the instructions come last first, and time counts from the end.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        target: Target,
        grid: SampleGrid,
        latency: float,
        shared: bool = False,
        backwards: bool = False,
    ) -> None:
        self._circuit = circuit
        self._target = target
        self._grid = grid
        self._latency = latency
        self._dt = 1 / grid_of(target).rate
        self._shared = shared
        self._backwards = backwards
        self._measurements: list[Event] = []
        self.events: list[Event] = []
        self._gate_sets = gate_sets_of(target)
        self.turn_taking = TurnTaking()
        self._box_starts: dict[Hashable, int] = {}
        self.recorders: dict[Hashable, Recorder] = {}
        for bit in circuit.qubits:
            self._add_recorder(bit)

    def write_asap(self, items: Iterable[Item]) -> None:
        """Start each instruction as soon as its qubits are free."""
        recorders, grid = self.recorders, self._grid
        # Hashing a qubit is slow, and long sequences have only one.
        only = next(iter(recorders.values())) if len(recorders) == 1 else None
        for instruction in items:
            name = instruction.name
            if name == "rz":
                (only or recorders[instruction.qubits[0]]).turn += float(instruction.params[0])
            elif name == "barrier":
                if not only:
                    _synchronise([recorders[bit] for bit in instruction.qubits])
            elif name in GATE_ANGLES:
                recorder = only or recorders[instruction.qubits[0]]
                for each in recorder.spellings[name]:
                    recorder.play(each, each)
            elif name == "rx":
                recorder = only or recorders[instruction.qubits[0]]
                if recorder.family is None:
                    self._refuse_rx(instruction)
                recorder.rotate(recorder.family, float(instruction.params[0]))
            elif name in CX_NAMES:
                self._write_controlled(instruction)
            elif is_pulse_gate(name):
                rotation = read_rotation(instruction.operation)
                recorder = only or recorders[instruction.qubits[0]]
                if rotation.pulse._takes_angle:
                    recorder.rotate(rotation, float(rotation.angle))
                else:
                    recorder.play(id(rotation), rotation, rotation.axis)
            elif name == FEEDBACK:
                self._await_outcomes(instruction)
            elif name == BOX_EDGE:
                self._write_box_edge(instruction)
            elif name in DELAY_NAMES:
                seconds = delay_seconds(instruction.operation, self._dt)
                recorders[instruction.qubits[0]].clock += grid.delay_samples(seconds)
            elif name == "id":
                recorder = recorders[instruction.qubits[0]]
                recorder.clock += gate_samples(recorder.gates, "x", grid)
            else:
                self._write_event(instruction)

    def write_alap(self, items: Sequence[Item], complete: bool) -> None:
        """Start each instruction as late as it can without making the circuit longer.

        A start time must not depend on a condition that is decided later. So the parts between
        conditions are scheduled one by one. In every part but the circuit's last, the measurements
        and the qubits end when they would if scheduled as soon as possible. `complete` says whether
        the items reach the circuit's end.
        """
        early = self._fresh()
        part: list[Item] = []
        for item in items:
            if item.name != FEEDBACK:
                part.append(item)
                continue
            self._write_late(part, early, last=False)
            part = []
            early.write_asap([item])
            self.write_asap([item])
        self._write_late(part, early, last=complete)

    def end_times(self, items: Sequence[Item], alap: bool) -> list[int]:
        """Write instructions that have no conditions, and return the sample at which each ends."""
        if alap:
            return self._write_late(items, self._fresh(), last=True)
        return self._write_from(items, [0] * len(items))

    def settle(self) -> int:
        """Let all qubits end together, and return that time in samples."""
        return _settle(list(self.recorders.values()))

    def widen(self, count: int) -> None:
        """Add idle tracks up to `count` in all, for ports beyond the circuit's qubits."""
        while len(self.recorders) < count:
            self._add_recorder(len(self.recorders))

    def _add_recorder(self, key: Hashable) -> None:
        index = len(self.recorders)
        gates = self._gate_sets[index] if index < len(self._gate_sets) else None
        if gates is None:
            raise ValueError(
                f"target must hold a GateSet for each qubit, got none for qubit {index}"
            )
        self.recorders[key] = Recorder(index, gates, self._grid, self.turn_taking, self._backwards)

    def _await_outcomes(self, condition: Item) -> None:
        """Hold a condition's qubits until the measurements that it reads can be acted on."""
        read = [self._measurements[index] for index in condition.params]
        latency = self._grid.delay_samples(self._latency)
        ready = max((event.start + event.samples + latency for event in read), default=0)
        _synchronise([self.recorders[bit] for bit in condition.qubits], ready)
        if self._shared:
            measured = max((event.start for event in read), default=0)
            for recorder in self.recorders.values():
                recorder.clock = max(recorder.clock, measured)

    def _write_box_edge(self, edge: Item) -> None:
        """Let a box's qubits enter or leave it together, and pad it to any duration that it has."""
        involved = [self.recorders[bit] for bit in edge.qubits]
        now = _synchronise(involved)
        box = edge.operation
        if edge.params not in self._box_starts:
            self._box_starts[edge.params] = now
        elif box.duration is not None:
            start = self._box_starts[edge.params]
            seconds = duration_seconds("a box", box.duration, box.unit, self._dt)
            end = start + self._grid.delay_samples(seconds)
            if now > end:
                raise ValueError(
                    f"a box must last as long as its body, {(now - start) / self._grid.rate:g} s, "
                    f"got a duration of {seconds:g} s"
                )
            _synchronise(involved, end)

    def _write_from(self, items: Sequence[Item], earliest: Sequence[int]) -> list[int]:
        """Write each instruction no sooner than its given sample, and return when each ends."""
        ends = []
        for item, start in zip(items, earliest, strict=True):
            self._wait(item, start)
            self.write_asap([item])
            ends.append(self._clock(item))
        return ends

    def _write_late(self, part: Sequence[Item], early: Scheduler, last: bool) -> list[int]:
        """Schedule the instructions between two conditions as late as possible.

        `early` holds everything before this part, scheduled as soon as possible. It is advanced
        through the part, and its end times are the deadlines. Returns when each instruction ends.
        """
        early_ends = early._write_from(part, [0] * len(part))
        end = early.settle() if last else max(each.clock for each in early.recorders.values())

        # As late as possible is as soon as possible, with time running backwards from the end.
        mirror = self._fresh(backwards=True)
        for bit, recorder in mirror.recorders.items():
            recorder.clock = end - early.recorders[bit].clock
        starts = []
        for item, early_end in zip(part[::-1], early_ends[::-1], strict=True):
            if item.name == "measure" and not last:  # A condition may be waiting for it.
                mirror._wait(item, end - early_end)
            mirror.write_asap([item])
            starts.append(end - mirror._clock(item))
        return self._write_from(part, starts[::-1])

    def _write_event(self, instruction: Item) -> None:
        name, circuit = instruction.name, self._circuit
        qubits = tuple(circuit.find_bit(bit).index for bit in instruction.qubits)
        samples = self._grid.delay_samples(_event_duration(name, qubits, self._target))
        involved = [self.recorders[bit] for bit in instruction.qubits]
        clbit = circuit.find_bit(instruction.clbits[0]).index if name == "measure" else None
        start = self._clear_of_partners(involved, 0 if name != "cz" else samples)
        self.events.append(Event(name, qubits, start, samples, clbit))
        if name == "measure":
            self._measurements.append(self.events[-1])
        for recorder in involved:
            recorder.mark()
            recorder.clock += samples
            recorder.free_from = recorder.clock

    def _clear_of_partners(self, involved: list[Recorder], samples: int) -> int:
        """The start of an event. For so many samples, no partner's gate may disturb its qubits."""
        start = _settle(involved)
        partners = {partner for each in involved for partner in each.gates._partners}
        start = self.turn_taking.first_gap(partners, start, samples)
        for recorder in involved:
            if recorder.gates._partners:
                self.turn_taking.book(recorder.qubit, start, samples)
        return _synchronise(involved, start)

    def _write_controlled(self, instruction: Item) -> None:
        """Play a controlled gate on its target's track, while its controls wait."""
        involved = [self.recorders[bit] for bit in instruction.qubits]
        qubits = tuple(recorder.qubit for recorder in involved)
        target, name = involved[-1], instruction.name
        _synchronise(involved)
        if name == "cx":
            if not self._target.instruction_supported(name, qubits) or target.gates.cx is None:
                _refuse(name, qubits, self._target)
            target.play(name, name)
        else:
            rotation = read_rotation(instruction.operation)
            if rotation.made_for != qubits:
                raise ValueError(
                    f"a {name} must stay on the qubits that it was made for, got it on {qubits}; "
                    "call transpile(circuit, backend) again"
                )
            target.play(id(rotation), rotation)
        _synchronise(involved)

    def _refuse_rx(self, instruction: Item) -> NoReturn:
        qubit = self._circuit.find_bit(instruction.qubits[0]).index
        raise ValueError(
            f"circuit must be in the backend's basis, got 'rx' on qubit {qubit}, whose gates have "
            "no family for any angle; call transpile(circuit, backend) first, or design the gates "
            "with any_angle=True"
        )

    def _fresh(self, backwards: bool = False) -> Scheduler:
        settings = self._target, self._grid, self._latency, self._shared
        return Scheduler(self._circuit, *settings, backwards)

    def _clock(self, item: Item) -> int:
        return max((self.recorders[bit].clock for bit in item.qubits), default=0)

    def _wait(self, item: Item, until: int) -> None:
        _synchronise([self.recorders[bit] for bit in item.qubits], until)


def _settle(recorders: list[Recorder]) -> int:
    """Synchronise the qubits after the tails of their predistorted pulses; return that time."""
    for recorder in recorders:
        recorder.clock = max(recorder.clock, recorder.ringing_until)
    return _synchronise(recorders)


def _synchronise(recorders: list[Recorder], earliest: int = 0) -> int:
    """Advance all the clocks to the latest of them, or to `earliest`, and return that time."""
    latest = max([earliest, *(recorder.clock for recorder in recorders)])
    for recorder in recorders:
        recorder.clock = latest
    return latest


def _event_duration(name: str, qubits: tuple[int, ...], target: Target) -> float:
    if name not in ("measure", "reset", "cz") or not target.instruction_supported(name, qubits):
        _refuse(name, qubits, target)
    return getattr(target[name].get(qubits), "duration", None) or 0.0


def _refuse(name: str, qubits: tuple[int, ...], target: Target) -> NoReturn:
    hidden = {*RENAMED_PULSE_GATES, DELAY_NAMES[1], *CONTROL_FLOW}
    basis = sorted(set(target.operation_names) - hidden)
    raise ValueError(
        f"circuit must be in the backend's basis ({', '.join(basis)}) and coupling map, got "
        f"{name!r} on qubits {list(qubits)}; call transpile(circuit, backend) first"
    )
