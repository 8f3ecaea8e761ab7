"""The same evolution through qiskit-dynamics, with no rotating-wave approximation.

Its `DysonSolver` expands one time step once, and then serves every carrier phase and every pulse
of a similar strength. Inside, time is counted in steps.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._compat import import_dynamics
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.interface import Channels, Drives

# Each term costs a product of whole superoperators, so short steps with few terms are cheapest.
STEPS_PER_NATIVE_STEP = 4
_DROPPED = 0.5  # The bound on a term that is left out, against a step's tolerance.
_EXPANSION_SHARE = 0.25  # Of a step's tolerance, for the integrals within a step.
_LEAST_EXPANSION_TOLERANCE = 3e-14

Label = tuple[int, ...]


class DynamicsSolver:
    """qiskit-dynamics' `DysonSolver`, with its `LindbladModel` for T1 and T2."""

    def __init__(self) -> None:
        import_dynamics('solver="dynamics"')

    def unitaries(
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: int
    ) -> ComplexArray:
        """See `Solver.unitaries`."""
        return _solve(hamiltonian, None, drives, np.eye(hamiltonian.levels, columns), tolerance)

    @one_blas_thread()
    def channels(
        self, hamiltonian: Hamiltonian, noise: Noise, drives: Drives, tolerance: float
    ) -> Channels:
        """See `Solver.channels`."""
        stacked = _solve(hamiltonian, noise, drives, np.eye(hamiltonian.levels**2), tolerance)
        channels = packing.pack_channel(packing.restack(stacked))
        unitaries = self.unitaries(hamiltonian, drives, tolerance, hamiltonian.levels)
        decays = np.linalg.solve(packing.unitary_channel(unitaries), channels)
        return Channels(unitaries, decays.astype(float))

    def step_kets(
        self,
        hamiltonian: Hamiltonian,
        drives: Array,
        step: float,
        kets: ComplexArray,
        tolerance: float,
    ) -> ComplexArray:
        """See `Solver.step_kets`."""
        return _evolve_steps(hamiltonian, None, drives, step, kets, tolerance)

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Noise,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """See `Solver.step_densities`."""
        basis = packing.hermitian_basis(hamiltonian.levels)
        stacked = np.einsum("ipd,pjk->dkji", states, basis).reshape(len(drives), len(basis), -1)
        evolved = _evolve_steps(hamiltonian, noise, drives, step, stacked, tolerance)
        # Stacked by columns, a Hermitian matrix reads as its conjugate does by rows.
        states[:] = (evolved.real - evolved.imag).T


@one_blas_thread()
def _evolve_steps(
    hamiltonian: Hamiltonian,
    noise: Noise | None,
    coefficients: Array,
    step: float,
    starts: NDArray[Any],
    tolerance: float,
) -> ComplexArray:
    """Lab-frame evolution under drives that are given step by step.

    Args:
        hamiltonian: The model.
        noise: With None the states are kets, and otherwise column-stacked density matrices.
        coefficients: As from `stepping.project`, but real: (drives, steps, coefficients).
        step: In seconds.
        starts: (drives, dimension, states).
        tolerance: For one step.
    """
    dynamics = import_dynamics('solver="dynamics"')
    steps = coefficients.shape[1]
    # A commutator has twice the norm of its operator.
    norm = hamiltonian.coupling_norm * (1 if noise is None else 2)
    decay = 0.0 if noise is None else 2 * (noise.relaxation + noise.dephasing) * step
    sizes = [*(norm * np.abs(coefficients).max(axis=(0, 1))), decay]
    labels = _labels(sizes, _DROPPED * tolerance)
    local = max(_EXPANSION_SHARE * tolerance, _LEAST_EXPANSION_TOLERANCE)
    solver = _dyson_solver(hamiltonian, noise, step, labels, local)

    def final_state(table: Array, start: NDArray[Any]) -> ComplexArray:
        def drive(times: Array) -> Array:
            index = np.clip(np.floor(times).astype(int), 0, steps - 1)
            shapes = legendre.legvander(2 * (times - index) - 1, table.shape[1] - 1)
            return (shapes * table[index]).sum(axis=-1).reshape(np.shape(times))

        signals = [dynamics.Signal(drive), dynamics.Signal(np.ones_like)]
        return solver.solve(0.0, steps, start.astype(complex), signals).y[-1]

    rotating = np.array([final_state(*pair) for pair in zip(coefficients, starts, strict=True)])
    return np.exp(-1j * steps * _frame(hamiltonian, noise, step))[:, None] * rotating


def _solve(
    hamiltonian: Hamiltonian,
    noise: Noise | None,
    drives: Drives,
    start: Array,
    tolerance: float,
) -> ComplexArray:
    steps = STEPS_PER_NATIVE_STEP * stepping.economic_steps(hamiltonian, drives)
    states = np.tile(start.astype(complex), (drives.phases.size, 1, 1))
    carriers = np.exp(1j * drives.phases)[..., None, None]
    for signals, step, share in stepping.projections(hamiltonian, drives, tolerance, steps):
        coefficients = (signals[:, None] * carriers).real.reshape(-1, *signals.shape[1:])
        step_tolerance = share / signals.shape[1]
        states = _evolve_steps(hamiltonian, noise, coefficients, step, states, step_tolerance)
    return states.reshape(*drives.phases.shape, *start.shape)


def _labels(sizes: list[float], threshold: float) -> tuple[Label, ...]:
    """The products of perturbations whose term can exceed `threshold`, and each one alone."""
    labels: list[Label] = [(index,) for index in range(len(sizes))]
    for label in labels:
        for index in range(label[-1], len(sizes)):
            longer = (*label, index)
            powers = [longer.count(each) for each in range(len(sizes))]
            bound = math.prod(s**p / math.factorial(p) for s, p in zip(sizes, powers, strict=True))
            if bound > threshold:
                labels.append(longer)
    return tuple(labels)


def _frame(hamiltonian: Hamiltonian, noise: Noise | None, step: float) -> Array:
    """How far each component of a state turns in one step, in radians."""
    angles = 2 * np.pi * step * hamiltonian.energies
    return angles if noise is None else (angles - angles[:, None]).ravel()


@lru_cache(maxsize=8)
def _dyson_solver(
    hamiltonian: Hamiltonian,
    noise: Noise | None,
    step: float,
    labels: tuple[Label, ...],
    tolerance: float,
) -> Any:
    """Its perturbations are the drive's Chebyshev coefficients, and last the dissipator."""
    dynamics = import_dynamics('solver="dynamics"')
    drive = -1j * hamiltonian.coupling
    dissipator = np.zeros_like(drive)
    if noise is not None:
        model = dynamics.models.LindbladModel
        jumps = np.sqrt(step) * np.array(noise.collapse_operators() or [dissipator], dtype=complex)
        drive = model(static_hamiltonian=hamiltonian.coupling, vectorized=True).evaluate(0.0)
        dissipator = model(static_dissipators=jumps, vectorized=True).evaluate(0.0)
    return dynamics.DysonSolver(
        operators=np.array([drive, dissipator]),
        rotating_frame=_frame(hamiltonian, noise, step),
        dt=1.0,
        carrier_freqs=[0.0, 0.0],
        chebyshev_orders=[stepping.COEFFICIENTS - 1, 0],
        include_imag=[False, False],
        expansion_labels=[list(label) for label in labels],
        integration_method="DOP853",
        atol=tolerance,
        rtol=tolerance,
    )
