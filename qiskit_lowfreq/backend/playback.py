"""Plays the circuits of one `LabBackend` job through the lab's function.

Each circuit becomes several sequences, one for each starting carrier phase. They are sampled,
packed into batches and played, and `readings` checks what the lab returns for each.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.backend.batch import UnpackedSequence, UploadLimits, pack
from qiskit_lowfreq.backend.readings import (
    Reader,
    Reading,
    missing_shots,
    one_for_each,
)
from qiskit_lowfreq.scheduling.sampling import burst_spans
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import Timeline, lay_out, only_final_measurements

_Sequence = tuple[Timeline, float, int]  # A circuit, its starting carrier phase, and the shots.


def checked_timeline(circuit: QuantumCircuit, target: Target, limits: UploadLimits) -> Timeline:
    """Return a circuit's timeline, or raise a ValueError if the lab cannot play it."""
    checks.instance("circuit", circuit, QuantumCircuit)
    if "reset" in circuit.count_ops():
        raise ValueError(
            f"circuit must have no reset, which a LabBackend cannot play, got one in "
            f"{circuit.name!r}; every shot starts from the ground state, by rep_delay or "
            "post_select"
        )
    timeline = lay_out(circuit, target)
    only_final_measurements(timeline, "to run in a lab")
    if not timeline.events:
        raise ValueError(f"circuit must end in a measurement, got none in {circuit.name!r}")
    firsts, stops = burst_spans(Schedule(timeline), range(target.num_qubits))
    sizes = {"samples": int(np.sum(stops - firsts)), "plays": len(firsts)}
    if name := limits._exceeded(**sizes):
        raise ValueError(
            f"circuit must fit the lab's limit of {getattr(limits, name)} {name}, got "
            f"{sizes[name]} in {circuit.name!r}"
        )
    return timeline


def share_shots(options: dict[str, Any], limits: UploadLimits) -> list[tuple[float, int]]:
    """Return the starting carrier phase and the shots of each of a circuit's sequences."""
    shots = options["shots"]
    phases = [options["carrier_phase"]]
    if options["carrier_phase"] is None:
        count = min(checks.integer("num_phases", options["num_phases"], 1), shots)
        phases = [2 * np.pi * index / count for index in range(count)]
    # Where one phase's shots pass the lab's limit, it is played in several sequences.
    phases *= math.ceil(shots / len(phases) / (limits.shots or shots))
    phases = phases[:shots]  # No sequence is left without a shot.
    return [(phase, len(range(index, shots, len(phases)))) for index, phase in enumerate(phases)]


@dataclass(frozen=True)
class Player:
    """The lab's function, with the settings of one job.

    Attributes:
        play: The user's `play_batch` if `batched` is true, and otherwise the user's `play`.
        batched: Whether the function takes a whole `Batch`.
        limits: The limits of one batch.
        rate: Samples per second.
        full_scales: For each port, the drive in Hz that a sample of 1 makes, or None.
        options: The run options that the function gets, as `Batch.options` lists them.
        reader: Checks what the function returns.
    """

    play: Callable[..., Any]
    batched: bool
    limits: UploadLimits
    rate: float
    full_scales: tuple[float | None, ...]
    options: dict[str, Any]
    reader: Reader

    def readings(self, sequences: list[_Sequence]) -> Iterator[Reading]:
        """Play the sequences in batches, and yield the checked reading of each."""
        sampled = (self._sampled(*sequence) for sequence in sequences)
        timelines = (timeline for timeline, _, _ in sequences)
        for batch in pack(sampled, self.limits, self.rate, self.options, self.reader.channels):
            if self.batched:
                results = one_for_each(self.play(batch), len(batch.sequences))
            else:
                results = (
                    self.play(batch.samples(each), each.shots, **batch.options)
                    for each in batch.sequences
                )
            for returned in results:
                yield self.reader.read(returned, _used_qubits(next(timelines)))

    def replace_discarded(self, readings: list[Reading], sequences: list[_Sequence]) -> None:
        """Add to the readings until each has all its shots, as Qiskit's samplers require."""
        wanted = [shots for _, _, shots in sequences]
        while missing := missing_shots(readings, wanted):
            again = [(*sequences[index][:2], shots) for index, shots in missing.items()]
            for index, more in zip(missing, self.readings(again), strict=True):
                readings[index] = readings[index].joined(more)

    def _sampled(self, timeline: Timeline, phase: float, shots: int) -> UnpackedSequence:
        full_scales = dict(enumerate(self.full_scales))
        sequence = UnpackedSequence.of(Schedule(timeline, phase), full_scales, shots)
        return sequence._replace(length=timeline.grid.pulse_samples(sequence.length / self.rate))


def _used_qubits(timeline: Timeline) -> list[int]:
    """The qubits that a circuit drives or measures. Post-selection looks only at these."""
    driven = {qubit for qubit, track in enumerate(timeline.tracks) if track.rotations}
    return sorted(driven | {event.qubits[0] for event in timeline.events})
