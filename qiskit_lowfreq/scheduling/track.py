"""One qubit's part of a timeline, and how it is written."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.rotation import Rotation, gate_rotation
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

NO_PULSE = -1
_NO_WAIT = 1e-21  # Seconds: the rounding residue of a pulse that fills its samples.


@dataclass(frozen=True)
class Track:
    """One qubit's rows. A row is a wait, a virtual Z, and then a pulse or NO_PULSE.

    There is a row without a pulse at each of the qubit's events, and one at the circuit's end.

    Attributes:
        rotations: The distinct pulse gates.
        plays: For each row, an index into `rotations`, or NO_PULSE.
        starts: When each row's pulse starts, in samples.
        waits: The idle time before it, in seconds, padding included.
        turns: The virtual Z before it, in radians.
        frames: The carrier's frequency during the wait: that of the latest pulse's gate set.
    """

    rotations: tuple[Rotation, ...]
    plays: IndexArray
    starts: IndexArray
    waits: Array
    turns: Array
    frames: Array


class _Known(NamedTuple):
    """A gate that a recorder has met. Holding the `gate` keeps its id from being used again."""

    position: int
    samples: int
    axis: float
    margins: tuple[int, int] | None
    gate: str | Rotation


@dataclass(slots=True)
class Recorder:
    """A track while it is written. With `backwards`, its clock runs from the circuit's end."""

    gates: GateSet
    grid: SampleGrid
    backwards: bool = False
    clock: int = 0
    turn: float = 0.0
    # A predistorted pulse starts early and ends late, and must stay clear of events.
    free_from: int = 0
    ringing_until: int = 0
    plays: list[int] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    turns: list[float] = field(default_factory=list)
    rotations: dict[Rotation, int] = field(default_factory=dict)
    known: dict[str | int, _Known] = field(default_factory=dict)
    spellings: dict[str, tuple[str, ...]] = field(init=False)

    def __post_init__(self) -> None:
        self.spellings = {name: self.gates.spelling(name) for name in GATE_ANGLES}

    def play(self, key: str | int, gate: str | Rotation) -> None:
        """`gate` is "x", "sx" or a rotation. Its `key`, the name or the id, is quick to hash."""
        if key not in self.known:
            self.known[key] = self._learn(gate)
        index, samples, axis, margins, _ = self.known[key]
        if margins:
            self.clock = max(self.clock, self.free_from + margins[0])
            self.ringing_until = max(self.ringing_until, self.clock + samples + margins[1])
        self.plays.append(index)
        self.starts.append(self.clock)
        self.turns.append(self.turn - axis)
        self.clock += samples
        self.turn = axis

    def mark(self) -> None:
        self.plays.append(NO_PULSE)
        self.starts.append(self.clock)
        self.turns.append(self.turn)
        self.turn = 0.0

    def _learn(self, gate: str | Rotation) -> _Known:
        rotation = gate_rotation(self.gates, gate) if isinstance(gate, str) else gate
        # Gates that differ only in their axis or their origin share one table.
        played = rotation._replace(axis=0.0, qubit=None)
        index = self.rotations.setdefault(played, len(self.rotations))
        samples = self.grid.pulse_samples(rotation.pulse.duration)
        margins = None
        if rotation.predistortion is not None:
            earliest, latest = rotation.predistortion.delays[[0, -1]].tolist()
            if self.backwards:
                earliest, latest = -latest, -earliest
            margins = self.grid.delay_samples(-earliest), self.grid.delay_samples(latest)
        return _Known(index, samples, rotation.axis, margins, gate)

    def finish(self, end: int) -> Track:
        self.clock = end
        self.mark()
        plays = np.array(self.plays)
        starts = np.array(self.starts)
        turns = checks.reals("rz's angle", self.turns)
        # NO_PULSE indexes the last entry of these two.
        lengths = np.array([rotation.pulse.duration for rotation in self.rotations] + [0.0])
        frames = [rotation.frame_frequency for rotation in self.rotations]
        frames.append(frames[0] if frames else self.gates.frame_frequency)
        before = np.append(NO_PULSE, plays[:-1])
        waits = np.diff(starts, prepend=0) / self.grid.rate - lengths[before]
        waits[waits < _NO_WAIT] = 0.0
        latest = np.maximum.accumulate(np.where(before == NO_PULSE, 0, np.arange(len(plays))))
        return Track(
            tuple(self.rotations), plays, starts, waits, turns, np.array(frames)[before[latest]]
        )
