"""Averages a group's outcomes over the starting carrier phase and over quasi-static noise.

Each shot starts at its own carrier phase, and gives each qubit its own frequency offset. The
simulation takes a weighted set of those, the *ensemble*, through the circuit at once. The set is
the product of one quadrature rule for the phase and one for each qubit's offset, and it is refined
until the final state passes the rules' checks. Where that product would be too large, a
quasi-random sample takes its place.

The checks look at coherences too, though only populations are reported. A narrow peak in a
population can lie between all members, but its flanks show in the coherence, its square root.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.lanes import LANES
from qiskit_lowfreq._utils.quadrature import Rule
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.model.quasistatic import offset_rule, shorter_offset_rules
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.simulation.propagation.segment_maps import Evolution

T = TypeVar("T")

_USUAL_PHASES = 208  # Finer than the paper's steps of one degree.
_MOST_PHASES = 3328
_SLACK = 25  # Beyond the usual grid, refine only while the error exceeds this many tolerances.
_LEAST_COHERENCE_SHARE = 0.1
_DRAWS = 256
_SAMPLED = (
    f"the quasi-static noise of many joined qubits is averaged over {_DRAWS} quasi-random draws, "
    "which can be off by a few percent of its effect"
)


class Ensemble(NamedTuple):
    """What a group's shots average over. Each member is a starting phase and each qubit's offset.

    Attributes:
        maps: For each evolution and segment, an array (members, outputs, inputs).
        weights: Each member's weight in the average.
        check: As `Rule.check`, of shape (probes, members). The phase's probes come first.
        approximations: What is not exact, as sentences.
        coherence_share: How much a coherence counts in that check, against a population.
        phase_nodes: The number of each member's point on the grid of phases. The probes' come after
            the `phase_count` nodes'. A quasi-random sample has no grid, and a count of 0.
        phase_count: The number of nodes in that grid.
    """

    maps: list[list[Array]]
    weights: Array
    check: Array
    approximations: list[str]
    coherence_share: float = 1.0
    phase_nodes: IndexArray | None = None
    phase_count: int = 0

    def at_phase(self, node: int) -> Ensemble:
        """The members that start at one node of the grid of phases, or all if there is no grid."""
        if self.phase_nodes is None:
            return self
        own = self.phase_nodes == node
        maps = [[segment[own] for segment in each] for each in self.maps]
        weights = self.weights[own] / self.weights[own].sum()
        return Ensemble(maps, weights, np.zeros((0, len(weights))), self.approximations)


class Average:
    """The ensembles for one group of qubits.

    Args:
        evolutions: The `Evolution` of each of the group's clusters.
        phase: The starting carrier phase, or None to average over it.
        tolerance: The error allowed in the mean of any probability.
        rng: Scrambles a quasi-random sample.
        period: The period of the grid of phases in radians, where other groups need a longer one
            than this group.
        least_nodes: The fewest nodes of that grid, where other groups need a finer one.
    """

    def __init__(
        self,
        evolutions: Sequence[Evolution],
        phase: float | None,
        tolerance: float,
        rng: np.random.Generator,
        period: float = 0.0,
        least_nodes: int = 0,
    ) -> None:
        self._evolutions = evolutions
        self._phase = phase
        self._tolerance = tolerance
        self._rng = rng
        self._period = max(period, *(evolution.period for evolution in evolutions))
        self._least_nodes = least_nodes
        self._fewest_phases = LANES if phase is None else 1
        self._safe_rules = [
            offset_rule(qubit, each.duration, tolerance, forgets=_forgets(each))
            for each in evolutions
            for qubit in each.qubits
        ]
        # Where each evolution's qubits lie among those rules.
        stops = np.cumsum([len(each.qubits) for each in evolutions]).tolist()
        self._own_rules = list(map(slice, [0, *stops], stops))

    def converged(self, simulate: Callable[[Ensemble], tuple[T, Array]], most_members: float) -> T:
        """The result of `simulate` on the first ensemble whose probes it meets.

        `simulate` returns its result, and by how much the final state misses each probe.
        """
        if _too_many(self._fewest_phases, self._safe_rules, most_members):
            return simulate(self._sample())[0]
        # Several short rules would each multiply the members, only to be tried again.
        shorter = []
        if len(self._safe_rules) == 1:
            shorter = shorter_offset_rules(self._evolutions[0].qubits[0], self._safe_rules[0])
        for offset_rules in [*([rule] for rule in shorter), self._safe_rules]:
            for phases, maps in self._refinements(offset_rules):
                result, misses = simulate(self._ensemble(phases, offset_rules, maps))
                phase_misses, offset_misses = np.split(misses, [len(phases.check)])
                if offset_misses.max(initial=0.0) > self._tolerance:
                    break
                if self._is_last(phases, phase_misses.max(initial=0.0), most_members):
                    return result
                if _too_many(2 * len(phases.points), offset_rules, most_members):
                    return simulate(self._sample())[0]
        raise AssertionError("the safe rules have no probes to miss")

    def bounded(self, most_members: float) -> Ensemble:
        """An ensemble for Aer. Its states cannot be checked, so `_aliasing_bound` judges it."""
        if _too_many(self._fewest_phases, self._safe_rules, most_members):
            return self._sample()
        for phases, maps in self._refinements(self._safe_rules):
            on_resonance = [segment[:, 0] for qubit_maps in maps for segment in qubit_maps]
            if self._is_last(phases, _aliasing_bound(phases, on_resonance), most_members):
                break
            if _too_many(2 * len(phases.points), self._safe_rules, most_members):
                return self._sample()
        return self._ensemble(phases, self._safe_rules, maps)

    def _refinements(self, offset_rules: list[Rule]) -> Iterator[tuple[Rule, list[list[Array]]]]:
        """Ever finer rules for the phase, each with the maps at its points.

        There is one array (phases, offsets, outputs, inputs) for each evolution and segment.
        """
        samplers = [
            _over_offsets(evolution, offset_rules[own])
            for evolution, own in zip(self._evolutions, self._own_rules, strict=True)
        ]
        if self._phase is not None:
            rule = Rule.unchecked(np.array([self._phase]), np.ones(1))
            yield rule, [sample(rule.points) for sample in samplers]
            return
        grids = [fourier.refinements(sample, self._period) for sample in samplers]
        for refined in zip(*grids, strict=True):
            if refined[0][0].node_count >= self._least_nodes:
                yield refined[0][0], [maps for _, maps in refined]

    def _is_last(self, phases: Rule, error: float, most_members: float) -> bool:
        """Whether to stop refining. It warns if it stops without having met the tolerance."""
        count = phases.node_count
        if count == self._least_nodes:  # A coarser grid has passed already.
            return True
        if error <= self._tolerance * (_SLACK if count >= _USUAL_PHASES else 1):
            return True
        if 2 * count <= np.clip(most_members, _USUAL_PHASES, _MOST_PHASES):
            return False
        checks.warn(
            f"the average over {count} carrier phases may be off by {min(error, 1):.0e}, since "
            "this circuit varies so quickly with the phase; fix carrier_phase, or use better gates"
        )
        return True

    def _ensemble(
        self, phases: Rule, offset_rules: list[Rule], maps: list[list[Array]]
    ) -> Ensemble:
        """The ensemble with one member for every combination of the rules' points."""
        rules = [phases, *offset_rules]
        sizes = [len(rule.points) for rule in rules]
        phase_index, *offset_indices = np.indices(sizes).reshape(len(sizes), -1)
        members = []
        for own_maps, own in zip(maps, self._own_rules, strict=True):
            offset_index = np.ravel_multi_index(offset_indices[own], sizes[1:][own])
            members.append([segment[phase_index, offset_index] for segment in own_maps])
        weights = [rule.weights for rule in rules]
        # Each rule checks the mean over all the others.
        by_rule = [
            _product([*weights[:axis], rule.check, *weights[axis + 1 :]])
            for axis, rule in enumerate(rules)
            if len(rule.check)
        ]
        check = np.vstack([np.zeros((0, math.prod(sizes))), *by_rule])
        grid = phase_index, phases.node_count
        return Ensemble(members, _product(weights), check, [], self._coherence_share(), *grid)

    def _coherence_share(self) -> float:
        """1, or less where a DAC's rounding makes the coherences miss any probe.

        That rounding differs at random from one phase to the next, so no grid predicts it. Three
        standard deviations of it are forgiven in the coherences, up to nine times the tolerance.
        Populations must always meet the tolerance itself.
        """
        rounding = math.hypot(*(evolution.rounding_noise for evolution in self._evolutions))
        return max(self._tolerance / (self._tolerance + 3 * rounding), _LEAST_COHERENCE_SHARE)

    def _sample(self) -> Ensemble:
        """A scrambled Sobol sample. Its phases lie on no grid, so no harmonic is aliased."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(1 + len(self._safe_rules), seed=self._rng)
        phase_draws, *offset_draws = sobol.random(_DRAWS).T
        phases = self._period * phase_draws if self._phase is None else np.full(_DRAWS, self._phase)
        all_offsets = [
            rule.points[np.searchsorted(np.cumsum(rule.weights)[:-1], draws)]
            for rule, draws in zip(self._safe_rules, offset_draws, strict=True)
        ]
        members = []
        for evolution, own in zip(self._evolutions, self._own_rules, strict=True):
            distinct, which = np.unique(np.transpose(all_offsets[own]), axis=0, return_inverse=True)
            parts = [
                evolution.maps(phases[which.ravel() == index], offsets)
                for index, offsets in enumerate(distinct.tolist())
            ]
            draw_order = np.argsort(np.argsort(which.ravel(), kind="stable"))
            members.append([np.concatenate(each)[draw_order] for each in zip(*parts, strict=True)])
        return Ensemble(members, np.full(_DRAWS, 1 / _DRAWS), np.zeros((0, _DRAWS)), [_SAMPLED])


def _forgets(evolution: Evolution) -> bool:
    """Whether a qubit's own T1 and T2 erase its early evolution, of which nothing has a record."""
    return not evolution.has_events and len(evolution.qubits) == 1


