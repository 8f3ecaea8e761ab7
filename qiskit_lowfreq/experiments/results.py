"""What the analyses share: counts arranged as arrays, checks of the contrast, and results.

A record is one entry of `ExperimentData.data()`, with the counts and the metadata of one circuit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit_experiments.framework import AnalysisResultData, ExperimentData
from uncertainties import ufloat

from qiskit_lowfreq._utils.types import Array

SIGNIFICANT = 4  # Standard errors. A smaller signal may be noise alone.
_WANTED_SIGNAL = 20  # The signal-to-noise ratio that `shortfall` asks for.
# A signal that does not show at all is looked for with this many times the shots, until a circuit
# has had `_SEARCH_SHOTS`. Going on would spend hours of lab time on a cable that is out.
_SEARCH_GROWTH = 16.0
_SEARCH_SHOTS = 8192


class Signals(NamedTuple):
    """The expectation value P(0) - P(1), pooled over circuits with the same metadata.

    Attributes:
        axes: The sorted values of each metadata key.
        values: The expectation values, with one axis for each key.
        noise: An upper bound on the standard error of a value, 1 / sqrt(the fewest shots).
    """

    axes: list[NDArray[Any]]
    values: Array
    noise: float


def tallies(records: list[dict[str, Any]], *keys: str) -> tuple[list[NDArray[Any]], Array, Array]:
    """Pool the counts of records on the grid of some metadata keys, which they must fill.

    Returns:
        The sorted values of each key, the number of shots that read 0, and the number of all shots.
        The last two have one axis for each key.
    """
    axes, indices = zip(
        *(np.unique([r["metadata"][key] for r in records], return_inverse=True) for key in keys),
        strict=True,
    )
    zeros, shots = np.zeros((2, *map(len, axes)))
    np.add.at(zeros, indices, [record["counts"].get("0", 0) for record in records])
    np.add.at(shots, indices, [sum(record["counts"].values()) for record in records])
    if not shots.size or not shots.all():
        raise ValueError(f"the data must cover every {', '.join(keys)}, but some are missing")
    return list(axes), zeros, shots


def signals(records: list[dict[str, Any]], *keys: str) -> Signals:
    """Return P(0) - P(1) on the grid of some metadata keys, which the records must fill."""
    axes, zeros, shots = tallies(records, *keys)
    return Signals(axes, 2 * zeros / shots - 1, float(shots.min() ** -0.5))


def contrast_fault(contrast: float, error: float) -> str | None:
    """Return the reason why a signal with this standard error cannot be fitted, or None."""
    if contrast >= SIGNIFICANT * error:
        return None
    return (
        f"the signal has no contrast above its shot noise ({contrast:.2g} beside {error:.1g}); "
        "check the frequency, the pulses and the readout, or raise shots"
    )


def shortfall(contrast: float, error: float, noise: float) -> float:
    """Return the factor by which the shots should change to resolve a signal well.

    `calibrate` adds shots while it is above 1. Below 1 there are shots to spare.

    Args:
        contrast: The size of the signal in P(0) - P(1).
        error: The standard error of that size.
        noise: The standard error of one circuit's P(0) - P(1), as in `Signals`.
    """
    if contrast >= SIGNIFICANT * error:
        return (_WANTED_SIGNAL * noise / contrast) ** 2
    return _SEARCH_GROWTH if noise > _SEARCH_SHOTS**-0.5 else 1.0


def result(
    name: str, value: float, error: float, reason: str | None = None, **extra: Any
) -> AnalysisResultData:
    """Return an analysis result with a standard error. It is "bad" if a `reason` is given."""
    number = ufloat(value, max(error, 1e-12 * abs(value), 1e-30) if np.isfinite(error) else np.nan)
    return flagged(name, number, reason, **extra)


def flagged(name: str, value: Any, reason: str | None, **extra: Any) -> AnalysisResultData:
    """Return an analysis result that holds any object. It is "bad" if a `reason` is given."""
    quality = "bad" if reason else "good"
    return AnalysisResultData(name, value, quality=quality, extra={"reason": reason or "", **extra})


def find(data: ExperimentData, name: str) -> Any:
    """Return the first analysis result of this name, as a row of a pandas DataFrame."""
    return data.analysis_results(name, dataframe=True).iloc[0]
