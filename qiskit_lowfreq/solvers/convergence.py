"""The levels that pulses need on a perfect wire, and warnings where there are too few.

This is the probe that `model/truncation.py` takes for such pulses. A solve on the kept levels gives
the state psi(t). To second order in the drive s(t) C, a level j that is left out shifts its energy
by |<j| s C |psi>|^2 / detuning_j. The sum of those shifts, all taken as positive and integrated
over the pulse, bounds the truncation error of each entry in the propagator's qubit block.

That bound knows one port, and a pulse's own band. Anything else is solved again on more levels.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.presets import is_as_published
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.truncation import MOST_LEVELS, TOLERABLE_ERROR, Truncation, choose_levels
from qiskit_lowfreq.pulses.gate_definition import GateDefinition
from qiskit_lowfreq.solvers.comparison import distance, leakage, phase_aligned_difference
from qiskit_lowfreq.solvers.dyson.native import NativeSolver, paths
from qiskit_lowfreq.solvers.frames import drive_frame_unitaries
from qiskit_lowfreq.solvers.interface import Drives
from qiskit_lowfreq.solvers.playing import Played, play_gate

# The truncation error that is aimed for follows the solver's tolerance, within this range.
_LEAST_AIM = 6e-8
_MOST_AIM = 1e-6
# An error d in the amplitudes moves a gate error e by 2 d sqrt(e) + d^2. Up to this d, that is
# within 5% of e plus 2e-9.
TOLERABLE_AMPLITUDE_ERROR = 1e-5
_FEWEST_LEVELS = 4
_MOST_COMPARED_LEVELS = 8  # For each computational state, where gates are solved to compare them.
_PROBE_TOLERANCE = 4e-8
_PROBED_SIGNALS = 8
_PROBE_TIMES = 32  # In each Larmor period, for the estimate that needs no solve.
PROBE_PHASES = np.array([0.3, 1.1, 1.9, 2.7 + np.pi])


def checked_hamiltonian(qubit: Qubit, played: Played, tolerance: float) -> Hamiltonian:
    """The Hamiltonian of `truncate`, with a warning if its results may not be the device's."""
    truncation = truncate(qubit, played.drives, tolerance)
    warn_if_truncated(truncation)
    hamiltonian = truncation.hamiltonian
    if qubit._circuit is not None and not qubit._untruncated:
        _warn_of_given_levels(hamiltonian, qubit._circuit.hamiltonian, played)
    # Two levels, and the paper's four, are models in their own right and stand for no device.
    if qubit._circuit is None and qubit.levels > 2 and not is_as_published(qubit):
        _warn_of_unknown_levels(hamiltonian, played)
    return hamiltonian


@one_blas_thread()
def truncate(qubit: Qubit, drives: Drives, tolerance: float) -> Truncation:
    """The fewest levels of an untruncated model that these drives need, or the levels as given.

    Args:
        qubit: The model.
        drives: The signals, of which a few stand for all.
        tolerance: The solver's tolerance. The truncation error is held to half of it, within 6e-8
            to 1e-6.

    Returns:
        The Hamiltonian, and a bound on the error in any entry of its propagators' qubit block.
    """
    cluster = Cluster.alone(qubit)
    full = cluster.hamiltonian
    if cluster.fewest_levels >= full.levels:
        return Truncation(full, 0.0)
    return _truncate(full, drives, tolerance)


def truncate_by_comparison(
    cluster: Cluster,
    solve: Callable[[Hamiltonian], ComplexArray],
    aim: float,
    fewest: int = 0,
    may_skip_levels: bool = True,
) -> Truncation:
    """The fewest levels on which some propagators agree with those on more levels.

    Args:
        cluster: The model. Levels that the user gave are kept as they are.
        solve: Gives the propagators' columns for the computational states, on some levels.
        aim: The change in an amplitude to accept.
        fewest: A number of levels that is known to be needed, from which to start.
        may_skip_levels: Whether the next levels may matter less than those after them, as where a
            DAC's image is resonant with one. The comparison then looks twice as far ahead.

    Returns:
        The Hamiltonian, and the change that the further levels make.
    """
    full = cluster.hamiltonian
    further = cluster.states * (2 if may_skip_levels else 1)

    def probe(candidate: Hamiltonian) -> float:
        columns = solve(candidate)
        if candidate.levels == full.levels:
            return 0.0
        return distance(columns, solve(full.truncated(candidate.levels + further)), cluster.states)

    fewest = max(fewest, cluster.fewest_levels)
    most = max(fewest, _MOST_COMPARED_LEVELS * cluster.states)
    return choose_levels(full, probe, aim, fewest, most)


@lru_cache(maxsize=256)
@one_blas_thread()
def truncate_for_gate(cluster: Cluster, gate: GateDefinition, aim: float) -> Truncation:
    """`truncate_by_comparison` for a gate of fixed pulses, on perfect wires to several ports."""
    return truncate_by_comparison(cluster, lambda each: _solved(cluster, gate, each), aim)


