"""A qubit as qiskit-dynamics' own `DynamicsBackend`, which plays exported Qiskit Pulse schedules.

It shares no solver with this package, so it can check an export.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.quantum_info import DensityMatrix

from qiskit_lowfreq._compat import import_dynamics
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.export.frame_steps import FULL_SCALE
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import SAMPLE_RATE


def dynamics_backend(
    qubit: Qubit,
    sample_rate: float = SAMPLE_RATE,
    *,
    frame_frequency: float | None = None,
    full_scale: float = FULL_SCALE,
    noise: bool = False,
) -> Any:
    """Make a `DynamicsBackend` with no rotating-wave approximation, to play a `schedule_block`.

    It holds each envelope sample flat under a smooth carrier.

    Args:
        qubit: The model.
        sample_rate: The sample rate of the schedules' grid, in Hz.
        frame_frequency: The frequency of drive channel 0, in Hz. It must be the gate set's; by
            default it is the qubit's frequency.
        full_scale: The drive in Hz that a sample of 1 makes, as given to the export.
        noise: Whether T1, T2 and the thermal population act.

    Returns:
        A one-qubit `qiskit_dynamics.DynamicsBackend` on `qubit.levels` levels.

    Raises:
        ImportError: If qiskit-dynamics is not installed.
        ValueError: If `noise` is set and the qubit has a `t2_star`.

    Examples:
        >>> backend = lf.export.dynamics_backend(lf.Qubit.two_level(100e6), 2e9)
        >>> backend.dt
        5e-10
    """
    dynamics = import_dynamics("dynamics_backend")
    checks.instance("qubit", qubit, Qubit)
    dt = 1 / checks.sample_rate("sample_rate", sample_rate)
    frame = qubit.frequency if frame_frequency is None else frame_frequency
    full_scale = checks.full_scale(full_scale)
    dissipators = None
    options = {}
    if checks.flag("noise", noise):
        if qubit.t2_star is not None:
            raise ValueError(
                f"qubit must have no t2_star, which a Lindblad equation cannot hold, got "
                f"{qubit.t2_star:g}; use FluxoniumBackend, or qubit.replace(t2_star=None), or "
                "t2_star=math.inf if it comes from flux_noise"
            )
        hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
        operators = Noise.of(qubit, hamiltonian).collapse_operators()
        dissipators = np.array(operators, dtype=complex) if operators else None
        populations = np.zeros(qubit.levels)
        populations[:2] = 1 - qubit.thermal_population, qubit.thermal_population
        options["initial_state"] = DensityMatrix(np.diag(populations))
    solver = dynamics.Solver(
        static_hamiltonian=np.diag(2 * np.pi * qubit.energies),
        hamiltonian_operators=[2 * np.pi * full_scale * qubit.drive_matrix],
        static_dissipators=dissipators,
        hamiltonian_channels=["d0"],
        channel_carrier_freqs={"d0": checks.frequency("frame_frequency", frame)},
        dt=dt,
        rotating_frame=2 * np.pi * qubit.energies,
    )
    # Without max_step, the integrator can stride over a pulse that follows a long wait.
    integrator = {"method": "DOP853", "atol": 1e-9, "rtol": 1e-9, "max_step": dt}
    return dynamics.DynamicsBackend(solver, solver_options=integrator, **options)
