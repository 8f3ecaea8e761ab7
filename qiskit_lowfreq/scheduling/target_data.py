"""Stores the gate sets and the sample grid in a Qiskit Target, and reads them back.

A transpiler plugin sees only the Target and not the backend, so all that scheduling needs must be
in it. `transpiler.target` builds the Target.
"""

from __future__ import annotations

import math
from typing import Any

from qiskit.transpiler import InstructionProperties, Target

from qiskit_lowfreq.pulses.gate_set import GateSet, gate_rotations
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid


class GateSetProperties(InstructionProperties):
    """Instruction properties that also hold the qubit's gate set, and its largest drive in Hz.

    They carry the Target's scheduling method too, since a Target drops other data when copied.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> GateSetProperties:
        return super().__new__(cls)

    def __init__(
        self,
        duration: float,
        error: float | None,
        gates: GateSet,
        full_scale: float | None = None,
        alap: bool = False,
    ) -> None:
        super().__init__()
        self.duration = duration
        self.error = error
        self.gates = gates
        self.full_scale = full_scale
        self.alap = alap

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.duration, self.error, self.gates, self.full_scale, self.alap)


def gate_samples(gates: GateSet, name: str, grid: SampleGrid) -> int:
    """The samples that "x", "sx", "rx" or "cx" takes, padding included."""
    return sum(grid.pulse_samples(each.pulse.duration) for each in gate_rotations(gates, name))


def gate_sets_of(target: Target) -> list[GateSet | None]:
    """Each qubit's gate set, or None where the Target holds none."""
    entries = target.get("x_pulse", {})
    return [
        getattr(entries.get((qubit,)), "gates", None) for qubit in range(target.num_qubits or 0)
    ]


def full_scale_of(target: Target, qubit: int) -> float:
    """The largest drive that a qubit's instrument can play, in Hz; infinite if it is not known."""
    return getattr(target.get("x_pulse", {}).get((qubit,)), "full_scale", None) or math.inf


def uses_alap(target: Target) -> bool:
    """Whether instructions start as late as possible, and not as soon as possible."""
    return any(getattr(entry, "alap", False) for entry in target.get("x_pulse", {}).values())


def use_alap(target: Target) -> None:
    """Make a Target whose qubits all have gate sets start instructions as late as possible."""
    for entry in target["x_pulse"].values():
        entry.alap = True


def grid_of(target: Target) -> SampleGrid:
    """The sample grid that obeys the Target's dt and alignments; the default if it has no dt."""
    if target.dt is None:
        return SampleGrid()
    # Lengths that are multiples of every alignment keep every start aligned.
    multiple = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    rate = float(f"{1 / target.dt:.15g}")  # 1 / (1 / rate) can be off in the last digit.
    return SampleGrid(rate, multiple, target.min_length)
