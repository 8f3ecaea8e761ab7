"""Unrolls a circuit's control flow for given measurement outcomes.

A *branch* is the plain list of instructions that a circuit executes for those outcomes. `follow`
interprets the circuit until it ends, or until a condition needs an outcome that is not known. The
simulator then draws that outcome and calls `follow` again.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit.circuit import (
    CASE_DEFAULT,
    BreakLoopOp,
    CircuitInstruction,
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
from qiskit_lowfreq.scheduling.classical import BitMap, Memory, Readable, Value, stored_places

LOOP_NAMES = frozenset({"while_loop", "for_loop"})
BLOCK_NAMES = LOOP_NAMES | {"if_else", "switch_case", "box"}
JUMP_NAMES = frozenset({"break_loop", "continue_loop"})
FLOW_OPERATIONS = {
    "if_else": IfElseOp,
    "switch_case": SwitchCaseOp,
    "for_loop": ForLoopOp,
    "while_loop": WhileLoopOp,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
}
CONTROL_FLOW = frozenset({*FLOW_OPERATIONS, "box", "store"})
# The name of the item that marks a condition. Its qubits wait for the measurements in its params.
FEEDBACK = "feedback"
# The name of the item that marks both the start and the end of a box. Its params identify the box.
BOX_EDGE = "box_edge"
MOST_ITERATIONS = 100


class Item(NamedTuple):
    """An instruction on the outermost circuit's bits, with a `CircuitInstruction`'s attributes."""

    name: str
    qubits: tuple[Qubit, ...]
    clbits: tuple[Clbit, ...] = ()
    params: Any = ()
    operation: Any = None


@dataclass
class Branch:
    """The instructions that a circuit executes, as far as the known outcomes decide them.

    Attributes:
        memory: The classical state after the last of these instructions.
        items: The instructions, with loops unrolled and each condition as a FEEDBACK item.
        needed: The indices of the measurements whose outcomes decide how the branch goes on. It is
            empty if the branch has reached the circuit's end.
        is_conditional: Whether it met a condition or a store, and so may not be the only branch.
    """

    memory: Memory
    items: list[Item] = field(default_factory=list)
    needed: list[int] = field(default_factory=list)
    is_conditional: bool = False


class _Undecided(Exception):
    """Ends a walk at a condition that reads an outcome which is not yet known."""


def follow(
    circuit: QuantumCircuit, outcomes: Mapping[int, int], most_iterations: int = MOST_ITERATIONS
) -> Branch:
    """Return the branch that a circuit takes for the given measurement outcomes.

    Args:
        circuit: The circuit.
        outcomes: The known bits, keyed by each measurement's index along the branch.
        most_iterations: The number of iterations after which a while loop raises a ValueError.
    """
    walker = _Walker(Branch(Memory(outcomes)), most_iterations)
    try:
        walker.block(circuit, circuit.qubits, circuit.clbits)
    except _Undecided:
        assert walker.branch.needed
    return walker.branch


def joined_pairs(circuit: QuantumCircuit) -> Iterator[tuple[int, ...]]:
    """Yield the qubit indices of every CZ in the circuit, whichever branch it is on."""
    for item in circuit.data:
        if item.name == "cz":
            yield tuple(circuit.find_bit(bit).index for bit in item.qubits)
        elif item.name in BLOCK_NAMES:
            outer = [circuit.find_bit(bit).index for bit in item.qubits]
            for block in item.operation.blocks:
                yield from (tuple(outer[index] for index in pair) for pair in joined_pairs(block))


def loop_parameters(circuit: QuantumCircuit) -> set[Parameter]:
    """The parameters that a circuit's for loops bind, which Qiskit lists as unbound."""
    found = set()
    for item in circuit.data:
        if item.name == "for_loop":
            found.add(item.operation.params[1])
        if item.name in BLOCK_NAMES:
            found.update(*map(loop_parameters, item.operation.blocks))
    return found


