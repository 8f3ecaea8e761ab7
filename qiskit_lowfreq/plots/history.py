"""Plots how a qubit and its drive line have drifted over a series of calibrations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from uncertainties import nominal_value, std_dev

from qiskit_lowfreq._utils.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_lowfreq.calibration.recalibrate import ResultOrPath
    from qiskit_lowfreq.calibration.report import Calibration

_PANEL_HEIGHT = 1.7  # Inches.


def calibration_history(results: Sequence[ResultOrPath]) -> Figure:
    """Plot one qubit's calibrations against the times at which they ended.

    The panels show the qubit's frequency, the learnt line's gain or else the SX amplitude, the
    offset from half flux where it was learnt, and the error per pulse beside the coherence limit.
    Bars are one standard deviation, and a cross marks a result that is not `good`. Where the
    frequency was not measured, the gates' frame frequency stands in for it.

    Args:
        results: Finished results of `calibrate` and `recalibrate`, or the paths of their files, in
            any order. Those of release 0.2 have no time. If there is one, all are plotted against
            their place in this list instead.

    Returns:
        A matplotlib figure, with the panels one above another.

    Example:
        >>> start = lf.GateSet.rwa(100e6, 80e-9).replace(x=None)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, 20e-6, 20e-6), start)
        >>> result = lf.calibrate(backend, "amplitude", seed=1, longest_sequence=4)
        >>> figure = lf.plots.calibration_history([result])
        >>> len(figure.axes)
        3
    """
    # Imported here, so that the other plots do not have to load qiskit-experiments.
    from qiskit_lowfreq.calibration.recalibrate import finished_results

    series = finished_results("results", results)
    qubits = sorted({each.qubit for each in series})
    if len(qubits) > 1:
        raise ValueError(f"results must all be of one qubit, got qubits {qubits}")
    is_timed = all(each.time is not None for each in series)
    places: list[Any] = [each.time if is_timed else index for index, each in enumerate(series)]

    rows = [_drifting_values(each) for each in series]
    labels = [label for label in rows[0] if any(row[label] is not None for row in rows)]
    count = len(labels) + 1
    figure, panels = new_figure(count, sharex=True, size=(7.0, 0.6 + _PANEL_HEIGHT * count))
    for axes, label in zip(panels, labels, strict=False):
        _plot_values(axes, places, [row[label] for row in rows])
        axes.set(ylabel=label)
        axes.ticklabel_format(axis="y", useOffset=False)
    _plot_errors(panels[-1], places, series)
    _label_places(panels[-1], is_timed)
    figure.align_ylabels()
    figure.suptitle(f"Calibrations of qubit {qubits[0]}")
    return figure


def _drifting_values(result: Calibration) -> dict[str, Any]:
    """The value for each panel, by its label, or None where the result has none."""
    # Importing `plots` should not load qiskit-experiments.

    frequency = result.gates.frame_frequency if result.frequency is None else result.frequency
    line = result.line_fit
    offset = result.flux_offset
    amplitude = result.gates.sx._parameter("amplitude")
    return {
        "frequency (MHz)": frequency / 1e6,
        "gain of the line": None if line is None else line.gain,
        "SX amplitude (MHz)": amplitude / 1e6 if line is None else None,
        "flux offset ($\\mu\\Phi_0$)": None if offset is None else offset * 1e6,
    }


def _plot_errors(axes: Any, places: list[Any], series: list[Calibration]) -> None:
    limits = [each.coherence_limit for each in series]
    failures = [None if each.good else nominal_value(each.error) for each in series]
    _plot_values(axes, places, [each.error for each in series], "o-", label="total")
    _plot_values(axes, places, limits, "k_:", label="coherence limit")
    _plot_values(axes, places, [each.coherent_error for each in series], "s-", label="coherent")
    _plot_values(axes, places, failures, "rx", label="not good", markersize=12)
    axes.set(ylabel="error per pulse")
    axes.set_ylim(bottom=0)
    axes.ticklabel_format(axis="y", scilimits=(0, 0))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=4, frameon=False, fontsize="small")


def _plot_values(
    axes: Any, places: list[Any], values: list[Any], style: str = "o-", **options: Any
) -> None:
    """Plot numbers with their uncertainties, in the order of their places. Skip each None."""
    known = [pair for pair in zip(places, values, strict=True) if pair[1] is not None]
    if not known:
        return
    x, y = zip(*sorted(known, key=lambda pair: pair[0]), strict=True)
    axes.errorbar(x, list(map(nominal_value, y)), list(map(std_dev, y)), fmt=style, **options)


def _label_places(axes: Any, is_timed: bool) -> None:
    from matplotlib.dates import ConciseDateFormatter

    if is_timed:
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set(xlabel="time (UTC)")
    else:
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="place in the list (not every result has a time)")
