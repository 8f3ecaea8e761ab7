"""Checks the arguments of `FluxoniumBackend`, and puts each into one standard form."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.model.line.signal_chain import Converter
from qiskit_lowfreq.model.timing import default_sample_rate
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid


def checked_grid(
    grid: SampleGrid | None, converter: Converter | None, frequency: float
) -> SampleGrid:
    """Return the given grid, or the default for qubits up to `frequency` Hz.

    Its rate must be the converter's, if there is one.
    """
    if grid is None:
        return SampleGrid(default_sample_rate(frequency) if converter is None else converter.rate)
    checks.instance("grid", grid, SampleGrid)
    if converter is not None and converter.rate != grid.rate:
        raise ValueError(f"converter.rate must be the grid's {grid.rate:g}, got {converter.rate:g}")
    return grid


def duration_on_grid(name: str, seconds: float, likely: str, grid: SampleGrid) -> float:
    """Return a checked duration in seconds, rounded up to the grid.

    `likely` is the exponent, such as "e-9", that the error suggests if the unit looks wrong.
    """
    seconds = checks.between(name, checks.seconds(name, seconds, likely=likely), 0, 1)
    return grid.delay_samples(seconds) / grid.rate


def checked_pairs(
    coupling_map: Iterable[Sequence[int]] | None, count: int
) -> list[tuple[int, int]]:
    """Return the sorted pairs of qubits that have a CZ, each in both directions."""
    pairs = set()
    for pair in [] if coupling_map is None else coupling_map:
        if np.shape(pair) != (2,) or pair[0] == pair[1]:
            raise ValueError(f"coupling_map must hold pairs of different qubits, got {pair!r}")
        first, second = (checks.integer("a qubit in coupling_map", q, 0, count - 1) for q in pair)
        pairs |= {(first, second), (second, first)}
    return sorted(pairs)
