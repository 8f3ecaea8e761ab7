"""Random pulse sequences at known carrier phases, the signals that they send, and their counts.

`LineScan` plays these probes in the lab. The fit and the polishing play the same ones on the model.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Delay, Instruction
from qiskit.circuit.library import RXGate, RZGate

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.base import rx_gate, sequence
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import sample_drive
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import lay_out
from qiskit_lowfreq.transpiler.target import add_to_target, empty_target

_NAMES = ("sx", "x")
# The family's angles fill the other values of a byte. The quarter step keeps them off those of X
# and SX, and gives a negative angle no positive twin.
_FAMILY_ANGLES = math.pi * ((np.arange(254) + 0.25) / 127 - 1)
_ANGLES = [*(GATE_ANGLES[name] for name in _NAMES), *_FAMILY_ANGLES.tolist()]
_IDEAL_PULSES = [RXGate(angle).to_matrix() for angle in _ANGLES]
_SHARE_OF_FAMILY = 0.5
_TURN = 2 * math.pi / 256
_GAP = 1 / 128  # Larmor periods.
_SHARE_WITH_GAPS = 0.25  # So that a pulse's tail is also seen where no other pulse follows.
_Z_GATES = [RZGate(step * _TURN) for step in range(256)]


class Probe(NamedTuple):
    """One sequence. Before each pulse come a wait and a virtual Z.

    Attributes:
        rows: For each pulse, three bytes: the wait, the turn, and the pulse. That is 0 for SX, 1
            for X, and otherwise stands for an angle of the family `rx`.
    """

    rows: NDArray[np.uint8]

    @classmethod
    def random(cls, length: int, gates: GateSet, rng: np.random.Generator) -> Probe:
        """Draw a sequence with X and SX equally often. A family `rx` plays half of the pulses."""
        waits = rng.integers(256, size=length) * (rng.random(length) < _SHARE_WITH_GAPS)
        turns = rng.integers(256, size=length)
        pulses = rng.integers(len(gates.pulses), size=length)
        if gates.rx is not None:
            members = rng.integers(len(_NAMES), len(_ANGLES), size=length)
            pulses = np.where(rng.random(length) < _SHARE_OF_FAMILY, members, pulses)
        return cls(np.column_stack([waits, turns, pulses]).astype(np.uint8))

    @classmethod
    def from_text(cls, text: str) -> Probe:
        """The inverse of `text`."""
        return cls(np.frombuffer(bytes.fromhex(text), np.uint8).reshape(-1, 3))

    def text(self) -> str:
        """Return the sequence as text, for a circuit's metadata."""
        return self.rows.tobytes().hex()

    def instructions(self, gates: GateSet, grid: SampleGrid) -> list[Instruction]:
        """Return the sequence's delays, virtual Zs and pulse gates, for a circuit."""
        fixed = [PulseGate.from_gate_set(gates, name) for name in _NAMES[: len(gates.pulses)]]
        played = []
        for wait, turn, pulse in self.rows.tolist():
            if wait:
                played.append(Delay(grid.delay_samples(wait * _GAP / gates.frame_frequency)))
            gate = fixed[pulse] if pulse < len(_NAMES) else rx_gate(gates, _ANGLES[pulse])
            played += [_Z_GATES[turn], gate]
        return played

    def ideal(self) -> ComplexArray:
        """The unitary that perfect gates would make."""
        product = np.eye(2, dtype=complex)
        for _, turn, pulse in self.rows.tolist():
            product[1] *= np.exp(1j * turn * _TURN)
            product = _IDEAL_PULSES[pulse] @ product
        return product


class Sent(NamedTuple):
    """A probe as an instrument plays it, from a carrier phase of 0.

    Attributes:
        samples: D / 2 pi in Hz.
        duration: The time at which the last pulse ends, in seconds.
        carrier_phase: The running carrier phase then, in radians.
    """

    samples: Array
    duration: float
    carrier_phase: float


def send(probes: Sequence[Probe], gates: GateSet, grid: SampleGrid) -> list[Sent]:
    """Return the samples that an instrument would play for each probe."""
    target = empty_target(1, grid)
    add_to_target(target, gates)
    # A schedule waits for its predistortion's last copy, and that idle is no error of the gates.
    tail = 0.0 if gates.predistortion is None else float(gates.predistortion.delays[-1])
    signals = []
    for probe in probes:
        circuit = sequence(probe.instructions(gates, grid))
        circuit.data.pop()  # The measurement.
        schedule = Schedule(lay_out(circuit, target))
        samples = sample_drive(schedule, grid.rate, 0, None)
        carrier_phase = schedule.final_phase() - 2 * math.pi * gates.frame_frequency * tail
        signals.append(Sent(samples, schedule.duration - tail, carrier_phase))
    return signals


class Scan(NamedTuple):
    """What one `LineScan` played and measured.

    Attributes:
        gates: The pulses.
        grid: The instrument's.
        probes: The sequences, in the order in which they were played.
        zeros: How often each one read 0.
        shots: How often each one was played.
        shots_before: Those that other experiments took since the scan before.
    """

    gates: GateSet
    grid: SampleGrid
    probes: list[Probe]
    zeros: Array
    shots: Array
    shots_before: int

    @property
    def values(self) -> Array:
        """P(0) - P(1) for each probe."""
        return 2 * self.zeros / self.shots - 1

    def encode(self) -> dict[str, Any]:
        """Return the scan as a dictionary that JSON can hold."""
        return {
            "gates": self.gates.__json_encode__(),
            "grid": dataclasses.asdict(self.grid),
            "probes": [probe.text() for probe in self.probes],
            "zeros": self.zeros.tolist(),
            "shots": self.shots.tolist(),
            "shots_before": self.shots_before,
        }

    @classmethod
    def decode(cls, entry: Any) -> Scan:
        """The inverse of `encode`."""
        documents.check_keys("a scan", entry, cls._fields)
        return cls(
            GateSet.__json_decode__(entry["gates"]),
            SampleGrid(**entry["grid"]),
            [Probe.from_text(text) for text in entry["probes"]],
            checks.vector("a scan's zeros", entry["zeros"]),
            checks.vector("a scan's shots", entry["shots"]),
            checks.integer("a scan's shots_before", entry["shots_before"]),
        )
