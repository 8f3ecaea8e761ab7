"""Passes that work around two faults of Qiskit 1.3.0's basis translator.

It silently drops the `c_if` of a gate that has parameters. It also leaves a block untranslated if
the last control-flow instruction within that block needs no translation. The translation stage in
`plugin` adds these passes on Qiskit 1.3 only.
"""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit.transpiler.passes import BasisTranslator

from qiskit_lowfreq import _compat


class ConditionsAsBlocks(TransformationPass):
    """Write each `c_if` as an `if_else`."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """The DAG without any `c_if`."""
        return _compat.with_c_if_as_blocks(dag)


class TranslateBlocks(TransformationPass):
    """Translate each block as a circuit of its own, the innermost first."""

    def __init__(self, basis: list[str]) -> None:
        super().__init__()
        self._translator = BasisTranslator(SessionEquivalenceLibrary, basis)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Translate the blocks in place."""
        for node in dag.control_flow_op_nodes() or []:
            blocks = [self._translated(block) for block in node.op.blocks]
            _compat.substitute(dag, node, node.op.replace_blocks(blocks))
        return dag

    def _translated(self, block: QuantumCircuit) -> QuantumCircuit:
        return dag_to_circuit(self._translator.run(self.run(circuit_to_dag(block))))
