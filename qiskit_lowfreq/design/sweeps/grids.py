"""The results of `gate_error_map` and `phase_error_map`, with their plots and contours.

`maps` computes the values. The classes here only hold and present them.
"""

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
_LEAST_TRANSFER = 0.8  # A zero of the tilt with a lower transfer lies on a wrapped contour.


@dataclass(frozen=True, repr=False, eq=False)
class GateErrorMap:
    """The lowest gate error at each quadrature and detuning. ``np.asarray`` gives `values`.

    Attributes:
        quadratures: The first axis, in seconds.
        detunings: The second axis, in Hz.
        angle: The gate's rotation angle, in radians.
        values: The lowest error over the amplitude, averaged over the carrier phase. Its shape is
            (quadratures, detunings).
        amplitudes: The amplitude that gives each of those errors, in Hz and in the same shape.

    Example:
        >>> qubit, pulse = lf.Qubit.two_level(80e6), lf.Pulse(40e-9, 25e6)
        >>> errors = lf.gate_error_map(qubit, pulse, np.pi, [0, 5e-10], [0, 5e5, 1e6])
        >>> errors.values.shape
        (2, 3)
    """

    quadratures: Array
    detunings: Array
    angle: float
    values: Array
    amplitudes: Array

    def plot(self, axes: Any = None) -> Figure:
        """Draw a heat map of `values`, on new axes or the given ones.

        Returns:
            The Matplotlib figure.
        """
        return _heat_map(self, axes, "lowest gate error", norm="log").figure

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype)

    def __repr__(self) -> str:
        return _summary(self)


@dataclass(frozen=True, repr=False, eq=False)
class PhaseErrorMap:
    """The phase-error experiment at each quadrature and detuning. ``np.asarray`` gives `values`.

    `values`, `tilts` and `transfers` have the shape (quadratures, detunings).

    Attributes:
        quadratures: The first axis, in seconds.
        detunings: The second axis, in Hz.
        angle: The gate's rotation angle, in radians.
        values: The paper's metric, which is the maximum minus the minimum, over the repetitions, of
            the probability measured in the X basis.
        tilts: The signed error, which is the tilt of the gate's axis out of the XY plane, in
            radians.
        transfers: The population of level 1 after as many gates as come nearest to a pi rotation,
            divided by the population that perfect gates would give.

    Example:
        >>> qubit, pulse = lf.Qubit.two_level(80e6), lf.Pulse(40e-9, 25e6)
        >>> errors = lf.phase_error_map(qubit, pulse, np.pi, [0, 1e-9], [-5e5, 0, 5e5])
        >>> quadrature, detuning = errors.contour()[1]
        >>> f"{quadrature * 1e9:.1f} ns at {detuning / 1e6:.1f} MHz"
        '0.5 ns at 0.0 MHz'
    """

    quadratures: Array
    detunings: Array
    angle: float
    values: Array
    tilts: Array
    transfers: Array

    def contour(self, wrapped: bool = False) -> Array:
        """The points at which the signed error `tilts` passes through zero.

        On the true contour the gate works. On a wrapped contour the error adds up to a whole turn,
        so the sequence looks perfect although the gate is bad. The two are told apart by whether
        `transfers` is above 0.8. Zeros are interpolated linearly between neighbouring cells.

        Args:
            wrapped: Whether to return the wrapped contours in place of the true one.

        Returns:
            An array of shape (points, 2), sorted by the detuning. Its columns are the quadrature in
            seconds and the detuning in Hz.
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
        """Draw a heat map and both contours, on new axes or the given ones.

        Returns:
            The Matplotlib figure.
        """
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
