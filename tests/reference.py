"""Slow, obvious versions of the physics, which share no code with the package."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest
import qutip
from qiskit import QuantumCircuit
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

DATA = Path(__file__).parent / "data"
FIGURES = json.loads((DATA / "reference.json").read_text())
DT = 1 / 2.4e9
HAS_DYNAMICS = importlib.util.find_spec("qiskit_dynamics") is not None
needs_dynamics = pytest.mark.dynamics  # conftest.py skips these tests where it is missing.
without_dynamics = pytest.mark.skipif(HAS_DYNAMICS, reason="tests the missing extra")


def spline(drive, duration, per_ns=200):
    """The drive in rad/ns against ns, quick to call at one time."""
    times = np.linspace(0, duration, int(duration * 1e9 * per_ns) + 2)
    return CubicSpline(times * 1e9, 2e-9 * np.pi * drive(times))


def lab_unitary(qubit, drive, duration, tolerance=1e-10, columns=None, per_ns=200):
    """SciPy on the lab-frame Schroedinger equation. `drive(times)` is D / 2 pi in Hz."""
    energies, signal = 2e-9 * np.pi * qubit.energies[:, None], spline(drive, duration, per_ns)
    start = np.eye(qubit.levels, columns, dtype=complex)

    def derivative(time, flat):
        state = flat.reshape(start.shape)
        return (-1j * (energies * state + signal(time) * (qubit.drive_matrix @ state))).ravel()

    end = duration * 1e9
    solution = solve_ivp(
        derivative,
        (0, end),
        start.ravel(),
        "DOP853",
        [end],
        rtol=tolerance,
        atol=tolerance,
        max_step=0.5,
    )
    return solution.y[:, -1].reshape(start.shape)


def band_limited(samples, rate):
    """What an ideal converter makes of samples taken in the middle of their periods."""
    middles = (np.arange(len(samples)) + 0.5) / rate

    def signal(times):
        offsets = (np.asarray(times)[..., None] - middles) * rate
        return (np.sinc(offsets) * np.exp(-((offsets / 5) ** 2))) @ samples

    return signal


def mixed(qubit, envelope, rate, frequency):
    """The lab-frame propagator under complex samples that modulate a carrier."""
    smooth, margin = band_limited(envelope, rate), 20 / rate

    def drive(times):
        return (smooth(times - margin) * np.exp(2j * np.pi * frequency * (times - margin))).real

    lab = lab_unitary(qubit, drive, len(envelope) / rate + 2 * margin, columns=2, per_ns=40)
    unwind = np.exp(2j * np.pi * qubit.energies * margin)
    return unwind[:, None] * lab * unwind[:2]


def logical(lab, first_phase, last_phase):
    """V(T) U V(0)^+."""
    rows, columns = (np.arange(size) for size in lab.shape)
    return np.exp(1j * rows * last_phase)[:, None] * lab * np.exp(-1j * columns * first_phase)


def played(qubit, schedule, index=0, drive=None, tolerance=1e-9):
    """The logical qubit block that a schedule's signal, or another `drive`, really makes."""
    drive = drive or (lambda times: schedule.drive(times, index))
    lab = lab_unitary(qubit, drive, schedule.duration, tolerance, columns=2)
    return logical(lab, schedule.carrier_phase, schedule.final_phase(index))[:2]


def error(actual, target):
    """The average gate error, leakage included."""
    size = len(target)
    product = np.conj(target).T @ actual[:size, :size]
    return 1 - (np.vdot(product, product).real + abs(np.trace(product)) ** 2) / (size * (size + 1))


def collapse_operators(qubit):
    """The documented noise model, in 1/sqrt(ns)."""
    size, rate, warm = qubit.levels, 1e-9 / qubit.t1, qubit.thermal_population
    matrix = np.abs(qubit.drive_matrix)
    partners = [0, 1] + [int(matrix[1, j] > matrix[0, j]) for j in range(2, size)]
    jumps = [(rate * (1 - warm), 0, 1), (rate * warm, 1, 0)]
    jumps += [(rate, partners[j], j) for j in range(2, size)]
    operators = [np.sqrt(r) * qutip.projection(size, to, source) for r, to, source in jumps if r]
    dephasing = 1e-9 / qubit.t2 - rate / 2
    return [*operators, np.sqrt(2 * dephasing) * qutip.Qobj(np.diag(partners))]


def lindblad(qubit, drive, duration, state, tolerance=1e-10):
    """QuTiP on the lab-frame master equation, from a density matrix."""
    signal = spline(drive, duration)
    hamiltonian = [
        qutip.Qobj(np.diag(2e-9 * np.pi * qubit.energies)),
        [qutip.Qobj(qubit.drive_matrix), qutip.coefficient(signal(signal.x), tlist=signal.x)],
    ]
    options = {"method": "vern9", "atol": tolerance, "rtol": tolerance, "nsteps": 10**8}
    options |= {"max_step": 0.5, "normalize_output": False}
    result = qutip.mesolve(
        hamiltonian,
        qutip.Qobj(state),
        [0, signal.x[-1]],
        collapse_operators(qubit),
        options=options,
    )
    return result.final_state.full()


def random_circuit(seed, pulses):
    """x and sx, with random rz and off-grid delays between them."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(1)
    for _ in range(pulses):
        circuit.rz(rng.uniform(-np.pi, np.pi), 0)
        if rng.random() < 0.3:
            circuit.delay(rng.uniform(0.1, 7), 0, unit="ns")
        (circuit.x if rng.random() < 0.4 else circuit.sx)(0)
    circuit.rz(rng.uniform(-np.pi, np.pi), 0)
    return circuit


def circuit_of(*names, measure=True):
    """A one-qubit circuit of gates without parameters."""
    circuit = QuantumCircuit(1)
    for name in names:
        getattr(circuit, name)(0)
    return circuit.measure_all(inplace=False) if measure else circuit
