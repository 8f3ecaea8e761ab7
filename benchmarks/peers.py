"""Other solvers on the same lab-frame problem, in ns and rad/ns.

Each takes the model, and returns a function of (phases, accuracy setting) and its settings from
the cheapest up. The pulse has no chirp, so the signal is a short formula for all of them.
"""

import dynamiqs as dq
import jax
import jax.numpy as jnp
import numba
import numpy as np
import qutip
from qiskit_dynamics import Signal, Solver
from scipy.linalg import expm

TOLERANCES = [10 ** (-exponent / 2) for exponent in range(12, 24)]


def drive(time, phase, length, peak, quadrature, carrier, xp=np):
    x, c = np.pi * time / length, phase + carrier * time
    return peak * (
        xp.sin(x) ** 2 * xp.cos(c) + quadrature * np.pi / length * xp.sin(2 * x) * xp.sin(c)
    )


def _dynamiqs_solver(energies, ports, duration):
    """`ports` holds each port's matrix, and its drive as a function of the time and the phases."""
    dq.set_precision("double")
    solvers = {}

    def solve(phases, tolerance):
        def traced(phases):
            hamiltonian = dq.constant(jnp.diag(energies).astype(complex))
            for matrix, signal in ports:
                hamiltonian += dq.modulated(
                    lambda time, signal=signal: signal(time, phases), jnp.asarray(matrix, complex)
                )
            method = dq.method.Dopri8(rtol=tolerance, atol=tolerance, max_steps=10**6)
            times = jnp.array([0.0, duration])
            result = dq.sepropagator(hamiltonian, times, method=method, progress_meter=False)
            return result.final_propagator.to_jax()

        return np.asarray(solvers.setdefault(tolerance, jax.jit(traced))(jnp.asarray(phases)))

    return solve, TOLERANCES


def with_dynamiqs(energies, matrix, *pulse):
    ports = [(matrix, lambda time, phases: drive(time, phases, *pulse, xp=jnp))]
    return _dynamiqs_solver(energies, ports, pulse[0])


def pair_with_dynamiqs(energies, matrices, shapes, amplitude, duration, frequency):
    def signal(shape):
        def at(time, phases):
            angle = jnp.pi * time / duration
            envelope = amplitude + jnp.cos(jnp.arange(len(shape)) * angle) @ shape
            return (jnp.sin(angle) ** 2 * envelope * jnp.exp(1j * (frequency * time + phases))).real

        return at

    return _dynamiqs_solver(
        energies, list(zip(matrices, map(signal, shapes), strict=True)), duration
    )


def with_qutip(energies, matrix, *pulse):
    def solve(phases, tolerance):
        options = {"method": "vern9", "atol": tolerance, "rtol": tolerance, "nsteps": 10**7}
        times, results = np.linspace(0, pulse[0], 4001), []
        for phase in phases:
            signal = qutip.coefficient(drive(times, phase, *pulse), tlist=times)
            hamiltonian = qutip.QobjEvo(
                [qutip.Qobj(np.diag(energies)), [qutip.Qobj(matrix), signal]]
            )
            results.append(qutip.propagator(hamiltonian, pulse[0], options=options).full())
        return np.array(results)

    return solve, TOLERANCES


def with_qiskit_dynamics(energies, matrix, *pulse):
    solver = Solver(np.diag(energies), [matrix], rotating_frame=energies)

    def solve(phases, tolerance):
        results = [
            solver.solve(
                [0, pulse[0]],
                np.eye(len(energies), dtype=complex),
                [Signal(lambda time, phase=phase: drive(time, phase, *pulse))],
                method="DOP853",
                atol=tolerance,
                rtol=tolerance,
            ).y[-1]
            for phase in phases
        ]
        return np.exp(-1j * energies * pulse[0])[:, None] * np.array(results)

    return solve, TOLERANCES


@numba.njit(fastmath=True)
def _horner_steps(coefficients, values):
    size = coefficients.shape[1]
    unitary, step, spare = np.eye(size) + 0j, np.eye(size) + 0j, np.eye(size) + 0j
    for value in values:
        for j in range(size):
            for k in range(size):
                entry = 0j
                for power in range(len(coefficients)):
                    entry = entry * value + coefficients[power, j, k]
                step[j, k] = entry
        for j in range(size):
            for k in range(size):
                entry = 0j
                for i in range(size):
                    entry += step[j, i] * unitary[i, k]
                spare[j, k] = entry
        unitary, spare = spare, unitary
    return unitary


def with_plain_numba(energies, matrix, *pulse):
    """Fourth-order commutator-free Magnus steps, each a polynomial in the drive, on one core."""

    def solve(phases, steps_per_ns):
        steps = round(steps_per_ns * pulse[0])
        h, offset = pulse[0] / steps, np.sqrt(3) / 6
        nodes = 1.2 * pulse[1] * np.cos(np.pi * (np.arange(6) + 0.5) / 6)
        halves = expm(-0.5j * h * (np.diag(energies) + nodes[:, None, None] * matrix))
        coefficients = np.polyfit(nodes, halves.reshape(6, -1), 5).reshape(halves.shape)
        times = h * (np.arange(steps)[:, None] + [0.5 - offset, 0.5 + offset])
        mixing = 0.5 + 2 * offset * np.array([[1, -1], [-1, 1]])
        cosine, sine = ((drive(times, c, *pulse) @ mixing).ravel() for c in (0, np.pi / 2))
        return np.array(
            [_horner_steps(coefficients, np.cos(c) * cosine + np.sin(c) * sine) for c in phases]
        )

    return solve, [round(12 * 1.15**k) for k in range(20)]


PEERS = {
    "dynamiqs (jit, batched)": (with_dynamiqs, 96),
    "QuTiP vern9": (with_qutip, 8),
    "qiskit-dynamics": (with_qiskit_dynamics, 2),
}
BASELINES = {"our own plain Numba loop": (with_plain_numba, 96)}
