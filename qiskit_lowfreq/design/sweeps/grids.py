"""Results over a grid of quadratures and detunings."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.display import gate_name
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LARGEST_STEP = 0.5  # A larger change of tilt between cells is a wrap-around, not a zero.
_LEAST_TRANSFER = 0.8


@dataclass(frozen=True, repr=False, eq=False)
class GateErrorMap:
    """The lowest gate error at each quadrature and detuning. `np.asarray` gives `values`.

    Attributes:
        quadratures: The first axis, in seconds.
        detunings: The second axis, in Hz.
        angle: The gate's rotation.
        values: The error, averaged over the carrier phase.
        amplitudes: The amplitude that gives it, in Hz.
    """

    quadratures: Array
    detunings: Array
    angle: float
    values: Array
    amplitudes: Array

    def plot(self, axes: Any = None) -> Figure:
        """A heat map, on new axes or the given ones."""
        return _heat_map(self, axes, "lowest gate error", norm="log").figure

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        return _summary(self)


@dataclass(frozen=True, repr=False, eq=False)
class PhaseErrorMap:
    """The phase pseudo-identity at each quadrature and detuning. `np.asarray` gives `values`.

    Attributes:
        quadratures: The first axis, in seconds.
        detunings: The second axis, in Hz.
        angle: The gate's rotation.
        values: The paper's metric: maximum minus minimum, over the repetitions, of the
            probability read in X.
        tilts: The signed error: the tilt of the gate's axis out of the XY plane, in radians.
        transfers: The population that this gate moves to level 1 when it is repeated to the nearest
            to a pi rotation, as a share of what a perfect gate would move.
    """

    quadratures: Array
    detunings: Array
    angle: float
    values: Array
    tilts: Array
    transfers: Array

    def contour(self, wrapped: bool = False) -> Array:
        """Rows (quadrature, detuning) at which the signed error passes through zero.

        On the true contour the gate works. On a wrapped one the error is a whole turn, so the
        sequence looks perfect, but a pi rotation made of the gate moves under 80% to level 1.

        Returns:
            An array of shape (points, 2), in seconds and Hz, sorted by the detuning.
        """
        grid = np.stack(np.meshgrid(self.quadratures, self.detunings, indexing="ij"), axis=-1)
        cells = np.dstack([self.tilts, self.transfers, grid])
        cells = cells[np.argsort(self.quadratures)][:, np.argsort(self.detunings)]
        points = []
        for first, second in [(cells[:-1], cells[1:]), (cells[:, :-1], cells[:, 1:])]:
            crosses = (first[..., 0] < 0) != (second[..., 0] < 0)
            crosses &= np.abs(second[..., 0] - first[..., 0]) < _LARGEST_STEP
            before = first[crosses]
            after = second[crosses]
            share = before[:, :1] / (before[:, :1] - after[:, :1])  # Of the way to the next cell.
            points.append(before + share * (after - before))
        zeros = np.concatenate(points)
        zeros = zeros[(zeros[:, 1] > _LEAST_TRANSFER) != wrapped, 2:]
        return zeros[np.argsort(zeros[:, 1])]

    def plot(self, axes: Any = None) -> Figure:
        """A heat map with the true and the wrapped contours, on new axes or the given ones."""
        axes = _heat_map(self, axes, "phase error (max - min)", vmin=0, vmax=1)
        for wrapped, colour, label in [(False, "red", "true contour"), (True, "white", "wrapped")]:
            points = self._joined(self.contour(wrapped))
            if len(points):
                axes.plot(points[:, 1] / 1e6, points[:, 0] * 1e9, colour, linewidth=2, label=label)
        if axes.lines:
            place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
            axes.legend(fontsize="small", facecolor="0.75", ncols=2, **place)
        return axes.figure

    def _joined(self, points: Array) -> Array:
        """A contour as segments, one for each cell that it crosses, with rows of NaN between."""
        segments = []
        for rows in itertools.pairwise(np.sort(self.quadratures)):
            in_row = points[(rows[0] <= points[:, 0]) & (points[:, 0] <= rows[1])]
            for columns in itertools.pairwise(np.sort(self.detunings)):
                ends = in_row[(columns[0] <= in_row[:, 1]) & (in_row[:, 1] <= columns[1])]
                if len(ends) == 2:
                    segments += [*ends, [np.nan, np.nan]]
        return np.array(segments)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        return _summary(self)


def checked_axes(quadratures: ArrayLike, detunings: ArrayLike) -> tuple[Array, Array]:
    """The two axes of a map, refused if they are plainly in ns or in MHz."""
    quadratures = checks.vector("quadratures", quadratures).copy()
    detunings = checks.vector("detunings", detunings).copy()
    checks.seconds("quadratures", np.abs(quadratures).max(), longest=1e-4)
    if 1e-6 < np.abs(detunings).max() < 500:
        raise ValueError(f"detunings must be in Hz, got at most {np.abs(detunings).max():g}")
    return quadratures, detunings


def _heat_map(result: GateErrorMap | PhaseErrorMap, axes: Any, label: str, **style: Any) -> Any:
    axes = new_figure()[1] if axes is None else axes
    rows = np.argsort(result.quadratures)
    columns = np.argsort(result.detunings)
    mesh = axes.pcolormesh(
        result.detunings[columns] / 1e6,
        result.quadratures[rows] * 1e9,
        result.values[rows][:, columns],
        **style,
    )
    axes.figure.colorbar(mesh, ax=axes, label=label)
    axes.set(xlabel="detuning (MHz)", ylabel="quadrature (ns)")
    axes.set_title(f"{gate_name(result.angle)} gate", loc="left")
    return axes


def _summary(result: GateErrorMap | PhaseErrorMap) -> str:
    row, column = np.unravel_index(np.nanargmin(result.values), result.values.shape)
    return (
        f"{type(result).__name__}({len(result.quadratures)} quadratures x {len(result.detunings)} "
        f"detunings; lowest {result.values[row, column]:.2e} at "
        f"{result.quadratures[row] * 1e9:.3g} ns, {result.detunings[column] / 1e6:.3g} MHz)"
    )
