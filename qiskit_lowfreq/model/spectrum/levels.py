"""A fluxonium's transition frequencies against bias, with their derivatives by the parameters.

A fit's parameters are the vector

    log(EJ / EC), log(EL / EC), log(EC / GHz), position of half flux, log(flux quanta per position)

where a position is a bias as `Points` scales it. Three more may follow, for a real device: the
junction's cos(2 phi) term as a share of EJ, and the square and cubic terms of the flux against the
position. In units of EC, the levels depend only on the ratios of the energies and on the flux.
`exact_levels` solves for them, and `tabulated_levels` interpolates them roughly, for the search.
scqubits gives no derivatives, and is too slow for some 10,000 spectra.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh, orth, toeplitz

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.points import HIGHEST_LEVEL, Points

# The circuits that a fit considers. The bias may cover from 0.001 to 30 periods.
LOWER = np.array([np.log(0.5), np.log(0.03), np.log(0.1), -np.inf, np.log(1e-3)])
UPPER = np.array([np.log(40.0), np.log(8.0), np.log(10.0), np.inf, np.log(30.0)])

BARE = 5  # The number of parameters of a bare fluxonium whose flux is linear in the bias.
HARMONIC, SQUARE, CUBIC = 5, 6, 7  # The places of the further parameters.
EXTENDED = 8

_TABLE_SHAPE = (17, 14, 21)
# How far the grid reaches beyond the highest level, in half quanta of an oscillator.
_EXACT_MARGIN = 26
_TABLE_MARGIN = 2
_SNAPSHOTS = np.array([-0.95, -0.59, 0, 0.59, 0.95])  # Chebyshev nodes.
_FIRST_NODES = 65  # Of the spline that stands in for the levels at many fluxes.
_SPLINE_TOLERANCE = 1e-6  # In units of EC, before the spline's last refinement.

Levels = Callable[[Array, Array, int], tuple[Array, Array]]


class Prediction(NamedTuple):
    """For each circuit and point: the nearest allowed transition, in GHz, and its derivatives.

    The `offset` is the flux from the nearest half flux, from -0.5 to 0.5.
    """

    frequency: Array
    jacobian: Array
    pair: NDArray[np.intp]
    offset: Array


def exact_levels(ratios: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """The lowest levels in units of EC, and their derivatives.

    The derivatives are exact, by the Hellmann-Feynman theorem: dE/dp = <psi| dH/dp |psi>.

    Args:
        ratios: log(EJ / EC) and log(EL / EC), with shape (circuits, 2). A third column is the
            junction's second harmonic.
        offsets: The distance from half flux, from 0 to 0.5, with shape (circuits, points).
        count: The number of levels.

    Returns:
        The energies, with shape (circuits, points, count), and their derivatives by the two ratios'
        logarithms, by the offset and by the harmonic, along a further axis.
    """
    circuits = np.column_stack([np.exp(ratios[:, :2]), ratios[:, 2:].sum(axis=1)])
    solved = np.array([_solve(*each, count) for each in zip(circuits, offsets, strict=True)])
    return solved[..., 0], solved[..., 1:]


def tabulated_levels(ratios: Array, offsets: Array, count: int) -> tuple[Array, Array]:
    """The lowest levels in units of EC and their derivatives, from a table, to a few percent.

    It interpolates log(E - E0) trilinearly. The arguments and results have the shapes of those of
    `exact_levels`.
    """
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
    """The transition nearest to each point, and its derivatives, for each of several circuits.

    `parameters` has the shape (circuits, 5), or (circuits, 8) with the departures from a bare
    fluxonium. `levels` is `exact_levels` or `tabulated_levels`.
    """
    is_extended = parameters.shape[1] == EXTENDED
    EC = np.exp(parameters[:, 2:3])
    rate = np.exp(parameters[:, 4:5])
    distance = points.position - parameters[:, 3:4]
    flux, flux_slope = rate * distance, rate
    if is_extended:
        square, cubic = parameters[:, [SQUARE]], parameters[:, [CUBIC]]
        flux = flux * (1 + square * distance + cubic * distance**2)
        flux_slope = rate * (1 + 2 * square * distance + 3 * cubic * distance**2)
    folded = flux - np.round(flux)
    ratios = parameters[:, [0, 1, HARMONIC] if is_extended else [0, 1]]
    energies, slopes = levels(ratios, np.abs(folded), int(points.pairs.max()) + 1)

    rows = np.arange(len(points))
    ends = energies[:, rows[:, None, None], points.pairs]
    choices = EC[..., None] * (ends[..., 1] - ends[..., 0])
    nearest = np.abs(choices - points.frequency[:, None]).argmin(axis=-1)
    circuits = np.arange(len(parameters))[:, None]
    frequency = choices[circuits, rows, nearest]
    pair = points.pairs[rows, nearest]

    change = slopes[circuits, rows, pair[..., 1]] - slopes[circuits, rows, pair[..., 0]]
    by_EJ, by_EL, by_offset, *by_harmonic = EC * np.moveaxis(change, -1, 0)
    by_flux = by_offset * np.sign(folded)
    columns = [by_EJ, by_EL, frequency, -by_flux * flux_slope, by_flux * flux]
    if is_extended:
        columns += [*by_harmonic, by_flux * rate * distance**2, by_flux * rate * distance**3]
    else:
        columns = columns[: points.unknowns]
    return Prediction(frequency, np.stack(columns, axis=-1), pair, folded)


def transition(parameters: Array, points: Points, pair: Any, positions: Array) -> Prediction:
    """Each circuit's transition `pair`, or one for each position, on the bias axis of `points`."""
    count = len(positions)
    ones = np.ones(count)
    pairs = np.broadcast_to(pair, (count, 2))[:, None]
    probes = Points(positions, ones, ones, pairs, ones > 0, 0, points.span, None, False)
    return predict(parameters, probes)