def nested(
    item: Item, bit_map: BitMap, enter: frozenset[str] = BLOCK_NAMES
) -> Iterator[tuple[Item, BitMap]]:
    """Yield an item and every instruction in its blocks, whether or not it would be executed.

    Each comes with the map from its own block's clbits to the outermost circuit's. Below the item
    itself, only blocks whose names are in `enter` are opened.
    """
    yield item, bit_map
    for block in item.operation.blocks if item.name in BLOCK_NAMES else ():
        qubit_map = dict(zip(block.qubits, item.qubits, strict=True))
        inner_map = dict(zip(block.clbits, item.clbits, strict=True))
        for instruction in block.data:
            inner = _as_item(instruction, qubit_map, inner_map)
            if inner.name in enter:
                yield from nested(inner, inner_map, enter)
            else:
                yield inner, inner_map


def jumps_in(item: Item) -> list[Item]:
    """The break_loop and continue_loop instructions in an item, except those of inner loops."""
    contents = nested(item, {}, enter=BLOCK_NAMES - LOOP_NAMES)
    return [inner for inner, _ in contents if inner.name in JUMP_NAMES]


def _as_item(
    instruction: CircuitInstruction, qubit_map: Mapping[Qubit, Qubit], bit_map: BitMap
) -> Item:
    """An instruction of a block, on the outermost circuit's bits."""
    return Item(
        instruction.name,
        tuple(qubit_map[bit] for bit in instruction.qubits),
        tuple(bit_map[bit] for bit in instruction.clbits),
        instruction.params,
        instruction.operation,
    )


