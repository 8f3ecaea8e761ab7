"""How gate sets and the sample grid travel inside a Target, which is all that a plugin sees."""

from __future__ import annotations

import math
from typing import Any

from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import IGate, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target

from qiskit_lowfreq import _checks
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.noise import coherence_limit
from qiskit_lowfreq.model.quasistatic import frequency_spread
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.signal_path import Converter, SignalPath
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.solvers.sequences import gate_set_error, slow_noise_error
from qiskit_lowfreq.transpiler.delays import SecondsDelay
from qiskit_lowfreq.transpiler.pulse_gate import PULSE_GATE_NAMES, RENAMED_PULSE_GATES
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid

_TARGET_SETTINGS = (
    "description",
    "num_qubits",
    "dt",
    "granularity",
    "min_length",
    "pulse_alignment",
    "acquire_alignment",
    "qubit_properties",
    "concurrent_measurements",
)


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


def add_to_target(
    target: Target,
    gates: GateSet,
    qubit: int = 0,
    *,
    model: Qubit | None = None,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    full_scale: float | None = None,
) -> None:
    """Give one qubit of any Target this gate set: x, sx, rz, id and the pulse gates, in place.

    `LowerToPulses(target)` then plays these pulses on that qubit. Other qubits are not changed.

    Args:
        target: The Target. Its dt, granularity, min_length and alignments set the durations.
        gates: The gate set.
        qubit: The qubit's index.
        model: If given, each gate's error is set to its coherent error on this model plus the
            coherence limit and the slow noise's share. Otherwise the errors are None.
        line: The drive line that those errors are to include.
        converter: Likewise.
        full_scale: The largest drive that the instrument can play, in Hz. Calibrations keep
            their scans below it.
    """
    _checks.instance("target", target, Target)
    _checks.instance("gates", gates, GateSet)
    qubit = _checks.integer("qubit", qubit, 0, target.num_qubits - 1 if target.num_qubits else None)
    grid = grid_of(target)
    alap = uses_alap(target)
    entries: dict[str, InstructionProperties | None] = {}
    for name in GATE_ANGLES:
        duration = gate_samples(gates, name, grid) / grid.rate
        error = None
        if model is not None:
            padding = gate_samples(gates, "sx", grid) / grid.rate - gates.sx.duration
            path = SignalPath.of(model.frequency, line, converter)
            error = gate_set_error(model, gates, name, path, padding)
            error += coherence_limit(duration, model.t1, model.t2)
            error += slow_noise_error(model, gates, name)
        entries[name] = InstructionProperties(duration, error)
        entries[f"{name}_pulse"] = GateSetProperties(duration, error, gates, full_scale, alap)
    # Other rotations bring their own lengths; the X gate's stands in for Qiskit's schedulers.
    length = gate_samples(gates, "x", grid) / grid.rate
    entries |= {name: InstructionProperties(length) for name in ("r_pulse", *RENAMED_PULSE_GATES)}
    idle_error = None
    if model is not None:
        slow_turn = 2 * math.pi * frequency_spread(model) * length
        # A coherence that shrinks by the factor exp(-turn^2 / 2) costs a third of its loss.
        slow_error = -math.expm1(-(slow_turn**2) / 2) / 3
        idle_error = coherence_limit(length, model.t1, model.t2) + slow_error
    entries["id"] = InstructionProperties(length, idle_error)
    entries["rz"] = InstructionProperties(0.0, 0.0)

    _list_basis(target, [qubit])
    for name, properties in entries.items():
        if (qubit,) in target[name]:  # Otherwise the Target has it for all qubits alike.
            target.update_instruction_properties(name, (qubit,), properties)


def gate_samples(gates: GateSet, name: str, grid: SampleGrid) -> int:
    """The samples that "x" or "sx" takes, padding included."""
    return sum(grid.pulse_samples(gates.pulse(each).duration) for each in gates.spelling(name))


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
    """The Target's timing rules."""
    if target.dt is None:
        return SampleGrid()
    # Lengths that are multiples of every alignment keep every start aligned.
    multiple = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    rate = float(f"{1 / target.dt:.15g}")  # 1 / (1 / rate) can be off in the last digit.
    return SampleGrid(rate, multiple, target.min_length)


def empty_target(num_qubits: int, grid: SampleGrid, **properties: Any) -> Target:
    """A Target with these timing rules, whose qubits all await a gate set."""
    _checks.instance("grid", grid, SampleGrid)
    target = Target(
        num_qubits=num_qubits,
        dt=1 / grid.rate,
        granularity=grid.multiple,
        min_length=grid.minimum,
        pulse_alignment=grid.multiple,
        acquire_alignment=grid.multiple,
        **properties,
    )
    _list_basis(target, list(range(num_qubits)))
    return target


def _list_basis(target: Target, qubits: list[int]) -> None:
    """Make the Target list the basis of a gate set for these qubits, with no properties yet."""
    basis = [
        XGate(),
        SXGate(),
        IGate(),
        RZGate(Parameter("angle")),
        SecondsDelay(Parameter("seconds"), Parameter("dt")),
        *(Instruction(name, 1, 0, []) for name in (*PULSE_GATE_NAMES, *RENAMED_PULSE_GATES)),
    ]
    unlisted = dict.fromkeys((qubit,) for qubit in qubits)
    too_narrow = [
        operation.name
        for operation in basis
        if operation.name in target
        and None not in target[operation.name]
        and not unlisted.keys() <= target[operation.name].keys()
    ]
    if too_narrow:
        _widen(target, too_narrow, unlisted)
    for operation in basis:
        if operation.name not in target:
            target.add_instruction(operation, dict(unlisted))


def _widen(target: Target, names: list[str], unlisted: dict[tuple[int], None]) -> None:
    """A Target cannot add a qubit to an instruction, so take on the state of a rebuilt one."""
    rebuilt = Target(**{setting: getattr(target, setting) for setting in _TARGET_SETTINGS})
    for name in target:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # Control flow, which has no properties.
            rebuilt.add_instruction(operation, name=name)
            continue
        if hasattr(target, "gate_has_angle_bounds") and target.gate_has_angle_bounds(name):
            raise ValueError(
                f"target must list {names[0]} for qubit {next(iter(unlisted))[0]} beforehand, "
                f"since its angle bounds on {name} could not be kept"
            )
        properties = {**unlisted, **target[name]} if name in names else dict(target[name])
        rebuilt.add_instruction(operation, properties, name=name)
    target.__setstate__(rebuilt.__getstate__())
