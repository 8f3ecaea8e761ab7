"""Chooses the starting carrier phases that shots average over."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq import _checks
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.simulation.evolution import Evolution

Maps = list[list[NDArray[np.float64]]]

_USUAL_PHASES = 256  # Finer than the paper's steps of one degree.
_MOST_PHASES = 4096
_SLACK = 25  # Beyond the usual grid, refine only while the error exceeds this many tolerances.


def averaged_maps(evolutions: Sequence[Evolution], phase: float | None, tolerance: float) -> Maps:
    """Each qubit's maps at one phase, or on a grid fine enough for a mean within `tolerance`.

    Long circuits of poor gates vary quickly with the phase, so the grid doubles as needed.
    """
    if phase is not None:
        return [evolution.maps(np.array([phase])) for evolution in evolutions]
    period = max(evolution.period for evolution in evolutions)
    most = _MOST_PHASES if len(evolutions) == 1 else _USUAL_PHASES
    grids = [fourier.refinements(evolution.maps, period) for evolution in evolutions]
    for maps in zip(*grids, strict=True):
        count = len(maps[0][0])
        tail = max(map(_highest_harmonics, maps))
        if tail <= tolerance or (count >= _USUAL_PHASES and tail < _SLACK * tolerance):
            break
        if count >= most:
            _checks.warn(
                f"the average over {count} carrier phases may be off by {tail:.0e}, since this "
                "circuit varies so quickly with the phase; fix carrier_phase, or use better gates"
            )
            break
    return list(maps)


def _highest_harmonics(maps: list[NDArray[np.float64]]) -> float:
    """The size of the two highest harmonics, in any stretch or in any product from the start."""
    state, largest = np.ones((1, 1)), 0.0
    for matrix in maps:
        state = matrix @ state
        for values in (matrix, state):
            largest = max(largest, np.abs(np.fft.rfft(values, axis=0)[-2:]).max() / len(values))
    return largest
