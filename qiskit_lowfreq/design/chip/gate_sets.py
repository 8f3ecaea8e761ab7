"""Designs the gate sets of a whole chip. `design_gates` comes here when it is given one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.chip.cancellation import (
    check_full_scale,
    crosstalk_matrix,
    with_cancellation,
)
from qiskit_lowfreq.design.chip.pair_gates import design_pair
from qiskit_lowfreq.model.chip.chip import Chip, leak_lines
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.methods import checked_method


def design_chip(
    chip: Chip,
    duration: float | Sequence[float | None] | None,
    cx_duration: float | None,
    line: DriveLine | Sequence[DriveLine | None] | None,
    options: dict[str, Any],
    design_alone: Callable[..., GateSet],
) -> list[GateSet]:
    """A gate set for each qubit, which also cancels that qubit's crosstalk.

    Args:
        chip: The model.
        duration: Of X and SX in seconds, for all qubits or for each. None takes the default.
        cx_duration: Of each coupled pair's CX in seconds, or None for the default.
        line: The drive line, for all qubits or for each.
        options: The other keyword arguments of `design_gates`.
        design_alone: `design_gates` itself, for each qubit that is not coupled.

    Returns:
        The gate sets, in the order of the chip's qubits.
    """
    if chip.couplings:
        _check_options_of_a_pair({"line": line, **options})
    converter = options["converter"]
    count = len(chip.qubits)
    durations = checks.for_each_qubit("duration", duration, count, object)
    lines = checks.for_each_qubit("line", line, count, DriveLine, type(None))
    gate_sets = {
        index: design_alone(qubit, durations[index], line=lines[index], **options)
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


def _check_options_of_a_pair(options: dict[str, Any]) -> None:
    """Refuse the arguments of `design_gates` that a coupled pair's design would ignore."""
    is_allowed = {
        "method": checked_method(options["method"]) in ("full", "shaped"),
        "envelope": options["envelope"] == SINE_SQUARED,
    }
    for name, value in options.items():
        if not is_allowed.get(name, value is None or value is False):
            raise ValueError(
                f"{name} must keep its default for a chip with a coupled pair, got {value}"
            )
