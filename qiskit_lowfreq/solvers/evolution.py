"""A pulse's propagators and channels on a perfect wire, in the drive frame, from any solver.

This module also holds the table of solvers. For a gate through a line, see `Propagator`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator, Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.convergence import checked_hamiltonian
from qiskit_lowfreq.solvers.dynamics import DynamicsSolver
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.frames import drive_frame_channels, drive_frame_unitaries, shift_phases
from qiskit_lowfreq.solvers.interface import Solver
from qiskit_lowfreq.solvers.playing import Played, play

SOLVERS: dict[str, Callable[[], Solver]] = {"native": NativeSolver, "dynamics": DynamicsSolver}


def get_solver(name: str) -> Solver:
    """The `Solver` that `SOLVERS` lists under this name, such as "native"."""
    return SOLVERS[checks.choice("solver", name, SOLVERS)]()


def checked_tolerance(tolerance: float) -> float:
    """A tolerance that double precision can meet."""
    return checks.between("tolerance", tolerance, 1e-11, 1e-2)


@one_blas_thread()
def propagators(
    qubit: Qubit,
    pulse: AnyPulse,
    carrier_phases: ArrayLike,
    solver: str = "native",
    *,
    tolerance: float = 1e-6,
    frame_frequency: float | None = None,
) -> ComplexArray:
    r"""The pulse's propagator in the drive frame at each carrier phase, without decoherence.

    .. math::

        U = V(T)\, U_\mathrm{lab}\, V(0)^\dagger,
        \qquad V(t) = \exp\left(i c(t) \sum_j j\, |j\rangle\langle j|\right)

    Here c(t) is the carrier's phase, as in `Pulse`. This is the frame of Eqs. (4) and (17) of the
    paper. A phase-resolved pulse is resolved at each phase, and its virtual Zs are included.

    For an untruncated model, the qubit block is converged in the number of levels, to the tolerance
    or to 6e-8, whichever is larger. Only the levels that this needs are driven, and any above them
    just idle. To follow a leaked state, give the qubit a number of `levels`.

    Args:
        qubit: The model.
        pulse: The pulse.
        carrier_phases: Values of c(0), in radians.
        solver: "native" or "dynamics".
        tolerance: The solver's largest error in any entry, down to 1e-11.
        frame_frequency: The frequency in Hz that detunings count from; the qubit's by default.

    Returns:
        An array of shape (phases, qubit.levels, qubit.levels).

    Example:
        >>> lf.propagators(lf.Qubit.two_level(80e6), lf.Pulse(25e-9, 40e6), [0.0, 0.5]).shape
        (2, 2, 2)
    """
    hamiltonian, played = _prepare(qubit, pulse, carrier_phases, frame_frequency, tolerance)
    driven = drive_frame_unitaries(get_solver(solver), hamiltonian, played, tolerance)
    driven *= np.exp(1j * shift_phases(hamiltonian, played.drives))[..., None, None]
    driven = driven.reshape(-1, hamiltonian.levels, hamiltonian.levels)
    if hamiltonian.levels >= qubit.levels:
        return driven[:, : qubit.levels, : qubit.levels]

    unitaries = np.zeros((len(driven), qubit.levels, qubit.levels), dtype=complex)
    unitaries[:, : hamiltonian.levels, : hamiltonian.levels] = driven
    idle = np.arange(hamiltonian.levels, qubit.levels)
    frame_phases = np.outer(played.last_phases - played.first_phases, idle)
    own_phases = 2 * np.pi * qubit.energies[idle] * pulse.duration
    unitaries[:, idle, idle] = np.exp(1j * (frame_phases - own_phases))
    return unitaries


def batch_columns(hamiltonian: Hamiltonian, played: Played, tolerance: float) -> ComplexArray:
    """The computational states' images, up to a global phase: (signals, phases, levels, states)."""
    return drive_frame_unitaries(NativeSolver(), hamiltonian, played, tolerance, hamiltonian.states)


@one_blas_thread()
def packed_channels(
    qubit: Qubit,
    pulse: AnyPulse,
    carrier_phases: ArrayLike,
    solver: str = "native",
    *,
    tolerance: float = 1e-6,
    frame_frequency: float | None = None,
) -> Array:
    """A pulse's channel with T1 and T2, at each carrier phase.

    The arguments are those of `propagators`. The channels are packed and act on the solved levels,
    so the shape is (phases, levels^2, levels^2).
    """
    hamiltonian, played = _prepare(qubit, pulse, carrier_phases, frame_frequency, tolerance)
    noise = Noise.of(qubit, hamiltonian, pulse.duration)
    return batch_channels(hamiltonian, noise, played, tolerance, solver)


def batch_channels(
    hamiltonian: Hamiltonian,
    noise: Dissipator,
    played: Played,
    tolerance: float,
    solver: str = "native",
) -> Array:
    """Packed channels on levels that are already chosen: (signals * phases, levels^2, levels^2)."""
    unitaries, decays = drive_frame_channels(
        get_solver(solver), hamiltonian, noise, played, tolerance
    )
    return (packing.unitary_channel(unitaries) @ decays).reshape(-1, *decays.shape[2:])


def _prepare(
    qubit: Qubit,
    pulse: AnyPulse,
    carrier_phases: ArrayLike,
    frame_frequency: float | None,
    tolerance: float,
) -> tuple[Hamiltonian, Played]:
    """Check the arguments, and choose the levels."""
    checks.instance("qubit", qubit, Qubit)
    check_pulse("pulse", pulse)
    phases = checks.vector("carrier_phases", carrier_phases)
    frequency = qubit.frequency
    if frame_frequency is not None:
        frequency = checks.frequency("frame_frequency", frame_frequency)
    played = play(pulse, phases, frequency)
    return checked_hamiltonian(qubit, played, checked_tolerance(tolerance)), played
