"""Refuses the loops that Qiskit's routers get wrong.

A router swaps qubits within a loop's body, and swaps them back only at the body's end. A
`break_loop` or `continue_loop` skips that end, and so leaves the qubits in the wrong places. The
router's swaps cannot be told from the circuit's own, so we cannot add the missing ones.
"""

from __future__ import annotations

from collections.abc import Iterator

from qiskit.circuit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, TranspilerError

from qiskit_lowfreq.scheduling.control_flow import BLOCK_NAMES, LOOP_NAMES, Item, jumps_in, nested
from qiskit_lowfreq.scheduling.pulse_gate import CX_NAMES

_REFUSAL = (
    "a loop that holds a {jump} must need no routing, since Qiskit's router would leave its qubits "
    "swapped, got {found} in a {loop}; choose an initial_layout that couples the loop's qubits, "
    "write its swaps yourself as three cx each, or use a while_loop without a {jump}"
)


class RefuseRoutedJumps(AnalysisPass):
    """Runs between routing and translation, while the swaps can still be seen."""

    def run(self, dag: DAGCircuit) -> None:
        """Raise a `TranspilerError` if a routed loop holds both a swap and a jump."""
        was_routed = self.property_set["final_layout"] is not None
        if not was_routed or LOOP_NAMES.isdisjoint(dag.count_ops()):
            return
        for loop, jump in _jumps(dag_to_circuit(dag, copy_operations=False)):
            if any(inner.name == "swap" for inner, _ in nested(loop, {})):
                raise TranspilerError(
                    _REFUSAL.format(jump=jump.name, loop=loop.name, found="a swap")
                )


def check_routed_jumps(circuit: QuantumCircuit) -> None:
    """Raise a ValueError for a wrongly routed loop that `RefuseRoutedJumps` has not seen.

    After translation the swaps are no longer visible, so only one case can be detected. A jump
    spans all the qubits of its loop, so a CZ or a CX on any other qubit must come from the router.
    """
    if circuit.layout is None or circuit.layout.final_layout is None:
        return
    for loop, jump in _jumps(circuit):
        used = {
            qubit
            for inner, _ in nested(loop, {})
            if inner.name in ("cz", *CX_NAMES)
            for qubit in inner.qubits
        }
        if not used <= set(jump.qubits):
            found = "a route through other qubits"
            raise ValueError(_REFUSAL.format(jump=jump.name, loop=loop.name, found=found))


def _jumps(circuit: QuantumCircuit) -> Iterator[tuple[Item, Item]]:
    """Each (loop, jump) at any depth, where the jump is that loop's own."""
    for instruction in circuit.data:
        if instruction.name not in BLOCK_NAMES:
            continue
        outermost = Item(
            instruction.name, instruction.qubits, instruction.clbits, (), instruction.operation
        )
        for item, _ in nested(outermost, {}):
            if item.name in LOOP_NAMES:
                yield from ((item, jump) for jump in jumps_in(item))
