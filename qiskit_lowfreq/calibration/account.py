"""Puts a `Calibration` into a lab's words, for its printed form, its notebook table and its plot.

A row is left out if the result has no figure for it. In 3.0(2), the 2 is one standard deviation of
the last digit. An error that the shots cannot tell from zero is shown by its upper bound.
"""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq._utils.display import lab_unit
from qiskit_lowfreq.calibration.cable import Cable
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.rough_circuit import knows_circuit
from qiskit_lowfreq.experiments.randomized.error_check import is_resolved, upper_bound

if TYPE_CHECKING:
    from qiskit_lowfreq.calibration.report import Calibration

_LABEL_WIDTH = 15
_LINE_WIDTH = 98
_SIGNIFICANT = 3  # Standard deviations.
_ERRORS = ("total_error", "error_together")  # The analysis results that are errors per pulse.


def title(result: Calibration) -> str:
    """What was calibrated, when, and at what cost."""
    size = f"{len(result._records())} circuits, {result.shots} shots"
    ended = "" if result.time is None else f", {result.time:%Y-%m-%d %H:%M %Z}"
    return f"Calibration of qubit {result.qubit} by {result.method!r}: {size}{ended}"


def rows(result: Calibration) -> list[tuple[str, str]]:
    """The account, as a label and a text for each row."""
    cable = result._cable()
    frequency = result.frequency
    coherent = result.coherent_error
    compression = result.compression
    candidates = [
        ("verdict", _verdict(result)),
        ("error", _error(result)),
        ("coherent part", None if coherent is None else f"{_error_text(coherent, 1)} per pulse"),
        ("pulses", _pulses(result)),
        ("frequency", None if frequency is None else f"{frequency / 1e6:.1uS} MHz"),
        ("drive", result.line_fit and f"{result.line_fit.drive}, gain {result.line_fit.gain:.4g}"),
        ("flux offset", _flux_offset(result)),
        ("cable loss", cable and _loss(cable)),
        ("echoes", cable and _echoes(cable)),
        ("compression", None if compression is None else f"{_percent(compression)} at the peak"),
        ("crosstalk", _crosstalk(result)),
        ("drift", _drift(result)),
        ("caution", _caution(result)),
        *(("note", note) for note in result.notes),
        *(("problem", problem) for problem in result.problems),
    ]
    return [(label, text) for label, text in candidates if text]


def as_lines(result: Calibration) -> list[str]:
    """The `rows` as two columns of plain text."""
    lines = []
    for label, text in rows(result):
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
        found = _error_text(row.value, 2)
    elif isinstance(row.value, UFloat):
        size, unit = lab_unit(row.get("unit") or "")
        found = f"{row.value / size:.2uS} {unit}"
    else:
        found = f"gain {row.value.gain:.5f}" if isinstance(row.value, LineFit) else "gates"
    return found, row.reason or row.quality


def _verdict(result: Calibration) -> str:
    if result.check is not None:
        if not result.good:
            return "NOT GOOD"
        if result.error is None or is_resolved(result.error):
            return "good"
        return (
            "good as far as the shots can tell; they do not resolve the error, and give only an "
            "upper bound. Raise longest_sequence or shots to measure it"
        )
    if not result.steps:
        return "unfinished"
    found, state = step_outcome(result.data[-1])
    stopped = f"unfinished; the last step was number {len(result.steps)}, {result.steps[-1]!r}"
    return stopped if state == "good" else f"{stopped}: {state or found}"


def _error(result: Calibration) -> str | None:
    if result.error is None:
        return None
    measured = f"{_error_text(result.error, 2, result.coherence_limit)} per pulse"
    if result.coherence_limit is None:
        return f"{measured}; the coherence limit needs the backend's T1 and T2"
    return f"{measured}, beside a coherence limit of {result.coherence_limit:.2e}"


def _error_text(error: UFloat, digits: int, coherence_limit: float | None = None) -> str:
    """An error with so many digits of its uncertainty, or its upper bound if it is unresolved."""
    if is_resolved(error):
        return f"{error:.{digits}ueS}"
    return f"below {upper_bound(error, coherence_limit):.1e}"


def _pulses(result: Calibration) -> str | None:
    if result.check is None:
        return None
    gates = result.gates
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


def _flux_offset(result: Calibration) -> str | None:
    offset = result.flux_offset
    if offset is None:
        return None
    text = f"{offset:+.1ueS} flux quanta from half flux"
    if abs(offset.nominal_value) > _SIGNIFICANT * offset.std_dev:
        move = "lower" if offset.nominal_value > 0 else "raise"
        text += f"; {move} the flux, unless the line inverts"
    if not knows_circuit(result._rough_model):
        text += ". The size assumes a typical fluxonium, since no model gave EJ, EC and EL"
    return text


def _loss(cable: Cable) -> str | None:
    return None if cable.loss is None else f"{cable.loss:.1uS} dB at the qubit's frequency"


def _echoes(cable: Cable) -> str:
    found = [f"{_percent(size)} at {delay * 1e9:.1uS} ns" for size, delay in cable.echoes]
    earliest, latest = (delay * 1e9 for delay in cable.searched)
    return ", ".join(found) or f"none found from {earliest:.0f} to {latest:.0f} ns"


def _crosstalk(result: Calibration) -> str:
    return ", ".join(
        f"{_percent(amplitude)} of qubit {source} after {delay * 1e9:.1ufS} ns"
        for source, (amplitude, delay) in (result.crosstalk or {}).items()
    )


def _drift(result: Calibration) -> str | None:
    drifts = []
    if (gain_drift := result.gain_drift) is not None:
        drifts.append(f"{_percent(gain_drift)} in gain")
    if result.frequency_drift is not None:
        drifts.append(f"{result.frequency_drift / 1e3:.1ufS} kHz in frequency")
    return f"{' and '.join(drifts)}, in a million shots" if drifts else None


def _caution(result: Calibration) -> str | None:
    """The uncertainties of a fit hold only if it explains the counts."""
    scans = [data for data in result.data if data.experiment_type == "LineScan"]
    row = headline(scans[-1]) if scans else None
    if row is None or row.quality == "good":
        return None
    return "the fit misses the last counts, so the line and the flux are less certain than stated"


def _percent(share: UFloat) -> str:
    return f"{100 * share:.1ufS}%"
