"""Runs one circuit's timeline, and turns its outcomes into the data of a Qiskit `Result`.

The backend calls `measure`, which simulates each group of qubits and applies the readout errors. It
then calls `counts_data` or `iq_data`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.timeline import Event, Timeline
from qiskit_lowfreq.simulation.sampling.groups import (
    Group,
    GroupResult,
    MeasurementPlan,
    Settings,
    check_work,
    find_groups,
)
from qiskit_lowfreq.simulation.sampling.outcomes import Outcomes, Splitter, tally
from qiskit_lowfreq.simulation.sampling.readout import Readout, confusion
from qiskit_lowfreq.simulation.sampling.shared_phase import joined, simulate_sharing

MOST_RECORDS = 2e7  # The most shots that one job may store individually.
MOST_BITS = 2e8  # The most measurement outcomes that one circuit may store individually.
_IQ_POINT = 20  # An IQ point takes as much memory as this many stored bit strings.


class Measured(NamedTuple):
    """The outcomes of one circuit, after the readout errors.

    Attributes:
        outcomes: The reported levels, with one column for each measurement.
        clbits: The clbit that each column is written to.
        events: The measurement of each column. It is empty for a circuit with conditions, whose
            shots make different measurements.
        leakage: The population outside the qubit levels, summed over the qubits.
        approximations: One sentence for each approximation that was made.
    """

    outcomes: Outcomes
    clbits: list[int]
    events: list[Event]
    leakage: float
    approximations: frozenset[str]


def check_size(
    timelines: Sequence[Timeline], settings: Settings, shots: int, memory: bool, iq: bool
) -> None:
    """Raise a ValueError, before any simulation, if a job would take too much time or memory."""
    records = 0.0
    for timeline in timelines:
        groups, read, _ = MeasurementPlan.of(timeline, settings)
        measured = [event.qubits[0] for event in timeline.events if id(event) in read]
        for group in groups:
            check_work(timeline, group, read, settings, shots)
        separate = sum(bool(set(group) & set(measured)) for group in groups) > 1
        # Equal shots share a row, unless they are listed or groups are paired shot by shot.
        distinct = 3 ** min(len(measured), 30)  # 3^30 is past any number of shots.
        rows = shots if memory or separate else min(shots, distinct)
        if iq and memory:
            records += rows * _IQ_POINT * len(measured)
        elif rows == shots:
            records += rows
        held = max(rows, records) if memory else rows
        if held > MOST_RECORDS or rows * len(measured) > MOST_BITS:
            raise ValueError(
                f"shots must be fewer where they are held one by one (memory, single IQ points, "
                f"separate qubits or many measurements): at most {MOST_RECORDS:g} records a job "
                f"and {MOST_BITS:g} bits a circuit, got {shots} shots of {len(measured)} "
                f"measurement(s) in {len(timelines)} circuit(s)"
            )


def measure(
    timeline: Timeline,
    plan: MeasurementPlan,
    settings: Settings,
    readouts: Sequence[Readout],
    splitter: Splitter,
    classified: bool = True,
) -> Measured:
    """Simulate each group of qubits on its own, apply the readout errors, and join the outcomes.

    With `classified`, a leaked state reads as 1. Otherwise it stays a third outcome, which IQ data
    need.
    """
    busy = {qubit for event in timeline.events for qubit in event.qubits}
    busy |= {qubit for qubit, track in enumerate(timeline.tracks) if track.rotations}

    def report(found: GroupResult, splitter: Splitter) -> GroupResult:
        matrices = [confusion(readouts[event.qubits[0]], classified) for event in found.events]
        return found._replace(outcomes=_report(found.outcomes, matrices, splitter))

    alone = []
    together = []
    for sharing in _sharing_a_phase(timeline, plan, settings):
        wanted = [qubits for qubits in sharing if busy.intersection(qubits)]
        groups = [Group(timeline, qubits, plan, settings, splitter.rng) for qubits in wanted]
        if len(groups) > 1:
            together.append(simulate_sharing(groups, report, splitter))
        elif groups:
            alone.append(groups[0].simulate(splitter))
    found = joined([*(report(each, splitter) for each in alone), *together], splitter)
    clbits = [event.clbit or 0 for event in found.events]
    return Measured(
        found.outcomes, clbits, found.events, found.leakage, frozenset(found.approximations)
    )


def _sharing_a_phase(
    timeline: Timeline, plan: MeasurementPlan, settings: Settings
) -> list[list[list[int]]]:
    """The plan's groups, collected into sets that must be averaged over the phase together."""
    leaks = [
        (route.port, model.indices[route.drive])
        for model in settings.models
        for route in model.routes
    ]
    cancelling = [
        (source, port)
        for port in range(len(timeline.tracks))
        for source in timeline.sources({port})
    ]
    links = [(first, second) for first, second in leaks + cancelling if first != second]
    if settings.carrier_phase is not None or not links:
        return [[group] for group in plan.groups]
    links += [(group[0], qubit) for group in plan.groups for qubit in group]
    return [
        [group for group in plan.groups if group[0] in linked]
        for linked in find_groups(len(settings.models), links)
    ]


def _report(outcomes: Outcomes, matrices: list[Array], splitter: Splitter) -> Outcomes:
    """Pass each column's levels through its readout's confusion matrix."""
    for column, matrix in enumerate(matrices):
        if np.all((matrix == 0) | (matrix == 1)):
            outcomes.levels[:, column] = matrix.argmax(axis=1)[outcomes.levels[:, column]]
        else:
            levels, weights = splitter.split(outcomes, matrix[outcomes.levels[:, column]])[0]
            levels[:, column] = levels[:, -1]
            outcomes = Outcomes(levels[:, :-1], weights)
    return outcomes


def counts_data(measured: Measured, splitter: Splitter, memory: bool) -> dict[str, Any]:
    """Return "counts", and "memory" if it is asked for, with Qiskit's hexadecimal keys."""
    values, totals, index = tally(measured.outcomes, measured.clbits)
    keys = np.array([hex(value) for value in values], dtype=object)
    data: dict[str, Any] = {"counts": dict(zip(keys, totals.tolist(), strict=True))}
    if memory:
        data["memory"] = keys[index[splitter.shot_rows(measured.outcomes)]].tolist()
    return data


def iq_data(
    measured: Measured, readouts: Sequence[Readout], splitter: Splitter, slots: int, single: bool
) -> dict[str, Any]:
    """Draw IQ points from the readout's Gaussian clouds, and return them under "memory".

    The nested list has the shape (shots, slots, 2) if `single` is true. Otherwise it is the mean
    over the shots, of shape (slots, 2). A clbit that no measurement writes stays at 0.
    """
    levels, weights = measured.outcomes
    if single:
        levels = splitter.shots(measured.outcomes)
    points = np.zeros((len(levels) if single else 1, slots, 2))
    for column, event in enumerate(measured.events):
        readout = readouts[event.qubits[0]]
        centers = np.array(readout.iq_centers)[levels[:, column]]
        width = readout.iq_width
        if not single:
            centers = np.array([weights @ centers / splitter.total])
            width /= splitter.total**0.5
        points[:, event.clbit] = splitter.rng.normal(np.c_[centers.real, centers.imag], width)
    return {"memory": (points if single else points[0]).tolist()}
