"""The same evolution through qiskit-dynamics, with no rotating-wave approximation."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from qiskit_lowfreq._compat import import_dynamics
from qiskit_lowfreq._progress import progress_bar
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.protocol import Drives

_NANOSECOND = 1e-9  # The unit of time inside, so that the integrator sees numbers near 1.
_QUICK_LEVELS = 4
_SPLINE_POINTS = 4000  # For each carrier period: the spline is then exact to rounding.


class DynamicsSolver:
    """qiskit-dynamics' `Solver`, with SciPy's adaptive DOP853, one drive at a time."""

    def __init__(self) -> None:
        self._dynamics = import_dynamics('solver="dynamics"')

    def unitaries(
        self, qubit: Qubit, drives: Drives, tolerance: float, columns: int
    ) -> NDArray[np.complex128]:
        """See `Solver.unitaries`."""
        return self._solve(qubit, drives, tolerance, np.eye(qubit.levels, columns))

    def channels(self, qubit: Qubit, drives: Drives, tolerance: float) -> NDArray[np.float64]:
        """See `Solver.channels`."""
        if qubit.levels > _QUICK_LEVELS:
            warnings.warn(
                f"with T1 and T2 on {qubit.levels} levels, qiskit-dynamics takes tens of seconds "
                f"for each of {drives.phases.size} carrier phases of each pulse; noise=False, "
                'fewer levels, a larger tolerance or solver="native" are quicker',
                RuntimeWarning,
                stacklevel=2,
            )
        operators = Noise.of(qubit).collapse_operators() or [np.zeros_like(qubit.drive_matrix)]
        dissipators = np.sqrt(_NANOSECOND) * np.array(operators, dtype=complex)
        start = np.eye(qubit.levels**2)
        stacked = self._solve(
            qubit, drives, tolerance, start, static_dissipators=dissipators, vectorized=True
        )
        return packing.pack_channel(packing.restack(stacked))

    def _solve(
        self, qubit: Qubit, drives: Drives, tolerance: float, start: NDArray[Any], **model: Any
    ) -> NDArray[np.complex128]:
        energies = 2 * np.pi * _NANOSECOND * qubit.energies
        solver = self._dynamics.Solver(
            static_hamiltonian=np.diag(energies),
            hamiltonian_operators=[2 * np.pi * _NANOSECOND * qubit.drive_matrix],
            rotating_frame=energies,
            **model,
        )
        end = drives.duration / _NANOSECOND
        # The integrator bounds each step's root-mean-square error; this wants the largest in all.
        local = max(tolerance / 1000, 3e-14)
        times = np.linspace(0, end, int(_SPLINE_POINTS * (1 + drives.frequency * drives.duration)))
        results = np.empty((*drives.phases.shape, *start.shape), dtype=complex)
        bar = progress_bar("qiskit-dynamics", drives.phases.size, None, delay=5)
        for index, pulse in enumerate(drives.pulses):
            # The integrator asks for one time at once, where a spline is far quicker.
            envelope = CubicSpline(
                times, pulse.analytic_signal(times * _NANOSECOND, drives.frequency)
            )
            for column, phase in enumerate(drives.phases[index]):
                results[index, column] = solver.solve(
                    t_span=[0, end],
                    y0=start.astype(complex),
                    signals=[self._dynamics.Signal(envelope, carrier_freq=0.0, phase=phase)],
                    t_eval=[end],
                    method="DOP853",
                    atol=local,
                    rtol=local,
                    max_step=end / 20,
                ).y[-1]
                bar.update()
        bar.close()
        free: NDArray[Any] = np.exp(-1j * energies * end)
        if model:
            free = np.kron(free.conj(), free)
        return free[:, None] * results
