"""Designs the gate sets of a whole chip. `design_gates` comes here when it is given one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.chip.cancellation import (
    check_full_scale,
    crosstalk_matrix,
    with_cancellation,
)
from qiskit_lowfreq.design.chip.pair_gates import design_pair
from qiskit_lowfreq.model.chip.chip import Chip, leak_lines
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.pulses.gate_set import GateSet


def design_chip(
    chip: Chip,
    duration: float | Sequence[float | None] | None,
    cx_duration: float | None,
    line: DriveLine | Sequence[DriveLine | None] | None,
    converter: Converter | None,
    design_alone: Callable[..., GateSet],
) -> list[GateSet]:
    """A gate set for each qubit, which also cancels that qubit's crosstalk.

    `design_alone(qubit, duration, line=line)` designs the gates of a lone qubit.
    """
    count = len(chip.qubits)
    durations = checks.for_each_qubit("duration", duration, count, object)
    lines = checks.for_each_qubit("line", line, count, DriveLine, type(None))
    gate_sets = {
        index: design_alone(qubit, durations[index], line=lines[index])
        for index, qubit in enumerate(chip.qubits)
        if not any(index in both for both in chip.couplings)
    }
    for pair in chip.pairs.values():
        gate_sets |= design_pair(pair, [durations[index] for index in pair.indices], cx_duration)
    gate_sets = dict(sorted(gate_sets.items()))
    if chip.crosstalk:
        chains = {
            index: SignalChain.of(gates.frame_frequency, lines[index], converter)
            for index, gates in gate_sets.items()
        }
        leaks = {indices: leak.response for indices, leak in leak_lines(chip).items()}
        gate_sets = with_cancellation(gate_sets, crosstalk_matrix(leaks, range(count)), chains)
        full_scale = (converter and converter.full_scale) or math.inf
        check_full_scale(gate_sets, dict.fromkeys(gate_sets, full_scale))
    return list(gate_sets.values())
