"""Simulates one group of qubits, and draws its measurement outcomes.

A group is a set of qubits that CZs or couplings join, and is often a single qubit. Its density
matrix (see `states`) is carried through the channel of each segment, the CZs and the measurements.
A mid-circuit measurement divides the shots, and each of its outcomes continues as a branch.
`steps` does that. `execution` makes a `Group` for each group of a circuit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.lanes import LANES
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.timeline import Event, Timeline
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.propagation.segment_maps import COMPONENTS, Evolution
from qiskit_lowfreq.simulation.sampling import averaging, wide
from qiskit_lowfreq.simulation.sampling.outcomes import LEAKED, Outcomes, Splitter
from qiskit_lowfreq.simulation.sampling.states import (
    components,
    interpolation_misses,
    probabilities,
    traces,
)
from qiskit_lowfreq.simulation.sampling.steps import (
    SegmentMaps,
    branching_measurements,
    program,
    run_steps,
    with_likelihoods,
)

MOST_ENTANGLED = 7
_MOST_WORK = 2e10  # State entries in all branches, summed over the events: a few minutes' work.
_MOST_NUMBERS = 1_000_000  # The most state entries in the branches that are evolved together.
_MOST_ENSEMBLE_NUMBERS = 20_000_000  # The most entries in the state of one branch.


@dataclass(frozen=True)
class Settings:
    """The simulation settings that all circuits of a job share.

    Attributes:
        models: The model of each qubit. Those of a cluster share one.
        cz_error: The average gate error of a CZ.
        carrier_phase: The starting carrier phase in radians, or None to average over it.
        averaging_tolerance: The error allowed in the average over carrier phases and quasi-static
            noise.
        engine: "auto", "exact" or "aer", as for `FluxoniumBackend.run`.
        shots: The number of shots of each circuit, or None for exact probabilities.
    """

    models: Sequence[Model]
    cz_error: float
    carrier_phase: float | None
    averaging_tolerance: float
    engine: str = "auto"
    shots: int | None = None

    @property
    def shares_signals(self) -> bool:
        """Whether any port's signal reaches another qubit than its own."""
        return any(len(model.routes) > 1 for model in self.models)

    @property
    def pairs(self) -> list[tuple[int, ...]]:
        """The indices of each coupled pair."""
        return sorted({model.indices for model in self.models if len(model.indices) > 1})

    def events(self, timeline: Timeline, group: list[int]) -> list[Event]:
        """A group's events. A pair's qubits evolve together, so theirs must be in time order."""
        events = [event for event in timeline.events if event.qubits[0] in group]
        has_pair = any(len(self.models[qubit].indices) > 1 for qubit in group)
        return sorted(events, key=lambda event: event.start) if has_pair else events

    def uses_aer(self, group: list[int]) -> bool:
        """Whether Qiskit Aer takes this group. A qubit on its own is always simulated exactly."""
        if self.engine == "exact" and len(group) > MOST_ENTANGLED:
            raise ValueError(
                f"circuit must join at most {MOST_ENTANGLED} qubits by cz gates or couplings for "
                f"exact results, got {len(group)}: {group}; run samples it through Qiskit Aer"
            )
        return len(group) > (1 if self.engine == "aer" else MOST_ENTANGLED)


class MeasurementPlan(NamedTuple):
    """Which outcomes of a timeline to draw, and which are already known.

    A measurement is identified by the `id` of its event.

    Attributes:
        groups: The groups of qubits to simulate.
        read: The measurements whose outcomes are to be drawn.
        given: For each measurement whose reported bit is known, the probability of that report for
            level 0, level 1 and a leaked state.
    """

    groups: list[list[int]]
    read: set[int]
    given: dict[int, Array]

    @classmethod
    def of(cls, timeline: Timeline, settings: Settings) -> MeasurementPlan:
        """Return the plan that reads every measurement whose clbit no later one overwrites."""
        pairs = [event.qubits for event in timeline.events if event.name == "cz"]
        pairs += settings.pairs
        latest = {event.clbit: event for event in timeline.events if event.name == "measure"}
        return cls(find_groups(len(timeline.tracks), pairs), set(map(id, latest.values())), {})


