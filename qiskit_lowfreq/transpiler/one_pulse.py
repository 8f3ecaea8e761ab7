"""Passes that write one-qubit gates as rz, one pulse and rz, on qubits that play any angle.

Qiskit's translator writes a general gate with two SX even where there is an rx, and its optimiser
chooses between the two forms by the Target's errors. So the stages in `plugin` add these passes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Gate, ParameterExpression, Qubit
from qiskit.circuit.library import RXGate, RZGate, SXGate, XGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import Target, TransformationPass

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.scheduling.target_data import gate_sets_of
from qiskit_lowfreq.transpiler.blocks import rewrite_with_blocks, substitute_gates

_QUARTER = math.pi / 2
_ROUNDING = 1e-12  # Angles that differ by less than this many radians are the same.
_PULSES = ("x", "sx", "rx")
# The gates that Qiskit's translator or its unitary synthesis can give more than one pulse.
_GENERAL_GATES = ("ry", "r", "u", "u2", "u3", "unitary", "h", "y", "sxdg")


class _AxisRotation(NamedTuple):
    """An "rx" or an "rz" by an angle in radians, which may hold unbound parameters."""

    name: str
    angle: Any


class _OnQubitsWithRx(TransformationPass):
    """Replaces the runs of gates that a subclass picks, on qubits whose gate set has an rx."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        gate_sets = enumerate(gate_sets_of(target))
        self._qubits = {qubit for qubit, gates in gate_sets if gates and gates.rx is not None}

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Rewrite the circuit and its blocks, and return its DAG."""
        if not self._qubits:
            return dag
        if _compat.has_legacy_features():
            dag = _compat.with_c_if_as_blocks(dag)
        return rewrite_with_blocks(dag, self._rewrite)

    def _rewrite(self, dag: DAGCircuit, indices: dict[Qubit, int]) -> None:
        for run in self._runs(dag):
            if indices[run[0].qargs[0]] not in self._qubits:
                continue
            gates, phase = fewest_pulses([node.op for node in run])
            if self._replaces(run, gates):
                for node in run[1:]:
                    dag.remove_op_node(node)
                substitute_gates(dag, run[0], gates)
                dag.global_phase += phase

    def _runs(self, dag: DAGCircuit) -> list[Sequence[DAGOpNode]]:
        raise NotImplementedError

    def _replaces(self, run: Sequence[DAGOpNode], gates: list[Gate]) -> bool:
        return True


class TranslateToOnePulse(_OnQubitsWithRx):
    """Write each one-qubit gate with at most one pulse, even if its parameters are unbound."""

    def _runs(self, dag: DAGCircuit) -> list[Sequence[DAGOpNode]]:
        return [[node] for node in dag.named_nodes(*_GENERAL_GATES) if node.num_qubits == 1]


class MergeIntoOnePulse(_OnQubitsWithRx):
    """Merge each run of x, sx, rx and rz into one pulse, as far as unbound parameters allow."""

    def _runs(self, dag: DAGCircuit) -> list[Sequence[DAGOpNode]]:
        runs = dag.collect_runs([*_PULSES, "rz"])
        # They come as a set, whose order must not reach the result.
        return sorted((run for run in runs if _cost(run) > (1, 0)), key=lambda run: run[0]._node_id)

    def _replaces(self, run: Sequence[DAGOpNode], gates: list[Gate]) -> bool:
        return _cost(gates) < _cost(run)


def fewest_pulses(gates: Iterable[Gate]) -> tuple[list[Gate], Any]:
    """The product of one-qubit gates as a list of rz, x, sx and rx, and a global phase in radians.

    Gates without unbound parameters give at most one x, sx or rx.
    """
    steps: list[_AxisRotation] = []
    phase = 0.0
    for unbound, group in groupby(gates, key=lambda gate: gate.is_parameterized()):
        run = list(group)
        forms = map(_unbound_steps, run) if unbound else [_euler_steps(run)]
        for more_steps, more_phase in forms:
            phase += more_phase
            for step in more_steps:
                _append(steps, step)
    result = []
    for step in steps:
        gate, more_phase = _as_gate(step)
        phase += more_phase
        if gate is not None:
            result.append(gate)
    return result, phase


def _cost(gates: Sequence[Gate | DAGOpNode]) -> tuple[int, int]:
    """The number of pulses, and then of rx, since X and SX have pulses tuned for them alone."""
    names = [gate.name for gate in gates]
    return sum(name in _PULSES for name in names), names.count("rx")


def _euler_steps(gates: Iterable[Gate]) -> tuple[list[_AxisRotation], float]:
    """The steps and the global phase of a product of gates whose parameters are all bound."""
    matrix = reduce(np.matmul, [_matrix(gate) for gate in gates][::-1])
    angle, after, before, phase = OneQubitEulerDecomposer("ZXZ").angles_and_phase(matrix)
    if _equals(angle, math.pi):  # A half turn reverses the rz before it.
        before, after = 0.0, after - before
    return [
        _AxisRotation("rz", before),
        _AxisRotation("rx", angle),
        _AxisRotation("rz", after),
    ], phase


def _matrix(gate: Gate) -> ComplexArray:
    # A gate that was read from OpenQASM can have a standard name, but only a definition.
    return gate.to_matrix() if hasattr(gate, "__array__") else Operator(gate).data


def _unbound_steps(gate: Gate) -> tuple[list[_AxisRotation], Any]:
    """The steps and the global phase of a standard gate that has unbound parameters."""
    if gate.name in ("rx", "rz"):
        return [_AxisRotation(gate.name, gate.params[0])], 0.0
    if gate.name in ("r", "ry"):
        angle, axis = gate.params if gate.name == "r" else (gate.params[0], _QUARTER)
        return [
            _AxisRotation("rz", -axis),
            _AxisRotation("rx", angle),
            _AxisRotation("rz", axis),
        ], 0.0
    angle, after, before = (_QUARTER, *gate.params) if gate.name == "u2" else gate.params
    steps = [
        _AxisRotation("rz", before - _QUARTER),
        _AxisRotation("rx", angle),
        _AxisRotation("rz", after + _QUARTER),
    ]
    return steps, (before + after) / 2


def _append(steps: list[_AxisRotation], step: _AxisRotation) -> None:
    """Append a step to a list in which rx and rz alternate, and merge it where that is exact."""
    if _equals(step.angle, 0.0):
        return
    if steps and steps[-1].name == step.name:
        _append(steps, _AxisRotation(step.name, steps.pop().angle + step.angle))
    elif len(steps) > 1 and _is_sx(step) and _is_sx(steps[-2]):
        # Rx(pi/2) Rz(t) Rx(pi/2) = Rz(pi/2) Rx(pi - t) Rz(pi/2), which holds for an unbound t too.
        turn = steps.pop().angle
        steps.pop()
        for each in (
            _AxisRotation("rz", _QUARTER),
            _AxisRotation("rx", math.pi - turn),
            _AxisRotation("rz", _QUARTER),
        ):
            _append(steps, each)
    else:
        steps.append(step)


def _as_gate(step: _AxisRotation) -> tuple[Gate | None, float]:
    """The gate for a step, or None if it does nothing, and the global phase that it leaves out."""
    angle, phase = step.angle, 0.0
    if not _is_unbound(angle):
        turns = round(float(angle) / math.tau)
        angle, phase = float(angle) - turns * math.tau, turns * math.pi
    if _equals(angle, 0.0):
        return None, phase
    if step.name == "rz":
        return RZGate(angle), phase
    if _equals(angle, _QUARTER):
        return SXGate(), phase - angle / 2
    if _equals(angle, math.pi) or _equals(angle, -math.pi):
        return XGate(), phase - angle / 2
    return RXGate(angle), phase


def _is_sx(step: _AxisRotation) -> bool:
    return step.name == "rx" and _equals(step.angle, _QUARTER)


def _is_unbound(angle: Any) -> bool:
    return isinstance(angle, ParameterExpression) and bool(angle.parameters)


def _equals(angle: Any, value: float) -> bool:
    return not _is_unbound(angle) and abs(float(angle) - value) < _ROUNDING
