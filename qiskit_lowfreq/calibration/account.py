"""Puts a calibration's figures into a lab's words, for its printed form, its table and its plot.

Each function gives the text of one row, and `Calibration` chooses the rows. In 3.0(2), the 2 is one
standard deviation of the last digit. An error that the shots cannot tell from zero is shown by its
upper bound.
"""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq._utils.display import lab_unit
from qiskit_lowfreq.calibration.cable import Cable
from qiskit_lowfreq.calibration.crosstalk.leak_fit import Leak
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.rough_circuit import knows_circuit
from qiskit_lowfreq.experiments.randomized.error_check import is_resolved, upper_bound
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet

_LABEL_WIDTH = 15
_LINE_WIDTH = 98
_SIGNIFICANT = 3  # Standard deviations.
_ERRORS = ("total_error", "error_together")  # The analysis results that are errors per pulse.


def as_lines(rows: list[tuple[str, str]]) -> list[str]:
    """Return rows of a label and a text as lines of plain text in two columns."""
    lines = []
    for label, text in rows:
        first, *others = textwrap.wrap(text, _LINE_WIDTH - _LABEL_WIDTH, break_on_hyphens=False)
        lines.append(label.ljust(_LABEL_WIDTH) + first)
        lines += [" " * _LABEL_WIDTH + other for other in others]
    return lines


def headline(data: ExperimentData) -> Any:
    """The row of a step's main analysis result, or None if it has none."""
    table = data.analysis_results(dataframe=True)
    names = ["optimum", "signed_error", "frequency", "line", "gates", *_ERRORS]
    main = table[np.isin(table["name"], names)]
    return None if main.empty else main.iloc[0]


def step_outcome(data: ExperimentData) -> tuple[str, str]:
    """A step's main result, and its quality or the reason why it is bad."""
    row = headline(data)
    if row is None:
        return "no result", ""
    if row["name"] in _ERRORS:
        found = error_text(row.value, 2)
    elif isinstance(row.value, UFloat):
        size, unit = lab_unit(row.get("unit") or "")
        found = f"{row.value / size:.2uS} {unit}"
    else:
        found = f"gain {row.value.gain:.5f}" if isinstance(row.value, LineFit) else "gates"
    return found, row.reason or row.quality


def verdict(is_good: bool, error: UFloat | None) -> str:
    """Say whether a finished run is good, and whether its shots resolve its error."""
    if not is_good:
        return "NOT GOOD"
    if error is None or is_resolved(error):
        return "good"
    return (
        "good as far as the shots can tell; they do not resolve the error, and give only an "
        "upper bound. Raise longest_sequence or shots to measure it"
    )


def unfinished(steps: list[str], data: list[ExperimentData]) -> str:
    """Say at which step a run stopped, and what was wrong with that step's result."""
    if not steps:
        return "unfinished"
    found, state = step_outcome(data[-1])
    stopped = f"unfinished; the last step was number {len(steps)}, {steps[-1]!r}"
    return stopped if state == "good" else f"{stopped}: {state or found}"


def total_error(error: UFloat | None, coherence_limit: float | None) -> str | None:
    """Put the benchmark's error per pulse beside the coherence limit."""
    if error is None:
        return None
    measured = f"{error_text(error, 2, coherence_limit)} per pulse"
    if coherence_limit is None:
        return f"{measured}; the coherence limit needs the backend's T1 and T2"
    return f"{measured}, beside a coherence limit of {coherence_limit:.2e}"


def error_text(error: UFloat, digits: int, coherence_limit: float | None = None) -> str:
    """Write an error with so many digits of its uncertainty, or its upper bound if unresolved."""
    if is_resolved(error):
        return f"{error:.{digits}ueS}"
    return f"below {upper_bound(error, coherence_limit):.1e}"


def pulses(gates: GateSet) -> str:
    """Describe the pulses' lengths and kind, and what they undo."""
    lengths = [f"{name} of {pulse.duration * 1e9:.3g} ns" for name, pulse in gates.pulses.items()]
    follows_phase = any(pulse._follows_phase for pulse in gates.pulses.values())
    kind = "phase-resolved" if follows_phase else "fixed"
    text = f"{' and '.join(lengths)}, {kind}"
    if gates.rx is not None:
        text += ", with rx at any angle"
    if gates.cancellation is not None:
        text += ", cancelled on the other qubits"
    if gates.predistortion is None:
        return text
    undone = "the line" if gates.predistortion.amplifier is None else "the line and the amplifier"
    return f"{text}, predistorted for {undone}"


def flux_offset(offset: UFloat | None, rough_model: Qubit | None) -> str | None:
    """Give the offset from half flux, and which way to move the bias if it is significant."""
    if offset is None:
        return None
    text = f"{offset:+.1ueS} flux quanta from half flux"
    if abs(offset.nominal_value) > _SIGNIFICANT * offset.std_dev:
        move = "lower" if offset.nominal_value > 0 else "raise"
        text += f"; {move} the flux, unless the line inverts"
    if not knows_circuit(rough_model):
        text += ". The size assumes a typical fluxonium, since no model gave EJ, EC and EL"
    return text


def loss(cable: Cable) -> str | None:
    """Give the cable's loss, if the counts show it."""
    return None if cable.loss is None else f"{cable.loss:.1uS} dB at the qubit's frequency"


def echoes(cable: Cable) -> str:
    """List the echoes, or else the delays that were searched."""
    found = [f"{percent(size)} at {delay * 1e9:.1uS} ns" for size, delay in cable.echoes]
    earliest, latest = (delay * 1e9 for delay in cable.searched)
    return ", ".join(found) or f"none found from {earliest:.0f} to {latest:.0f} ns"


def crosstalk(leaks: dict[int, Leak]) -> str:
    """List the leak from each other qubit."""
    return ", ".join(
        f"{percent(amplitude)} of qubit {source} after {delay * 1e9:.1ufS} ns"
        for source, (amplitude, delay) in leaks.items()
    )


def drift(gain_drift: UFloat | None, frequency_drift: UFloat | None) -> str | None:
    """Give whichever of the two drifts were measured."""
    drifts = []
    if gain_drift is not None:
        drifts.append(f"{percent(gain_drift)} in gain")
    if frequency_drift is not None:
        drifts.append(f"{frequency_drift / 1e3:.1ufS} kHz in frequency")
    return f"{' and '.join(drifts)}, in a million shots" if drifts else None


def caution(datasets: list[ExperimentData]) -> str | None:
    """Warn if the fit of the last `LineScan` misses its counts, which voids its uncertainties."""
    scans = [data for data in datasets if data.experiment_type == "LineScan"]
    row = headline(scans[-1]) if scans else None
    if row is None or row.quality == "good":
        return None
    return "the fit misses the last counts, so the line and the flux are less certain than stated"


def percent(share: UFloat) -> str:
    """Write a share in per cent, with one digit of its uncertainty."""
    return f"{100 * share:.1ufS}%"
