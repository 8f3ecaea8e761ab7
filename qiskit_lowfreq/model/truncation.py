"""How many levels a qubit's `energies` and `drive_matrix` need.

A slow drive D drags the two lowest levels along with it, so they see a 2 x 2 Hamiltonian h(D).
Leaving out upper levels changes h, and that change, integrated over an ideal X gate, gives the
gate error that the truncation costs. No time evolution is needed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.model.untruncated import UntruncatedModel

MOST_LEVELS = 24
EXTRA_LEVELS = 4
TOLERABLE_ERROR = 3e-7  # Between a gate on the model that a user gives and on the device.
_FEWEST_SHOWN = 8
_SHOWN_ERROR = 2e-9  # Of an X of half the default length, on the levels that a circuit shows.
_GIVEN_ERROR = 1e-6  # Of the default X, on levels that the user gives.
_DRIVE_POINTS = 24
_CARRIER_PHASES = np.arange(4) * np.pi / 2
_PHASE_OFFSET = 0.3  # Radians; any value that keeps those phases off the axes.


def checked_levels(levels: int | None) -> int | None:
    """The `levels` argument, checked before any diagonalisation."""
    return None if levels is None else checks.integer("levels", levels, 2, MOST_LEVELS)


def shown_levels(circuit: UntruncatedModel) -> int:
    """Enough levels for other tools to play short gates on, without the flux form."""
    most = min(MOST_LEVELS, len(circuit.energies))
    length = default_duration(circuit.energies[1]) / 2
    for levels in range(_FEWEST_SHOWN, most, 2):
        if truncation_error(circuit, levels, length) < _SHOWN_ERROR:
            return levels
    return most


def warn_if_too_few(circuit: UntruncatedModel, levels: int) -> None:
    """Warn if the levels that a user gives cannot carry even the default gates."""
    energies = circuit.energies
    error = truncation_error(circuit, levels, default_duration(energies[1]))
    if error > _GIVEN_ERROR:
        checks.warn(
            f"levels={levels} is not converged: {EXTRA_LEVELS} more move the default X gate's "
            f"error by about {error:.0e}; leave levels out to get the whole circuit"
        )
    # A weakly anharmonic ladder is climbed resonantly, which a slow drive does not show.
    elif levels < 4 and energies[2] < 3 * energies[1]:
        checks.warn(f"levels={levels} is not converged for a weakly anharmonic qubit; keep 6")


@one_blas_thread()
def truncation_error(circuit: UntruncatedModel, levels: int, length: float) -> float:
    """The estimated error, on four more levels, of an X of `length` that is perfect on `levels`."""
    energies = circuit.energies
    matrix = circuit.drive_matrix
    # A sin^2 pulse that turns by pi has a peak of 1 / length, in Hz.
    drives = np.linspace(-1, 1, 2 * _DRIVE_POINTS + 1) / length
    small, large = (
        _dragged_hamiltonian(energies[:count], matrix[:count, :count], drives)
        for count in (levels, levels + EXTRA_LEVELS)
    )
    fractions = np.linspace(0, 1, 100 + int(16 * energies[1] * length))[:, None]
    carrier = 2 * np.pi * energies[1] * length * fractions + _CARRIER_PHASES + _PHASE_OFFSET
    signal = np.sin(np.pi * fractions) ** 2 * np.cos(carrier) / length
    change = CubicSpline(drives, large - small)(signal)

    # The change as a Bloch vector, seen from the frame that turns with the carrier and the gate.
    transverse = change[..., 1, 0] * np.exp(1j * carrier)
    axial = (change[..., 0, 0] - change[..., 1, 1]).real / 2
    gate_angle = np.pi * fractions - np.sin(2 * np.pi * fractions) / 2
    across_axis = (transverse.imag + 1j * axial) * np.exp(-1j * gate_angle)
    squared = transverse.real.mean(axis=0) ** 2 + np.abs(across_axis.mean(axis=0)) ** 2
    # A small stray rotation exp(-i m . sigma) has a gate error of 2 |m|^2 / 3.
    return float(2 / 3 * (2 * np.pi * length) ** 2 * squared.mean())


def _dragged_hamiltonian(energies: Array, matrix: NDArray[Any], drives: Array) -> ComplexArray:
    """h(D) in Hz, in the basis that is carried out from D = 0 without twisting."""
    values, vectors = np.linalg.eigh(np.diag(energies) + drives[:, None, None] * matrix)
    result = np.empty((len(drives), 2, 2), dtype=complex)
    for path in (range(_DRIVE_POINTS, len(drives)), range(_DRIVE_POINTS, -1, -1)):
        basis = np.eye(len(energies), 2)
        for index in path:
            lowest = vectors[index, :, :2]
            # Of all bases for these two levels, take the nearest to the last: a polar factor.
            left, _, right = np.linalg.svd(lowest.conj().T @ basis)
            rotation = left @ right
            basis = lowest @ rotation
            result[index] = (rotation.conj().T * values[index, :2]) @ rotation
    return result
