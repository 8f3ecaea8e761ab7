"""A job as a lab gets it: shared waveforms, and sequences that play them between waits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.sampling import Burst, checked_count


class LabSequence(NamedTuple):
    """What is played in one shot, from the ground state to the measurement.

    Attributes:
        plays: Pairs of a first sample and an index into the batch's waveforms, in order. Between
            them the output is zero.
        length: The sample at which to measure.
        shots: How often to repeat it.
    """

    plays: tuple[tuple[int, int], ...]
    length: int
    shots: int


@dataclass(frozen=True)
class Batch:
    """One upload. Every start and length obeys the backend's `SampleGrid`.

    Attributes:
        sample_rate: Samples per second.
        waveforms: The distinct arrays of samples, as from `export.samples`: shares of the
            backend's `full_scale`, or else in Hz.
        sequences: The `LabSequence`s, each of which needs one result. Each has `plays`, which are
            pairs of a first sample and an index into `waveforms`; `length`, the sample at which to
            measure; and `shots`.
        options: "rep_delay" if it is set, "post_select" if it is true, "meas_level" if it is 1,
            and all the lab's own.
    """

    sample_rate: float
    waveforms: list[Array] = field(default_factory=list)
    sequences: list[LabSequence] = field(default_factory=list)
    options: Mapping[str, Any] = field(default_factory=dict)

    def samples(self, sequence: LabSequence) -> Array:
        """A sequence as one array, with its waits as zeros.

        Args:
            sequence: One of `sequences`.

        Returns:
            Its `length` samples, in the unit of `waveforms`.
        """
        signal = np.zeros(checked_count(sequence.length))
        for first, index in sequence.plays:
            signal[first : first + len(self.waveforms[index])] = self.waveforms[index]
        return signal


@dataclass(frozen=True)
class UploadLimits:
    """The most that a lab can hold at once. A job is split into as many batches as that needs.

    Args:
        samples: In all distinct waveforms.
        sequences: A circuit is one sequence for each starting carrier phase.
        plays: In all sequences.
        shots: Of all sequences together, for a lab that keeps a result for each.
    """

    samples: int = 2**26
    sequences: int | None = None
    plays: int | None = None
    shots: int | None = None

    def __post_init__(self) -> None:
        for limit in fields(self):
            if (value := getattr(self, limit.name)) is not None:
                vars(self)[limit.name] = checks.integer(limit.name, value, 1)

    def _exceeded(self, **sizes: int) -> str | None:
        """The name of a limit that these sizes pass."""
        passed = (name for name, size in sizes.items() if size > (getattr(self, name) or math.inf))
        return next(passed, None)


class Wanted(NamedTuple):
    """A sequence before it is put into a batch."""

    bursts: list[Burst]
    length: int
    shots: int


def pack(
    wanted: Iterable[Wanted], limits: UploadLimits, rate: float, options: Mapping[str, Any]
) -> Iterator[Batch]:
    """Fill one batch after another, in order. Each sequence must fit on its own."""
    batch = Batch(rate, options=options)
    indices: dict[bytes, int] = {}
    used = dict.fromkeys(["samples", "sequences", "plays", "shots"], 0)
    for bursts, length, shots in wanted:
        keys = [burst.samples.tobytes() for burst in bursts]
        sizes = {key: len(burst.samples) for key, burst in zip(keys, bursts, strict=True)}
        needed = {"sequences": 1, "plays": len(bursts), "shots": shots}
        needed["samples"] = sum(size for key, size in sizes.items() if key not in indices)
        if batch.sequences and limits._exceeded(**{key: used[key] + needed[key] for key in used}):
            yield batch
            batch = Batch(rate, options=options)
            indices = {}
            used = dict.fromkeys(used, 0)
            needed["samples"] = sum(sizes.values())
        for key, burst in zip(keys, bursts, strict=True):
            if key not in indices:
                indices[key] = len(batch.waveforms)
                batch.waveforms.append(burst.samples)
        plays = tuple((burst.first, indices[key]) for key, burst in zip(keys, bursts, strict=True))
        batch.sequences.append(LabSequence(plays, length, shots))
        used = {key: used[key] + needed[key] for key in used}
    if batch.sequences:
        yield batch