@dataclass
class _Walker:
    """An interpreter that executes a circuit's control flow, and appends the rest to a branch."""

    branch: Branch
    most_iterations: int
    # The measurements that have so far decided how the innermost loop goes on.
    loop_sources: frozenset[int] = frozenset()

    def block(
        self, circuit: QuantumCircuit, qubits: Sequence[Qubit], clbits: Sequence[Clbit]
    ) -> str | None:
        """Walk a block on these outer bits. Returns the name of any jump that ends it."""
        qubit_map = dict(zip(circuit.qubits, qubits, strict=True))
        bit_map = dict(zip(circuit.clbits, clbits, strict=True))
        legacy = _compat.has_legacy_features()
        for instruction in circuit.data:
            item = _as_item(instruction, qubit_map, bit_map)
            has_c_if = (
                legacy and item.name not in BLOCK_NAMES and _compat.is_conditioned(instruction)
            )
            if has_c_if:
                holds = self._decide(instruction.condition, item, bit_map)
                jump = self._instruction(item, bit_map) if holds.number else None
                self._close_branch(item, bit_map, holds.sources)
            else:
                jump = self._instruction(item, bit_map)
            if jump:
                return jump
        return None

    def _instruction(self, item: Item, bit_map: BitMap) -> str | None:
        if item.name in JUMP_NAMES:
            return item.name
        if item.name in LOOP_NAMES:
            self._loop(item, bit_map)
        elif item.name == "box":
            return self._box(item)
        elif item.name in BLOCK_NAMES:
            chosen, sources = self._chosen_block(item, bit_map)
            jump = None if chosen is None else self._body(chosen, item)
            self._close_branch(item, bit_map, sources)
            return jump
        elif item.name == "store":
            place = item.operation.lvalue
            if isinstance(place, expr.Index):
                self._known(place.index, bit_map)  # Ends the walk if the index is unknown.
            self.branch.memory.store(place, self._known(item.operation.rvalue, bit_map), bit_map)
            # No qubit waits for a store, but the branches may differ from here on.
            self.branch.items.append(Item(FEEDBACK, ()))
        else:
            self.branch.items.append(item)
            if item.name == "measure":
                self.branch.memory.measure(item.clbits[0])
        return None

    def _box(self, item: Item) -> str | None:
        """Walk a box's body between its two edges. Returns the name of any jump that ends it."""
        position = len(self.branch.items)
        edge = Item(BOX_EDGE, item.qubits, params=(position,), operation=item.operation)
        self.branch.items.append(edge)
        jump = self.block(item.operation.body, item.qubits, item.clbits)
        self.branch.items.append(edge)
        return jump

    def _chosen_block(
        self, item: Item, bit_map: BitMap
    ) -> tuple[QuantumCircuit | None, frozenset[int]]:
        """The block to play, if any, and the measurements that chose it."""
        if item.name == "if_else":
            holds = self._decide(item.operation.condition, item, bit_map)
            return item.operation.params[0 if holds.number else 1], holds.sources
        value = self._decide(item.operation.target, item, bit_map)
        for labels, block in item.operation.cases_specifier():
            if any(label is CASE_DEFAULT or label == value.number for label in labels):
                return block, value.sources
        return None, value.sources

    def _close_branch(self, item: Item, bit_map: BitMap, sources: frozenset[int]) -> None:
        self._mark_writes(item, bit_map, sources)
        if jumps_in(item):
            self.loop_sources |= sources

    def _mark_writes(self, item: Item, bit_map: BitMap, sources: frozenset[int]) -> None:
        """Record that every bit or variable that an item might write depends on `sources`.

        Those measurements decided whether the write happened, so this holds even if it did not.
        """
        for inner, inner_map in nested(item, bit_map):
            if inner.name == "measure":
                self.branch.memory.add_sources(inner.clbits[0], sources)
            elif inner.name == "store":
                for place in stored_places(inner.operation.lvalue, inner_map):
                    self.branch.memory.add_sources(place, sources)

    def _loop(self, item: Item, bit_map: BitMap) -> None:
        outer_sources, self.loop_sources = self.loop_sources, frozenset()
        if item.name == "for_loop":
            self._for_loop(item)
        else:
            self._while_loop(item, bit_map)
        if self.loop_sources:
            self._mark_writes(item, bit_map, self.loop_sources)
        self.loop_sources = outer_sources

    def _for_loop(self, item: Item) -> None:
        values, parameter, body = item.operation.params
        for value in values:
            bound = body
            if isinstance(parameter, expr.Var):
                self.branch.memory.store(parameter, Value(value), {})
            elif parameter is not None and parameter in body.parameters:
                bound = body.assign_parameters({parameter: value})
            if self.block(bound, item.qubits, item.clbits) == "break_loop":
                return

    def _while_loop(self, item: Item, bit_map: BitMap) -> None:
        iterations = 0
        while True:
            holds = self._decide(item.operation.condition, item, bit_map)
            self.loop_sources |= holds.sources
            if not holds.number:
                return
            if iterations == self.most_iterations:
                raise ValueError(
                    f"a while loop must end within max_loop_iterations={self.most_iterations}, "
                    "got one that goes on; does its body measure the bits of its condition?"
                )
            iterations += 1
            if self._body(item.operation.blocks[0], item) == "break_loop":
                return

    def _body(self, block: QuantumCircuit, item: Item) -> str | None:
        """Walk a conditional block, and add a barrier so that its qubits leave it together."""
        jump = self.block(block, item.qubits, item.clbits)
        self.branch.items.append(Item("barrier", item.qubits))
        return jump

    def _decide(self, condition: Readable, item: Item, bit_map: BitMap) -> Value:
        """Return a condition's value, and make the item's qubits wait for its measurements."""
        value = self._known(condition, bit_map)
        self.branch.items.append(Item(FEEDBACK, item.qubits, params=value.sources))
        return value

    def _known(self, node: Readable, bit_map: BitMap) -> Value:
        """Return an expression's value, or end the walk if it needs an unknown outcome."""
        self.branch.is_conditional = True
        value = self.branch.memory.evaluate(node, bit_map)
        if value.number is None:
            self.branch.needed = sorted(value.sources - self.branch.memory.outcomes.keys())
            raise _Undecided
        return value
