"""Runs one circuit's timeline, and turns its outcomes into result data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.simulation.groups import (
    Settings,
    check_work,
    find_groups,
    read_measurements,
    simulate_group,
)
from qiskit_lowfreq.simulation.outcomes import Outcomes, Splitter
from qiskit_lowfreq.simulation.readout import Readout, confusion
from qiskit_lowfreq.transpiler.timeline import Event, Timeline

MOST_RECORDS = 2e7  # Shots that one job holds one by one.
MOST_BITS = 2e8  # Measurement outcomes that one circuit holds one by one.


class Measured(NamedTuple):
    """What the readout reports for each of the measurements, and the leaked population."""

    outcomes: Outcomes
    measurements: list[Event]
    leakage: float


def check_size(timelines: Sequence[Timeline], shots: int, memory: bool, iq: bool) -> None:
    """Refuse at once a job that is too entangled, or would exhaust the memory."""
    records = 0.0
    for timeline in timelines:
        read, groups = read_measurements(timeline), find_groups(timeline)
        measured = [event.qubits[0] for event in timeline.events if id(event) in read]
        groups = [group for group in groups if set(group) & set(measured)]
        for group in groups:
            check_work(timeline, group, read, shots)
        rows = shots if memory or len(groups) > 1 else min(shots, 3 ** min(len(measured), 30))
        # An IQ point takes as much room as twenty references to a shared string.
        records += rows * (memory or rows == shots) * (20 * len(measured) if iq and memory else 1)
        if max(rows, records if memory else 0) > MOST_RECORDS or rows * len(measured) > MOST_BITS:
            raise ValueError(
                f"shots must be fewer where they are held one by one (memory, single IQ points, "
                f"separate qubits or many measurements): at most {MOST_RECORDS:g} records a job "
                f"and {MOST_BITS:g} bits a circuit, got {shots} shots of {len(measured)} "
                f"measurement(s) in {len(timelines)} circuit(s)"
            )


def measure(
    timeline: Timeline,
    settings: Settings,
    readouts: Sequence[Readout],
    splitter: Splitter,
    classified: bool = True,
) -> Measured:
    """Simulate each group of qubits apart, and join what they report."""
    busy = {qubit for event in timeline.events for qubit in event.qubits}
    read = read_measurements(timeline)
    parts, measurements, leakage = [], [], 0.0
    for group in find_groups(timeline):
        if group[0] in busy or timeline.tracks[group[0]].rotations:
            outcomes, events, leaked = simulate_group(timeline, group, read, settings, splitter)
            matrices = [confusion(readouts[event.qubits[0]], classified) for event in events]
            parts.append(_report(outcomes, matrices, splitter))
            measurements += events
            leakage += leaked
    return Measured(splitter.join(parts), measurements, leakage)


def _report(
    outcomes: Outcomes, matrices: list[NDArray[np.float64]], splitter: Splitter
) -> Outcomes:
    for column, matrix in enumerate(matrices):
        if np.all((matrix == 0) | (matrix == 1)):
            outcomes.levels[:, column] = matrix.argmax(axis=1)[outcomes.levels[:, column]]
        else:
            levels, weights = splitter.split(outcomes, matrix[outcomes.levels[:, column]])[0]
            levels[:, column] = levels[:, -1]
            outcomes = Outcomes(levels[:, :-1], weights)
    return outcomes


def tally(measured: Measured) -> tuple[list[int], NDArray[Any], NDArray[np.int64]]:
    """The distinct values of the classical bits, their weights, and each row's index in them."""
    levels, weights = measured.outcomes
    clbits = np.array([event.clbit for event in measured.measurements], dtype=int)
    packed = np.zeros((len(levels), clbits.max(initial=0) // 8 + 1), np.uint8)
    for column, clbit in enumerate(clbits.tolist()):
        packed[:, clbit // 8] |= levels[:, column] << clbit % 8
    distinct, index = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)
    totals = np.zeros(len(distinct), weights.dtype)
    np.add.at(totals, index, weights)
    return [int.from_bytes(row.tobytes(), "little") for row in distinct], totals, index


def counts_data(measured: Measured, splitter: Splitter, memory: bool) -> dict[str, Any]:
    """Counts, and memory if asked for, in hexadecimal as Qiskit expects."""
    values, totals, index = tally(measured)
    keys = np.array([hex(value) for value in values], dtype=object)
    data: dict[str, Any] = {"counts": dict(zip(keys, totals.tolist(), strict=True))}
    if memory:
        data["memory"] = keys[index[splitter.shot_rows(measured.outcomes)]].tolist()
    return data


def iq_data(
    measured: Measured, readouts: Sequence[Readout], splitter: Splitter, slots: int, single: bool
) -> dict[str, Any]:
    """IQ points for each shot, or their mean. A clbit that nothing measures into stays at 0."""
    levels, weights = measured.outcomes
    if single:
        levels = splitter.shots(measured.outcomes)
    points = np.zeros((len(levels) if single else 1, slots, 2))
    for column, event in enumerate(measured.measurements):
        readout = readouts[event.qubits[0]]
        centers, width = np.array(readout.iq_centers)[levels[:, column]], readout.iq_width
        if not single:
            centers, width = (
                np.array([weights @ centers / splitter.total]),
                width / splitter.total**0.5,
            )
        points[:, event.clbit] = splitter.rng.normal(np.c_[centers.real, centers.imag], width)
    return {"memory": (points if single else points[0]).tolist()}
