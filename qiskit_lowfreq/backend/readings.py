"""Checks what a lab's function returns, and converts it to the data of a Qiskit `Result`.

A lab may return counts, levels or IQ points; `LabBackend` lists the forms. A `Reader` turns any of
them into a `Reading`, and `result_data` merges the readings of one circuit's sequences.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray, IndexArray
from qiskit_lowfreq.simulation.sampling.outcomes import LEAKED, Outcomes, tally

Discriminate = Callable[[ComplexArray], ArrayLike]

_FORMS = 'counts such as {"0": 90, "1": 10}, or an array of each shot\'s level or complex IQ point'
_MOST_DISCARDED_PER_SHOT = 200  # Beyond this, playing again would hardly ever end.
_OUTCOMES = {str(level) for level in range(LEAKED + 1)}


class Reading(NamedTuple):
    """The shots of one sequence that are left after post-selection.

    Attributes:
        outcomes: Each qubit's level or IQ point, of shape (rows, qubits).
        counts: The number of shots in each row.
        in_order: Whether the rows are single shots in time order.
        discarded: The number of shots whose first measurement did not find level 0.
    """

    outcomes: NDArray[Any]
    counts: IndexArray
    in_order: bool
    discarded: int

    @property
    def kept(self) -> int:
        """The number of shots that are left."""
        return int(self.counts.sum())

    def joined(self, *later: Reading) -> Reading:
        """Return this reading extended by later ones."""
        outcomes, counts, in_order, discarded = zip(self, *later, strict=True)
        rows = np.concatenate(outcomes)
        return Reading(rows, np.concatenate(counts), all(in_order), sum(discarded))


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


def one_for_each(
    results: object, sequences: int, rule: str = "play_batch must return"
) -> Iterator[object]:
    """Yield the results of `play_batch`, and check that there is one for each sequence."""
    rule = f"{rule} one result for each of {sequences} sequences"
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


class Reader(NamedTuple):
    """How one job reads what the lab returns.

    Attributes:
        channels: The number of qubits, or None for a lab of one that returns flat arrays.
        wants_iq: Whether the job returns IQ points in place of counts.
        post_select: Whether the lab must also return a measurement before the pulses.
        discriminators: For each qubit, the function that turns IQ points into levels, or None.
    """

    channels: int | None
    wants_iq: bool
    post_select: bool
    discriminators: Sequence[Discriminate | None]

    def read(self, returned: object, watched: list[int]) -> Reading:
        """Check one sequence's result, and keep the shots in which the `watched` started in 0."""
        values, counts = self._shots(returned)
        if self.wants_iq and not np.iscomplexobj(values):
            raise ValueError(
                "meas_level must be 2, since this lab's play returns no IQ points, got 1"
            )
        kept: Any = np.ones(len(values), dtype=bool)
        if values.shape[1] == 2:
            kept = ~self._levels(values[:, 0])[:, watched].any(axis=1)
        final = values[kept, -1] if self.wants_iq else self._levels(values[kept, -1])
        in_order = not isinstance(returned, Mapping)
        return Reading(final, counts[kept], in_order, int(counts[~kept].sum()))

    def counts(self, returned: object) -> dict[str, int]:
        """Check one sequence's result, and count its levels with no shot left out.

        A key has a digit for each qubit. With a first measurement, it is "<first> <final>".
        """
        values, counts = self._shots(returned)
        levels = np.stack([self._levels(each) for each in values.swapaxes(0, 1)], axis=1)
        rows, indices = np.unique(levels, axis=0, return_inverse=True)
        keys = [" ".join("".join(map(str, each[::-1])) for each in row) for row in rows]
        totals = np.bincount(indices.ravel(), counts).astype(int)
        return dict(zip(keys, totals.tolist(), strict=True))

    def _shots(self, returned: object) -> tuple[NDArray[Any], IndexArray]:
        """The outcomes, of shape (rows, measurements, qubits), and the shots in each row."""
        if isinstance(returned, Mapping):
            values, counts = self._from_counts(returned)
        else:
            values = self._from_array(returned)
            counts = np.ones(len(values), dtype=np.int64)
        checks.integer("the shots that play returns", int(counts.sum()), 1)
        if self.post_select and values.shape[1] == 1:
            raise ValueError(
                "play must return a first measurement too with post_select, but gave none"
            )
        return values, counts

    def _from_array(self, returned: object) -> NDArray[Any]:
        """The shots, of shape (shots, measurements, qubits)."""
        values = np.asarray(returned)
        if self.channels is None:
            values = values[..., None]
        if values.ndim == 2:
            values = values[:, None]
        qubits = self.channels or 1
        if values.dtype.kind not in "biufc" or values.shape[1:] not in [(1, qubits), (2, qubits)]:
            raise self._wrong_form(returned)
        return values

    def _from_counts(self, counts: Mapping[Any, int]) -> tuple[IndexArray, IndexArray]:
        """The outcomes, of shape (rows, measurements, qubits), and the count of each row."""
        qubits = self.channels or 1
        measurements = 2 if any(isinstance(key, tuple) for key in counts) else 1
        rows = []
        for key in counts:
            texts = [str(each) for each in (key if isinstance(key, tuple) else [key])]
            is_valid = all(len(text) == qubits and set(text) <= _OUTCOMES for text in texts)
            if len(texts) != measurements or not is_valid:
                raise self._wrong_form(counts)
            rows.append([list(map(int, reversed(text))) for text in texts])  # Qubit 0 is last.
        numbers = [checks.integer(f"play's count of {key}", count) for key, count in counts.items()]
        return np.reshape(rows, (-1, measurements, qubits)), np.array(numbers, dtype=np.int64)

    def _levels(self, values: NDArray[Any]) -> IndexArray:
        return np.array(list(map(_levels, values.T, self.discriminators))).T

    def _wrong_form(self, returned: object) -> TypeError:
        forms = _FORMS
        if self.channels is not None:
            forms = (
                f"counts with keys of {self.channels} digits and qubit 0 last, or an array of "
                f"levels or complex IQ points in the shape (shots, {self.channels})"
            )
        return TypeError(f"play must return {forms}, got {returned!r}")


