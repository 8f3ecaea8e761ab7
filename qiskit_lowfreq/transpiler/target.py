"""Builds a Qiskit Target: the instructions of each gate set, with their durations and errors.

The backends build their Targets with these functions. `scheduling.target_data` reads the gate sets
and the sample grid back out of one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import CXGate, IGate, RXGate, RZGate, SXGate, XGate
from qiskit.transpiler import InstructionProperties, Target

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error, idle_error, noise_error
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.gate_set import GateSet, check_lone_gates, gate_rotation, gate_rotations
from qiskit_lowfreq.scheduling.delays import SecondsDelay
from qiskit_lowfreq.scheduling.pulse_gate import (
    CX_PULSE,
    PULSE_GATE_NAMES,
    RENAMED_PULSE_GATES,
    RX_PULSE,
)
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import (
    GateSetProperties,
    gate_samples,
    grid_of,
    uses_alap,
)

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
    """Add a gate set to one qubit of any Qiskit Target, which is changed in place.

    The qubit gains x, sx, rz, id and the pulse gates, and ``LowerToPulses(target)`` then plays
    these pulses on it. If the gate set has a family `rx`, the qubit gains rx too, with the error of
    the family's worst angle. With a CX, its pair gains cx. Other qubits are not changed.

    Args:
        target: The Target. Its dt, granularity, min_length and alignments set the durations.
        gates: The gate set.
        qubit: The qubit's index.
        model: If given, each gate's error is its coherent error on this model, plus the errors from
            T1, T2 and quasi-static noise. Otherwise the errors are None.
        line: The drive line that those errors are to include.
        converter: The DAC that those errors are to include.
        full_scale: The largest drive that the instrument can play, in Hz. Calibrations keep their
            scans below it.

    Examples:
        >>> from qiskit.transpiler import Target
        >>> target = Target(num_qubits=1, dt=1e-9)
        >>> lf.add_to_target(target, lf.GateSet.rwa(100e6, 20e-9))
        >>> target["x"][0,].duration
        2e-08
    """
    enter_gate_set(
        target, gates, qubit, model=model, line=line, converter=converter, full_scale=full_scale
    )
    # Only our backends' translation stage knows these names without being told.
    _list(target, _pulse_instructions(RENAMED_PULSE_GATES), [qubit])
    duration = target["x_pulse"][qubit,].duration
    _update(target, qubit, {name: InstructionProperties(duration) for name in RENAMED_PULSE_GATES})


def enter_gate_set(
    target: Target,
    gates: GateSet,
    qubit: int,
    *,
    model: Qubit | None,
    line: DriveLine | None,
    converter: Converter | None,
    full_scale: float | None,
    gate_error: Callable[[GateSet, str, float, float], float] | None = None,
) -> None:
    """`add_to_target` for a backend, whose Target does not list names such as ``x_pulse_dg``.

    `gate_error(gates, name, duration, padding)` takes the place of the error on the lone `model`.
    """
    checks.instance("target", target, Target)
    checks.instance("gates", gates, GateSet)
    qubit = checks.integer("qubit", qubit, 0, target.num_qubits - 1 if target.num_qubits else None)
    full_scale = None if full_scale is None else checks.full_scale(full_scale)
    _check_ports(gates, qubit, target)
    grid = grid_of(target)
    alap = uses_alap(target)
    entries: dict[str, InstructionProperties | None] = {}
    samples = {name: gate_samples(gates, name, grid) for name in gates._names}
    cx_entries = {}
    padding = samples["sx"] / grid.rate - gates.sx.duration
    if gate_error is None and model is not None:
        check_lone_gates(gates)
        gate_error = partial(_lone_error, model, SignalChain.of(model.frequency, line, converter))
    for name in samples:
        duration = samples[name] / grid.rate
        error = None if gate_error is None else gate_error(gates, name, duration, padding)
        gate = define(gate_rotations(gates, name)[0], qubit)
        if gate.controls:
            cx_entries[gate.qubits] = InstructionProperties(duration, error)
        else:
            entries[name] = InstructionProperties(duration, error)
            entries[f"{name}_pulse"] = GateSetProperties(duration, error, gates, full_scale, alap)
    # Other rotations bring their own lengths; the X gate's stands in for Qiskit's schedulers.
    length = samples["x"] / grid.rate
    for name in PULSE_GATE_NAMES:
        entries.setdefault(name, InstructionProperties(length))
    entries["id"] = InstructionProperties(length, model and idle_error(model, length))
    entries["rz"] = InstructionProperties(0.0, 0.0)

    former = target.get("x_pulse", {}).get((qubit,))
    _list(target, _basis(), [qubit])
    if gates.rx is not None:
        _list(target, [RXGate(Parameter("angle"))], [qubit])
    elif isinstance(former, GateSetProperties) and former.gates.rx is not None:
        others = {qargs: entry for qargs, entry in target["rx"].items() if qargs != (qubit,)}
        _relist(target, {"rx": others})
    _update(target, qubit, entries)
    _replace_cx(target, qubit, cx_entries)


def _lone_error(
    model: Qubit, chain: SignalChain, gates: GateSet, name: str, duration: float, padding: float
) -> float:
    coherent = gate_set_error(model, gates, name, chain, padding)
    return coherent + noise_error(model, gates, name, duration)


def _replace_cx(target: Target, qubit: int, entries: dict[tuple[int, ...], Any]) -> None:
    """Make these the Target's only CX with pulses that has this qubit as its target."""
    former = [qubits for qubits in target.get(CX_PULSE, {}) if qubits[1] == qubit]
    if not (former or entries):
        return
    for operation in (CXGate(), Instruction(CX_PULSE, 2, 0, [])):
        name = operation.name
        if name not in target:
            target.add_instruction(operation, dict(entries))
        elif None not in target[name]:  # Otherwise the Target has it for all qubits alike.
            others = {key: entry for key, entry in target[name].items() if key not in former}
            _relist(target, {name: others | entries})