class GroupResult(NamedTuple):
    """The outcomes of one group, before the readout errors.

    Attributes:
        outcomes: The levels that the measurements found.
        events: The measurement of each column of `outcomes`.
        leakage: The population outside the qubit levels, summed over the group's qubits.
        approximations: One sentence for each approximation that was made.
    """

    outcomes: Outcomes
    events: list[Event]
    leakage: float
    approximations: list[str]


def find_groups(count: int, pairs: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """Return the connected components of the graph of `count` qubits whose edges are `pairs`."""
    if not pairs:
        return [[qubit] for qubit in range(count)]
    # With wider indices, SciPy 1.11 finds no component and raises no error.
    ends = np.array(pairs, dtype=np.int32).T
    links = coo_array((np.ones(len(pairs)), ends), (count, count))
    found, labels = connected_components(links)
    return [np.flatnonzero(labels == label).tolist() for label in range(found)]


def check_work(
    timeline: Timeline, group: list[int], read: set[int], settings: Settings, shots: float
) -> None:
    """Refuse a group that would exhaust the memory, or branch for many minutes."""
    events = settings.events(timeline, group)
    if settings.uses_aer(group):
        wide.import_aer()
        wide.aer_method(events, group, settings.pairs, int(shots))
        return
    branching = branching_measurements(events, read, settings.pairs)
    branches = 1.0
    work = 0.0
    for event in events:
        work += branches * LANES * COMPONENTS ** len(group)
        if id(event) in branching:
            branches = min(2 * branches, shots)
    if work > _MOST_WORK:
        raise ValueError(
            f"circuit must have fewer mid-circuit measurements, joined qubits or shots: qubits "
            f"{group} would take up to {branches:.0f} branches through {len(events)} events, which "
            f"is {work / _MOST_WORK:.2g} times the limit"
        )


class Group:
    """Qubits that are simulated as one state, with what the plan asks of their measurements."""

    def __init__(
        self,
        timeline: Timeline,
        qubits: list[int],
        plan: MeasurementPlan,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self._qubits = qubits
        self._plan = plan
        self._settings = settings
        self._rng = rng
        lumped = len(qubits) > 1
        models = {settings.models[qubit].indices: settings.models[qubit] for qubit in qubits}
        self._evolving: list[tuple[int, ...]] = list(models)
        self._evolutions = [Evolution(each, timeline, lumped) for each in models.values()]
        self._events = settings.events(timeline, qubits)
        self.period = max(each.period for each in self._evolutions)

    @one_blas_thread()
    def simulate(self, splitter: Splitter) -> GroupResult:
        """The outcomes of the measurements that the plan reads, for a group on its own."""
        if self._settings.uses_aer(self._qubits):
            return self.draw(self.ensemble(), splitter)
        return self._average().converged(
            lambda ensemble: self._exactly(ensemble, self._plan, splitter), self._most_members
        )

    def ensemble(self, period: float = 0.0, least_nodes: int = 0) -> averaging.Ensemble:
        """An ensemble on which the outcomes have converged; see `Average` for the arguments."""
        average = self._average(period, least_nodes)
        if self._settings.uses_aer(self._qubits):
            return average.bounded(wide.MOST_DRAWS)
        trial = Splitter(self._settings.shots, self._rng)
        return average.converged(
            lambda each: (each, self._exactly(each, self._plan, trial)[1]), self._most_members
        )

    def draw(self, ensemble: averaging.Ensemble, splitter: Splitter) -> GroupResult:
        """The outcomes of the measurements that the plan reads, for a given ensemble."""
        plan = self._plan
        if not self._settings.uses_aer(self._qubits):
            return self._exactly(ensemble, plan, splitter)[0]
        read = [event for event in self._events if id(event) in plan.read]
        cz_error = self._settings.cz_error
        outcomes, leakage = wide.sample_wide(
            self._events,
            self._qubits,
            self._evolving,
            ensemble,
            read,
            plan.given,
            cz_error,
            splitter,
        )
        return GroupResult(outcomes, read, leakage, [*ensemble.approximations, wide.APPROXIMATION])

    def evidence(self, ensemble: averaging.Ensemble) -> float:
        """The probability of the reports that the plan gives, or 1 where Aer cannot tell it."""
        plan = self._plan._replace(read=set())
        knows_some = any(id(event) in plan.given for event in self._events)
        if not knows_some or self._settings.uses_aer(self._qubits):
            return 1.0
        steps = program(self._events, self._qubits, self._maps(ensemble), plan.read, plan.given)[0]
        weights = ensemble.weights
        start = np.ones((1, len(weights)) + (1,) * len(self._qubits))
        exact = Splitter(None, self._rng)
        ((states, _),) = run_steps(steps, start, weights, exact, self._settings.cz_error, 1)
        return max(float(traces(states)[0] @ weights), 0.0)

    def _average(self, period: float = 0.0, least_nodes: int = 0) -> averaging.Average:
        phase = self._settings.carrier_phase
        tolerance = self._settings.averaging_tolerance
        return averaging.Average(self._evolutions, phase, tolerance, self._rng, period, least_nodes)

    @property
    def _most_members(self) -> float:
        count = len(self._qubits)
        in_a_state = COMPONENTS**count * count**2
        in_the_maps = COMPONENTS ** (2 * max(map(len, self._evolving))) * len(self._events)
        return _MOST_ENSEMBLE_NUMBERS / max(in_a_state, in_the_maps)

    def _exactly(
        self, ensemble: averaging.Ensemble, plan: MeasurementPlan, splitter: Splitter
    ) -> tuple[GroupResult, Array]:
        cz_error = self._settings.cz_error
        maps = self._maps(ensemble)
        return _simulate(self._events, self._qubits, ensemble, maps, plan, cz_error, splitter)

    def _maps(self, ensemble: averaging.Ensemble) -> SegmentMaps:
        return dict(zip(self._evolving, ensemble.maps, strict=True))


def _simulate(
    events: list[Event],
    group: list[int],
    ensemble: averaging.Ensemble,
    maps: SegmentMaps,
    plan: MeasurementPlan,
    cz_error: float,
    splitter: Splitter,
) -> tuple[GroupResult, Array]:
    """Return the outcomes for one ensemble, and the interpolation error at each of its probes."""
    weights = ensemble.weights
    steps, midway, final = program(events, group, maps, plan.read, plan.given)
    if midway and any(id(e) in plan.given for e in events[events.index(midway[0]) :]):
        sizes = {q: components(own[-1], qubits) for qubits, own in maps.items() for q in qubits}
        steps = with_likelihoods(steps, [sizes[qubit] for qubit in group], cz_error)
    final_axes = [group.index(event.qubits[0]) for event in final]
    others = tuple(1 + axis for axis in range(len(group)) if axis not in final_axes)
    start = np.ones((1, len(weights)) + (1,) * len(group))
    branch_size = len(weights) * math.prod(own[0].shape[1] for own in maps.values())
    most_branches = max(1, _MOST_NUMBERS // branch_size)

    parts = []
    leakage = 0.0
    misses = np.zeros(len(ensemble.check))
    for states, branches in run_steps(steps, start, weights, splitter, cz_error, most_branches):
        shares = branches.weights / splitter.total
        joint = probabilities(states, weights, range(len(group)))
        leaked = (np.indices(joint.shape[1:]) == LEAKED).sum(axis=0)
        leakage += float(shares @ (joint * leaked).reshape(len(joint), -1).sum(axis=1))
        misses += shares @ interpolation_misses(
            states, weights, ensemble.check, ensemble.coherence_share
        )
        parts.append(splitter.split(branches, joint.sum(axis=others))[0])
        splitter.check_rows(sum(len(part.weights) for part in parts))
    outcomes = Outcomes(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    return GroupResult(outcomes, midway + final, leakage, ensemble.approximations), misses