@lru_cache(maxsize=1024)
def _solved(cluster: Cluster, gate: GateDefinition, hamiltonian: Hamiltonian) -> ComplexArray:
    drives = play_gate(cluster, gate, PROBE_PHASES).drives
    return NativeSolver().unitaries(hamiltonian, drives, _PROBE_TOLERANCE, cluster.states)


def warn_if_truncated(truncation: Truncation) -> None:
    """Warn if a truncation's error is too large for results to be trusted."""
    hamiltonian, error = truncation
    if error > TOLERABLE_AMPLITUDE_ERROR:
        checks.warn(
            f"this drive reaches past {hamiltonian.levels} levels of the circuit: amplitudes may "
            f"be off by {error:.0e}, and a gate error by {error**2:.0e} or more; use a gentler or "
            "longer pulse"
        )


def _truncate(full: Hamiltonian, drives: Drives, tolerance: float) -> Truncation:
    aim = float(np.clip(tolerance / 2, _LEAST_AIM, _MOST_AIM))
    drives = drives.subset(*_probed(drives))
    count = round(_PROBE_TIMES * (1 + drives.frequency * drives.duration))
    power = _power(full, drives, np.linspace(0, drives.duration, count))

    def probe(candidate: Hamiltonian) -> float:
        # The undriven qubit states give a lower estimate, which spares solves on too few levels.
        undriven = np.eye(candidate.levels, 2, dtype=complex)[None, None]
        at_least = _error_bound(full, drives, power, undriven)
        if at_least > aim and candidate.levels < MOST_LEVELS:
            return at_least
        step_ends, states = paths(candidate, drives, tolerance)
        return _error_bound(full, drives, _power(full, drives, step_ends), states[:, 1:])

    return choose_levels(full, probe, aim, _FEWEST_LEVELS)


def _probed(drives: Drives) -> tuple[list[int], slice]:
    """Some rows and columns of a batch that stand for all of it, the strongest signal included."""
    signals, phases = drives.phases.shape
    rows = set(np.linspace(0, signals - 1, _PROBED_SIGNALS).astype(int).tolist())
    rows.add(int(np.argmax([signal.peak for signal in drives.signals])))
    return sorted(rows), slice(None, None, max(1, phases // len(PROBE_PHASES)))


def _power(full: Hamiltonian, drives: Drives, times: Array) -> Array:
    """The integral of s^2 between each two times, in 1/s: (signals * phases, times - 1)."""
    values = 2 * np.pi * drives.values(times).reshape(-1, len(times))
    steps = np.diff(times)
    if full.in_flux_form:
        return (np.diff(values) / (2 * np.pi * full.frequency)) ** 2 / steps
    return (values[:, :-1] ** 2 + values[:, 1:] ** 2) / 2 * steps


def _error_bound(full: Hamiltonian, drives: Drives, power: Array, states: ComplexArray) -> float:
    """The module's bound, for `states` that broadcast to (drives, times - 1, kept levels, 2)."""
    kept = states.shape[-2]
    coupling = np.abs(full.coupling[kept:, :kept])
    gaps = full.energies[kept:, None] - full.energies[:kept]
    # On resonance, the pulse's own width takes the place of the detuning.
    detunings = 2 * np.pi * np.maximum(np.abs(gaps - drives.frequency), 1 / drives.duration)
    reach = (coupling / np.sqrt(detunings)) @ np.abs(states)
    shifts = (reach**2).sum(axis=-2)
    bound = (power[..., None] * shifts).sum(axis=1).max()
    if full.in_flux_form:
        # A drive that starts or ends with a jump throws population into every level.
        jumps = drives.values(np.array([0.0, drives.duration])) / full.frequency
        bound += (jumps**2).sum(axis=-1).max() * (coupling[:, :2] ** 2).sum()
    return float(bound)


def _warn_of_given_levels(given: Hamiltonian, full: Hamiltonian, played: Played) -> None:
    """Warn if a gate differs between the levels that the user gave and the untruncated model."""
    probe = _probed_gates(played)
    converged = _truncate(full, probe.drives, _MOST_AIM).hamiltonian
    error = _error_between(given, converged, probe)
    if error > TOLERABLE_ERROR:
        checks.warn(
            f"a gate is too strong for levels={given.levels}: on the untruncated model it differs "
            f"by an error of {error:.0e}; leave levels out"
        )


def _warn_of_unknown_levels(given: Hamiltonian, played: Played) -> None:
    """With no circuit to compare with, the highest given levels stand in for those above them."""
    # Two are left out, since at half flux each qubit level couples only to every other level.
    fewer = given.truncated(max(2, given.levels - 2))
    error = _error_between(given, fewer, _probed_gates(played))
    if error > TOLERABLE_ERROR:
        checks.warn(
            f"the given levels may be too few: a gate differs by an error of {error:.0e} between "
            f"{fewer.levels} and all {given.levels} of them, and those left out may matter as "
            "much; give more levels, or fit EJ, EC and EL and use Qubit.fluxonium"
        )


def _probed_gates(played: Played) -> Played:
    """The gates that `_probed` picks from a batch."""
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