def empty_target(num_qubits: int, grid: SampleGrid, **properties: Any) -> Target:
    """A Target with this sample grid, whose qubits list the basis but have no gate sets yet."""
    checks.instance("grid", grid, SampleGrid)
    target = Target(
        num_qubits=num_qubits,
        dt=1 / grid.rate,
        granularity=grid.multiple,
        min_length=grid.minimum,
        pulse_alignment=grid.multiple,
        acquire_alignment=grid.multiple,
        **properties,
    )
    _list(target, _basis(), range(num_qubits))
    if (box := _compat.box_class()) is not None:
        target.add_instruction(box, name="box")
    return target


def with_renamed_gates(target: Target) -> Target:
    """A Target that also lists names such as ``x_pulse_dg``, so that translation keeps them."""
    if all(name in target for name in RENAMED_PULSE_GATES):
        return target
    copy = _rebuilt(target, {})
    qubits = [qubit for (qubit,) in target["x_pulse"]]
    _list(copy, _pulse_instructions(RENAMED_PULSE_GATES), qubits)
    return copy


def _check_ports(gates: GateSet, qubit: int, target: Target) -> None:
    """Refuse gates that were made for another qubit's index, or for ports that do not exist."""
    last_port = max(define(gate_rotation(gates, "sx"), qubit).ports)
    if target.num_qubits and last_port >= target.num_qubits:
        raise ValueError(
            f"gates must use only the backend's {target.num_qubits} port(s), got ones that also "
            f"play on port {last_port}"
        )


def _basis() -> list[Instruction]:
    """The instructions of every qubit with a gate set. A saved rx_pulse brings its own family."""
    return [
        XGate(),
        SXGate(),
        IGate(),
        RZGate(Parameter("angle")),
        SecondsDelay(Parameter("seconds"), Parameter("dt")),
        *_pulse_instructions(PULSE_GATE_NAMES),
    ]


def _pulse_instructions(names: Sequence[str]) -> list[Instruction]:
    angle = Parameter("angle")
    return [Instruction(name, 1, 0, [angle] if RX_PULSE in name else []) for name in names]


def _update(target: Target, qubit: int, entries: dict[str, InstructionProperties | None]) -> None:
    for name, properties in entries.items():
        if (qubit,) in target[name]:  # Otherwise the Target has it for all qubits alike.
            target.update_instruction_properties(name, (qubit,), properties)


def _list(target: Target, operations: list[Instruction], qubits: Sequence[int]) -> None:
    """Make the Target list the operations for these qubits, with no properties where it did not."""
    unlisted = dict.fromkeys((qubit,) for qubit in qubits)
    widened = {
        operation.name: {**unlisted, **target[operation.name]}
        for operation in operations
        if operation.name in target
        and None not in target[operation.name]
        and not unlisted.keys() <= target[operation.name].keys()
    }
    if widened:
        _relist(target, widened)
    for operation in operations:
        if operation.name not in target:
            target.add_instruction(operation, dict(unlisted))


def _relist(target: Target, entries: dict[str, dict[Any, Any]]) -> None:
    """Change the qubits on which a Target lists some instructions.

    A Target has no method for that, so a new one is built and its state is copied into `target`.
    """
    for name in target:
        if hasattr(target, "gate_has_angle_bounds") and target.gate_has_angle_bounds(name):
            changed, properties = next(iter(entries.items()))
            raise ValueError(
                f"target must list {changed} for exactly the qubits "
                f"{sorted(qubit for (qubit,) in properties)} beforehand, since its angle bounds "
                f"on {name} could not be kept"
            )
    target.__setstate__(_rebuilt(target, entries).__getstate__())


def _rebuilt(target: Target, entries: dict[str, dict[Any, Any]]) -> Target:
    """A copy with these properties for some instructions. One that has none is left out."""
    rebuilt = Target(**{setting: getattr(target, setting) for setting in _TARGET_SETTINGS})
    for name in target:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # Control flow, which has no properties.
            rebuilt.add_instruction(operation, name=name)
        elif name not in entries or entries[name]:
            rebuilt.add_instruction(operation, dict(entries.get(name, target[name])), name=name)
    return rebuilt
