"""Draws a spectrum's fit: the points, the fitted transitions, and the misses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.model.spectrum.points import Points
from qiskit_lowfreq.model.spectrum.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@one_blas_thread()
def plot_solutions(points: Points, solutions: list[Solution], axes: Any) -> Figure:
    """The figure of `SpectrumFit.plot`. Without a bias, the horizontal axis is the flux."""
    if axes is None:
        axes = new_figure(2, sharex=True, size=(7, 5.5), height_ratios=(3, 1))[1]
    spectrum_axes, miss_axes = axes
    best = solutions[0]
    centre, span = (points.centre, points.span) if points.span else (0.5, 1.0)
    periods = np.exp(best.parameters[4])
    # Alternatives part from the best fit only beyond the data.
    reach = max(0.53, 0.6 / periods) if len(solutions) > 1 else 0.53
    positions = np.linspace(-reach, reach, 400 * int(np.ceil(reach * periods)) + 1)
    curve_bias = centre + span * positions
    bias = centre + span * points.position

    for index, pair in enumerate(np.unique(best.pairs[best.kept], axis=0)):
        colour = f"C{index}"
        fitted, *others = (solution.curve(points, pair, positions) for solution in solutions)
        spectrum_axes.plot(curve_bias, fitted, color=colour, lw=1, label=f"f{pair[0]}{pair[1]}")
        for curve in others:
            spectrum_axes.plot(curve_bias, curve, "--", color=colour, lw=0.7)
        line = best.kept & (best.pairs == pair).all(axis=1)
        spectrum_axes.plot(bias[line], points.frequency[line], "o", color=colour, ms=3)
        miss_axes.plot(bias[line], best.misses[line] * 1e3, "o", color=colour, ms=3)
    if len(solutions) > 1:
        spectrum_axes.plot([], [], "k--", lw=0.7, label="fits as well")
    if not best.kept.all():
        spectrum_axes.plot(bias[~best.kept], points.frequency[~best.kept], "kx", label="set aside")

    spectrum_axes.set(ylabel="frequency (GHz)")
    spectrum_axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    scatter = best.scatter * 1e3
    miss_axes.axhspan(-scatter, scatter, color="0.9", zorder=0)
    miss_axes.set(xlabel="bias" if points.span else "flux (flux quanta)", ylabel="miss (MHz)")
    miss_axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    return spectrum_axes.figure
