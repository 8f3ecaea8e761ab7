"""Chooses the levels on which given drives act as they do on the whole circuit.

A solve on some levels shows how hard the state is driven towards those left out. To second order
in that coupling, a level j that is left out shifts the state by |<j| s C |psi>|^2 over its
detuning. The sum of those shifts, all taken as positive and integrated over the pulse, bounds the
error of the propagator's qubit block: its *doubt*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.presets import is_as_published
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.truncation import MOST_LEVELS, TOLERABLE_ERROR
from qiskit_lowfreq.solvers.comparison import leakage, phase_aligned_difference
from qiskit_lowfreq.solvers.dyson.native import NativeSolver, paths
from qiskit_lowfreq.solvers.frames import drive_frame_unitaries
from qiskit_lowfreq.solvers.interface import Drives
from qiskit_lowfreq.solvers.playing import Played

# The doubt that is aimed for follows the solver's tolerance, within this range.
_LEAST_AIM = 6e-8
_MOST_AIM = 1e-6
# With this doubt d, an error e moves by 2 d sqrt(e) + d^2, which is within 5% of e plus 2e-9.
TOLERABLE_DOUBT = 1e-5
_FEWEST_LEVELS = 4
_PROBED_SIGNALS = 8
_PROBE_TIMES = 32  # In each Larmor period, for the estimate that needs no solve.
PROBE_PHASES = np.array([0.3, 1.1, 1.9, 2.7 + np.pi])


class Truncation(NamedTuple):
    """A Hamiltonian, and how far the entries of its propagators may be from the circuit's."""

    hamiltonian: Hamiltonian
    doubt: float


def checked_hamiltonian(qubit: Qubit, played: Played, tolerance: float) -> Hamiltonian:
    """The Hamiltonian to solve, with a warning if its results are not those of the circuit."""
    hamiltonian, doubt = truncate(qubit, played.drives, tolerance)
    if doubt > TOLERABLE_DOUBT:
        checks.warn(
            f"this drive reaches past {hamiltonian.levels} levels of the circuit: amplitudes may "
            f"be off by {doubt:.0e}, and a gate error by {doubt**2:.0e} or more; use a gentler or "
            "longer pulse"
        )
    if qubit._circuit is not None and not qubit._untruncated:
        _warn_of_given_levels(hamiltonian, qubit._circuit.hamiltonian, played)
    # Two levels, and the paper's four, are models in their own right and stand for no device.
    if qubit._circuit is None and qubit.levels > 2 and not is_as_published(qubit):
        _warn_of_unknown_levels(hamiltonian, played)
    return hamiltonian


@one_blas_thread()
def truncate(qubit: Qubit, drives: Drives, tolerance: float) -> Truncation:
    """The fewest levels of a whole circuit that these drives need, or the levels as given."""
    if qubit._circuit is None or not qubit._untruncated:
        return Truncation(Hamiltonian.direct(qubit.energies, qubit.drive_matrix), 0.0)
    return _truncate(qubit._circuit.hamiltonian, drives, tolerance)


def _truncate(whole: Hamiltonian, drives: Drives, tolerance: float) -> Truncation:
    aim = float(np.clip(tolerance / 2, _LEAST_AIM, _MOST_AIM))
    probe = drives.subset(*_probed(drives))
    most = min(MOST_LEVELS, whole.levels)

    # The undriven qubit states give a lower estimate, which spares the solves on too few levels.
    count = round(_PROBE_TIMES * (1 + drives.frequency * drives.duration))
    times = np.linspace(0, drives.duration, count)
    power = _power(whole, probe, times)
    for levels in [*range(_FEWEST_LEVELS, most, 2), most]:
        undriven = np.eye(levels, 2, dtype=complex)[None, None]
        if levels < most and _doubt(whole, probe, power, undriven) > aim:
            continue
        hamiltonian = whole.truncated(levels)
        step_ends, states = paths(hamiltonian, probe, tolerance)
        doubt = _doubt(whole, probe, _power(whole, probe, step_ends), states[:, 1:])
        if doubt <= aim:
            break
    return Truncation(hamiltonian, doubt)


