"""How gate sets and the sample grid travel inside a Target, which is all that a plugin sees."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import IGate, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target

from qiskit_lowfreq import _checks
from qiskit_lowfreq.model.noise import coherence_limit
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.solvers.errors import gate_error
from qiskit_lowfreq.transpiler.pulse_gate import PulseGate
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid


class GateSetProperties(InstructionProperties):
    """Instruction properties that also hold the qubit's gate set."""

    def __new__(cls, *args: Any, **kwargs: Any) -> GateSetProperties:
        return super().__new__(cls)

    def __init__(self, duration: float, error: float | None, gates: GateSet) -> None:
        super().__init__()
        self.duration, self.error, self.gates = duration, error, gates

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.duration, self.error, self.gates)


def add_to_target(
    target: Target, gates: GateSet, qubit: int = 0, *, model: Qubit | None = None
) -> None:
    """Give one qubit of any Target this gate set: x, sx, rz, id and the pulse gates, in place.

    `LowerToPulses(target)` then plays these pulses on that qubit.

    Args:
        target: The Target. Its dt, granularity and min_length set the durations.
        gates: The gate set.
        qubit: The qubit's index.
        model: If given, each gate's error is set to its coherent error on this model plus the
            coherence limit. Otherwise the errors are None.
    """
    _checks.instance("target", target, Target)
    _checks.instance("gates", gates, GateSet)
    qubit = _checks.integer("qubit", qubit, 0, target.num_qubits - 1 if target.num_qubits else None)
    grid = grid_of(target)
    entries: list[tuple[Instruction, InstructionProperties | None]] = []
    for standard in (XGate(), SXGate()):
        pulse, error = getattr(gates, standard.name), None
        duration = grid.pulse_samples(pulse.duration) / grid.rate
        if model is not None:
            angle, frame = GATE_ANGLES[standard.name], gates.frame_frequency
            error = gate_error(model, pulse, angle, frame_frequency=frame)
            error += coherence_limit(duration, model.t1, model.t2)
        entries.append((standard, InstructionProperties(duration, error)))
        pulse_gate = PulseGate.from_gate_set(gates, standard.name)
        entries.append((pulse_gate, GateSetProperties(duration, error, gates)))
    # Other rotations bring their own lengths; the X gate's stands in for Qiskit's schedulers.
    length = grid.pulse_samples(gates.x.duration) / grid.rate
    idle_error = None if model is None else coherence_limit(length, model.t1, model.t2)
    entries += [
        (PulseGate(gates.x, 0.0, gates.frame_frequency), InstructionProperties(length)),
        (IGate(), InstructionProperties(length, idle_error)),
        (RZGate(Parameter("angle")), InstructionProperties(0.0, 0.0)),
    ]
    for gate, _ in entries:
        if gate.name in target and not target.instruction_supported(gate.name, (qubit,)):
            raise ValueError(f"target must list {gate.name} for qubit {qubit}, or for none")
    for gate, properties in entries:
        if gate.name not in target:
            # A Target cannot add a qubit to an instruction later, so list them all now.
            qubits = range(max(target.num_qubits or 0, qubit + 1))
            target.add_instruction(gate, {(index,): None for index in qubits})
        if (qubit,) in target[gate.name]:
            target.update_instruction_properties(gate.name, (qubit,), properties)


def gate_sets_of(target: Target) -> list[GateSet | None]:
    """Each qubit's gate set, or None where the Target holds none."""
    entries = target.get("x_pulse", {})
    return [
        getattr(entries.get((qubit,)), "gates", None) for qubit in range(target.num_qubits or 0)
    ]


def grid_of(target: Target) -> SampleGrid:
    """The Target's timing rules."""
    if target.dt is None:
        return SampleGrid()
    # 1 / (1 / rate) can be off in the last digit.
    return SampleGrid(float(f"{1 / target.dt:.15g}"), target.granularity, target.min_length)


def empty_target(num_qubits: int, grid: SampleGrid, **properties: Any) -> Target:
    """A Target with these timing rules and no instructions."""
    _checks.instance("grid", grid, SampleGrid)
    return Target(
        num_qubits=num_qubits,
        dt=1 / grid.rate,
        granularity=grid.multiple,
        min_length=grid.minimum,
        pulse_alignment=grid.multiple,
        acquire_alignment=grid.multiple,
        **properties,
    )