def centred(parameters: Array) -> Array:
    """The same circuits, each described by the half flux nearest to the middle of the data."""
    moved = parameters.copy()
    period = np.exp(-parameters[..., 4])
    moved[..., 3] -= period * np.round(parameters[..., 3] / period)
    return moved


def _solve(circuit: Array, offsets: Array, count: int) -> Array:
    """`exact_levels` for one circuit, by the reduced-basis method.

    With the change of flux written in the inductor's term, the wells stay in place. The states at a
    few fluxes then span those at all the others, and each point needs only a small matrix.

    Returns:
        Each energy followed by its four derivatives, with shape (points, count, 5).
    """
    EJ, EL, harmonic = circuit
    distinct, repeats = np.unique(offsets, return_inverse=True)
    middle = (distinct[0] + distinct[-1]) / 2
    shifts = 2 * np.pi * (distinct - middle)
    phase, oscillator = _grid(EJ, EL, count, _EXACT_MARGIN, shifts[-1])
    # At half flux, -cos(phi + pi) is cos(phi), whereas -cos(2 phi + 2 pi) keeps its sign.
    by_harmonic = -EJ * np.cos(2 * (phase + 2 * np.pi * middle))
    junction = EJ * np.cos(phase + 2 * np.pi * middle) + harmonic * by_harmonic
    hamiltonian = oscillator + np.diag(junction)

    # EL (phi - shift)^2 / 2 is the inductor's term at no shift, plus a tilt and a constant.
    tilt = -EL * phase
    snapshots = [
        eigh(hamiltonian + np.diag(shift * tilt), subset_by_index=(0, count))[1]
        for shift in np.unique(shifts[-1] * _SNAPSHOTS)
    ]
    basis = orth(np.hstack(snapshots), rcond=1e-6)
    untilted, reduced_tilt = basis.T @ hamiltonian @ basis, basis.T * tilt @ basis

    def solve_at(shifts: Array) -> Array:
        values, vectors = np.linalg.eigh(untilted + shifts[:, None, None] * reduced_tilt)
        energies = values[:, :count] + EL * shifts[:, None] ** 2 / 2
        densities = (np.swapaxes(vectors[..., :count], 1, 2) @ basis.T) ** 2
        stretch = phase - shifts[:, None]
        changes = [junction, EL * stretch**2 / 2, -2 * np.pi * EL * stretch, by_harmonic]
        slopes = densities @ np.stack(np.broadcast_arrays(*changes), axis=-1)
        return np.concatenate([energies[..., None], slopes], axis=-1)

    return _interpolated(solve_at, shifts)[repeats]


def _interpolated(solve_at: Callable[[Array], Array], shifts: Array) -> Array:
    """``solve_at(shifts)`` for ascending shifts, from a spline if they are many.

    Each interval of the spline is halved until its middle has the right energies. That ends at the
    latest when every shift has been solved.
    """
    if len(shifts) < 4 * _FIRST_NODES:
        return solve_at(shifts)
    nodes = np.linspace(shifts[0], shifts[-1], _FIRST_NODES)
    values = solve_at(nodes)
    middles = (nodes[1:] + nodes[:-1]) / 2
    step = nodes[1] - nodes[0]
    while len(middles):
        if len(nodes) + len(middles) > len(shifts) or step < 1e-9:
            return solve_at(shifts)
        solved = solve_at(middles)
        errors = np.abs(CubicSpline(nodes, values[..., 0])(middles) - solved[..., 0]).max(axis=1)
        nodes, first = np.unique(np.r_[nodes, middles], return_index=True)
        values = np.concatenate([values, solved])[first]
        step /= 2
        rough = middles[errors > _SPLINE_TOLERANCE]
        middles = np.r_[rough - step / 2, rough + step / 2]
    return CubicSpline(nodes, values)(shifts)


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
