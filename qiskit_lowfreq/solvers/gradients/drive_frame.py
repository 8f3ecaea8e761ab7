"""The derivatives of drive-frame propagators, for any signals on any ports.

This is the counterpart of `frames.drive_frame_unitaries`. The caller says how some parameters move
the signals and the frame, and gets back how they move the propagators.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.frames import changes_of_form, frame_rotations
from qiskit_lowfreq.solvers.gradients.dyson import sweep
from qiskit_lowfreq.solvers.playing import Played


class Tangents(NamedTuple):
    """The derivatives of a `Played` by some parameters.

    Attributes:
        signals: Maps an array of times to the derivatives of the complex signals in Hz, of shape
            (signals, parameters, *times.shape), with an axis of ports before the times if there
            are several.
        first_phases: The derivatives of the frame's phases before the gate, of shape (signals,
            parameters, qubits).
        last_phases: The derivatives of the frame's phases after the gate, of the same shape.
    """

    signals: Callable[[Array], ComplexArray]
    first_phases: Array
    last_phases: Array


class Gradient(NamedTuple):
    """What the qubit states become under a batch of drives, up to a global phase.

    Attributes:
        columns: The propagators' columns for the qubit states, of shape (drives, levels, qubit
            states).
        derivatives: Their derivatives, of shape (drives, parameters, levels, qubit states).
    """

    columns: ComplexArray
    derivatives: ComplexArray


def drive_frame_gradient(
    hamiltonian: Hamiltonian, played: Played, tangents: Tangents, tolerance: float
) -> Gradient:
    """The propagators of each signal at each of its carrier phases, with their derivatives.

    The drives of the result run over the signals, and for each over its phases.
    """
    drives = played.drives
    unitaries = entering_states(hamiltonian, played)
    ends = changes_of_form(hamiltonian, drives)
    if ends is not None:
        unitaries = ends[0].reshape(unitaries.shape) @ unitaries
    start = unitaries

    generators = np.zeros((), dtype=complex)
    clock = 0.0
    sampled = []
    steps = stepping.economic_steps(hamiltonian, drives)
    for signals, step, share in stepping.projections(hamiltonian, drives, tolerance, steps):
        edges = clock + step * np.arange(signals.shape[1] + 1)
        times, transform = stepping.step_nodes(hamiltonian, edges)
        moves = tangents.signals(times)
        sampled.append(moves)
        by_port = moves.reshape(*moves.shape[:2], hamiltonian.ports, *times.shape) @ transform
        moved = by_port.swapaxes(2, 3).reshape(*moves.shape[:2], *signals.shape[1:])
        real, real_moves = (at_phases(each, drives.phases) for each in (signals, moved))
        unitaries, of_run = sweep(hamiltonian, step, real, real_moves, unitaries, share)
        generators = generators + of_run
        clock = edges[-1]

    if hamiltonian.in_flux_form:
        # The changes of form, exp(i D C / w01) at the start and its inverse at the end, are two
        # more steps. They have generators even where D is zero. This form's nodes include the ends.
        at_ends = np.stack([sampled[0][..., 0, 0], sampled[-1][..., -1, -1]], axis=-1)
        jumps = at_phases(at_ends, drives.phases)
        angles = jumps * [-1, 1] / hamiltonian.frequency
        both = np.stack([start, unitaries], axis=1)[:, None]
        coupled = hamiltonian.couplings[:, None] @ both[..., : len(hamiltonian.qubit_states)]
        seen = both.conj().swapaxes(-1, -2) @ coupled  # By drive, port and end.
        ports_and_ends = 2 * hamiltonian.ports
        of_ends = angles.reshape(len(seen), -1, ports_and_ends) @ seen.reshape(
            len(seen), ports_and_ends, -1
        )
        generators = generators + of_ends.reshape(generators.shape)
    if ends is not None:
        unitaries = ends[1].reshape(unitaries.shape) @ unitaries
    return in_drive_frame(hamiltonian, played, tangents, unitaries, generators)


def at_phases(signals: ComplexArray, phases: Array) -> Array:
    """Re[z exp(i phase)] for z (signals, ...) and phases (signals, phases): (drives, ...)."""
    # That is the dot product of z with exp(-i phase), each as a pair of real numbers.
    weights = np.exp(-1j * phases)[..., None].view(float)
    parts = np.ascontiguousarray(signals).view(float).reshape(len(signals), -1, 2)
    return (weights @ parts.swapaxes(1, 2)).reshape(phases.size, *signals.shape[1:])


def entering_states(hamiltonian: Hamiltonian, played: Played) -> ComplexArray:
    """The frame's basis in the lab at the start, with the qubit states as its first columns."""
    levels = hamiltonian.levels
    others = [level for level in range(levels) if level not in hamiltonian.qubit_states]
    entering = frame_rotations(hamiltonian, played)[0].reshape(-1, levels, 1)
    return entering * np.eye(levels)[:, [*hamiltonian.qubit_states, *others]]


def in_drive_frame(
    hamiltonian: Hamiltonian,
    played: Played,
    tangents: Tangents,
    evolved: ComplexArray,
    generators: ComplexArray,
) -> Gradient:
    """The `Gradient` of a batch of gates in the drive frame, from a lab-frame sweep.

    `evolved` holds the `entering_states` as `sweep` left them, and `generators` their generators.
    """
    qubit_states = list(hamiltonian.qubit_states)
    leaving = frame_rotations(hamiltonian, played)[1].reshape(len(evolved), -1, 1)
    unitaries = leaving * evolved
    columns = unitaries[..., : len(qubit_states)]
    # The frame multiplies entry (j, k) by exp(i last . n_j - i first . n_k).
    by_row = tangents.last_phases @ hamiltonian.excitations
    by_column = tangents.first_phases @ hamiltonian.excitations[:, qubit_states]
    turns = by_row[..., None] - by_column[..., None, :]
    turns = np.repeat(turns, played.drives.phases.shape[1], axis=0)
    by_drive = unitaries[:, None] @ generators
    return Gradient(columns, 1j * (turns * columns[:, None] - by_drive))
