"""The transpiler pass that replaces X and SX with pulse gates, which is called lowering.

A lowered circuit carries its own pulses, so it can be saved, exported or run later. Plain
`transpile` runs this pass through the scheduling stage in `plugin`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit.circuit import Instruction, Measure, QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.rotation import Rotation, gate_rotation, gate_rotations
from qiskit_lowfreq.scheduling.control_flow import BLOCK_NAMES
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES, savable_delay
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate, gate_for, is_pulse_gate, read_rotation
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.target_data import gate_sets_of, grid_of
from qiskit_lowfreq.scheduling.timeline import lay_out
from qiskit_lowfreq.transpiler.target import add_to_target, empty_target

# A pulse gate is taken to be another qubit's if its frame frequency's distance from that qubit's
# is below this fraction of its distance from the present qubit's.
_MUCH_NEARER = 0.1


class LowerToPulses(TransformationPass):
    """A transpiler pass that replaces each x and sx with a `PulseGate`.

    Control flow keeps its form, and its blocks are lowered. Each rz and each delay stays, even with
    unbound parameters. Given a Target with a dt, delays are rounded up to its sample grid and
    written in dt, the only unit that QPY keeps. An unbound delay in another unit becomes the
    instruction ``delay_seconds``.

    The gates hold no carrier phases, which are computed whenever the circuit is scheduled or run.
    If the circuit can be played as it stands, the pass puts its `Schedule` in
    ``property_set["pulse_schedule"]``. Otherwise that entry is None.

    Layout and routing can move a pulse gate to another qubit of a Target. If it was one qubit's X
    or SX, it is replaced by the new qubit's current X or SX. Any other pulse stays as it is, and it
    is an error if that pulse was made for the frame of a different qubit.

    Args:
        gates: A `GateSet`, a list with one for each qubit, or a Target that holds them. Qubits to
            which a Target gives no gate set are left alone.

    Examples:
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
        """Lower the circuit, and return its DAG. The given DAG may be changed in place."""
        gate_sets = gate_sets_of(self._target)
        if dag.num_qubits() > len(gate_sets):
            raise TranspilerError(
                f"gates must hold a GateSet for each of {dag.num_qubits()} qubits, "
                f"got {len(gate_sets)}"
            )
        if _compat.has_legacy_features():
            dag = _compat.with_c_if_as_blocks(dag)
        self._lower(dag, list(range(dag.num_qubits())))
        try:
            schedule = Schedule(lay_out(dag_to_circuit(dag, copy_operations=False), self._target))
        except ValueError:  # It has conditions or unbound parameters, or gates for later passes.
            schedule = None
        self.property_set["pulse_schedule"] = schedule
        return dag

    def _lower(self, dag: DAGCircuit, qubits: list[int]) -> None:
        """Lower a circuit or a block in place. `qubits` gives each wire's index in the Target."""
        gate_sets = gate_sets_of(self._target)
        indices = dict(zip(dag.qubits, qubits, strict=True))
        replacements = {
            (name, qubit): [gate_for(each) for each in self._own(gates, name, qubit)]
            for qubit in qubits
            if (gates := gate_sets[qubit]) is not None
            for name in GATE_ANGLES
        }
        grid = grid_of(self._target)
        global_phase = 0.0
        for node in dag.op_nodes():
            name = node.name
            if name in BLOCK_NAMES:
                inner = [indices[bit] for bit in node.qargs]
                blocks = [self._lowered_block(block, inner) for block in node.op.blocks]
                _compat.substitute(dag, node, node.op.replace_blocks(blocks))
            elif node.num_qubits != 1 or gate_sets[qubit := indices[node.qargs[0]]] is None:
                continue
            elif name in GATE_ANGLES:
                global_phase += GATE_ANGLES[name] / 2  # X is i Rx(pi).
                _substitute(dag, node, replacements[name, qubit])
            elif is_pulse_gate(name):
                rotations = [read_rotation(node.op)]
                if self._from_target:
                    rotations = _follow_layout(rotations[0], qubit, gate_sets)
                if rotations[0] is not getattr(node.op, "_rotation", None):
                    _substitute(dag, node, [gate_for(each) for each in rotations])
            elif name in DELAY_NAMES and self._knows_dt:
                dag.substitute_node(node, self._lowered_delay(node.op, grid))
        dag.global_phase += global_phase

    def _lowered_block(self, block: QuantumCircuit, qubits: list[int]) -> QuantumCircuit:
        dag = circuit_to_dag(block)
        self._lower(dag, qubits)
        return dag_to_circuit(dag)

    def _own(self, gates: GateSet, name: str, qubit: int) -> list[Rotation]:
        """The rotations of a qubit's X or SX, which name that qubit if it is a Target's."""
        owner = qubit if self._from_target else None
        return [each._replace(qubit=owner) for each in gate_rotations(gates, name)]

    def _lowered_delay(self, delay: Instruction, grid: SampleGrid) -> Instruction:
        return savable_delay(delay, grid)


def _substitute(dag: DAGCircuit, node: DAGOpNode, gates: list[PulseGate]) -> None:
    if len(gates) == 1:
        dag.substitute_node(node, gates[0])
        return
    sequence = QuantumCircuit(1)
    for gate in gates:
        sequence.append(gate, [0])
    dag.substitute_node_with_dag(node, circuit_to_dag(sequence))


def _follow_layout(
    rotation: Rotation, qubit: int, gate_sets: list[GateSet | None]
) -> list[Rotation]:
    """The rotations to play for a pulse gate that layout and routing have put on `qubit`."""
    own = gate_sets[qubit]
    assert own is not None
    if rotation.qubit == qubit:
        return [rotation]
    if rotation.qubit is not None:  # It was lowered as another qubit's X or SX.
        return _as_own(rotation, qubit, own)

    # The gate names no qubit, so only its frame tells which one it was made for.
    frame = rotation.frame_frequency
    offsets = [abs(gates.frame_frequency - frame) if gates else math.inf for gates in gate_sets]
    origin = offsets.index(min(offsets))
    former = gate_sets[origin]
    if former is None or offsets[origin] >= _MUCH_NEARER * offsets[qubit]:
        return [rotation]
    if rotation._replace(axis=0.0) in [gate_rotation(former, name) for name in former.pulses]:
        return _as_own(rotation, qubit, own)
    if offsets[origin] == 0:
        raise TranspilerError(
            f"a pulse gate must stay on the qubit that it was made for, got one for qubit {origin} "
            f"on qubit {qubit}; pin it with initial_layout"
        )
    checks.warn(
        f"a pulse gate made for {frame:.6g} Hz has landed on qubit {qubit}, but is much nearer to "
        f"the frame of qubit {origin}; if it was made for that one, pin it with initial_layout"
    )
    return [rotation]


def _as_own(rotation: Rotation, qubit: int, gates: GateSet) -> list[Rotation]:
    """This qubit's X or SX in place of another's, about the same axis."""
    name = next(name for name, angle in GATE_ANGLES.items() if angle == rotation.angle)
    return [each._replace(axis=rotation.axis, qubit=qubit) for each in gate_rotations(gates, name)]
