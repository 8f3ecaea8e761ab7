"""Reads a delay's length in any of Qiskit's units, and writes delays that survive QPY."""

from __future__ import annotations

import math
import operator
from typing import Any

from qiskit.circuit import Delay, Instruction, ParameterExpression, QuantumCircuit

from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

SECONDS_DELAY = "delay_seconds"
DELAY_NAMES = ("delay", SECONDS_DELAY)

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_LONGEST_DELAY = 1e3
_ARITHMETIC = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
}


class SecondsDelay(Instruction):
    """A delay whose length in seconds is still an unbound parameter.

    A plain `Delay` will not do: QPY drops its unit, and one in dt cannot be bound to a length
    between samples. Once it is bound, this instruction has a `Delay` in dt as its definition.
    """

    def __init__(
        self, seconds: ParameterExpression | float, dt: ParameterExpression | float
    ) -> None:
        super().__init__(SECONDS_DELAY, 1, 0, [seconds, dt])

    def inverse(self, annotated: bool = False) -> SecondsDelay:
        """A copy of this delay, since an ideal wait is its own inverse."""
        return self.copy()

    def reverse_ops(self) -> SecondsDelay:
        """A copy of this delay, which has no order to reverse."""
        return self.copy()

    def _define(self) -> None:
        if not self.is_parameterized():
            seconds, dt = map(float, self.params)
            self.definition = QuantumCircuit(1)
            self.definition.delay(SampleGrid(1 / dt).delay_samples(seconds), 0)


def savable_delay(delay: Instruction, grid: SampleGrid) -> Instruction:
    """The same wait in a form that QPY keeps, rounded up to the grid where its length is known."""
    if not delay.is_parameterized():
        return Delay(grid.delay_samples(delay_seconds(delay, 1 / grid.rate)), "dt")
    if delay.name == "delay" and delay.unit in _SECONDS:
        return SecondsDelay(delay.params[0] * _SECONDS[delay.unit], 1 / grid.rate)
    return delay


def delay_seconds(delay: Instruction, dt: float) -> float:
    """The length of a `Delay` or a `SecondsDelay` in seconds, before rounding to the grid."""
    unit = "s" if delay.name == SECONDS_DELAY else delay.unit
    return duration_seconds("a delay", delay.params[0], unit, dt)


def duration_seconds(what: str, length: Any, unit: str, dt: float) -> float:
    """A duration in one of Qiskit's units, in seconds. Errors call its instruction `what`."""
    if hasattr(length, "accept"):  # A classical expression, which carries its own units.
        seconds = _evaluate(what, length, dt)
    else:
        seconds = float(length) * _SECONDS.get(unit, dt)
    if not (math.isfinite(seconds) and 0 <= seconds <= _LONGEST_DELAY):
        raise ValueError(f"{what} must last 0 to {_LONGEST_DELAY:g} s, got {seconds:g} s")
    return seconds


def _evaluate(what: str, node: Any, dt: float) -> float:
    """A constant expression of Qiskit 2, with its durations in seconds."""
    kind = type(node).__name__
    if kind == "Value" and hasattr(node.value, "unit"):
        return node.value.value() * _SECONDS.get(node.value.unit(), dt)
    if kind == "Value":
        return float(node.value)
    if kind == "Cast":
        return _evaluate(what, node.operand, dt)
    if kind == "Binary" and node.op.name in _ARITHMETIC:
        left, right = (_evaluate(what, side, dt) for side in (node.left, node.right))
        return _ARITHMETIC[node.op.name](left, right)
    raise ValueError(f"{what} must have a fixed duration, got {node}")
