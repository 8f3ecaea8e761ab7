"""Takes a solver's lab-frame results to the drive frame, in the device's own form and gauge.

    U = V(T) U_lab V(0)^+,    V(t) = exp(i sum_q c_q(t) n_q)

Here c_q is the carrier phase of qubit q, and n_q its level; see `Hamiltonian.excitations`. The
first and last phases of a `Played` turn all qubits' frames alike, unless they have a last axis with
one phase for each qubit.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.interface import Channels, Columns, Drives, Solver, column_levels
from qiskit_lowfreq.solvers.playing import Played

_SILENT = 1e-13  # A drive this far below the qubit frequency is the rounding residue of zero.
_NODES = 16  # Of the quadrature rule, on a panel of at most half a carrier period.
_FEWEST_PANELS = 64


def drive_frame_unitaries(
    solver: Solver,
    hamiltonian: Hamiltonian,
    played: Played,
    tolerance: float,
    columns: Columns | None = None,
) -> ComplexArray:
    """The wanted columns of U, or all of them, without the global phase of `shift_phases`.

    Returns:
        An array of shape (signals, phases, levels, columns).
    """
    columns = columns or hamiltonian.levels
    starts = column_levels(columns)
    changes = changes_of_form(hamiltonian, played.drives)
    if changes is None:
        lab = solver.unitaries(hamiltonian, played.drives, tolerance, columns)
    else:
        into_flux_form, out_of_flux_form = changes
        lab = solver.unitaries(hamiltonian, played.drives, tolerance, hamiltonian.levels)
        lab = out_of_flux_form @ lab @ into_flux_form[..., starts]
    entering, leaving = frame_rotations(hamiltonian, played)
    return leaving[..., None] * lab * entering[..., None, starts]


def drive_frame_channels(
    solver: Solver, hamiltonian: Hamiltonian, noise: Dissipator, played: Played, tolerance: float
) -> Channels:
    """The Lindblad evolution in the drive frame, with leading axes (signals, phases)."""
    identity = np.eye(hamiltonian.levels)
    entering, leaving = (
        part[..., None] * identity for part in frame_rotations(hamiltonian, played)
    )
    if (changes := changes_of_form(hamiltonian, played.drives)) is not None:
        into_flux_form, out_of_flux_form = changes
        entering = into_flux_form @ entering
        leaving = leaving @ out_of_flux_form
    unitaries, decays = solver.channels(hamiltonian, noise, played.drives, tolerance)
    # A packed unitary channel is orthogonal, so its transpose undoes it.
    entering_channel = packing.unitary_channel(entering)
    decays = entering_channel.swapaxes(-1, -2) @ decays @ entering_channel
    return Channels(leaving @ unitaries @ entering, decays)


def shift_phases(hamiltonian: Hamiltonian, drives: Drives) -> Array:
    """The global phase shift * integral D^2 dt that the flux form leaves out: (signals, phases)."""
    if not hamiltonian.shift:
        return np.zeros(drives.phases.shape)
    panels = max(_FEWEST_PANELS, math.ceil(2 * drives.frequency * drives.duration))
    edges = np.union1d(np.linspace(0, drives.duration, panels + 1), drives.edges)
    nodes, transform = stepping.gauss_transform(_NODES)
    widths = np.diff(edges)[:, None]
    times = (edges[:-1, None] + widths * nodes).ravel()
    weights = (widths * transform[:, 0]).ravel()
    signals = 2 * np.pi * np.array([signal(times) for signal in drives.signals])
    # Re[z exp(i phase)]^2 is a steady part, and one that turns with twice the phase.
    steady = np.abs(signals) ** 2 @ weights
    turning = (signals**2 @ weights)[:, None] * np.exp(2j * drives.phases)
    return hamiltonian.shift * (steady[:, None] + turning.real) / 2


def frame_rotations(hamiltonian: Hamiltonian, played: Played) -> tuple[ComplexArray, ComplexArray]:
    """The diagonals of g^+ V(0)^+ and V(T) g, of shape (signals, phases, levels)."""
    entering = frame_factors(hamiltonian, np.atleast_3d(played.first_phases)).conj()
    return entering, frame_factors(hamiltonian, np.atleast_3d(played.last_phases))


def frame_factors(hamiltonian: Hamiltonian, phases: Array) -> ComplexArray:
    """The diagonal of V g, which leads from a solver's lab frame to the logical one: (..., levels).

    `phases` has a last axis with each qubit's carrier phase, or with one for all of them.
    """
    return hamiltonian.gauge * frame_turns(hamiltonian, phases)


def frame_turns(hamiltonian: Hamiltonian, phases: Array) -> ComplexArray:
    """The diagonal of V alone, for phases as in `frame_factors`."""
    for_each = np.broadcast_to(phases, (*phases.shape[:-1], len(hamiltonian.excitations)))
    return np.exp(1j * (for_each @ hamiltonian.excitations))


def changes_of_form(
    hamiltonian: Hamiltonian, drives: Drives
) -> tuple[ComplexArray, ComplexArray] | None:
    """The matrices that change into the flux form at the drives' start, and out at their end.

    It returns None if the Hamiltonian is not in the flux form, or the drives are 0 at both ends.
    """
    if not hamiltonian.in_flux_form:
        return None
    ends = drives.values(np.array([0.0, drives.duration]))
    if np.abs(ends).max() < _SILENT * hamiltonian.frequency:
        return None
    return hamiltonian.change_of_form(ends[..., 0]), hamiltonian.change_of_form(-ends[..., 1])
