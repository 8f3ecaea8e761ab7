"""The bare fluxonium that stands for a fitted device at half flux, where its gates are played.

A `Qubit` has no second harmonic and no resonator. So its three energies are moved until it has the
f01 of the whole fit at half flux, and nearly its f02 and f03.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum import departures
from qiskit_lowfreq.model.spectrum.levels import EXTENDED, transition
from qiskit_lowfreq.model.spectrum.points import Points
from qiskit_lowfreq.model.spectrum.solution import Solution

_PAIRS = np.array([(0, 1), (0, 2), (0, 3)])
# What a relative miss of each transition costs, against the same relative move of an energy. The
# three transitions fix one combination of the energies poorly, so the upper two may give way.
_IMPORTANCE = np.array([1e4, 3.0, 3.0])
_LOWEST_F01 = 2 * checks.LOWEST_FREQUENCY / 1e9  # In GHz. A `Qubit` refuses much less.
_MOST_STEPS = 30


class HalfFlux(NamedTuple):
    """A fitted device at half flux.

    Attributes:
        parameters: The five parameters of the bare fluxonium that stands for the device.
        covariance: The covariance matrix of the first three parameters or of all five, as they
            describe the device at half flux.
        frequency: The device's f01, in GHz.
        variance: The variance of `frequency`, in GHz^2.
    """

    parameters: Array
    covariance: Array
    frequency: float
    variance: float


def at_half_flux(solution: Solution, points: Points) -> HalfFlux:
    """The bare fluxonium for a solution, which is the solution itself if that has no departure."""
    unknowns, covariance = solution.unknowns, solution.joint_covariance
    if covariance is None:
        covariance = np.pad(solution.covariance, (0, EXTENDED - points.unknowns))
    here = np.full(len(_PAIRS), unknowns[3])
    wanted = solution.curve(points, _PAIRS, here)
    is_f01 = (solution.pairs == (0, 1)).all(axis=1)
    if not points.span and is_f01.any():
        wanted[0] = points.frequency[is_f01][0]
    wanted[0] = max(wanted[0], _LOWEST_F01)

    # How the three transitions at half flux change with each unknown.
    slopes = transition(unknowns[None, :EXTENDED], points, _PAIRS, here).jacobian[0]
    levels = departures.shifted_levels(unknowns[EXTENDED:])
    slopes = np.hstack([slopes, departures.bumps(np.zeros(len(_PAIRS)), _PAIRS, levels)])
    parameters, relative_slopes = _matched(solution.parameters, wanted, points)

    # The bare parameters follow the solution's, and move further to take up its departure.
    count = points.unknowns
    response = np.eye(count, len(unknowns))
    unmatched = slopes / wanted[:, None] - relative_slopes @ response[:3]
    response[:3] += _inverse(relative_slopes) @ unmatched
    # A bare fluxonium's matrix elements are not quite the device's. The energies' move is taken as
    # the size of that error, less the part that would change f01.
    move = (parameters - solution.parameters)[:count]
    along_f01 = np.pad(relative_slopes[0] / np.linalg.norm(relative_slopes[0]), (0, count - 3))
    move -= along_f01 * (along_f01 @ move)
    bare_covariance = response @ covariance @ response.T + np.outer(move, move)

    variance = float(slopes[0] @ covariance @ slopes[0])
    return HalfFlux(parameters, bare_covariance, float(wanted[0]), variance)


def _matched(start: Array, wanted: Array, points: Points) -> tuple[Array, Array]:
    """The nearest bare parameters that give the `wanted` transitions, by Gauss-Newton steps.

    Returns:
        The parameters, and the derivatives of the transitions' logarithms by the first three.
    """
    parameters = start.copy()
    for _ in range(_MOST_STEPS):
        prediction = transition(parameters[None], points, _PAIRS, np.full(len(_PAIRS), start[3]))
        frequencies = np.maximum(prediction.frequency[0], 1e-12)
        slopes = prediction.jacobian[0, :, :3] / frequencies[:, None]
        moved = (parameters - start)[:3]
        step = _inverse(slopes) @ (np.log(wanted / frequencies) + slopes @ moved) - moved
        if np.abs(step).max() < 1e-6:
            return parameters, slopes
        parameters[:3] += step / max(1, 5 * np.abs(step).max())
    checks.warn("No bare fluxonium was found with the fitted f01, so do not rely on `fit.qubit`.")
    return parameters, slopes


def _inverse(slopes: Array) -> Array:
    """The matrix that takes relative changes of the transitions to moves of the parameters."""
    weighted = slopes.T * _IMPORTANCE**2
    return np.linalg.solve(weighted @ slopes + np.eye(3), weighted)
