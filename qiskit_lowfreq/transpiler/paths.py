"""Follows a circuit's control flow for given measurement outcomes, and writes that path out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit.circuit import (
    CASE_DEFAULT,
    BreakLoopOp,
    Clbit,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Parameter,
    QuantumCircuit,
    Qubit,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.classical import expr

from qiskit_lowfreq import _compat
from qiskit_lowfreq.transpiler.classical import BitMap, Memory, Readable, Value

BLOCK_NAMES = frozenset({"if_else", "while_loop", "for_loop", "switch_case"})
FLOW_OPERATIONS = {
    "if_else": IfElseOp,
    "switch_case": SwitchCaseOp,
    "for_loop": ForLoopOp,
    "while_loop": WhileLoopOp,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
}
CONTROL_FLOW = frozenset({*FLOW_OPERATIONS, "store"})
FEEDBACK = "feedback"  # An item whose params are the measurements that its qubits wait for.
MOST_ITERATIONS = 100


class Item(NamedTuple):
    """An instruction on the outermost circuit's bits. It reads like a `CircuitInstruction`."""

    name: str
    qubits: tuple[Qubit, ...]
    clbits: tuple[Clbit, ...] = ()
    params: Any = ()
    operation: Any = None


@dataclass
class Path:
    """One way through a circuit, as far as the known outcomes decide it.

    Attributes:
        memory: The classical state at its end.
        items: Its instructions.
        needed: The measurements whose outcomes decide how it goes on. None are left at the end.
        branches: Whether it met a condition or a store, and so may not be the only path.
    """

    memory: Memory
    items: list[Item] = field(default_factory=list)
    needed: list[int] = field(default_factory=list)
    branches: bool = False


class _Undecided(Exception):
    """Ends a walk at a condition that reads an outcome which is not yet known."""


def follow(
    circuit: QuantumCircuit, outcomes: Mapping[int, int], most_iterations: int = MOST_ITERATIONS
) -> Path:
    """The path for these outcomes, which are keyed by each measurement's place on the path."""
    walker = _Walker(Path(Memory(outcomes)), most_iterations)
    try:
        walker.block(circuit, circuit.qubits, circuit.clbits)
    except _Undecided:
        assert walker.path.needed
    return walker.path


def joined_pairs(circuit: QuantumCircuit) -> Iterator[tuple[int, ...]]:
    """The qubits of every CZ on any path."""
    for item in circuit.data:
        if item.name == "cz":
            yield tuple(circuit.find_bit(bit).index for bit in item.qubits)
        elif item.name in BLOCK_NAMES:
            outer = [circuit.find_bit(bit).index for bit in item.qubits]
            for block in item.operation.blocks:
                yield from (tuple(outer[index] for index in pair) for pair in joined_pairs(block))


def loop_parameters(circuit: QuantumCircuit) -> set[Parameter]:
    """Those that its for loops bind, which Qiskit lists among the unbound ones."""
    found = set()
    for item in circuit.data:
        if item.name == "for_loop":
            found.add(item.operation.params[1])
        if item.name in BLOCK_NAMES:
            found.update(*map(loop_parameters, item.operation.blocks))
    return found


@dataclass
class _Walker:
    """Appends to a path, as an interpreter would execute the circuit."""

    path: Path
    most_iterations: int

    def block(
        self, circuit: QuantumCircuit, qubits: Sequence[Qubit], clbits: Sequence[Clbit]
    ) -> str | None:
        """Walk a block on these outer bits. Returns the name of any jump that ends it."""
        qubit_map = dict(zip(circuit.qubits, qubits, strict=True))
        bit_map = dict(zip(circuit.clbits, clbits, strict=True))
        legacy = _compat.has_legacy_features()
        for instruction in circuit.data:
            item = Item(
                instruction.name,
                tuple(qubit_map[bit] for bit in instruction.qubits),
                tuple(bit_map[bit] for bit in instruction.clbits),
                instruction.params,
                instruction.operation,
            )
            has_c_if = (
                legacy and item.name not in BLOCK_NAMES and _compat.is_conditioned(instruction)
            )
            if has_c_if and not self._decide(instruction.condition, item, bit_map):
                continue
            if jump := self._instruction(item, bit_map):
                return jump
        return None

    def _instruction(self, item: Item, bit_map: BitMap) -> str | None:
        if item.name in ("break_loop", "continue_loop"):
            return item.name
        if item.name == "for_loop":
            self._for_loop(item)
        elif item.name == "while_loop":
            self._while_loop(item, bit_map)
        elif item.name in BLOCK_NAMES:
            chosen = self._chosen_block(item, bit_map)
            return None if chosen is None else self._body(chosen, item)
        elif item.name == "store":
            place = item.operation.lvalue
            if isinstance(place, expr.Index):
                self._known(place.index, bit_map)  # Only to stop here if it is not.
            self.path.memory.store(place, self._known(item.operation.rvalue, bit_map), bit_map)
        else:
            self.path.items.append(item)
            if item.name == "measure":
                self.path.memory.measure(item.clbits[0])
        return None

    def _chosen_block(self, item: Item, bit_map: BitMap) -> QuantumCircuit | None:
        if item.name == "if_else":
            holds = self._decide(item.operation.condition, item, bit_map)
            return item.operation.params[0 if holds else 1]
        value = self._decide(item.operation.target, item, bit_map)
        for labels, block in item.operation.cases_specifier():
            if any(label is CASE_DEFAULT or label == value for label in labels):
                return block
        return None

    def _for_loop(self, item: Item) -> None:
        values, parameter, body = item.operation.params
        for value in values:
            bound = body
            if isinstance(parameter, expr.Var):
                self.path.memory.store(parameter, Value(value), {})
            elif parameter is not None and parameter in body.parameters:
                bound = body.assign_parameters({parameter: value})
            if self.block(bound, item.qubits, item.clbits) == "break_loop":
                return

    def _while_loop(self, item: Item, bit_map: BitMap) -> None:
        iterations = 0
        while self._decide(item.operation.condition, item, bit_map):
            if iterations == self.most_iterations:
                raise ValueError(
                    f"a while loop must end within max_loop_iterations={self.most_iterations}, "
                    "got one that goes on; does its body measure the bits of its condition?"
                )
            iterations += 1
            if self._body(item.operation.blocks[0], item) == "break_loop":
                return

    def _body(self, block: QuantumCircuit, item: Item) -> str | None:
        """The qubits of a conditional block leave it together."""
        jump = self.block(block, item.qubits, item.clbits)
        self.path.items.append(Item("barrier", item.qubits))
        return jump

    def _decide(self, condition: Readable, item: Item, bit_map: BitMap) -> float:
        """A condition's value. The item's qubits wait for it, whatever it is."""
        value = self._known(condition, bit_map)
        self.path.items.append(Item(FEEDBACK, item.qubits, params=value.sources))
        return value.number

    def _known(self, node: Readable, bit_map: BitMap) -> Value:
        self.path.branches = True
        value = self.path.memory.evaluate(node, bit_map)
        if value.number is None:
            self.path.needed = sorted(value.sources - self.path.memory.outcomes.keys())
            raise _Undecided
        return value
