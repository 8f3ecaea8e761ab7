"""The transpiler pass that replaces X, SX and RX with pulse gates, which is called lowering.

A lowered circuit carries its own pulses, so it can be saved, exported or run later. Plain
`transpile` runs this pass through the scheduling stage in `plugin`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Instruction, Measure, Qubit
from qiskit.circuit.library import RZGate
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotation, gate_rotations
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES, savable_delay
from qiskit_lowfreq.scheduling.pulse_gate import (
    CX_NAMES,
    RENAMED_PULSE_GATES,
    PulseGate,
    gate_for,
    is_pulse_gate,
    read_rotation,
)
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.target_data import gate_sets_of, grid_of
from qiskit_lowfreq.scheduling.timeline import lay_out
from qiskit_lowfreq.transpiler.blocks import rewrite_with_blocks, substitute_gates
from qiskit_lowfreq.transpiler.target import add_to_target, empty_target

# A pulse gate is taken to be another qubit's if its frame frequency's distance from that qubit's
# is below this fraction of its distance from the present qubit's.
_MUCH_NEARER = 0.1


class LowerToPulses(TransformationPass):
    """A transpiler pass that replaces each x and sx with a `PulseGate`.

    Where the gate set has a family `rx`, each rx becomes an ``rx_pulse`` with the same angle, bound
    or not. On a coupled pair, each cx becomes a ``cx_pulse``. The pass does not merge gates.

    Control flow keeps its form, and its blocks are lowered. Each rz and each delay stays, even with
    unbound parameters. Given a Target with a dt, delays are rounded up to its sample grid and
    written in dt, the only unit that QPY keeps. An unbound delay in another unit becomes the
    instruction ``delay_seconds``.

    The gates hold no carrier phases, which are computed whenever the circuit is scheduled or run.
    If the circuit can be played as it stands, the pass puts its `Schedule` in
    ``property_set["pulse_schedule"]``. Otherwise that entry is None.

    Layout and routing can move a pulse gate to another qubit of a Target. If it was one qubit's X,
    SX or RX, it is replaced by the new qubit's current one, or by two SX if that qubit has no RX.
    Any other pulse stays as it is, and it is an error if that pulse was made for the frame of a
    different qubit.

    Args:
        gates: A `GateSet`, a list with one for each qubit, or a Target that holds them. Qubits to
            which a Target gives no gate set are left alone.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.transpiler import PassManager
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.sx(0)
        >>> lowered = PassManager([lf.LowerToPulses(lf.GateSet.rwa(100e6, 20e-9))]).run(circuit)
        >>> dict(lowered.count_ops())
        {'sx_pulse': 1}
    """

    def __init__(self, gates: GateSet | Sequence[GateSet] | Target) -> None:
        super().__init__()
        self._from_target = isinstance(gates, Target)
        self._knows_dt = getattr(gates, "dt", None) is not None
        if isinstance(gates, Target):
            self._target = gates
            if not any(gate_sets_of(gates)):
                raise ValueError("gates must be a Target that holds a GateSet; see add_to_target")
        else:
            gate_sets = checks.one_or_many("gates", gates, GateSet)
            self._target = empty_target(len(gate_sets), SampleGrid())
            for qubit, gate_set in enumerate(gate_sets):
                add_to_target(self._target, gate_set, qubit)
            self._target.add_instruction(Measure(), {(q,): None for q in range(len(gate_sets))})

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Lower a circuit's DAG, which may be changed in place.

        Returns:
            The DAG with pulse gates in place of the gates that the gate sets define.
        """
        gate_sets = gate_sets_of(self._target)
        if dag.num_qubits() > len(gate_sets):
            raise TranspilerError(
                f"gates must hold a GateSet for each of {dag.num_qubits()} qubits, "
                f"got {len(gate_sets)}"
            )
        if _compat.has_legacy_features():
            dag = _compat.with_c_if_as_blocks(dag)
        rewrite_with_blocks(dag, self._lower)
        _compat.drop_unbindable_phase(dag)
        try:
            schedule = Schedule(lay_out(dag_to_circuit(dag, copy_operations=False), self._target))
        except ValueError:  # It has conditions or unbound parameters, or gates for later passes.
            schedule = None
        self.property_set["pulse_schedule"] = schedule
        return dag

    def _lower(self, dag: DAGCircuit, indices: dict[Qubit, int]) -> None:
        """Lower a circuit or a block in place. `indices` gives each wire's index in the Target."""
        gate_sets = gate_sets_of(self._target)
        replacements = {
            (name, qubit): self._own(gates, name, qubit)
            for qubit in indices.values()
            if (gates := gate_sets[qubit]) is not None
            for name in GATE_ANGLES
        }
        grid = grid_of(self._target)
        global_phase = 0.0
        for node in dag.op_nodes():
            name = node.name
            if name in CX_NAMES:
                self._lower_cx(dag, node, tuple(indices[bit] for bit in node.qargs))
            if node.num_qubits != 1:
                continue
            qubit = indices[node.qargs[0]]
            if (gates := gate_sets[qubit]) is None:
                continue
            if name in GATE_ANGLES:
                global_phase += GATE_ANGLES[name] / 2  # X is i Rx(pi).
                substitute_gates(dag, node, replacements[name, qubit])
            elif name == "rx" and (gates.rx is not None or self._only_others_have_rx(qubit)):
                substitute_gates(dag, node, self._own_rx(gates, node.op.params[0], qubit))
            elif is_pulse_gate(name):
                rotation = read_rotation(node.op)
                if self._from_target and _has_moved(rotation, qubit, gate_sets):
                    substitute_gates(dag, node, self._in_place_of(rotation, gates, qubit))
                elif not hasattr(node.op, "_rotation"):  # It was loaded from QPY.
                    dag.substitute_node(node, gate_for(rotation))
            elif name in DELAY_NAMES and self._knows_dt:
                dag.substitute_node(node, self._lowered_delay(node.op, grid))
        dag.global_phase += global_phase

    def _lower_cx(self, dag: DAGCircuit, node: DAGOpNode, qubits: tuple[int, ...]) -> None:
        """Give a cx the pulses of its qubits, and so too a cx_pulse that was made for others."""
        rotation = None if node.name == "cx" else read_rotation(node.op)
        if rotation is None or rotation.made_for != qubits:
            gates = gate_sets_of(self._target)[qubits[1]]
            rotation = gate_rotation(gates, "cx") if gates and gates.cx else None
        if rotation is not None and rotation.made_for == qubits:
            dag.substitute_node(node, gate_for(rotation))

    def _only_others_have_rx(self, qubit: int) -> bool:
        """Whether an rx here is Qiskit's mistake. In a block it can take one qubit for another."""
        return "rx" in self._target and not self._target.instruction_supported("rx", (qubit,))

    def _own(self, gates: GateSet, name: str, qubit: int, **changes: Any) -> list[PulseGate]:
        """The pulse gates of a qubit's X, SX or RX, which name that qubit if it is a Target's."""
        owner = qubit if self._from_target else None
        rotations = [gate_rotation(gates, name)] if name == "rx" else gate_rotations(gates, name)
        return [gate_for(each._replace(qubit=owner, **changes)) for each in rotations]

    def _own_rx(self, gates: GateSet, angle: Any, qubit: int) -> Sequence[Instruction]:
        """A rotation about x as one pulse of the qubit's family, or else as two SX."""
        if gates.rx is not None:
            return self._own(gates, "rx", qubit, angle=angle)
        (sx,) = self._own(gates, "sx", qubit)
        return [RZGate(-math.pi / 2), sx, RZGate(math.pi - angle), sx, RZGate(-math.pi / 2)]

    def _in_place_of(self, rotation: Rotation, gates: GateSet, qubit: int) -> Sequence[Instruction]:
        """This qubit's X, SX or RX in place of another's, about the same axis."""
        if rotation.pulse._takes_angle:
            return self._own_rx(gates, rotation.angle, qubit)
        name = next(name for name, angle in GATE_ANGLES.items() if angle == rotation.angle)
        return self._own(gates, name, qubit, axis=rotation.axis)

    def _lowered_delay(self, delay: Instruction, grid: SampleGrid) -> Instruction:
        return savable_delay(delay, grid)


