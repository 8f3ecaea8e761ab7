"""A fluxonium's transition frequencies against bias, with their derivatives by the parameters.

A fit's parameters are the vector

    log(EJ / EC), log(EL / EC), log(EC / GHz), position of half flux, log(flux quanta per position)

where a position is a bias as `Points` scales it. In units of EC, the levels depend only on the two
ratios and on the flux. `exact_levels` solves for them, and `tabulated_levels` interpolates them
roughly, for the search. scqubits gives no derivatives, and is too slow for some 10,000 spectra.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh, orth, toeplitz

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.points import HIGHEST_LEVEL, Points

# The circuits that a fit considers. The bias may cover from 0.001 to 30 periods.
LOWER = np.array([np.log(0.5), np.log(0.03), np.log(0.1), -np.inf, np.log(1e-3)])
UPPER = np.array([np.log(40.0), np.log(8.0), np.log(10.0), np.inf, np.log(30.0)])

_TABLE_SHAPE = (17, 14, 21)
# How far the grid reaches beyond the highest level, in half quanta of an oscillator.
_EXACT_MARGIN = 26
_TABLE_MARGIN = 2
_SNAPSHOTS = np.array([-0.95, -0.59, 0, 0.59, 0.95])  # Chebyshev nodes.

Levels = Callable[[Array, Array, int], tuple[Array, Array]]


class Prediction(NamedTuple):
    """For each circuit and point: the nearest allowed transition, in GHz, and its derivatives."""

    frequency: Array
    jacobian: Array
    pair: NDArray[np.intp]


def exact_levels(ratios: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """The lowest levels in units of EC, and their derivatives.

    The derivatives are exact, by the Hellmann-Feynman theorem: dE/dp = <psi| dH/dp |psi>.

    Args:
        ratios: log(EJ / EC) and log(EL / EC), with shape (circuits, 2).
        offsets: The distance from half flux, from 0 to 0.5, with shape (circuits, points).
        count: The number of levels.

    Returns:
        The energies, with shape (circuits, points, count), and their derivatives by the two ratios'
        logarithms and by the offset, along a further axis.
    """
    solved = [
        _solve(EJ, EL, row, count) for (EJ, EL), row in zip(np.exp(ratios), offsets, strict=True)
    ]
    energies, slopes = zip(*solved, strict=True)
    return np.array(energies), np.array(slopes)


def tabulated_levels(ratios: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """As `exact_levels`, to a few percent, by trilinear interpolation of log(E - E0)."""
    last = np.array(_TABLE_SHAPE) - 1
    per_ratio = last[:2] / (UPPER - LOWER)[:2]
    root = np.sqrt(2 * offsets + 1e-12)
    coordinates = [*((ratios - LOWER[:2]) * per_ratio).T[..., None], root * last[2]]
    cells = [np.clip(x.astype(int), 0, top - 1) for x, top in zip(coordinates, last, strict=True)]
    corners = np.indices((2, 2, 2))[..., None, None]
    nodes = np.ravel_multi_index(
        tuple(cell + corner for cell, corner in zip(cells, corners, strict=True)), _TABLE_SHAPE
    )
    values = _table()[:, : count - 1].take(nodes, axis=0)

    # Each pass interpolates along one axis, and adds the difference along it to the derivatives.
    terms = [values]
    for coordinate, cell in zip(coordinates, cells, strict=True):
        fraction = (coordinate - cell)[..., None].astype(np.float32)
        difference = terms[0][1] - terms[0][0]
        terms = [low + fraction * (high - low) for low, high in terms] + [difference]
    energies = np.zeros((*offsets.shape, count))
    slopes = np.zeros((*offsets.shape, count, 3))
    energies[..., 1:] = np.exp(terms[0])
    for axis, rate in enumerate([*per_ratio, last[2] / root[..., None]]):
        slopes[..., 1:, axis] = energies[..., 1:] * terms[axis + 1] * rate
    return energies, slopes


def predict(parameters: Array, points: Points, levels: Levels = exact_levels) -> Prediction:
    """What circuits with parameters of shape (circuits, 5) give for the points."""
    EC = np.exp(parameters[:, 2:3])
    rate = np.exp(parameters[:, 4:5])
    flux = (points.position - parameters[:, 3:4]) * rate
    folded = flux - np.round(flux)
    energies, slopes = levels(parameters[:, :2], np.abs(folded), int(points.pairs.max()) + 1)

    rows = np.arange(len(points))
    ends = energies[:, rows[:, None, None], points.pairs]
    choices = EC[..., None] * (ends[..., 1] - ends[..., 0])
    nearest = np.abs(choices - points.frequency[:, None]).argmin(axis=-1)
    circuits = np.arange(len(parameters))[:, None]
    frequency = choices[circuits, rows, nearest]
    pair = points.pairs[rows, nearest]

    change = slopes[circuits, rows, pair[..., 1]] - slopes[circuits, rows, pair[..., 0]]
    by_EJ, by_EL, by_offset = EC * np.moveaxis(change, -1, 0)
    by_flux = by_offset * np.sign(folded)
    jacobian = np.stack([by_EJ, by_EL, frequency, -by_flux * rate, by_flux * flux], axis=-1)
    return Prediction(frequency, jacobian[..., : points.unknowns], pair)


def transition(parameters: Array, points: Points, pair: Any, positions: Array) -> Prediction:
    """One transition of each circuit, at any positions on the bias axis of `points`."""
    count = len(positions)
    ones = np.ones(count)
    pairs = np.broadcast_to(pair, (count, 1, 2))
    probes = Points(positions, ones, ones, pairs, ones > 0, 0, points.span, None, False)
    return predict(parameters, probes)


def centred(parameters: Array) -> Array:
    """The same circuits, each described by the half flux nearest to the middle of the data."""
    moved = parameters.copy()
    period = np.exp(-parameters[..., 4])
    moved[..., 3] -= period * np.round(parameters[..., 3] / period)
    return moved


def _solve(EJ: float, EL: float, offsets: Array, count: int) -> tuple[Array, Array]:
    """`exact_levels` for one circuit, by the reduced-basis method.

    With the change of flux written in the inductor's term, the wells stay in place. The states at a
    few fluxes then span those at all the others, and each point needs only a small matrix.
    """
    distinct, repeats = np.unique(offsets, return_inverse=True)
    middle = (distinct[0] + distinct[-1]) / 2
    shifts = 2 * np.pi * (distinct - middle)
    phase, oscillator = _grid(EJ, EL, count, _EXACT_MARGIN, shifts[-1])
    junction = EJ * np.cos(phase + 2 * np.pi * middle)
    hamiltonian = oscillator + np.diag(junction)

    # EL (phi - shift)^2 / 2 is the inductor's term at no shift, plus a tilt and a constant.
    tilt = -EL * phase
    snapshots = [
        eigh(hamiltonian + np.diag(shift * tilt), subset_by_index=(0, count))[1]
        for shift in np.unique(shifts[-1] * _SNAPSHOTS)
    ]
    basis = orth(np.hstack(snapshots), rcond=1e-6)
    matrices = basis.T @ hamiltonian @ basis + shifts[:, None, None] * (basis.T * tilt @ basis)
    values, vectors = np.linalg.eigh(matrices)
    energies = values[:, :count] + EL * shifts[:, None] ** 2 / 2

    densities = (np.swapaxes(vectors[..., :count], 1, 2) @ basis.T) ** 2
    stretch = phase - shifts[:, None]
    changes = np.broadcast_arrays(junction, EL * stretch**2 / 2, -2 * np.pi * EL * stretch)
    slopes = densities @ np.stack(changes, axis=-1)
    return energies[repeats], slopes[repeats]


def _grid(EJ: float, EL: float, count: int, margin: float, shift: float = 0) -> tuple[Array, Array]:
    """A grid of phases, and 4 n^2 + EL phi^2 / 2 on it (the sinc discrete variable representation).

    The inductor's wide oscillator sets the grid's extent, and a well's narrow one its spacing. The
    extent allows for moving the inductor's centre by `shift` either way.
    """
    reach = 2 * count - 1 + margin
    extent = np.sqrt(reach * np.sqrt(8 / EL) + 2 * EJ / EL) + shift
    highest_charge = np.sqrt(reach * np.sqrt((EJ + EL) / 8)) + margin / _EXACT_MARGIN
    step = np.pi / highest_charge
    half = int(np.ceil(extent / step))
    phase = step * np.arange(-half, half + 1)
    distance = np.arange(1, len(phase))
    charge_squared = toeplitz(np.r_[np.pi**2 / 3, 2 * (-1.0) ** distance / distance**2]) / step**2
    return phase, 4 * charge_squared + np.diag(EL * phase**2 / 2)


@cache
def _table() -> NDArray[np.float32]:
    """log(E - E0) of the excited levels, with a row for each node of the table."""
    # The nodes crowd towards half flux, where a heavy fluxonium's f01 turns sharply.
    offsets = np.linspace(0, 1, _TABLE_SHAPE[2]) ** 2 / 2
    blocks = []
    for EJ in np.exp(np.linspace(LOWER[0], UPPER[0], _TABLE_SHAPE[0])):
        for EL in np.exp(np.linspace(LOWER[1], UPPER[1], _TABLE_SHAPE[1])):
            phase, oscillator = _grid(EJ, EL, HIGHEST_LEVEL + 1, _TABLE_MARGIN)
            junction = EJ * np.cos(phase + 2 * np.pi * offsets[:, None])
            energies = np.linalg.eigvalsh(oscillator + junction[..., None] * np.eye(len(phase)))
            blocks.append(energies[:, 1 : HIGHEST_LEVEL + 1] - energies[:, :1])
    return np.log(np.maximum(np.concatenate(blocks), 1e-9)).astype(np.float32)
