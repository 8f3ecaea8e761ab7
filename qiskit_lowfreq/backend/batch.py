"""The form in which a lab gets a job: shared waveforms, and sequences that play them.

`LabBackend` and the Zurich Instruments adapter sample each circuit into an `UnpackedSequence`.
`pack` stores equal waveforms once, and divides the sequences into batches that fit the instrument.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.sampling import Burst, checked_count, sample_bursts
from qiskit_lowfreq.scheduling.schedule import Schedule


class LabSequence(NamedTuple):
    """What a lab plays in one shot, from the ground state to the measurement.

    Attributes:
        plays: Pairs of a start, in samples, and an index into `Batch.waveforms`, in time order.
            Between the waveforms the output is zero.
        length: The time of the measurement, in samples from the sequence's start.
        shots: How often to repeat the sequence.

    Examples:
        >>> def play_batch(batch):
        ...     print(batch.sequences[0])
        ...     return [{"1": sequence.shots} for sequence in batch.sequences]
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> lab = lf.LabBackend(100e6, 2.4e9, gates=gates, play_batch=play_batch)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> counts = lab.run(circuit, shots=70).result().get_counts()
        LabSequence(plays=((0, 0),), length=48, shots=10)
    """

    plays: tuple[tuple[int, int], ...]
    length: int
    shots: int


@dataclass(frozen=True)
class Batch:
    """One upload to an instrument, as the `play_batch` function of a `LabBackend` gets it.

    Every start and length obeys the backend's `SampleGrid`.

    Attributes:
        sample_rate: Samples per second.
        waveforms: The distinct waveforms, each a flat real array as from `export.samples`. They are
            fractions of the backend's `full_scale` if it has one, and otherwise in Hz. With
            `channels`, each has the shape (channels, samples).
        sequences: The `LabSequence` objects. The lab must return one result for each.
        options: The run options that the lab must act on. These are "rep_delay" if it is set,
            "post_select" if it is true, "meas_level" if it is 1, and all of `lab_options`.
        channels: The number of qubits, if the lab was given a list of frequencies, or else None.

    Examples:
        >>> def play_batch(batch):
        ...     print(len(batch.sequences), "sequences at", batch.sample_rate / 1e9, "GS/s")
        ...     return [{"1": sequence.shots} for sequence in batch.sequences]
        >>> lab = lf.LabBackend(100e6, 2.4e9, play_batch=play_batch)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> counts = lab.run(circuit, shots=70).result().get_counts()
        7 sequences at 2.4 GS/s
    """

    sample_rate: float
    waveforms: list[Array] = field(default_factory=list)
    sequences: list[LabSequence] = field(default_factory=list)
    options: Mapping[str, Any] = field(default_factory=dict)
    channels: int | None = None

    def samples(self, sequence: LabSequence) -> Array:
        """Join a sequence's waveforms into one array, with zeros for its waits.

        Args:
            sequence: One of `sequences`.

        Returns:
            A real array of shape ``(sequence.length,)`` or ``(channels, sequence.length)``, in the
            unit of `waveforms`.
        """
        signal = np.zeros((self.channels or 1, checked_count(sequence.length)))
        for first, index in sequence.plays:
            waveform = self.waveforms[index]
            signal[:, first : first + waveform.shape[-1]] = waveform
        return signal if self.channels else signal[0]


@dataclass(frozen=True)
class UploadLimits:
    """The most that a lab can hold at once. A job is split into as many batches as that needs.

    A limit of None means that there is none.

    Args:
        samples: The most samples in all distinct waveforms of a batch together, for one channel.
        sequences: The most sequences. A circuit is one sequence for each starting carrier phase.
        plays: The most waveform plays in all sequences together.
        shots: The most shots of all sequences together, for a lab that stores each shot's result.

    Examples:
        >>> def play_batch(batch):
        ...     print(len(batch.sequences), "sequences")
        ...     return [{"1": sequence.shots} for sequence in batch.sequences]
        >>> limits = lf.UploadLimits(sequences=4)
        >>> lab = lf.LabBackend(100e6, 2.4e9, play_batch=play_batch, limits=limits)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> counts = lab.run(circuit, shots=70).result().get_counts()
        4 sequences
        3 sequences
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
        """Return the name of the first limit that these sizes exceed, or None."""
        passed = (name for name, size in sizes.items() if size > (getattr(self, name) or math.inf))
        return next(passed, None)


class UnpackedSequence(NamedTuple):
    """A `LabSequence` that still holds its own samples, before `pack` puts it into a batch."""

    bursts: list[Burst]
    length: int
    shots: int

    @classmethod
    def of(
        cls, schedule: Schedule, full_scales: Mapping[int, float | None], shots: int
    ) -> UnpackedSequence:
        """A schedule on the ports in `full_scales`, up to the time when a lab measures.

        That is when the last measurement starts and the last pulse has ended.
        """
        bursts = sample_bursts(schedule, full_scales)
        measured = [each.start for each in schedule.events if each.qubits[0] in full_scales]
        ends = [burst.first + burst.samples.shape[1] for burst in bursts[-1:]]
        return cls(bursts, max([*(measured or [schedule._timeline.samples]), *ends]), shots)


def pack(
    sequences: Iterable[UnpackedSequence],
    limits: UploadLimits,
    rate: float,
    options: Mapping[str, Any],
    channels: int | None = None,
) -> Iterator[Batch]:
    """Yield batches that hold the sequences in order, each as full as the limits allow.

    The caller must have checked that each sequence fits the limits on its own.
    """
    batch = Batch(rate, options=options, channels=channels)
    indices: dict[bytes, int] = {}
    used = dict.fromkeys(["samples", "sequences", "plays", "shots"], 0)
    for bursts, length, shots in sequences:
        keys = [burst.samples.tobytes() for burst in bursts]
        sizes = {key: burst.samples.shape[1] for key, burst in zip(keys, bursts, strict=True)}
        needed = {"sequences": 1, "plays": len(bursts), "shots": shots}
        needed["samples"] = sum(size for key, size in sizes.items() if key not in indices)
        if batch.sequences and limits._exceeded(**{key: used[key] + needed[key] for key in used}):
            yield batch
            batch = Batch(rate, options=options, channels=channels)
            indices = {}
            used = dict.fromkeys(used, 0)
            needed["samples"] = sum(sizes.values())
        for key, burst in zip(keys, bursts, strict=True):
            if key not in indices:
                indices[key] = len(batch.waveforms)
                batch.waveforms.append(burst.samples if channels else burst.samples[0])
        plays = tuple((burst.first, indices[key]) for key, burst in zip(keys, bursts, strict=True))
        batch.sequences.append(LabSequence(plays, length, shots))
        used = {key: used[key] + needed[key] for key in used}
    if batch.sequences:
        yield batch
