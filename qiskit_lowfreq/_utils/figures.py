"""Figures that do not touch pyplot, so that threads and servers can make them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`."""
    from qiskit_lowfreq._utils.notebook_figure import NotebookFigure

    figure = NotebookFigure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)
