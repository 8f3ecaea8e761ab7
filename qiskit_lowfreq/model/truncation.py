"""Chooses how many levels of an untruncated model to keep.

`choose_levels` is the only search over levels. What differs between its uses is the probe, which
estimates the truncation error of a candidate:

- `slow_drive_error`, here, needs no time evolution. It sets the levels that a `Qubit` shows.
- `solvers/convergence.py` bounds the error of given pulses by perturbation theory.
- `solvers/convergence.py` can also solve a gate again on more levels. That serves several ports,
  and the waveforms of `solvers/line/resolution.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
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


class Truncation(NamedTuple):
    """A Hamiltonian on the levels that are kept, and the estimate of its truncation error."""

    hamiltonian: Hamiltonian
    error: float


def choose_levels(
    hamiltonian: Hamiltonian,
    probe: Callable[[Hamiltonian], float],
    tolerance: float,
    fewest: int,
    most: int = MOST_LEVELS,
) -> Truncation:
    """Truncate a Hamiltonian to the fewest levels on which a probe finds it converged.

    Levels are added as many at a time as there are computational states, since at half flux each of
    those couples to upper levels of its own.

    Args:
        hamiltonian: On all the levels that are known.
        probe: Estimates the truncation error of a candidate. It is called with ascending levels.
        tolerance: The largest error to accept, in the probe's own measure.
        fewest: The number of levels to try first.
        most: The number at which to give up.

    Returns:
        The first candidate within the tolerance, or else the largest, with its error estimate.
    """
    most = min(most, hamiltonian.levels)
    for levels in [*range(fewest, most, hamiltonian.states), most]:
        candidate = hamiltonian.truncated(levels)
        error = probe(candidate)
        if error <= tolerance:
            break
    return Truncation(candidate, error)


def checked_levels(levels: int | None) -> int | None:
    """The `levels` argument, checked before any diagonalisation."""
    return None if levels is None else checks.integer("levels", levels, 2, MOST_LEVELS)


def shown_levels(circuit: UntruncatedModel) -> int:
    """The number of levels that a qubit's `energies` and `drive_matrix` show.

    They are enough for other programs to simulate short gates without the flux form.
    """
    duration = default_duration(circuit.energies[1]) / 2

    def probe(candidate: Hamiltonian) -> float:
        return slow_drive_error(circuit, candidate.levels, duration)

    direct = Hamiltonian.direct(circuit.energies, circuit.drive_matrix)
    return choose_levels(direct, probe, _SHOWN_ERROR, _FEWEST_SHOWN).hamiltonian.levels


def warn_if_too_few(circuit: UntruncatedModel, levels: int) -> None:
    """Warn if the levels that a user gives cannot carry even the default gates."""
    energies = circuit.energies
    error = slow_drive_error(circuit, levels, default_duration(energies[1]))
    if error > _GIVEN_ERROR:
        checks.warn(
            f"levels={levels} is not converged: {EXTRA_LEVELS} more move the default X gate's "
            f"error by about {error:.0e}; leave levels out to get the untruncated model"
        )
    # A weakly anharmonic ladder is climbed resonantly, which a slow drive does not show.
    elif levels < 4 and energies[2] < 3 * energies[1]:
        checks.warn(f"levels={levels} is not converged for a weakly anharmonic qubit; keep 6")


@one_blas_thread()
def slow_drive_error(circuit: UntruncatedModel, levels: int, length: float) -> float:
    """The gate error, on four more levels, of an X of `length` seconds that is perfect on `levels`.

    The two lowest levels follow a slow drive D adiabatically, so they see an effective 2 x 2
    Hamiltonian h(D). Leaving out upper levels changes h. That change, integrated over an ideal X
    gate (the first Magnus term), is the stray rotation whose error is returned.
    """
    energies = circuit.energies
    matrix = circuit.drive_matrix
    # A sin^2 pulse that turns by pi has a peak of 1 / length, in Hz.
    drives = np.linspace(-1, 1, 2 * _DRIVE_POINTS + 1) / length
    small, large = (
        _adiabatic_hamiltonian(energies[:count], matrix[:count, :count], drives)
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


def _adiabatic_hamiltonian(energies: Array, matrix: NDArray[Any], drives: Array) -> ComplexArray:
    """h(D) in Hz, in the basis that parallel transport carries out from D = 0: (drives, 2, 2)."""
    values, vectors = np.linalg.eigh(np.diag(energies) + drives[:, None, None] * matrix)
    result = np.empty((len(drives), 2, 2), dtype=complex)
    for outwards in (range(_DRIVE_POINTS, len(drives)), range(_DRIVE_POINTS, -1, -1)):
        basis = np.eye(len(energies), 2)
        for index in outwards:
            lowest = vectors[index, :, :2]
            # Of all bases for these two levels, take the nearest to the last: a polar factor.
            left, _, right = np.linalg.svd(lowest.conj().T @ basis)
            rotation = left @ right
            basis = lowest @ rotation
            result[index] = (rotation.conj().T * values[index, :2]) @ rotation
    return result
