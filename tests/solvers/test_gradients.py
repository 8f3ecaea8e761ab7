"""Exact gradients, against finite differences of propagators that are computed without them."""

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_lowfreq as lf
from qiskit_lowfreq.design.least_squares import mean_error_residuals
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.phase_resolved import resolved_from_values
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.frames import drive_frame_unitaries
from qiskit_lowfreq.solvers.gradients.drive_frame import Tangents, drive_frame_gradient
from qiskit_lowfreq.solvers.gradients.split_operator import Couplings, two_level_gradient
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import Played, PulseSignal
from qiskit_lowfreq.solvers.propagator import Propagator
from tests.untruncated import DELFT

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def central_differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / step / 2


def test_split_operator_steps_by_each_area_and_both_couplings():
    turn, azimuth = 0.26, 0.4
    areas = np.append(0.3 * np.random.default_rng(0).normal(size=12), [0, 1e-170, 1e-9])

    def product(point):
        *areas, stark, longitudinal = point
        unitary = np.eye(2)
        for step, area in enumerate(areas):
            angle = step * turn - azimuth
            shift = (stark / turn + turn / 6) * area**2 + longitudinal * area
            vector = [area * np.cos(angle), area * np.sin(angle), -shift / 2]
            unitary = expm(-1j * np.tensordot(vector, PAULI, 1)) @ unitary
        return unitary

    point = np.append(areas, [0.02, 0.05])
    found = two_level_gradient(areas, Couplings(turn, azimuth, *point[-2:]))
    vectors = np.vstack([found.by_signal.T, found.by_stark, found.by_longitudinal])
    derivatives = -0.5j * found.unitary @ np.tensordot(vectors, PAULI, 1)
    np.testing.assert_allclose(found.unitary, product(point), atol=1e-13)
    np.testing.assert_allclose(derivatives, central_differences(product, point), atol=1e-8)


PHASES = np.array([0.3, 1.7, 4.0])
NAMES = ("amplitude", "quadrature", "detuning", "chirp", "shape")
SCALES = np.array([5e7, 1e-9, 1e7, 1e-10, 1, 1, 1, 1])
POINT = np.array([1.2, -1.5, 0.4, 0.7, 0.1, -0.2, 0.05, 0.15])
# It is complex, and it starts and ends with a jump.
ROUGH = lf.Envelope.from_samples([0.1, 0.5 + 0.1j, 1, 0.7 - 0.2j, 0.2j])


def pulse_at(point, **options):
    values = point * SCALES
    return lf.Pulse(16.1e-9, *values[:4], shape=values[4:].reshape(2, 2), **options)


def check(gradient, columns, point, scales, atol):
    """`columns` gives (drives, levels, qubit states) at a point, which counts in `scales`."""
    np.testing.assert_allclose(gradient.columns, columns(point), atol=atol / 10)
    expected = central_differences(columns, point, 1e-4).swapaxes(0, 1)
    assert np.abs(expected).max(axis=(0, 2, 3)).min() > 1e-2
    np.testing.assert_allclose(gradient.derivatives * scales[:, None, None], expected, atol=atol)


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        ({}, {"taper": 1e-9}),
        ({}, {"envelope": ROUGH}),
        ({"flux": 0.49, "drive": "flux"}, {"envelope": lf.Envelope.flat_top(0.2)}),
    ],
    ids=["flux form", "jumps", "off half flux"],
)
def test_a_pulse_by_each_of_its_parameters(circuit, options):
    hamiltonian = lf.Qubit.fluxonium(*DELFT, **circuit)._circuit.hamiltonian.truncated(6)
    propagator = Propagator(Cluster.alone(lf.presets.delft()), hamiltonian, 1e-10)

    def columns(point):
        return propagator.columns([pulse_at(point, **options)], PHASES)[0]

    gradient = propagator.gradient(pulse_at(POINT, **options), NAMES, PHASES)
    check(gradient, columns, POINT, SCALES, 2e-6)


