"""The result of a calibration. `account.py` has the words that it prints."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq._utils import documents
from qiskit_lowfreq._utils.display import html_table
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.calibration import account, file_format
from qiskit_lowfreq.calibration.cable import Cable, Echo, fit_cable
from qiskit_lowfreq.calibration.crosstalk.leak_fit import Leak
from qiskit_lowfreq.calibration.settings import CROSSTALK, Settings
from qiskit_lowfreq.experiments.learning import rough_circuit
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.parameters import sent_peak
from qiskit_lowfreq.experiments.randomized.error_check import upper_bound
from qiskit_lowfreq.experiments.randomized.purity import plot_decays
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With a larger uncertainty, a figure would say more of the fit's prior than of the counts.
_VAGUEST_LONGITUDINAL = 0.05
_VAGUEST_COMPRESSION = 0.02
_VAGUEST_GAIN_DRIFT = 2.5e-3
_HELD_FIXED = 1e-20  # An uncertainty below this marks a parameter that was not fitted.
_CHART_HEIGHT = 4.6  # Inches.


@dataclass(repr=False)
class Calibration:
    """What `calibrate` returns. It prints a short account, and `step_table` lists its steps.

    Where the line was learnt, `flux_offset`, `loss`, `echoes`, `compression` and `gain_drift`
    describe the lab. Each is None if the counts cannot give it.

    Attributes:
        gates: The calibrated gate set. A run that stopped has its start here.
        qubit: The index of the qubit that was calibrated.
        method: The name of the method, such as "auto".
        data: The `ExperimentData` of every step, in order.
        steps: A short name for each of those steps.
        check: The `ExperimentData` of the closing benchmark.
        error: The mean error of an X and an SX pulse that it measured, with its uncertainty. With a
            family `rx`, about half of the pulses in this mean are rotations by random angles.
            It is never negative. Where the shots do not resolve it, quote `error_bound` instead.
        coherence_limit: What the Target's T1 and T2 alone would give, if it has them.
        coherent_error: Where the line or the crosstalk was learnt, the coherent part of `error`,
            measured on sequences that the gates were not fitted on.
        frequency: The qubit's frequency in Hz with its uncertainty, if it was measured.
        line_fit: The learnt line with its uncertainty, if it was learnt.
        latest_gates: The gates that the finished steps have led to.
        problems: Why the result is not `good`, as sentences.
        time: When the run ended, in UTC. Results of release 0.2 have none.
        notes: What the calibration decided by itself, and why, as sentences.
        frequency_drift: The change of `frequency` in a million shots, if it was measured twice.
        crosstalk: For the method "crosstalk", the `Leak` from each other qubit into this one, by
            that qubit's index. The errors are then those of gates that all qubits play at once.

    Examples:
        >>> start = lf.GateSet.rwa(100e6, 80e-9).replace(x=None)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, 20e-6, 20e-6), start)
        >>> result = lf.calibrate(backend, "amplitude", seed=1, longest_sequence=4)
        >>> result.steps[:2]
        ['sx rough amplitude', 'sx amplitude, 4 gates']
        >>> print(result)
        Calibration of qubit 0 by 'amplitude': ...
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
    crosstalk: dict[int, Leak] | None = None

    @property
    def good(self) -> bool:
        """Whether the run came to its end, and found no problem."""
        return self.check is not None and not self.problems

    @property
    def error_bound(self) -> float | None:
        """An upper bound on `error`: three standard deviations above it, or the coherence limit."""
        return None if self.error is None else upper_bound(self.error, self.coherence_limit)

    @property
    def line(self) -> DriveLine | None:
        """The learnt line, if any."""
        return None if self.line_fit is None else self.line_fit.line

    @property
    def flux_offset(self) -> UFloat | None:
        """The bias less half a flux quantum, in flux quanta. Lower the bias by this much.

        The sign is that of `Qubit.fluxonium`'s `flux`, for a line that does not invert. The size
        rests on the EL of the run's `model`, whose error is not in the uncertainty. With no such
        model, an EL of 0.5 GHz is assumed.
        """
        if self.line_fit is None:
            return None
        longitudinal = _if_known(self.line_fit._measured("longitudinal"), _VAGUEST_LONGITUDINAL)
        if longitudinal is None:
            return None
        frequency = self.line_fit._model.frequency + self.line_fit._parameters.detuning
        return rough_circuit.flux_offset(self._rough_model, frequency, longitudinal)

    @property
    def loss(self) -> UFloat | None:
        """The cable's loss in dB at the qubit's frequency, from how it grows with the frequency.

        An attenuator's loss is the same at all frequencies, so it is part of the gain instead.
        """
        cable = self._cable()
        return None if cable is None else cable.loss

    @property
    def echoes(self) -> tuple[Echo, ...] | None:
        """Each significant echo's `amplitude` and its `delay` in seconds, earliest first."""
        cable = self._cable()
        return None if cable is None else cable.echoes

    @property
    def compression(self) -> UFloat | None:
        """The share that the amplifier loses at the pulses' peak before their predistortion."""
        if self.line_fit is None:
            return None
        peak = sent_peak(self.latest_gates or self.gates)
        return _if_known(self.line_fit.compression(peak), _VAGUEST_COMPRESSION)

    @property
    def gain_drift(self) -> UFloat | None:
        """The relative change of the line's gain in a million shots."""
        if self.line_fit is None:
            return None
        return _if_known(self.line_fit.gain_drift, _VAGUEST_GAIN_DRIFT)

    @property
    def shots(self) -> int:
        """The number of shots that were measured, the closing benchmark's included."""
        return sum(sum(record["counts"].values()) for record in self._records())

    def step_table(self) -> str:
        """List the steps that were measured.

        Returns:
            A text with one line for each step: its name, its main result and that result's
            quality.
        """
        steps = zip(self.steps, self.data, strict=True)
        rows = [(step, *account.step_outcome(data)) for step, data in steps]
        lines = [f"{step:<29} {found:<25} {state}" for step, found, state in rows]
        return "\n".join(line.rstrip() for line in lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, with every count. A file is replaced whole or not at all.

        Args:
            path: The file to write.
        """
        documents.save(path, self._document())

    def _document(self) -> dict[str, Any]:
        return file_format.encode({each.name: getattr(self, each.name) for each in fields(self)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        """Read a file written by `save`.

        Args:
            path: The file to read.

        Returns:
            The `Calibration`, with the data of its steps analysed again.
        """
        return cls(**documents.load(path, "Calibration", file_format.decode))

    def plot(self) -> Figure:
        """Draw the result on one page.

        Returns:
            A figure with the learnt line or the course of the tuning, the closing benchmark,
            and the printed account below them.
        """
        lines = account.as_lines(self._rows())
        text_height = 0.175 * len(lines) + 0.2  # Inches.
        height = _CHART_HEIGHT + text_height
        figure, placeholder = new_figure(size=(10.5, height))
        placeholder.remove()
        text_share = text_height / height
        figure.set_layout_engine("constrained", rect=(0, text_share, 1, 1 - text_share))
        figure.text(0.06, text_share - 0.1 / height, "\n".join(lines), va="top", family="monospace")

        cells = figure.add_gridspec(2, 2)
        benchmark = figure.add_subplot(cells[:, 1])
        if self.line_fit is not None:
            self.line_fit.plot([figure.add_subplot(cells[row, 0]) for row in range(2)])
        elif self.method == CROSSTALK:
            self._plot_errors_together(figure.add_subplot(cells[:, 0]))
        elif self._settings is not None and self._settings.is_recalibration:
            self._plot_signed_errors(figure.add_subplot(cells[:, 0]))
        else:
            self._plot_settling(figure.add_subplot(cells[:, 0]))
        if self.check is not None:
            plot_decays(self.check, benchmark)
        benchmark.set(title="closing benchmark")
        figure.suptitle(self._title())
        return figure

    def _cable(self) -> Cable | None:
        return None if self.line_fit is None else fit_cable(self.line_fit)

    @property
    def _rough_model(self) -> Qubit | None:
        return None if self._settings is None else self._settings.model

    def _main_results(self, name: str) -> Iterator[tuple[int, str, UFloat]]:
        """Yield the number, the label and the value of each step whose main result is `name`."""
        for index, (step, data) in enumerate(zip(self.steps, self.data, strict=True), 1):
            row = account.headline(data)
            if row is not None and row["name"] == name:
                yield index, step.split(",")[0], row.value

    def _plot_settling(self, axes: Any) -> None:
        found: dict[str, list[tuple[int, UFloat]]] = {}
        for index, label, value in self._main_results("optimum"):
            found.setdefault(label.replace("rough ", ""), []).append((index, value))
        for name, points in found.items():
            final = abs(points[-1][1].nominal_value)
            spreads = [value.std_dev / final for _, value in points]
            axes.semilogy([index for index, _ in points], spreads, "o-", label=name)
        axes.set(xlabel="step", ylabel="relative uncertainty", title="parameters")
        axes.locator_params(axis="x", integer=True)
        if found:
            axes.legend()

    def _plot_signed_errors(self, axes: Any) -> None:
        for index, label, value in self._main_results("signed_error"):
            axes.errorbar(index, value.n, value.s, fmt="o", label=label)
        axes.axhline(0, color="0.7", linewidth=0.8)
        axes.set(xlabel="step", ylabel="radians per gate", title="errors that were found")
        axes.locator_params(axis="x", integer=True)
        if axes.containers:
            axes.legend()

    def _plot_errors_together(self, axes: Any) -> None:
        rows = [row for row in map(account.headline, self.data) if row is not None]
        errors, spreads = np.reshape([(row.value.n, row.value.s) for row in rows], (-1, 2)).T
        axes.errorbar(1 + np.arange(len(rows)), errors, spreads, fmt="o")
        axes.set_yscale("symlog", linthresh=1e-6)
        axes.set_ylim(bottom=0)
        axes.set(xlabel="step", ylabel="per pulse", title="coherent error while all qubits play")
        axes.locator_params(axis="x", integer=True)

    def _records(self) -> list[dict[str, Any]]:
        datasets = self.data if self.check is None else [*self.data, self.check]
        return [record for data in datasets for record in data.data()]

    def _title(self) -> str:
        size = f"{len(self._records())} circuits, {self.shots} shots"
        ended = "" if self.time is None else f", {self.time:%Y-%m-%d %H:%M %Z}"
        return f"Calibration of qubit {self.qubit} by {self.method!r}: {size}{ended}"

    def _rows(self) -> list[tuple[str, str]]:
        """Return the account as labels and texts. A row with no figure is left out."""
        cable, fit = self._cable(), self.line_fit
        part, frequency, lost = self.coherent_error, self.frequency, self.compression
        if self.check is None:
            verdict, pulses = account.unfinished(self.steps, self.data), None
        else:
            verdict, pulses = account.verdict(self.good, self.error), account.pulses(self.gates)
        rows = [
            ("verdict", verdict),
            ("error", account.total_error(self.error, self.coherence_limit)),
            ("coherent part", part is not None and f"{account.error_text(part, 1)} per pulse"),
            ("pulses", pulses),
            ("frequency", frequency is not None and f"{frequency / 1e6:.1uS} MHz"),
            ("drive", fit and f"{fit.drive}, gain {fit.gain:.4g}"),
            ("flux offset", account.flux_offset(self.flux_offset, self._rough_model)),
            ("cable loss", cable and account.loss(cable)),
            ("echoes", cable and account.echoes(cable)),
            ("compression", lost is not None and f"{account.percent(lost)} at the peak"),
            ("crosstalk", account.crosstalk(self.crosstalk or {})),
            ("drift", account.drift(self.gain_drift, self.frequency_drift)),
            ("caution", account.caution(self.data)),
            *(("note", note) for note in self.notes),
            *(("problem", problem) for problem in self.problems),
        ]
        return [(label, text) for label, text in rows if text]

    def __repr__(self) -> str:
        return "\n  ".join([self._title(), *account.as_lines(self._rows())])

    def _repr_html_(self) -> str:
        return html_table(self._title(), ["", "result"], self._rows())


def _if_known(value: UFloat, vaguest: float) -> UFloat | None:
    return value if _HELD_FIXED < value.std_dev < vaguest else None
