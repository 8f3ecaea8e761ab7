"""Between ExperimentData and arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit_experiments.framework import AnalysisResultData, ExperimentData
from uncertainties import ufloat

from qiskit_lowfreq._utils.types import Array

LEAST_CONTRAST = 0.1
_WANTED_SIGNAL = 20  # In units of the shot noise.


class Signals(NamedTuple):
    """P(0) - P(1), averaged over circuits with the same metadata.

    Attributes:
        axes: The sorted values of each metadata key.
        values: One axis a key.
        noise: The shot noise of one value, at its largest.
    """

    axes: list[NDArray[Any]]
    values: Array
    noise: float


def tallies(records: list[dict[str, Any]], *keys: str) -> tuple[list[NDArray[Any]], Array, Array]:
    """The sorted values of some metadata keys, and the zeros and the shots on their full grid."""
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
    """Arrange counts on the full grid of some metadata keys."""
    axes, zeros, shots = tallies(records, *keys)
    return Signals(axes, 2 * zeros / shots - 1, float(shots.min() ** -0.5))


def contrast_fault(contrast: float, noise: float) -> str | None:
    """Why a signal of this size, in P(0) - P(1), cannot be fitted; or None if it can."""
    if contrast < LEAST_CONTRAST:
        return f"the signal has no contrast ({contrast:.2g}); check readout and pulses"
    if contrast < 5 * noise:
        return f"the signal ({contrast:.2g}) is lost in shot noise; raise shots"
    return None


def shortfall(contrast: float, noise: float) -> float:
    """By what factor the shots should grow. It is 1 if they suffice, or if none would."""
    if contrast + 3 * noise < LEAST_CONTRAST:
        return 1.0
    return max(1.0, _WANTED_SIGNAL * noise / max(contrast, LEAST_CONTRAST)) ** 2


def result(
    name: str, value: float, error: float, reason: str | None = None, **extra: Any
) -> AnalysisResultData:
    """A value with its uncertainty. It is good unless there is a reason why not."""
    number = ufloat(value, max(error, 1e-12 * abs(value), 1e-30) if np.isfinite(error) else np.nan)
    quality = "bad" if reason else "good"
    return AnalysisResultData(
        name, number, quality=quality, extra={"reason": reason or "", **extra}
    )


def find(data: ExperimentData, name: str) -> Any:
    """The row of one analysis result."""
    return data.analysis_results(name, dataframe=True).iloc[0]