class RestorePulseGates(TransformationPass):
    """Turn the inverses and reversals of loaded pulse gates back into `PulseGate`s.

    Qiskit gives those names such as ``x_pulse_dg``, which a backend's Target does not list.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Restore the gates in place, and return the DAG."""
        if dag.count_ops().keys().isdisjoint(RENAMED_PULSE_GATES):
            return dag
        return rewrite_with_blocks(dag, self._restore)

    def _restore(self, dag: DAGCircuit, indices: dict[Qubit, int]) -> None:
        for node in dag.named_nodes(*RENAMED_PULSE_GATES):
            dag.substitute_node(node, gate_for(read_rotation(node.op)))


def _has_moved(rotation: Rotation, qubit: int, gate_sets: list[GateSet | None]) -> bool:
    """Whether a pulse gate that layout and routing put on `qubit` is another qubit's own gate."""
    if rotation.qubit is not None:
        return rotation.qubit != qubit

    # The gate names no qubit, so only its frame tells which one it was made for.
    frame = rotation.frame_frequency
    offsets = [abs(gates.frame_frequency - frame) if gates else math.inf for gates in gate_sets]
    origin = offsets.index(min(offsets))
    former = gate_sets[origin]
    if former is None or offsets[origin] >= _MUCH_NEARER * offsets[qubit]:
        return False
    if _is_one_of(rotation, former):
        return True
    if offsets[origin] == 0:
        raise TranspilerError(
            f"a pulse gate must stay on the qubit that it was made for, got one for qubit {origin} "
            f"on qubit {qubit}; pin it with initial_layout"
        )
    checks.warn(
        f"a pulse gate made for {frame:.6g} Hz has landed on qubit {qubit}, but is much nearer to "
        f"the frame of qubit {origin}; if it was made for that one, pin it with initial_layout"
    )
    return False


def _is_one_of(rotation: Rotation, gates: GateSet) -> bool:
    """Whether a rotation is a gate set's X, SX or RX, about any axis."""
    own = [gate_rotation(gates, name) for name in gates.pulses]
    if gates.rx is not None:
        own.append(gate_rotation(gates, "rx")._replace(angle=rotation.angle))
    return rotation._replace(axis=0.0) in own
