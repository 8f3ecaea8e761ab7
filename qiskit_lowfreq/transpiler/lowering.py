"""The pass that replaces X and SX with pulse gates."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TransformationPass, TranspilerError

from qiskit_lowfreq import _checks, _compat
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.transpiler.pulse_gate import PulseGate
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.schedule import Schedule
from qiskit_lowfreq.transpiler.target import (
    add_to_target,
    checked_gate_sets,
    empty_target,
    gate_sets_of,
)
from qiskit_lowfreq.transpiler.timeline import CONTROL_FLOW, NO_CONDITIONS, lay_out


class LowerToPulses(TransformationPass):
    """Replace each x and sx with a `PulseGate`, and track the carrier phase.

    rz and delays stay as they are, unbound parameters included. The carrier phases follow from
    them, and are worked out again whenever the circuit is scheduled or run. If the circuit can be
    played as it stands, `property_set["pulse_schedule"]` is its `Schedule`; otherwise it is None.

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
        if isinstance(gates, Target):
            self._target = gates
            if not any(gate_sets_of(gates)):
                raise ValueError("gates must be a Target that holds a GateSet; see add_to_target")
        else:
            gate_sets = checked_gate_sets(gates)
            self._target = empty_target(
                _checks.integer("len(gates)", len(gate_sets), 1), SampleGrid()
            )
            for qubit, gate_set in enumerate(gate_sets):
                add_to_target(self._target, gate_set, qubit)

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
        legacy, global_phase = _compat.has_legacy_features(), 0.0
        for node in dag.op_nodes():
            if node.name in CONTROL_FLOW or (legacy and _compat.is_conditioned(node)):
                raise TranspilerError(f"{NO_CONDITIONS}, got one on {node.name!r}")
            if node.name in GATE_ANGLES and (node.name, node.qargs[0]) in replacements:
                global_phase += GATE_ANGLES[node.name] / 2  # X is i Rx(pi).
                dag.substitute_node(node, replacements[node.name, node.qargs[0]])
        dag.global_phase += global_phase
        try:
            schedule = Schedule(lay_out(dag_to_circuit(dag, copy_operations=False), self._target))
        except ValueError:  # Parameters are still unbound, or other gates remain for later passes.
            schedule = None
        self.property_set["pulse_schedule"] = schedule
        return dag
