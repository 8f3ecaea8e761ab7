"""Plots the potential and the wavefunctions of a fluxonium, using scqubits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.model.circuit import fluxonium_parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def potential(EJ: float, EC: float, EL: float, flux: float = 0.5, levels: int = 4) -> Figure:
    """Plot a fluxonium's potential against its phase, with each wavefunction at its energy.

    Args:
        EJ: The Josephson energy in GHz.
        EC: The charging energy in GHz.
        EL: The inductive energy in GHz.
        flux: The external flux in flux quanta.
        levels: The number of wavefunctions to draw, from 1 to 24.

    Returns:
        A matplotlib figure. The wavefunctions' heights are scaled to fit, and have no unit.

    Examples:
        >>> figure = lf.plots.potential(EJ=4.92, EC=0.88, EL=0.50)
        >>> len(figure.axes)
        1
    """
    parameters = fluxonium_parameters(EJ, EC, EL, flux)
    levels = checks.integer("levels", levels, 1, 24)
    import scqubits

    device = scqubits.Fluxonium(**parameters, cutoff=150)
    energies, vectors = device.eigensys(evals_count=levels)
    reach = np.sqrt(2 * (energies[-1] + EJ) / EL) + 2
    grid = scqubits.Grid1d(-reach, reach, 600)
    phases = grid.make_linspace()
    figure, axes = new_figure()
    axes.plot(phases / np.pi, device.potential(phases), "k")
    height = max(np.ptp(energies), EC) / max(levels, 3)
    for level, energy in enumerate(energies):
        wave = device.wavefunction((energies, vectors), level, grid).amplitudes.real
        curve = energy + height * wave / wave[np.abs(wave).argmax()]
        axes.fill_between(phases / np.pi, energy, curve, alpha=0.5, label=f"$|{level}\\rangle$")
    limits = device.potential(phases).min() - 0.5, max(energies[-1] + 2 * height, EJ) + 0.5
    axes.set(xlabel="phase / $\\pi$", ylabel="energy (GHz)", ylim=limits)
    axes.legend(loc="lower right")
    return figure