def as_returned(counts: Mapping[str, int]) -> dict[Any, int]:
    """The counts of `Reader.counts`, in the form in which a lab's function returns them."""
    return {tuple(key.split()) if " " in key else key: count for key, count in counts.items()}


def result_data(
    readings: list[Reading],
    measured: dict[int, int],
    slots: int,
    options: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[dict[str, Any], int]:
    """Return one circuit's result data and its number of shots. Leaked outcomes read as 1.

    `measured` maps each clbit that is written to its qubit, and `slots` is the number of clbits.
    """
    outcomes, counts, in_order, discarded = Reading.joined(*readings)
    outcomes = outcomes[:, list(measured.values())]
    total = int(counts.sum())
    data: dict[str, Any] = {"discarded": discarded}
    if options["meas_level"] == 1:
        memory = np.zeros((total, slots, 2))
        memory[:, list(measured)] = np.stack([outcomes.real, outcomes.imag], axis=-1)
        if options["meas_return"] == "avg":
            memory = memory.mean(axis=0) if total else np.full((slots, 2), np.nan)
        data["memory"] = memory.tolist()
        return data, total

    bits = Outcomes((outcomes > 0).astype(np.uint8), counts)
    values, totals, index = tally(bits, list(measured))
    keys = np.array([hex(value) for value in values], dtype=object)
    data["counts"] = {key: n for key, n in zip(keys, totals.tolist(), strict=True) if n}
    data["leakage"] = int(counts @ (outcomes == LEAKED).sum(axis=1)) / max(total, 1)
    if options["memory"]:
        shots = np.repeat(index, counts)
        data["memory"] = keys[shots if in_order else rng.permutation(shots)].tolist()
    return data, total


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
