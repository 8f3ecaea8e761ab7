"""The same evolution through qiskit-dynamics, with no rotating-wave approximation.

Its `DysonSolver` expands one time step once, and then serves every carrier phase and every pulse
of a similar strength. Inside, time is counted in steps.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from qiskit_lowfreq._compat import import_dynamics
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Dissipator
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.interface import Channels, Columns, Drives, column_levels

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
        self, hamiltonian: Hamiltonian, drives: Drives, tolerance: float, columns: Columns
    ) -> ComplexArray:
        """The wanted columns of each lab-frame propagator: (signals, phases, levels, columns)."""
        start = np.eye(hamiltonian.levels)[:, column_levels(columns)]
        return _solve(hamiltonian, None, drives, start, tolerance)

    @one_blas_thread()
    def channels(
        self, hamiltonian: Hamiltonian, noise: Dissipator, drives: Drives, tolerance: float
    ) -> Channels:
        """Solve the Lindblad equation for each drive, as a decay and a noise-free propagator."""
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
        """Evolve kets (drives, levels, columns) through equal steps; see `Solver.step_kets`."""
        return _evolve_steps(hamiltonian, None, drives, step, kets, tolerance)

    def step_densities(
        self,
        hamiltonian: Hamiltonian,
        noise: Dissipator,
        drives: Array,
        step: float,
        states: Array,
        tolerance: float,
    ) -> None:
        """Evolve packed density matrices in place through equal steps, with noise.

        The arguments are those of `Solver.step_densities`.
        """
        basis = packing.hermitian_basis(hamiltonian.levels)
        stacked = np.einsum("ipd,pjk->dkji", states, basis).reshape(len(drives), len(basis), -1)
        evolved = _evolve_steps(hamiltonian, noise, drives, step, stacked, tolerance)
        # Stacked by columns, a Hermitian matrix reads as its conjugate does by rows.
        states[:] = (evolved.real - evolved.imag).T


@one_blas_thread()
def _evolve_steps(
    hamiltonian: Hamiltonian,
    noise: Dissipator | None,
    coefficients: Array,
    step: float,
    starts: NDArray[Any],
    tolerance: float,
) -> ComplexArray:
    """Lab-frame evolution under drives that are given step by step.

    Args:
        hamiltonian: The model.
        noise: With None the states are kets, and otherwise column-stacked density matrices.
        coefficients: As from `stepping.project`, but real: (drives, steps, ports * coefficients).
        step: In seconds.
        starts: (drives, dimension, states).
        tolerance: For one step.
    """
    dynamics = import_dynamics('solver="dynamics"')
    steps = coefficients.shape[1]
    by_port = coefficients.reshape(len(coefficients), steps, hamiltonian.ports, -1)
    # A commutator has twice the norm of its operator.
    norms = np.linalg.norm(hamiltonian.couplings, 2, axis=(1, 2)) * (1 if noise is None else 2)
    decay = 0.0 if noise is None else 2 * noise.rate * step
    sizes = [*(norms[:, None] * np.abs(by_port).max(axis=(0, 1))).ravel(), decay]
    labels = _labels(sizes, _DROPPED * tolerance)
    local = max(_EXPANSION_SHARE * tolerance, _LEAST_EXPANSION_TOLERANCE)
    solver = _dyson_solver(hamiltonian, noise, step, labels, local)

    def final_state(table: Array, start: NDArray[Any]) -> ComplexArray:
        ports = [dynamics.Signal(partial(_legendre_series, port)) for port in table.swapaxes(0, 1)]
        signals = [*ports, dynamics.Signal(np.ones_like)]
        return solver.solve(0.0, steps, start.astype(complex), signals).y[-1]

    rotating = np.array([final_state(*pair) for pair in zip(by_port, starts, strict=True)])
    return np.exp(-1j * steps * _frame(hamiltonian, noise, step))[:, None] * rotating


def _legendre_series(table: Array, times: Array) -> Array:
    """One port's drive from its coefficients (steps, coefficients), at times counted in steps."""
    index = np.clip(np.floor(times).astype(int), 0, len(table) - 1)
    shapes = legendre.legvander(2 * (times - index) - 1, table.shape[1] - 1)
    return (shapes * table[index]).sum(axis=-1).reshape(np.shape(times))


def _solve(
    hamiltonian: Hamiltonian,
    noise: Dissipator | None,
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
    """The products of perturbations whose term can exceed `threshold`, and each one alone.

    A term that holds perturbation v to the power p_v is at most prod_v sizes[v]^p_v / p_v!.
    """
    labels: list[Label] = [(index,) for index in range(len(sizes))]
    for label in labels:
        for index in range(label[-1], len(sizes)):
            longer = (*label, index)
            powers = [longer.count(each) for each in range(len(sizes))]
            bound = math.prod(s**p / math.factorial(p) for s, p in zip(sizes, powers, strict=True))
            if bound > threshold:
                labels.append(longer)
    return tuple(labels)


def _frame(hamiltonian: Hamiltonian, noise: Dissipator | None, step: float) -> Array:
    """How far each component of a state turns in one step, in radians."""
    angles = 2 * np.pi * step * hamiltonian.energies
    return angles if noise is None else (angles - angles[:, None]).ravel()


@lru_cache(maxsize=8)
def _dyson_solver(
    hamiltonian: Hamiltonian,
    noise: Dissipator | None,
    step: float,
    labels: tuple[Label, ...],
    tolerance: float,
) -> Any:
    """Its perturbations are each port's Chebyshev coefficients, and last the dissipator."""
    dynamics = import_dynamics('solver="dynamics"')
    ports = hamiltonian.ports
    drives = list(-1j * hamiltonian.couplings)
    dissipator = np.zeros_like(drives[0])
    if noise is not None:
        model = partial(dynamics.models.LindbladModel, vectorized=True)
        jumps = np.sqrt(step) * np.array(noise.collapse_operators() or [dissipator], dtype=complex)
        drives = [model(static_hamiltonian=each).evaluate(0.0) for each in hamiltonian.couplings]
        dissipator = model(static_dissipators=jumps).evaluate(0.0)
    return dynamics.DysonSolver(
        operators=np.array([*drives, dissipator]),
        rotating_frame=_frame(hamiltonian, noise, step),
        dt=1.0,
        carrier_freqs=[0.0] * (ports + 1),
        chebyshev_orders=[stepping.COEFFICIENTS - 1] * ports + [0],
        include_imag=[False] * (ports + 1),
        expansion_labels=[list(label) for label in labels],
        integration_method="DOP853",
        atol=tolerance,
        rtol=tolerance,
    )