def _probed(drives: Drives) -> tuple[list[int], slice]:
    """Some rows and columns of a batch that stand for all of it, the strongest signal included."""
    signals, phases = drives.phases.shape
    rows = set(np.linspace(0, signals - 1, _PROBED_SIGNALS).astype(int).tolist())
    rows.add(int(np.argmax([signal.peak for signal in drives.signals])))
    return sorted(rows), slice(None, None, max(1, phases // len(PROBE_PHASES)))


def _power(whole: Hamiltonian, drives: Drives, times: Array) -> Array:
    """The integral of s^2 between each two times, in 1/s: (signals * phases, times - 1)."""
    values = 2 * np.pi * drives.values(times).reshape(-1, len(times))
    steps = np.diff(times)
    if whole.in_flux_form:
        return (np.diff(values) / (2 * np.pi * whole.frequency)) ** 2 / steps
    return (values[:, :-1] ** 2 + values[:, 1:] ** 2) / 2 * steps


def _doubt(whole: Hamiltonian, drives: Drives, power: Array, states: ComplexArray) -> float:
    """For `states` of shape (drives, times - 1, kept levels, 2), or one that broadcasts so."""
    kept = states.shape[-2]
    coupling = np.abs(whole.coupling[kept:, :kept])
    gaps = whole.energies[kept:, None] - whole.energies[:kept]
    # On resonance, the pulse's own width takes the place of the detuning.
    detunings = 2 * np.pi * np.maximum(np.abs(gaps - drives.frequency), 1 / drives.duration)
    reach = (coupling / np.sqrt(detunings)) @ np.abs(states)
    shifts = (reach**2).sum(axis=-2)
    doubt = (power[..., None] * shifts).sum(axis=1).max()
    if whole.in_flux_form:
        # A drive that starts or ends with a jump throws population into every level.
        jumps = drives.values(np.array([0.0, drives.duration])) / whole.frequency
        doubt += (jumps**2).sum(axis=-1).max() * (coupling[:, :2] ** 2).sum()
    return float(doubt)


def _warn_of_given_levels(given: Hamiltonian, whole: Hamiltonian, played: Played) -> None:
    probe = _probe(played)
    converged = _truncate(whole, probe.drives, _MOST_AIM).hamiltonian
    error = _error_between(given, converged, probe)
    if error > TOLERABLE_ERROR:
        checks.warn(
            f"a gate is too strong for levels={given.levels}: on the whole circuit it differs by "
            f"an error of {error:.0e}; leave levels out"
        )


def _warn_of_unknown_levels(given: Hamiltonian, played: Played) -> None:
    """With no circuit to compare with, the highest given levels stand in for those above them."""
    # Two are left out, since at half flux each qubit level couples only to every other level.
    fewer = given.truncated(max(2, given.levels - 2))
    error = _error_between(given, fewer, _probe(played))
    if error > TOLERABLE_ERROR:
        checks.warn(
            f"the given levels may be too few: a gate differs by an error of {error:.0e} between "
            f"{fewer.levels} and all {given.levels} of them, and those left out may matter as "
            "much; give more levels, or fit EJ, EC and EL and use Qubit.fluxonium"
        )


def _probe(played: Played) -> Played:
    rows, columns = _probed(played.drives)
    return Played(
        played.drives.subset(rows, columns),
        played.first_phases[rows, columns],
        played.last_phases[rows, columns],
    )


def _error_between(first: Hamiltonian, second: Hamiltonian, probe: Played) -> float:
    """The largest gate error between what the same drives do on two models."""
    one, other = (
        drive_frame_unitaries(NativeSolver(), each, probe, _MOST_AIM, columns=2)
        for each in (first, second)
    )
    # Up to a global phase, a third of the squared distance is the error between the two.
    distances = (np.abs(phase_aligned_difference(one, other)) ** 2).sum(axis=(-1, -2)) / 3
    return min(float(np.max(distances + np.abs(leakage(one) - leakage(other)))), 1.0)
