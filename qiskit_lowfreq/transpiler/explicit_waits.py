"""Writes the waits of our scheduler into a circuit as delays, so that Qiskit's scheduler sees them.

Qiskit knows only each instruction's qubits and length. It cannot know that the gates of a coupled
pair take turns, or that a measurement waits for the tail of a predistorted pulse. Where every wait
is a delay, Qiskit has nothing left to choose, and so its times are the ones that are played.
"""

from __future__ import annotations

import copy
from typing import Any

from qiskit.circuit import Delay, QuantumCircuit, Qubit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManagerConfig, Target, TransformationPass
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePluginManager

from qiskit_lowfreq.scheduling.control_flow import CONTROL_FLOW
from qiskit_lowfreq.scheduling.delays import DELAY_NAMES
from qiskit_lowfreq.scheduling.target_data import gate_sets_of, grid_of
from qiskit_lowfreq.scheduling.timing import Scheduler


def passes_before_qiskits_scheduler(config: PassManagerConfig, level: int | None) -> list[Any]:
    """The passes that end the translation stage. There are none unless Qiskit would miss a wait.

    Translation is the last stage that a backend can supply once `transpile` is given a
    `scheduling_method`. The optimisation stage that follows could not merge gates across our
    delays, so it is run here first, and then finds nothing left to do.
    """
    target = config.target
    if target is None or config.scheduling_method not in ("asap", "alap"):
        return []
    gate_sets = [gates for gates in gate_sets_of(target) if gates is not None]
    if not any(each._uses_other_ports or each.predistortion for each in gate_sets):
        return []
    unscheduled = copy.copy(config)
    unscheduled.scheduling_method = None
    method = config.optimization_method or "default"
    optimisation = PassManagerStagePluginManager().get_passmanager_stage(
        "optimization", method, unscheduled, level
    )
    first = [] if optimisation is None else [optimisation.to_flow_controller()]
    return [*first, WriteWaitsAsDelays(target, alap=config.scheduling_method == "alap")]


class WriteWaitsAsDelays(TransformationPass):
    """Fill every qubit's idle time with delays, as our scheduler lays the circuit out.

    Args:
        target: A Target that holds a gate set for each qubit.
        alap: Whether instructions start as late as possible, and not as soon as possible.
    """

    def __init__(self, target: Target, alap: bool) -> None:
        super().__init__()
        self._target = target
        self._alap = alap
        self._grid = grid_of(target)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Return the padded circuit. One that Qiskit cannot schedule is left for it to refuse."""
        delays = dag.named_nodes(*DELAY_NAMES)
        has_unbound_delay = any(node.op.is_parameterized() for node in delays)
        if has_unbound_delay or not CONTROL_FLOW.isdisjoint(dag.count_ops()):
            return dag
        circuit = dag_to_circuit(dag)
        # An unbound angle is timed as one that needs a pulse.
        bound = circuit.assign_parameters([1.0] * circuit.num_parameters)
        scheduler = Scheduler(bound, self._target, self._grid, latency=0.0)
        ends = scheduler.end_times(list(bound.data), self._alap)

        padded = circuit.copy_empty_like()
        clocks = dict.fromkeys(circuit.qubits, 0)
        for instruction, end in zip(circuit.data, ends, strict=True):
            if instruction.name in DELAY_NAMES:
                continue
            indices = tuple(circuit.find_bit(bit).index for bit in instruction.qubits)
            start = end - self._samples(instruction.name, indices)
            for bit in instruction.qubits:
                _wait(padded, bit, start - clocks[bit])
                clocks[bit] = end
            padded.append(instruction)
        end = scheduler.settle()
        for bit, clock in clocks.items():
            _wait(padded, bit, end - clock)
        return circuit_to_dag(padded)

    def _samples(self, name: str, qubits: tuple[int, ...]) -> int:
        """The length that Qiskit takes an instruction to have."""
        properties = self._target.get(name, {}).get(qubits)
        return self._grid.delay_samples(getattr(properties, "duration", None) or 0.0)


def _wait(circuit: QuantumCircuit, qubit: Qubit, samples: int) -> None:
    if samples > 0:
        circuit.append(Delay(samples, "dt"), [qubit])
