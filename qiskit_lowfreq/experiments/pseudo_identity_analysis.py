"""The analysis of `AmplitudeError` and `PhaseError`.

The Bloch components give the angle by which each sequence has rotated the qubit. The slope of that
angle against the repetitions gives the signed error per gate. If a parameter was scanned, a
straight line through those errors gives the value that cancels the error.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData
from uncertainties import ufloat

from qiskit_lowfreq._utils.display import lab_unit
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.pseudo_identity_geometry import Geometry, Slope, fit_slope
from qiskit_lowfreq.experiments.parameters import UNITS
from qiskit_lowfreq.experiments.results import contrast_fault, result, shortfall, signals
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES

_FARTHEST = 2.0  # Half-widths from a scan's centre, beyond which a zero is not believed.


class Trace(NamedTuple):
    """What the sequences of one pulse measured.

    Attributes:
        across: The Y component for an amplitude error, or X for a phase error, of each sequence.
        slope: The fitted rotation per repetition, in radians.
        signed_error: The error of one gate, in radians.
        uncertainty: The standard error of `signed_error`, in radians.
        contrast: The greatest length of the measured Bloch vector.
    """

    across: Array
    slope: Slope
    signed_error: float
    uncertainty: float
    contrast: float

    @property
    def metric(self) -> float:
        """The paper's maximum minus minimum of P(1), including its 1/2 at zero repetitions."""
        return float(np.ptp(np.append(self.across, 0.0))) / 2


def trace(geometry: Geometry, repetitions: NDArray[Any], values: Array, noise: float) -> Trace:
    """Fit the sequences of one pulse, and return its `Trace`.

    `values` is P(0) - P(1), of shape (repetitions, 3), with the bases in the order +, -, z. `noise`
    is the standard error of one value.
    """
    plus, minus, z = values.T
    across = (plus - minus) / 2
    z = z - np.mean(plus + minus) / 2  # Less the readout's bias.
    slope = fit_slope(repetitions, *geometry.turn(across, z), noise)
    contrast = float(np.hypot(across, z).max())
    return Trace(across, slope, slope.value / geometry.gain, slope.error / geometry.gain, contrast)


class PseudoIdentityAnalysis(BaseAnalysis):
    """Fits the signed error, or the value that cancels it. `AmplitudeError` lists the results."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        metadata = experiment_data.metadata
        geometry = Geometry(metadata["kind"], GATE_ANGLES[metadata["gate"]])
        (values, counts, _), table, noise = signals(
            experiment_data.data(), "value", "repetitions", "basis"
        )
        traces = [trace(geometry, counts, row, noise) for row in table]
        contrast = float(np.median([each.contrast for each in traces]))
        reason = contrast_fault(contrast, noise)
        figure, axes = new_figure(1, 2, size=(9, 3.6))
        figure.suptitle(f"{metadata['gate'].upper()} {metadata['kind']} pseudo-identity")
        if metadata["parameter"] is None:
            results = _against_repetitions(traces[0], counts, noise, reason, axes)
        else:
            results = [_against_values(traces, values, counts, metadata["parameter"], reason, axes)]
        results[0].extra.update(contrast=contrast, shortfall=shortfall(contrast, noise, noise))
        return results, [figure]


def _against_repetitions(
    only: Trace, counts: NDArray[Any], noise: float, reason: str | None, axes: Any
) -> list[AnalysisResultData]:
    """Plot the sequences of a single pulse, and return its signed error and the paper's metric."""
    if not reason and np.isnan(only.slope.turns).mean() > 0.5:
        reason = "the sequence does not turn steadily; use fewer repetitions"
    axes[0].errorbar(counts, (1 - only.across) / 2, noise / 8**0.5, fmt="o-")
    axes[0].set(xlabel="repetitions", ylabel="P(1)", title=f"max - min = {only.metric:.3g}")
    axes[1].plot(counts, only.slope.turns, "o", counts, only.slope.value * counts, "k-")
    title = f"{only.signed_error:.3g} $\\pm$ {only.uncertainty:.1g} rad per gate"
    axes[1].set(xlabel="repetitions", ylabel="turn (rad)", title=title)
    return [
        result("signed_error", only.signed_error, only.uncertainty, reason, unit="rad"),
        result("max_minus_min", only.metric, noise / 2, reason),
    ]


def _against_values(
    traces: list[Trace],
    values: Array,
    counts: NDArray[Any],
    parameter: str,
    reason: str | None,
    axes: Any,
) -> AnalysisResultData:
    """Plot a scan, and return the zero of a weighted linear fit to its signed errors."""
    errors, sigmas = np.array([(each.signed_error, each.uncertainty) for each in traces]).T
    metrics = [each.metric for each in traces]
    centre = (values[0] + values[-1]) / 2
    half = (values[-1] - values[0]) / 2
    x = (values - centre) / half
    # A wide scan is not linear and may wrap, so fit only the points around the smallest error.
    best = np.argmin(np.abs(errors) + 0.01 * np.abs(x))
    near = np.sort(np.argsort(np.abs(x - x[best]))[: 3 if len(x) < 9 else 5])
    line, covariance = np.polyfit(x[near], errors[near], 1, w=1 / sigmas[near], cov="unscaled")
    misfit = np.sum(((errors - np.polyval(line, x)) / sigmas)[near] ** 2) / (len(near) - 2)
    covariance = covariance * max(1.0, misfit)
    slope = line[0] or np.finfo(float).tiny
    zero = float(np.clip(-line[1] / slope, -1e6, 1e6))
    spread = np.sqrt(np.array([zero, 1]) @ covariance @ [zero, 1]) / abs(slope)
    if not reason and abs(slope) < 3 * np.sqrt(covariance[0, 0]):
        reason = f"the error does not depend clearly on the {parameter}; raise shots, or scan wider"
    outside = not reason and abs(zero) > _FARTHEST
    if outside:
        reason = f"the {parameter} that cancels the error lies far outside this range"

    size, unit = lab_unit(UNITS[parameter])
    label = f"{parameter} ({unit})"
    axes[0].plot(values / size, metrics, "o-")
    axes[0].set(xlabel=label, ylabel="max - min of P(1)")
    axes[1].errorbar(values / size, errors, sigmas, fmt="o")
    axes[1].plot(values[near] / size, np.polyval(line, x[near]), "k-")
    axes[1].axhline(0, color="0.7", linewidth=0.8)
    title = "no optimum"
    if not reason:
        title = f"optimum {ufloat(centre + half * zero, half * spread) / size:.1ufP} {unit}"
    axes[1].set(xlabel=label, ylabel="signed error (rad per gate)", title=title)
    for each in axes:
        each.locator_params(axis="x", nbins=4)
        each.ticklabel_format(style="plain", useOffset=False)
    usable = np.isfinite([each.slope.turns for each in traces]).all(axis=0)
    return result(
        "optimum",
        centre + half * zero,
        half * spread,
        reason,
        unit=UNITS[parameter],
        outside=outside,
        usable_repetitions=int(counts[usable].max()),
        scanned=values.tolist(),
        signed_errors=errors.tolist(),
        max_minus_min=metrics,
    )
