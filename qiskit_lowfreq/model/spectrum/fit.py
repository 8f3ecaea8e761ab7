"""`fit_spectrum`, the entry point of this package."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq.model.spectrum.csv_file import read_spectrum
from qiskit_lowfreq.model.spectrum.points import checked_points
from qiskit_lowfreq.model.spectrum.result import SpectrumFit
from qiskit_lowfreq.model.spectrum.solution import best_solutions


def fit_spectrum(
    bias: Any,
    frequencies: Any = None,
    transitions: Any = None,
    *,
    uncertainty: Any = None,
    drive: str = "charge",
    t1: float | None = None,
    t2: float | None = None,
    columns: Sequence[str | int] | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> SpectrumFit:
    """Fit a fluxonium to measured transition frequencies. No starting values are needed.

    The flux in flux quanta is ``0.5 + (bias - half_flux) / period``. The fit allows it to bend a
    little, and allows for a second harmonic of the junction and for smooth shifts of the levels.
    Points far from every allowed transition, such as a resonator's, are set aside and listed. A
    point that is listed twice counts once.

    Args:
        bias: The bias of each point in any unit, with shape (points,). For transitions known at
            half flux alone, give instead a dictionary from pairs of levels to frequencies in Hz,
            such as ``{(0, 1): f01, (1, 2): f12, (0, 3): f03}``. Or give the path of a CSV file,
            whose header names the bias, the frequencies with their unit, and any transitions.
        frequencies: In Hz, with shape (points,) or (points, columns). NaN marks an empty cell.
        transitions: A pair of levels such as ``(0, 1)`` for all the points, or a list with a pair
            or None for each point or each column. Levels go up to 5. A point without a label may
            be f01, f02, f03, f04 or f12, and f01 is preferred where that fits as well.
        uncertainty: The standard deviation of the frequencies in Hz: one number, or an array that
            broadcasts to their shape. It is scaled up if the points scatter more. By default it is
            estimated from the scatter, or taken as 1 MHz where the points are too few for that.
        drive: "charge" or "flux", for the resulting qubit.
        t1: The qubit's relaxation time in seconds.
        t2: The qubit's echo coherence time in seconds.
        columns: For a file whose header does not make them clear: the column of the bias, then
            those of the frequencies, and last any column of labels. Each is a name or a position
            from 0.
        unit: For a file whose header does not give it: "Hz", "kHz", "MHz" or "GHz".
        decimal: For a file whose numbers could be read with either mark: "." or ",".

    Returns:
        The parameters with their uncertainties, and the `Qubit` at half flux. Print it for a
        summary.

    Warns:
        AccuracyWarning: If the data do not fix the parameters or f01 at half flux, if no fluxonium
            fits them well, or if the fit does not converge. The message names the measurement that
            would help most.

    Examples:
        >>> known = {(0, 1): 99.0e6, (1, 2): 4.290e9, (0, 3): 5.559e9}
        >>> fit = lf.fit_spectrum(known, uncertainty=0.5e6)
        >>> round(fit.EJ.n, 1)
        4.9
    """
    if isinstance(bias, str | os.PathLike):
        if frequencies is not None:
            raise TypeError("a file takes no frequencies; choose its columns with columns=[...]")
        bias, frequencies, labels = read_spectrum(bias, columns=columns, unit=unit, decimal=decimal)
        transitions = labels if transitions is None else transitions
    elif any(option is not None for option in (columns, unit, decimal)):
        raise TypeError("columns, unit and decimal are for a file; other frequencies are in Hz")
    points = checked_points(bias, frequencies, transitions, uncertainty)
    checks.choice("drive", drive, ["charge", "flux"])
    with one_blas_thread():
        solutions = best_solutions(points)
        fit = SpectrumFit.from_solutions(points, solutions, drive=drive, t1=t1, t2=t2)
    if fit.warnings:
        checks.warn(" ".join(fit.warnings))
    return fit