def _over_offsets(evolution: Evolution, rules: list[Rule]) -> fourier.Sampler:
    """From phases to each segment's maps, of shape (phases, offsets, outputs, inputs)."""
    combinations = list(itertools.product(*(rule.points.tolist() for rule in rules)))

    def sample(phases: Array) -> list[Array]:
        by_offset = [evolution.maps(phases, offsets) for offsets in combinations]
        return [np.stack(segment, axis=1) for segment in zip(*by_offset, strict=True)]

    return sample


def _product(factors: list[Array]) -> Array:
    """The Kronecker product, whose last axis runs over the members."""
    return reduce(lambda left, right: np.kron(left, right).astype(float), factors)


def _too_many(phase_count: int, offset_rules: list[Rule], most_members: float) -> bool:
    """Whether the offsets of joined qubits make the product of the rules too large."""
    offset_count = math.prod(len(rule.points) for rule in offset_rules)
    joined = len(offset_rules) > 1
    return joined and offset_count > 1 and phase_count * offset_count > max(most_members, _DRAWS)


def _aliasing_bound(phases: Rule, maps: list[Array]) -> float:
    """A bound on the error of the mean over the phases, for any product of these maps.

    A grid of N phases takes harmonic N for a constant. If a map's harmonic k has the norm h_k,
    Cauchy's estimate bounds that harmonic of the product by

        prod_maps (1 + 2 sum_k h_k r^k) / r^N    for any r > 1.
    """
    if not len(phases.check):
        return 0.0
    count = phases.node_count
    harmonics = np.arange(1, (count + 1) // 2)
    radii = np.exp(np.geomspace(0.3, 60, 30) / count)
    log_bounds = -count * np.log(radii)
    unresolved = 0.0
    for values in maps:
        unresolved += float(phases.error(values).max())
        spectrum = np.fft.rfft(values[:count, :, :4], axis=0)[harmonics] / count
        norms = np.linalg.norm(spectrum, ord=2, axis=(1, 2))
        log_bounds += np.log1p(2 * radii[:, None] ** harmonics @ norms)
    return unresolved + 2 * math.exp(min(log_bounds.min(), 0.0))