@pytest.mark.parametrize("converter", [None, lf.Converter(2.4e9)], ids=["smooth", "held"])
@pytest.mark.parametrize(
    "first", [lf.DriveLine(), lf.DriveLine.amplifier(0.08, at=60e6)], ids=["linear", "amplified"]
)
def test_a_pulse_through_a_line(delft, converter, first):
    line = first * lf.DriveLine.lowpass(400e6, 4) * lf.DriveLine.reflection(0.05, 7e-9)
    chain = SignalChain.of(delft.frequency, line, converter)
    hamiltonian = delft._circuit.hamiltonian.truncated(4)
    engine = Engine(hamiltonian, chain, 2.4e9, 1, tolerance=1e-10, routes=(Route(0, 0, chain),))
    propagator = Propagator(Cluster.alone(delft), hamiltonian, engine=engine)

    def columns(point):
        return propagator.columns([pulse_at(point)], PHASES)[0]

    check(propagator.gradient(pulse_at(POINT), NAMES, PHASES), columns, POINT, SCALES, 2e-6)


def test_a_dac_that_rounds_has_no_gradient(delft):
    chain = SignalChain.of(delft.frequency, None, lf.Converter(2.4e9, bits=8, full_scale=2e8))
    engine = Engine(delft._circuit.hamiltonian.truncated(4), chain, 2.4e9, 1)
    with pytest.raises(ValueError, match="must have a linear signal chain"):
        Propagator(Cluster.alone(delft), engine.hamiltonian, engine=engine).gradient(
            pulse_at(POINT), NAMES, PHASES
        )


def test_resolved_pulses_by_each_row_of_their_table(delft):
    propagator = Propagator(Cluster.alone(delft), delft._circuit.hamiltonian.truncated(6), 1e-10)
    phases = np.linspace(0, 3, 17)  # More than one block of SIMD lanes.
    scales = np.array([1, 1, 5e7, 1e-9, 1, 1])

    def resolved(point):
        rows = [(point + 0.1 * phase) * scales for phase in phases]
        return [resolved_from_values(12e-9, 1e-9, SINE_SQUARED, row) for row in rows]

    def columns(point):
        return propagator.resolved_columns(resolved(point), phases)

    check(
        propagator.resolved_gradient(resolved(POINT[:6]), phases), columns, POINT[:6], scales, 2e-6
    )


@pytest.mark.parametrize("second", [0.6, 0.0], ids=["both driven", "one silent"])
def test_two_ports_with_qubit_states_anywhere(second):
    rng = np.random.default_rng(1)
    matrices = rng.normal(size=(2, 5, 5)) + 1j * rng.normal(size=(2, 5, 5))
    labels = ((0, 0), (0, 1), (2, 0), (1, 0), (1, 1))
    energies = np.array([0, 1.1e8, 9e8, 1.6e8, 2.7e8])
    hamiltonian = Hamiltonian.direct(
        energies, (matrices + matrices.conj().swapaxes(1, 2)) / 4, labels
    )
    phases = PHASES[None]

    def signals(amplitudes):
        return [PulseSignal(lf.Pulse(10e-9, 3e7 * each, 1e-9), 1.2e8) for each in amplitudes]

    def played(point):
        frame = np.repeat(phases[..., None], 2, axis=2)
        drives = Drives([PortSignals(tuple(signals(point[:2])))], phases)
        before, after = np.diag(point[2:])
        return Played(drives, frame + before, frame + after)

    def columns(point):
        states = hamiltonian.qubit_states
        return drive_frame_unitaries(NativeSolver(), hamiltonian, played(point), 1e-11, states)[0]

    def moves(times):
        return np.multiply.outer(np.eye(4, 2), signals([1])[0](times))[None]

    first, last = np.zeros((2, 1, 4, 2))
    first[0, 2, 0] = last[0, 3, 1] = 1
    point = np.array([1.0, second, 0.2, -0.4])
    gradient = drive_frame_gradient(hamiltonian, played(point), Tangents(moves, first, last), 1e-10)
    check(gradient, columns, point, np.ones(4), 2e-6)


def test_the_residuals_are_the_gate_error_and_give_its_slope(delft):
    propagator = Propagator(Cluster.alone(delft), delft._circuit.hamiltonian.truncated(6), 1e-10)
    target = rx(np.pi / 2)
    point = POINT * [3, 1, 1, 0.1, 1, 1, 1, 1]

    def error(point):
        return unitary_error(propagator.columns([pulse_at(point)], PHASES), target).mean()

    gradient = propagator.gradient(pulse_at(point), NAMES, PHASES)
    residuals, jacobian = mean_error_residuals(gradient, target)
    assert residuals @ residuals == pytest.approx(error(point), abs=1e-9)
    slope = 2 * residuals @ jacobian * SCALES
    np.testing.assert_allclose(slope, central_differences(error, point), atol=1e-6)
