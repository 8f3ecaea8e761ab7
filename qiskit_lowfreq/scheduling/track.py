"""`Track`: one qubit's part of a timeline, as arrays that compiled code can step through.

The `Scheduler` fills one `Recorder` for each qubit, which then makes the track.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, define
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotation
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.turn_taking import TurnTaking

NO_PULSE = -1
_NO_WAIT = 1e-21  # Seconds: the rounding residue of a pulse that fills its samples.
_SAME_ANGLE = 1e-12  # Radians: the transpiler's rounding of 0, pi / 2 or pi.


@dataclass(frozen=True)
class Track:
    """What one qubit does, as a table. Each row is a wait, a virtual Z, and then a pulse or none.

    There is a row without a pulse at each of the qubit's events, and one at the circuit's end. All
    the arrays have the shape (rows,).

    Attributes:
        rotations: The distinct pulse gates, each about X. Another axis is played as virtual Zs
            before and after the pulse. A family counts as one gate, whatever its angles.
        plays: The index into `rotations` of each row's pulse, or NO_PULSE.
        starts: The time at which each row's pulse or event starts, in samples.
        waits: The idle time before that start, in seconds, padding included.
        turns: The virtual Z before that start, in radians.
        frames: The carrier's frequency during the wait, in Hz. It is the frame frequency of the
            latest pulse, or of the first if none has been played yet.
        angles: The angle of each pulse that comes from a family, from 0 to pi, and 0 elsewhere.
    """

    rotations: tuple[Rotation, ...]
    plays: IndexArray
    starts: IndexArray
    waits: Array
    turns: Array
    frames: Array
    angles: Array

    def pulses(self, rows: IndexArray, phases: Array) -> Pulses:
        """The `Pulses` of the given rows, at the given carrier phases. Each row must have one."""
        starts = self.starts[rows]
        return Pulses(self.rotations, self.plays[rows], starts, phases, self.angles[rows])

    def uses(self, rotation: Rotation) -> int:
        """How many rows play one of the `rotations`."""
        return int(np.count_nonzero(self.plays == self.rotations.index(rotation)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from releases 0.1 and 0.2 have no angles.
        vars(self).update({"angles": np.zeros(len(state["plays"])), **state})


class _CachedGate(NamedTuple):
    """What a recorder has cached about a gate.

    `position` is its index in the track's rotations. `margins` holds the samples by which a
    predistortion makes it start early and end late. `gate` is held so that its id is not reused.
    """

    position: int
    samples: int
    margins: tuple[int, int] | None
    gate: str | Rotation
    definition: GateDefinition


@dataclass(slots=True)
class Recorder:
    """Collects the rows of one qubit's track while a circuit is scheduled.

    `clock` is the time in samples at which the qubit is next free, and `turn` is the virtual Z in
    radians since the last row. With `backwards`, the clock runs from the circuit's end.
    """

    qubit: int
    gates: GateSet
    grid: SampleGrid
    turn_taking: TurnTaking
    backwards: bool = False
    clock: int = 0
    turn: float = 0.0
    # A predistorted pulse starts early and ends late, and must stay clear of events.
    free_from: int = 0
    ringing_until: int = 0
    plays: list[int] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    turns: list[float] = field(default_factory=list)
    angles: list[float] = field(default_factory=list)
    rotations: dict[Rotation, int] = field(default_factory=dict)
    cached: dict[Hashable, _CachedGate] = field(default_factory=dict)
    spellings: dict[str, tuple[str, ...]] = field(init=False)
    family: Rotation | None = field(init=False)

    def __post_init__(self) -> None:
        self.spellings = {name: self.gates.spelling(name) for name in GATE_ANGLES}
        self.family = None if self.gates.rx is None else gate_rotation(self.gates, "rx")

    def play(
        self, key: Hashable, gate: str | Rotation, axis: float = 0.0, angle: float = 0.0
    ) -> None:
        """Add a row with a pulse about the azimuth `axis`, and advance the clock.

        `gate` is a rotation, or the name of one in the gate set. `key` stands for it, and is
        quicker to hash than a rotation. `angle` picks the pulse of a family.
        """
        if key not in self.cached:
            self.cached[key] = self._register(gate)
        index, samples, margins, _, definition = self.cached[key]
        if margins:
            self.clock = max(self.clock, self.free_from + margins[0])
        if definition.virtual_zs or definition.blocks:
            self.clock = self.turn_taking.place_gate(definition, self.clock, samples)
        if margins:
            self.ringing_until = max(self.ringing_until, self.clock + samples + margins[1])
        self.plays.append(index)
        self.starts.append(self.clock)
        self.turns.append(self.turn - axis)
        self.angles.append(angle)
        self.clock += samples
        self.turn = axis

    def rotate(self, family: Rotation, angle: float) -> None:
        """Play a rotation by any angle in radians, as at most one pulse.

        Whole turns are left out. A negative angle is played as a positive one about the opposite
        axis, which is the same signal. Where the family is the gate set's own, pi / 2 and pi are
        played as its SX and X. Deciding this here, and not in the transpiler, gives the same pulses
        whenever a parameter is bound.
        """
        if not math.isfinite(angle):
            raise ValueError(f"rx's angle must be finite, got {angle}")
        wrapped = math.remainder(angle, math.tau)
        size = abs(wrapped)
        if size < _SAME_ANGLE:
            return
        axis = family.axis if wrapped > 0 else family.axis + math.pi
        key = family._replace(angle=math.pi, axis=0.0, qubit=None)
        name = _standard_gate(size)
        if name is not None and name in self.gates.pulses and key == self.family:
            self.play(name, name, axis)
        else:
            self.play(key, family, axis, size)

    def mark(self) -> None:
        """Add a row without a pulse at the present time, for an event or the circuit's end."""
        self.plays.append(NO_PULSE)
        self.starts.append(self.clock)
        self.turns.append(self.turn)
        self.angles.append(0.0)
        self.turn = 0.0

    def _register(self, gate: str | Rotation) -> _CachedGate:
        rotation = gate_rotation(self.gates, gate) if isinstance(gate, str) else gate
        # Gates that differ only in their axis or their origin share one table.
        played = rotation._replace(axis=0.0, qubit=None)
        if rotation.pulse._takes_angle:
            played = played._replace(angle=math.pi)
        index = self.rotations.setdefault(played, len(self.rotations))
        samples = self.grid.pulse_samples(rotation.pulse.duration)
        margins = None
        definition = define(played, self.qubit)
        filters = [each.rotation.predistortion for each in definition.sent]
        if delays := [each.delays for each in filters if each is not None]:
            earliest = min(float(each[0]) for each in delays)
            latest = max(float(each[-1]) for each in delays)
            if self.backwards:
                earliest, latest = -latest, -earliest
            margins = self.grid.delay_samples(-earliest), self.grid.delay_samples(latest)
        return _CachedGate(index, samples, margins, gate, definition)

    def finish(self, end: int) -> Track:
        """Return the track of a circuit that ends at the time `end`, in samples."""
        self.clock = end
        self.mark()
        plays = np.array(self.plays)
        starts = np.array(self.starts)
        turns = checks.reals("rz's angle", self.turns) + self.turn_taking.virtual_zs(
            self.qubit, starts
        )
        # NO_PULSE indexes the last entry of these two.
        lengths = np.array([rotation.pulse.duration for rotation in self.rotations] + [0.0])
        frames = [rotation.frame_frequency for rotation in self.rotations]
        frames.append(frames[0] if frames else self.gates.frame_frequency)
        before = np.append(NO_PULSE, plays[:-1])
        waits = np.diff(starts, prepend=0) / self.grid.rate - lengths[before]
        waits[waits < _NO_WAIT] = 0.0
        # For each row, the latest row up to it that directly follows a pulse.
        latest = np.maximum.accumulate(np.where(before == NO_PULSE, 0, np.arange(len(plays))))
        wait_frames = np.array(frames)[before[latest]]
        angles = np.array(self.angles)
        return Track(tuple(self.rotations), plays, starts, waits, turns, wait_frames, angles)


def _standard_gate(angle: float) -> str | None:
    """The name "x" or "sx" if that gate has this angle."""
    for name, standard in GATE_ANGLES.items():
        if abs(angle - standard) < _SAME_ANGLE:
            return name
    return None
