"""Chooses the starting carrier phases, and the slow frequency offsets, that shots average over."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq import _checks
from qiskit_lowfreq._types import Array
from qiskit_lowfreq.model.noise import GAUSSIAN_NODES
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.simulation.offsets import any_offsets, likely_offsets, suffice
from qiskit_lowfreq.simulation.stretch_maps import Evolution

Maps = list[list[Array]]

_USUAL_PHASES = 256  # Finer than the paper's steps of one degree.
_MOST_PHASES = 4096
_SLACK = 25  # Beyond the usual grid, refine only while the error exceeds this many tolerances.
_DRAWS = 256
APPROXIMATION = (
    f"the slow noise of many joined qubits is averaged over {_DRAWS} quasi-random draws, which can "
    "be off by a few percent of its effect"
)


class Ensemble(NamedTuple):
    """What a group's shots average over. Each member is a starting phase and each qubit's offset.

    Attributes:
        maps: For each qubit and stretch, an array (members, outputs, inputs).
        weights: Of the members.
        sampled: Whether the members are a sample, and not a whole grid.
    """

    maps: Maps
    weights: Array
    sampled: bool = False


def ensemble(
    evolutions: Sequence[Evolution],
    phase: float | None,
    tolerance: float,
    most_members: float,
    rng: np.random.Generator,
) -> Ensemble:
    """One whose mean is within `tolerance`, unless that takes more than `most_members`."""
    phases, maps = _over_phases(evolutions, phase, tolerance)
    stacks = [
        _over_offsets(*each, phases, tolerance) for each in zip(evolutions, maps, strict=True)
    ]
    weights = [np.full(len(phases), 1 / len(phases)), *(own for _, own in stacks)]
    sizes = [len(each) for each in weights]
    if max(sizes[1:]) == 1:  # No qubit has slow noise.
        return Ensemble(maps, weights[0])

    sampled = math.prod(sizes) > max(most_members, _DRAWS)
    if sampled:
        from scipy.stats import qmc

        points = qmc.Sobol(len(sizes), seed=rng).random(_DRAWS).T
        picks = [
            np.searchsorted(np.cumsum(w)[:-1], p) for w, p in zip(weights, points, strict=True)
        ]
        joint = np.full(_DRAWS, 1 / _DRAWS)
    else:
        picks = [each.ravel() for each in np.meshgrid(*map(np.arange, sizes), indexing="ij")]
        joint = np.prod([own[pick] for own, pick in zip(weights, picks, strict=True)], axis=0)
    # picks[0] holds each member's phase, and the others each qubit's offset.
    members = [
        [stretch[offsets, picks[0]] for stretch in stack]
        for (stack, _), offsets in zip(stacks, picks[1:], strict=True)
    ]
    return Ensemble(members, joint, sampled)


def _over_offsets(
    evolution: Evolution, centred: list[Array], phases: Array, tolerance: float
) -> tuple[list[Array], Array]:
    """Each stretch's maps as (offsets, phases, outputs, inputs), and the offsets' weights."""

    def stacked(offsets: Array) -> list[Array]:
        others = [evolution.maps(phases, offset) for offset in offsets[1:].tolist()]
        return [np.array(stretch) for stretch in zip(centred, *others, strict=True)]

    if len(centred) > 1:  # A CZ or a measurement can undo an echo that the gates alone would make.
        safe = any_offsets(evolution.qubit, evolution.duration, tolerance)
        return stacked(safe.values), safe.weights

    offsets = likely_offsets(evolution.qubit, evolution.track, evolution.duration, tolerance)
    stack = stacked(offsets.values)
    if len(offsets.values) == len(GAUSSIAN_NODES):
        # Poor gates can add up an offset that perfect ones would cancel.
        change = max(np.abs(values - values[0]).max() for values in _with_products(stack))
        safe = any_offsets(evolution.qubit, evolution.duration, tolerance)
        if len(safe.values) > len(offsets.values) and not suffice(change, tolerance):
            return stacked(safe.values), safe.weights
    return stack, offsets.weights


def _over_phases(
    evolutions: Sequence[Evolution], phase: float | None, tolerance: float
) -> tuple[Array, Maps]:
    """One phase, or a grid fine enough for a mean within `tolerance`; and each qubit's maps there.

    Long circuits of poor gates vary quickly with the phase, so the grid doubles as needed.
    """
    if phase is not None:
        return np.array([phase]), [evolution.maps(np.array([phase])) for evolution in evolutions]
    period = max(evolution.period for evolution in evolutions)
    most = _MOST_PHASES if len(evolutions) == 1 else _USUAL_PHASES
    grids = [fourier.refinements(evolution.maps, period) for evolution in evolutions]
    for maps in zip(*grids, strict=True):
        count = len(maps[0][0])
        tail = max(map(_highest_harmonics, maps))
        if tail <= tolerance or (count >= _USUAL_PHASES and tail < _SLACK * tolerance):
            break
        if count >= most:
            _checks.warn(
                f"the average over {count} carrier phases may be off by {tail:.0e}, since this "
                "circuit varies so quickly with the phase; fix carrier_phase, or use better gates"
            )
            break
    return fourier.grid(count, period), list(maps)


def _highest_harmonics(maps: list[Array]) -> float:
    """The size of the two highest harmonics, in any stretch or in any product from the start."""
    spectra = (np.fft.rfft(values, axis=0) / len(values) for values in _with_products(maps))
    return max(float(np.abs(spectrum[-2:]).max()) for spectrum in spectra)


def _with_products(maps: list[Array]) -> Iterator[Array]:
    """Each stretch's map, and the state after it."""
    state = np.ones((1, 1))
    for matrix in maps:
        state = matrix @ state
        yield matrix
        yield state
