"""Rewrites a circuit together with the blocks of its control flow."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from qiskit.circuit import Instruction, QuantumCircuit, Qubit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode

from qiskit_lowfreq import _compat


def rewrite_with_blocks(
    dag: DAGCircuit,
    rewrite: Callable[[DAGCircuit, dict[Qubit, int]], None],
    qubits: Iterable[int] | None = None,
) -> DAGCircuit:
    """Let `rewrite` change a circuit and each of its blocks in place, and return the circuit.

    `rewrite` also gets each wire's index in the outermost circuit, which is its index in the
    Target. `qubits` lists those indices if `dag` is itself a block.
    """
    qubits = range(dag.num_qubits()) if qubits is None else qubits
    indices = dict(zip(dag.qubits, qubits, strict=True))
    for node in dag.control_flow_op_nodes() or []:
        inner = [indices[bit] for bit in node.qargs]
        blocks = [
            dag_to_circuit(rewrite_with_blocks(circuit_to_dag(block), rewrite, inner))
            for block in node.op.blocks
        ]
        _compat.substitute(dag, node, node.op.replace_blocks(blocks))
    rewrite(dag, indices)
    return dag


def substitute_gates(dag: DAGCircuit, node: DAGOpNode, gates: Sequence[Instruction]) -> None:
    """Replace a node on one qubit by these gates, in order."""
    if len(gates) == 1:
        dag.substitute_node(node, gates[0])
        return
    sequence = QuantumCircuit(1)
    for gate in gates:
        sequence.append(gate, [0])
    dag.substitute_node_with_dag(node, circuit_to_dag(sequence))
