"""Checks what a lab's function returns, and converts it to the data of a Qiskit `Result`.

A lab may return counts, levels or IQ points; `LabBackend` lists the forms. `read` turns any of them
into a `Reading`, and `result_data` merges the readings of one circuit's sequences.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray, IndexArray
from qiskit_lowfreq.simulation.sampling.outcomes import LEAKED

Discriminate = Callable[[ComplexArray], ArrayLike]

_FORMS = 'counts such as {"0": 90, "1": 10}, or an array of each shot\'s level or complex IQ point'
_MOST_DISCARDED_PER_SHOT = 200  # Beyond this, playing again would hardly ever end.
_OUTCOMES = {str(level) for level in range(LEAKED + 1)}


class Reading(NamedTuple):
    """The shots of one sequence that are left after post-selection.

    Attributes:
        counts: The numbers of shots in level 0, in level 1 and leaked, of shape (3,). They are zero
            for IQ points that were not classified.
        shots: Each shot's level or IQ point in time order, or None if the lab gave only counts.
        discarded: The number of shots whose first measurement did not find level 0.
    """

    counts: IndexArray
    shots: NDArray[Any] | None
    discarded: int

    @property
    def kept(self) -> int:
        """The number of shots that are left."""
        return int(self.counts.sum()) if self.shots is None else len(self.shots)

    def joined(self, later: Reading) -> Reading:
        """Return this reading extended by a later one of the same sequence."""
        shots = None
        if self.shots is not None and later.shots is not None:
            shots = np.concatenate([self.shots, later.shots])
        return Reading(self.counts + later.counts, shots, self.discarded + later.discarded)


def missing_shots(readings: list[Reading], wanted: list[int]) -> dict[int, int]:
    """Map the index of each sequence that has too few shots to the number that it lacks."""
    missing = {}
    for index, (reading, shots) in enumerate(zip(readings, wanted, strict=True)):
        if reading.kept >= shots:
            continue
        if reading.discarded > _MOST_DISCARDED_PER_SHOT * (reading.kept + 1):
            raise ValueError(
                f"post-selection must keep enough shots to fill the memory, but kept "
                f"{reading.kept} and discarded {reading.discarded}; does the first measurement "
                "report the ground state as 0?"
            )
        missing[index] = shots - reading.kept
    return missing


def one_for_each(results: object, sequences: int) -> Iterator[object]:
    """Yield the results of `play_batch`, and check that there is one for each sequence."""
    rule = f"play_batch must return one result for each of {sequences} sequences"
    if isinstance(results, Mapping) or not isinstance(results, Iterable):
        raise TypeError(f"{rule}, got {results!r}")
    if isinstance(results, Sized) and len(results) != sequences:
        raise ValueError(f"{rule}, got {len(results)}")
    count = 0
    for count, returned in enumerate(results, 1):
        if count <= sequences:
            yield returned
    if count != sequences:
        raise ValueError(f"{rule}, got {count}")


def read(
    returned: object, wants_iq: bool, post_select: bool, discriminate: Discriminate | None
) -> Reading:
    """Check and post-select what the lab returned for one sequence, and return its `Reading`."""
    if isinstance(returned, Mapping):
        table, has_first = _count_table(returned)
        shots = None
        counts = table[0]
        discarded = int(table[1:].sum())
    else:
        values = np.asarray(returned)
        has_first = values.shape[1:] == (2,)
        if values.dtype.kind not in "biufc" or not (values.ndim == 1 or has_first):
            raise TypeError(f"play must return {_FORMS}, got {returned!r}")
        checks.integer("the shots that play returns", len(values), 1)
        shots = values[_levels(values[:, 0], discriminate) == 0, 1] if has_first else values
        discarded = len(values) - len(shots)
        if not (wants_iq and np.iscomplexobj(shots)):
            shots = _levels(shots, discriminate)
        levels = [] if np.iscomplexobj(shots) else shots
        counts = np.bincount(np.array(levels, dtype=int), minlength=LEAKED + 1)
    if wants_iq and (shots is None or not np.iscomplexobj(shots)):
        raise ValueError("meas_level must be 2, since this lab's play returns no IQ points, got 1")
    if post_select and not has_first:
        raise ValueError("play must return a first measurement too with post_select, but gave none")
    return Reading(counts, shots, discarded)


def result_data(
    readings: list[Reading],
    clbit: int,
    slots: int,
    options: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[dict[str, Any], int]:
    """Return one circuit's result data and its number of shots. Leaked outcomes read as 1."""
    data: dict[str, Any] = {"discarded": sum(reading.discarded for reading in readings)}
    if options["meas_level"] == 1:
        points = np.concatenate([each.shots for each in readings if each.shots is not None])
        memory = np.zeros((len(points), slots, 2))
        memory[:, clbit] = np.column_stack([points.real, points.imag])
        if options["meas_return"] == "avg":
            memory = memory.mean(axis=0) if len(points) else np.full((slots, 2), np.nan)
        data["memory"] = memory.tolist()
        return data, len(points)

    zeros, ones, leaked = np.sum([reading.counts for reading in readings], axis=0).tolist()
    total = zeros + ones + leaked
    keys = ["0x0", hex(1 << clbit), hex(1 << clbit)]
    data["counts"] = {key: n for key, n in zip(keys, [zeros, ones + leaked], strict=False) if n}
    data["leakage"] = leaked / max(total, 1)
    if options["memory"]:
        levels = np.concatenate([_each_level(reading) for reading in readings])
        in_order = all(reading.shots is not None for reading in readings)
        data["memory"] = np.array(keys)[levels if in_order else rng.permutation(levels)].tolist()
    return data, total


def _each_level(reading: Reading) -> IndexArray:
    if reading.shots is None:
        return np.repeat(np.arange(LEAKED + 1), reading.counts)
    return reading.shots


def _count_table(counts: Mapping[Any, int]) -> tuple[IndexArray, bool]:
    """Return (3, 3) counts by first and final outcome, and whether there was a first outcome."""
    table = np.zeros((LEAKED + 1, LEAKED + 1), dtype=np.int64)
    has_first = any(isinstance(key, tuple) for key in counts)
    for key, count in counts.items():
        outcomes = [str(each) for each in (key if isinstance(key, tuple) else (0, key))]
        lacks_first = has_first and not isinstance(key, tuple)
        if len(outcomes) != 2 or not set(outcomes) <= _OUTCOMES or lacks_first:
            raise TypeError(f"play must return {_FORMS}, got {counts!r}")
        first, final = map(int, outcomes)
        table[first, final] += checks.integer(f"play's count of {key}", count)
    checks.integer("the shots that play returns", int(table.sum()), 1)
    return table, has_first


def _levels(values: NDArray[Any], discriminate: Discriminate | None) -> IndexArray:
    if np.iscomplexobj(values):
        if discriminate is None:
            raise ValueError(
                "LabBackend must be given discriminate to count or post-select the IQ points that "
                "play returns; or run with meas_level=1"
            )
        levels = np.asarray(discriminate(values))
        if levels.shape != values.shape:
            raise ValueError(f"discriminate must give {len(values)} levels, got {levels.shape}")
        values = levels
    if not np.isin(values, range(LEAKED + 1)).all():
        found = values[~np.isin(values, range(LEAKED + 1))][0]
        raise ValueError(f"the level of each shot that play returns must be 0, 1 or 2, got {found}")
    return values.astype(np.int64)
