"""Plots the crosstalk matrix of a chip, or the one that a calibration has measured."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.model.chip.chip import Chip, leak_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_lowfreq.calibration.report import Calibration

# A leak's amplitude and its delay in seconds, by (source, victim).
Entries = dict[tuple[int, int], tuple[float, float]]

_MOST_LABELLED = 8  # Qubits. Beyond them the cells are too small for text.


def crosstalk(source: Chip | Sequence[Calibration]) -> Figure:
    """Plot each leak's signed size, with the sources across and the victims down.

    Args:
        source: A `Chip`, or the results of ``calibrate(backend, "crosstalk", ...)``. A chip's leak
            that is a line is shown by its gain and its group delay at the source's frequency.

    Returns:
        A matplotlib figure. For up to 8 qubits, each cell also states its size and its delay.

    Examples:
        >>> qubits = [lf.Qubit.two_level(100e6), lf.Qubit.two_level(130e6)]
        >>> figure = lf.plots.crosstalk(lf.Chip(qubits, crosstalk={(0, 1): 0.05}))
    """
    qubits, entries = _of_chip(source) if isinstance(source, Chip) else _of_results(source)
    count = len(qubits)
    percent = np.where(np.eye(count), np.nan, 0.0)
    side = min(2.6 + 0.7 * count, 8)
    figure, axes = new_figure(size=(side + 1.2, side))
    for (leaking, victim), (amplitude, delay) in entries.items():
        column, row = qubits.index(leaking), qubits.index(victim)
        percent[row, column] = 100 * amplitude
        if count <= _MOST_LABELLED:
            label = f"{amplitude:+.2%}\n{delay * 1e9 + 1e-9:.2f} ns"
            axes.text(column, row, label, ha="center", va="center", fontsize="small")
    # The margin keeps the strongest cell pale enough for its text.
    limit = 1.6 * np.nanmax(np.abs(percent), initial=1e-3)
    axes.set_facecolor("0.85")
    image = axes.imshow(percent, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, label="leaked amplitude (%)", shrink=0.8)
    axes.set_xticks(range(count), qubits)
    axes.set_yticks(range(count), qubits)
    axes.set(xlabel="source", ylabel="victim", title="crosstalk")
    return figure


def _of_chip(chip: Chip) -> tuple[list[int], Entries]:
    entries = {}
    for indices, line in leak_lines(chip).items():
        frequency = chip.qubits[indices[0]].frequency
        step = 1e-6 * frequency
        here, above = line.response([frequency, frequency + step])
        delay = -np.angle(above * here.conjugate()) / (2 * np.pi * step)
        undelayed = here * np.exp(2j * np.pi * frequency * delay)
        entries[indices] = np.copysign(abs(here), undelayed.real), delay
    return list(range(len(chip.qubits))), entries


def _of_results(given: Sequence[Calibration]) -> tuple[list[int], Entries]:
    from qiskit_lowfreq.calibration.report import Calibration

    entries = {}
    for result in checks.one_or_many("source", given, Calibration):
        if result.crosstalk is None:
            raise ValueError(
                f'source must hold finished results of "crosstalk", got {result.method!r}'
            )
        for leaking, (amplitude, delay) in result.crosstalk.items():
            entries[leaking, result.qubit] = amplitude.nominal_value, delay.nominal_value
    return sorted({qubit for indices in entries for qubit in indices}), entries
