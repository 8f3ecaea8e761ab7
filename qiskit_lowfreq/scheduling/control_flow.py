"""Follows a circuit's control flow for given measurement outcomes, and writes that path out."""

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
BLOCK_NAMES = LOOP_NAMES | {"if_else", "switch_case"}
JUMP_NAMES = frozenset({"break_loop", "continue_loop"})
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


def nested(
    item: Item, bit_map: BitMap, enter: frozenset[str] = BLOCK_NAMES
) -> Iterator[tuple[Item, BitMap]]:
    """An item and all in its blocks, played or not, each with the map of its own block's clbits.

    Within it, only blocks of the kinds in `enter` are opened.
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
    """Each break_loop and continue_loop in an item, but for those of loops within it."""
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
    """Appends to a path, as an interpreter would execute the circuit."""

    path: Path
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
        elif item.name in BLOCK_NAMES:
            chosen, sources = self._chosen_block(item, bit_map)
            jump = None if chosen is None else self._body(chosen, item)
            self._close_branch(item, bit_map, sources)
            return jump
        elif item.name == "store":
            place = item.operation.lvalue
            if isinstance(place, expr.Index):
                self._known(place.index, bit_map)  # Only to stop here if it is not.
            self.path.memory.store(place, self._known(item.operation.rvalue, bit_map), bit_map)
            self.path.items.append(Item(FEEDBACK, ()))  # No qubit waits, but paths may part here.
        else:
            self.path.items.append(item)
            if item.name == "measure":
                self.path.memory.measure(item.clbits[0])
        return None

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
        """All that an item might write rests on the measurements that decided whether it did."""
        for inner, inner_map in nested(item, bit_map):
            if inner.name == "measure":
                self.path.memory.add_sources(inner.clbits[0], sources)
            elif inner.name == "store":
                for place in stored_places(inner.operation.lvalue, inner_map):
                    self.path.memory.add_sources(place, sources)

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
                self.path.memory.store(parameter, Value(value), {})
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
        """The qubits of a conditional block leave it together."""
        jump = self.block(block, item.qubits, item.clbits)
        self.path.items.append(Item("barrier", item.qubits))
        return jump

    def _decide(self, condition: Readable, item: Item, bit_map: BitMap) -> Value:
        """A condition's value. The item's qubits wait for it, whatever it is."""
        value = self._known(condition, bit_map)
        self.path.items.append(Item(FEEDBACK, item.qubits, params=value.sources))
        return value

    def _known(self, node: Readable, bit_map: BitMap) -> Value:
        self.path.branches = True
        value = self.path.memory.evaluate(node, bit_map)
        if value.number is None:
            self.path.needed = sorted(value.sources - self.path.memory.outcomes.keys())
            raise _Undecided
        return value
