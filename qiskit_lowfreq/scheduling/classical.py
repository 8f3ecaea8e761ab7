"""The classical state of a circuit along one branch, and the values of expressions in it.

`control_flow` evaluates conditions and stores with this module. Each value records which
measurements it depends on. That tells the simulator which outcomes it must draw before a condition
can be decided, and tells the scheduler how long the condition must wait.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias
from uuid import UUID

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

BitMap = Mapping[Clbit, Clbit]  # From a block's bits to the outermost circuit's.
Readable: TypeAlias = expr.Expr | Clbit | ClassicalRegister | tuple[Clbit | ClassicalRegister, int]

_LONGEST_SHIFT = 4096  # Wider than any register, so the result is the same and stays small.

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": lambda left, right: bool(left) and bool(right),
    "LOGIC_OR": lambda left, right: bool(left) or bool(right),
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": lambda value, shift: value << min(shift, _LONGEST_SHIFT),
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
}
_UNARY = {"BIT_NOT": lambda value: ~int(value), "LOGIC_NOT": operator.not_, "NEGATE": operator.neg}


class Value(NamedTuple):
    """A classical value, and the measurements that it depends on.

    Attributes:
        number: The value, or None while it needs an outcome that is not yet known.
        sources: The indices of those measurements along the branch.
    """

    number: Any
    sources: frozenset[int] = frozenset()


class Memory:
    """The bits and variables. Measurements are numbered in the order that the branch meets them.

    Args:
        outcomes: The bit that each measurement gave, by its index, for those that are known.
    """

    def __init__(self, outcomes: Mapping[int, int]) -> None:
        self.outcomes = outcomes
        self.bits: dict[Clbit, Value] = {}
        self.measurements = 0
        self._variables: dict[UUID, Value] = {}

    def measure(self, bit: Clbit) -> None:
        """Write the next measurement's outcome into a bit."""
        index = self.measurements
        self.bits[bit] = Value(self.outcomes.get(index), frozenset([index]))
        self.measurements += 1

    def store(self, place: expr.Expr, value: Value, bit_map: BitMap) -> None:
        """Write a known value to a bit, a register, a variable, or one indexed bit of those."""
        if isinstance(place, expr.Index):
            self._store_indexed(place, value, bit_map)
        elif isinstance(place.var, Clbit | ClassicalRegister):
            bits = [place.var] if isinstance(place.var, Clbit) else place.var
            for position, bit in enumerate(bits):
                self.bits[bit_map[bit]] = Value(int(value.number) >> position & 1, value.sources)
        else:
            self._variables[place.var] = value

    def add_sources(self, place: Clbit | UUID, sources: frozenset[int]) -> None:
        """Record that a bit or a variable depends on these measurements too."""
        if isinstance(place, Clbit):
            old = self.bits.get(place, Value(0))
            self.bits[place] = Value(old.number, old.sources | sources)
        elif place in self._variables:
            old = self._variables[place]
            self._variables[place] = Value(old.number, old.sources | sources)

    def evaluate(self, node: Readable, bit_map: BitMap) -> Value:
        """The value of an expression, a bit, a register, or a condition (bit or register, int)."""
        if isinstance(node, tuple):
            found = self.evaluate(node[0], bit_map)
            return _combined(lambda number: number == int(node[1]), found)
        if isinstance(node, Clbit):
            return self.bits.get(bit_map[node], Value(0))
        if isinstance(node, ClassicalRegister):
            bits = [self.evaluate(bit, bit_map) for bit in node]
            return _combined(lambda *each: sum(bit << k for k, bit in enumerate(each)), *bits)
        if isinstance(node, expr.Value):
            return Value(node.value)
        if isinstance(node, expr.Var):
            if isinstance(node.var, Clbit | ClassicalRegister):
                return self.evaluate(node.var, bit_map)
            if node.var not in self._variables:
                raise ValueError(f"a variable must be set before it is read, got {node.name!r}")
            return self._variables[node.var]
        return _combined(lambda number: _cast(number, node.type), self._operation(node, bit_map))

    def _operation(self, node: expr.Expr, bit_map: BitMap) -> Value:
        if isinstance(node, expr.Cast):
            return self.evaluate(node.operand, bit_map)
        if isinstance(node, expr.Unary):
            return _combined(_inverter(node), self.evaluate(node.operand, bit_map))
        if isinstance(node, expr.Binary):
            operands = (self.evaluate(side, bit_map) for side in (node.left, node.right))
            whole_division = node.op.name == "DIV" and isinstance(node.type, types.Uint)
            function = operator.floordiv if whole_division else _BINARY[node.op.name]
            return _combined(function, *operands)
        if isinstance(node, expr.Index):
            operands = (self.evaluate(part, bit_map) for part in (node.target, node.index))
            return _combined(lambda target, index: target >> index & 1, *operands)
        raise ValueError(f"a condition must be built from bits, variables and numbers, got {node}")

    def _store_indexed(self, place: expr.Index, value: Value, bit_map: BitMap) -> None:
        index = self.evaluate(place.index, bit_map)
        sources = value.sources | index.sources
        if isinstance(place.target.var, ClassicalRegister):
            self.bits[bit_map[place.target.var[index.number]]] = Value(int(value.number), sources)
            return
        old = self.evaluate(place.target, bit_map)
        cleared = old.number & ~(1 << index.number)
        number = cleared | (int(value.number) << index.number)
        self._variables[place.target.var] = Value(number, sources | old.sources)


def stored_places(place: expr.Expr, bit_map: BitMap) -> list[Clbit | UUID]:
    """The bits, or the variable, that a store to this place may change."""
    indexed = isinstance(place, expr.Index)
    whole = place.target.var if indexed else place.var
    if isinstance(whole, Clbit):
        return [bit_map[whole]]
    if not isinstance(whole, ClassicalRegister):
        return [whole]
    if indexed and isinstance(place.index, expr.Value):
        return [bit_map[whole[place.index.value]]]
    return [bit_map[bit] for bit in whole]


def _inverter(node: expr.Unary) -> Callable[[Any], Any]:
    """The function for a unary operator. On a single bit, the complement is the logical not."""
    return operator.not_ if isinstance(node.type, types.Bool) else _UNARY[node.op.name]


def _combined(function: Callable[..., Any], *operands: Value) -> Value:
    """Apply a function to values. The result depends on all their measurements."""
    sources = frozenset().union(*(operand.sources for operand in operands))
    numbers = [operand.number for operand in operands]
    return Value(None if None in numbers else function(*numbers), sources)


def _cast(number: float, kind: types.Type) -> float:
    if isinstance(kind, types.Bool):
        return bool(number)
    return int(number) % 2**kind.width if isinstance(kind, types.Uint) else float(number)
