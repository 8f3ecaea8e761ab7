"""Propagators and channels in the drive frame, from any solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq import _checks
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse, check_pulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dynamics import DynamicsSolver
from qiskit_lowfreq.solvers.native import NativeSolver
from qiskit_lowfreq.solvers.protocol import Drives, Solver

SOLVERS: dict[str, Callable[[], Solver]] = {"native": NativeSolver, "dynamics": DynamicsSolver}


def get_solver(name: str) -> Solver:
    """The solver of this name."""
    return SOLVERS[_checks.choice("solver", name, SOLVERS)]()


def checked_tolerance(tolerance: float) -> float:
    """A tolerance that double precision can meet."""
    return _checks.between("tolerance", tolerance, 1e-11, 1e-2)


def propagators(
    qubit: Qubit,
    pulse: AnyPulse,
    carrier_phases: ArrayLike,
    solver: str = "native",
    *,
    tolerance: float = 1e-6,
    frame_frequency: float | None = None,
) -> NDArray[np.complex128]:
    """The pulse's propagator in the drive frame at each carrier phase, without decoherence.

    U = V(T) U_lab V(0)^+, with V(t) = exp(i c(t) sum_j j |j><j|). A phase-resolved pulse is
    resolved at each phase, and its virtual Zs are included.

    Args:
        qubit: The model.
        pulse: The pulse.
        carrier_phases: Values of c(0), in radians.
        solver: "native" or "dynamics".
        tolerance: The largest error of any entry, down to 1e-11.
        frame_frequency: The frequency in Hz that detunings count from; the qubit's by default.

    Returns:
        An array of shape (phases, levels, levels).

    Example:
        >>> lf.propagators(lf.Qubit.two_level(80e6), lf.Pulse(25e-9, 40e6), [0.0, 0.5]).shape
        (2, 2, 2)
    """
    drives, before, after = _prepare(qubit, pulse, carrier_phases, frame_frequency)
    lab = get_solver(solver).unitaries(qubit, drives, checked_tolerance(tolerance), qubit.levels)
    return _to_drive_frame(lab, drives, before, after).reshape(-1, *lab.shape[2:])


def packed_channels(
    qubit: Qubit,
    pulse: AnyPulse,
    carrier_phases: ArrayLike,
    solver: str = "native",
    *,
    tolerance: float = 1e-6,
    frame_frequency: float | None = None,
) -> NDArray[np.float64]:
    """As `propagators`, with T1 and T2: (phases, levels^2, levels^2). See `packing`."""
    drives, before, after = _prepare(qubit, pulse, carrier_phases, frame_frequency)
    lab = get_solver(solver).channels(qubit, drives, checked_tolerance(tolerance))
    entering, leaving = (
        packing.unitary_channel(frame[..., None] * np.eye(qubit.levels))
        for frame in _frames(qubit.levels, drives, before, after)
    )
    return (leaving @ lab @ entering).reshape(-1, *lab.shape[2:])


def qubit_columns(
    qubit: Qubit,
    pulses: Sequence[Pulse],
    carrier_phases: NDArray[np.float64],
    tolerance: float,
    frame_frequency: float | None = None,
) -> NDArray[np.complex128]:
    """What levels 0 and 1 become, for many pulses of one duration: (pulses, phases, levels, 2).

    `carrier_phases` is either one list for all pulses or one row for each.
    """
    phases = np.broadcast_to(carrier_phases, (len(pulses), carrier_phases.shape[-1]))
    drives = Drives(pulses, phases, frame_frequency or qubit.frequency)
    return _to_drive_frame(NativeSolver().unitaries(qubit, drives, tolerance, 2), drives, 0.0, 0.0)


def resolved_columns(
    qubit: Qubit,
    resolved: Sequence[ResolvedPulse],
    carrier_phases: NDArray[np.float64],
    tolerance: float,
    frame_frequency: float | None = None,
) -> NDArray[np.complex128]:
    """The same for pulses with virtual Zs, each at one phase: (pulses, levels, 2)."""
    drives, before, after = _resolved_drives(
        resolved, carrier_phases, frame_frequency or qubit.frequency
    )
    lab = NativeSolver().unitaries(qubit, drives, tolerance, 2)
    return _to_drive_frame(lab, drives, before, after)[:, 0]


def _prepare(
    qubit: Qubit, pulse: AnyPulse, carrier_phases: ArrayLike, frame_frequency: float | None
) -> tuple[Drives, ArrayLike, ArrayLike]:
    """The drives, and the virtual Zs before and after each."""
    _checks.instance("qubit", qubit, Qubit)
    check_pulse("pulse", pulse)
    phases = _checks.vector("carrier_phases", carrier_phases)
    frequency = qubit.frequency
    if frame_frequency is not None:
        frequency = _checks.frequency("frame_frequency", frame_frequency)
    if isinstance(pulse, Pulse):
        return Drives([pulse], phases[None], frequency), 0.0, 0.0
    return _resolved_drives([pulse.at(phase) for phase in phases], phases, frequency)


def _resolved_drives(
    resolved: Sequence[ResolvedPulse], phases: NDArray[np.float64], frequency: float
) -> tuple[Drives, ArrayLike, ArrayLike]:
    before, after = np.array([(item.z_before, item.z_after) for item in resolved]).T[..., None]
    drives = Drives([item.pulse for item in resolved], phases[:, None] + before, frequency)
    return drives, before, after


def _frames(
    levels: int, drives: Drives, before: ArrayLike, after: ArrayLike
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The diagonals of V(0)^+ and V(T), of shape (pulses, phases, levels)."""
    turned = np.array([[pulse.carrier_advance(drives.frequency)] for pulse in drives.pulses])
    first, last = drives.phases - np.asarray(before), drives.phases + turned + after
    ladder = 1j * np.arange(levels)
    return np.exp(-first[..., None] * ladder), np.exp(last[..., None] * ladder)


def _to_drive_frame(
    lab: NDArray[np.complex128], drives: Drives, before: ArrayLike, after: ArrayLike
) -> NDArray[np.complex128]:
    entering, leaving = _frames(lab.shape[-2], drives, before, after)
    return leaving[..., None] * lab * entering[..., None, : lab.shape[-1]]
