"""The pass that replaces X and SX with pulse gates."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.circuit import Delay, Measure
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from qiskit_lowfreq import _checks, _compat
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.transpiler.pulse_gate import (
    PULSE_GATE_NAMES,
    PulseGate,
    gate_rotation,
    read_rotation,
)
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.schedule import Schedule
from qiskit_lowfreq.transpiler.target import (
    add_to_target,
    empty_target,
    gate_sets_of,
    grid_of,
)
from qiskit_lowfreq.transpiler.timeline import CONTROL_FLOW, NO_CONDITIONS, delay_seconds, lay_out


class LowerToPulses(TransformationPass):
    """Replace each x and sx with a `PulseGate`, and track the carrier phase.

    rz and delays stay, unbound parameters included; given a Target, delays are rounded up to its
    grid and written in dt, the only unit that QPY keeps. The carrier phases follow from them, and
    are worked out again whenever the circuit is scheduled or run. If it can be played as it
    stands, `property_set["pulse_schedule"]` is its `Schedule`; otherwise that is None.

    Layout and routing can move a pulse gate to another qubit of a Target. One qubit's X or SX then
    becomes the other's; any other pulse made for a different qubit's frame is an error.

    Args:
        gates: A `GateSet`, a list with one for each qubit, or a Target that holds them. Qubits to
            which a Target gives no gate set are left alone.

    Example:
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
            gate_sets = _checks.one_or_many("gates", gates, GateSet)
            self._target = empty_target(len(gate_sets), SampleGrid())
            for qubit, gate_set in enumerate(gate_sets):
                add_to_target(self._target, gate_set, qubit)
            self._target.add_instruction(Measure(), {(q,): None for q in range(len(gate_sets))})

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Lower the circuit in place."""
        gate_sets = gate_sets_of(self._target)
        if dag.num_qubits() > len(gate_sets):
            raise TranspilerError(
                f"gates must hold a GateSet for each of {dag.num_qubits()} qubits, "
                f"got {len(gate_sets)}"
            )
        replacements = {
            (name, bit): PulseGate.from_gate_set(gates, name)
            for bit, gates in zip(dag.qubits, gate_sets, strict=False)
            if gates is not None
            for name in GATE_ANGLES
        }
        grid = grid_of(self._target)
        legacy, global_phase = _compat.has_legacy_features(), 0.0
        for node in dag.op_nodes():
            if node.name in CONTROL_FLOW or (legacy and _compat.is_conditioned(node)):
                raise TranspilerError(f"{NO_CONDITIONS}, got one on {node.name!r}")
            if node.name in GATE_ANGLES and (node.name, node.qargs[0]) in replacements:
                global_phase += GATE_ANGLES[node.name] / 2  # X is i Rx(pi).
                dag.substitute_node(node, replacements[node.name, node.qargs[0]])
            elif node.name in PULSE_GATE_NAMES and self._from_target and len(gate_sets) > 1:
                self._follow_layout(dag, node, gate_sets)
            elif node.name == "delay" and self._knows_dt and not node.op.is_parameterized():
                samples = grid.delay_samples(delay_seconds(node.op, self._target.dt))
                dag.substitute_node(node, Delay(samples, "dt"))
        dag.global_phase += global_phase
        try:
            schedule = Schedule(lay_out(dag_to_circuit(dag, copy_operations=False), self._target))
        except ValueError:  # Parameters are still unbound, or other gates remain for later passes.
            schedule = None
        self.property_set["pulse_schedule"] = schedule
        return dag

    @staticmethod
    def _follow_layout(dag: DAGCircuit, node: DAGOpNode, gate_sets: list[GateSet | None]) -> None:
        qubit, rotation = dag.find_bit(node.qargs[0]).index, read_rotation(node.op.params)
        own, name = gate_sets[qubit], node.name.removesuffix("_pulse")
        owners = [g for g in gate_sets if g and g.frame_frequency == rotation.frame_frequency]
        if name in GATE_ANGLES and any(gate_rotation(g, name) == rotation for g in owners) and own:
            dag.substitute_node(node, PulseGate.from_gate_set(own, name))
        elif owners and own not in owners:
            raise TranspilerError(
                f"a pulse gate must stay on the qubit that it was made for, got one for qubit "
                f"{gate_sets.index(owners[0])} on qubit {qubit}; pin it with initial_layout"
            )
