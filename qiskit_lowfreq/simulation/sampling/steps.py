"""Turns a group's segments and events into a list of steps, and runs a state through them.

A mid-circuit measurement that is read divides the shots, and each of its outcomes continues as a
branch. `groups` decides what is simulated, and `states` has the operations on a state.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.timeline import Event
from qiskit_lowfreq.simulation.sampling.outcomes import LEAKED, Outcomes, Splitter
from qiskit_lowfreq.simulation.sampling.states import (
    along,
    apply_cz,
    apply_maps,
    components,
    outcome_masks,
    probabilities,
    weighted_probabilities,
)

# The maps of each segment, for each lone qubit and each coupled pair, by its indices.
SegmentMaps = dict[tuple[int, ...], list[Array]]


class GroupStep(NamedTuple):
    """A "map" on one axis or two, a "measure" on one, or a "cz". See `with_likelihoods` too."""

    name: str
    axes: tuple[int, ...]
    maps: Array | None = None
    likelihood: Array | None = None


def branching_measurements(
    events: list[Event], read: set[int], evolving: Sequence[tuple[int, ...]]
) -> set[int]:
    """Return the `id` of each measurement that is read and whose qubit is used again.

    Among the sets of qubits in `evolving`, each goes on for as long as any of its members does.
    """
    last = {qubit: event for event in events for qubit in event.qubits}
    final = {id(event) for event in last.values()}
    for qubits in evolving:
        ends = [last[qubit] for qubit in qubits if qubit in last]
        if len({(event.name, event.start) for event in ends}) > 1:
            latest = max(ends, key=lambda event: (event.start, event.name != "measure"))
            final -= {id(event) for event in ends if event is not latest}
    return {id(event) for event in events} & read - final


def program(
    events: list[Event],
    group: list[int],
    maps: SegmentMaps,
    read: set[int],
    given: dict[int, Array],
) -> tuple[list[GroupStep], list[Event], list[Event]]:
    """Return the steps, the mid-circuit measurements in time order, and the final ones by qubit.

    `read` and `given` are those of a `MeasurementPlan`.
    """
    segments = {qubits: iter(own) for qubits, own in maps.items()}
    branching = branching_measurements(events, read, list(maps))
    steps = []
    midway = []
    final = {}

    def evolve(qubits: tuple[int, ...]) -> None:
        # A pair has no segment between its two last measurements.
        if (segment := next(segments[qubits], None)) is not None:
            steps.append(GroupStep("map", tuple(map(group.index, qubits)), segment))

    for event in events:
        axes = tuple(group.index(qubit) for qubit in event.qubits)
        for qubits in maps:
            if not set(qubits).isdisjoint(event.qubits):
                evolve(qubits)
                size = components(maps[qubits][0], qubits)
        if event.name == "reset":
            to_ground = np.outer(np.eye(size)[0], outcome_masks(size).sum(axis=0))
            steps.append(GroupStep("map", axes, to_ground[None]))
        elif event.name == "measure" and id(event) not in read:
            # Nobody learns the outcome, so it only destroys the coherence, and needs no branch.
            # A report that is already known weights each level by its chance.
            chances = given.get(id(event), np.ones(LEAKED + 1))
            steps.append(GroupStep("map", axes, np.diag(chances @ outcome_masks(size))[None]))
        if event.name == "cz":
            steps.append(GroupStep("cz", axes))
        elif id(event) in branching:
            steps.append(GroupStep("measure", axes))
            midway.append(event)
        elif id(event) in read:
            final[event.qubits[0]] = event
    for qubits in maps:
        evolve(qubits)
    return steps, midway, [final[qubit] for qubit in group if qubit in final]


def with_likelihoods(steps: list[GroupStep], sizes: list[int], cz_error: float) -> list[GroupStep]:
    """Return the steps with the likelihood of the later, known reports added to each measurement.

    A later report is evidence about an earlier outcome, so that outcome must be drawn conditioned
    on it. This is the backward pass of the forward-backward algorithm. It starts from the trace,
    and applies the transpose of each step in reverse order. `sizes` holds the number of components
    that each qubit ends with.
    """
    populations = [outcome_masks(size).sum(axis=0) for size in sizes]
    likelihood = reduce(np.multiply.outer, populations)[None, None]
    informed = []
    for step in reversed(steps):
        axis = step.axes[0]
        if step.maps is not None:
            likelihood = apply_maps(step.maps.swapaxes(1, 2), likelihood, step.axes)
        elif step.name == "cz":  # Its channel is its own transpose.
            likelihood = apply_cz(likelihood, step.axes, cz_error)
        else:
            step = step._replace(likelihood=likelihood)
            kept = outcome_masks(likelihood.shape[2 + axis]).sum(axis=0)
            likelihood = likelihood * along(kept, axis, len(sizes))
        informed.append(step)
    return informed[::-1]


def run_steps(
    steps: list[GroupStep],
    start: Array,
    weights: Array,
    splitter: Splitter,
    cz_error: float,
    most_branches: int,
) -> Iterator[tuple[Array, Outcomes]]:
    """Yield the final states and outcomes of all branches, depth first, to bound the memory."""
    pending: list[Iterator[tuple[int, Array, Outcomes]]] = [iter([(0, start, splitter.start())])]
    while pending:
        task = next(pending[-1], None)
        if task is None:
            pending.pop()
            continue
        first, states, branches = task
        for position in range(first, len(steps)):
            step = steps[position]
            if step.maps is not None:
                states = apply_maps(step.maps, states, step.axes)
            elif step.name == "cz":
                states = apply_cz(states, step.axes, cz_error)
            else:
                children = _measure(
                    position + 1, states, weights, branches, step, splitter, most_branches
                )
                if len(branches.weights) * (LEAKED + 1) <= most_branches:  # One batch holds all.
                    _, states, branches = next(children)
                    continue
                pending.append(children)
                break
        else:
            yield states, branches


def _measure(
    position: int,
    states: Array,
    weights: Array,
    branches: Outcomes,
    step: GroupStep,
    splitter: Splitter,
    batch: int,
) -> Iterator[tuple[int, Array, Outcomes]]:
    """Yield the branches after a measurement, `batch` at a time, to resume at step `position`."""
    axis = step.axes[0]
    if step.likelihood is None:
        chances = probabilities(states, weights, [axis])
    else:
        chances = weighted_probabilities(states, weights, step.likelihood, axis)
    children, parents = splitter.split(branches, chances)
    masks = outcome_masks(states.shape[2 + axis])
    for first in range(0, len(parents), batch):
        part = slice(first, first + batch)
        levels = children.levels[part, -1]
        factors = masks[levels] / chances[parents[part], levels, None]
        shape = [len(levels)] + [1] * (states.ndim - 1)
        shape[2 + axis] = -1
        chosen = Outcomes(children.levels[part], children.weights[part])
        yield position, states[parents[part]] * factors.reshape(shape), chosen
