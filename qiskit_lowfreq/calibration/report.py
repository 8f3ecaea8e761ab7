"""The result of a calibration."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq._utils import documents
from qiskit_lowfreq._utils.display import html_table, lab_unit
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.calibration import file_format
from qiskit_lowfreq.calibration.protocol import CLOSING_STEP
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.randomized.purity import plot_decays
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.pulses.gate_set import GateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False)
class Calibration:
    """What `calibrate` returns. It prints a summary.

    Attributes:
        gates: The calibrated gate set. A run that stopped has its start here.
        qubit: Which qubit.
        method: Which protocol.
        data: The `ExperimentData` of every step, in order.
        steps: A short name for each.
        check: The `ExperimentData` of the closing benchmark.
        error: The mean error of an X and an SX pulse that it measured, with its uncertainty.
        coherence_limit: What the Target's T1 and T2 alone would give, if it has them.
        coherent_error: Where the line was learnt, the coherent part of `error`, measured on
            sequences that the gates were not fitted on.
        frequency: The qubit's in Hz with its uncertainty, if it was measured.
        line_fit: The learnt line with its uncertainty, if it was learnt.
        latest_gates: Those that the finished steps have led to.
        problems: Why the result is not `good`, as sentences.
        time: When the run ended, in UTC. Results of release 0.2 have none.
        notes: What the calibration decided by itself, and why, as sentences.
        frequency_drift: The change of `frequency` in a million shots, if it was measured twice.
    """

    gates: GateSet
    qubit: int
    method: str
    data: list[ExperimentData] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    check: ExperimentData | None = None
    error: UFloat | None = None
    coherence_limit: float | None = None
    coherent_error: UFloat | None = None
    frequency: UFloat | None = None
    line_fit: LineFit | None = None
    latest_gates: GateSet | None = None
    problems: tuple[str, ...] = ()
    _settings: Settings | None = None
    _finished_steps: int = 0  # Those that a resumed run need not measure again.
    _: KW_ONLY
    time: datetime | None = None
    notes: tuple[str, ...] = ()
    frequency_drift: UFloat | None = None

    @property
    def good(self) -> bool:
        """Whether the run came to its end, and found no problem."""
        return self.check is not None and not self.problems

    @property
    def line(self) -> DriveLine | None:
        """The learnt line, if any."""
        return None if self.line_fit is None else self.line_fit.line

    @property
    def shots(self) -> int:
        """All that were measured."""
        return sum(sum(record["counts"].values()) for record in self._records())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, with every count. A file is replaced whole or not at all."""
        documents.save(
            path, file_format.encode({each.name: getattr(self, each.name) for each in fields(self)})
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a file written by `save`. The steps' data are analysed again."""
        return cls(**documents.load(path, "Calibration", file_format.decode))

    def plot(self) -> Figure:
        """The closing benchmark, beside the learnt line or the way that the parameters settled."""
        figure, placeholder = new_figure(size=(10.5, 4.6))
        placeholder.remove()
        cells = figure.add_gridspec(2, 2)
        benchmark = figure.add_subplot(cells[:, 1])
        if self.line_fit is None:
            self._plot_settling(figure.add_subplot(cells[:, 0]))
        else:
            self.line_fit.plot([figure.add_subplot(cells[row, 0]) for row in range(2)])
        if self.check is not None:
            plot_decays(self.check, benchmark)
        benchmark.set(title="closing benchmark")
        figure.suptitle(f"Qubit {self.qubit}, {self.method}: {'; '.join(self._findings())}")
        return figure

    def _plot_settling(self, axes: Any) -> None:
        found: dict[str, list[tuple[int, UFloat]]] = {}
        for index, (step, data) in enumerate(zip(self.steps, self.data, strict=True), 1):
            row = _headline(data)
            if row is not None and row["name"] == "optimum":
                name = step.split(",")[0].replace("rough ", "")
                found.setdefault(name, []).append((index, row.value))
        for name, points in found.items():
            final = abs(points[-1][1].nominal_value)
            spreads = [value.std_dev / final for _, value in points]
            axes.semilogy([index for index, _ in points], spreads, "o-", label=name)
        axes.set(xlabel="step", ylabel="relative uncertainty", title="parameters")
        axes.locator_params(axis="x", integer=True)
        if found:
            axes.legend()

    def _records(self) -> list[dict[str, Any]]:
        datasets = self.data if self.check is None else [*self.data, self.check]
        return [record for data in datasets for record in data.data()]

    def _findings(self) -> list[str]:
        if self.error is None:
            return ["unfinished"]
        findings = [f"error a pulse {self.error:.2ueS}"]
        if self.coherence_limit is not None:
            findings.append(f"coherence limit {self.coherence_limit:.2e}")
        if self.coherent_error is not None:
            findings.append(f"coherent part {self.coherent_error:.1ueS}")
        return [*findings, "good" if self.good else "NOT GOOD"]

    def _title(self) -> str:
        size = f"{len(self._records())} circuits, {self.shots} shots"
        return f"Calibration of qubit {self.qubit} by {self.method!r}: {size}"

    def _rows(self) -> list[tuple[str, str, str]]:
        """Each step's name, result and quality, and then the verdict."""
        steps = zip(self.steps, self.data, strict=True)
        rows = [(step, *_outcome(data)) for step, data in steps]
        rows.append((CLOSING_STEP, "; ".join(self._findings()), ""))
        return rows + [("problem", problem, "") for problem in self.problems]

    def __repr__(self) -> str:
        lines = [f"  {step:<28}{found:<26}{state}".rstrip() for step, found, state in self._rows()]
        return "\n".join([self._title(), *lines, str(self.gates)])

    def _repr_html_(self) -> str:
        return html_table(self._title(), ["step", "result", "quality"], self._rows())


def _headline(data: ExperimentData) -> Any:
    """The row of a step's main result, if it has one."""
    table = data.analysis_results(dataframe=True)
    rows = table[np.isin(table["name"], ["optimum", "frequency", "line", "gates", "total_error"])]
    return None if rows.empty else rows.iloc[0]


def _outcome(data: ExperimentData) -> tuple[str, str]:
    row = _headline(data)
    if row is None:
        return "no result", ""
    if isinstance(row.value, UFloat):
        size, unit = lab_unit(row.get("unit") or "")
        found = f"{row.value / size:.2uS} {unit}"
    else:
        found = f"gain {row.value.gain:.5f}" if isinstance(row.value, LineFit) else "gates"
    return found, row.reason or row.quality
