"""Crosstalk in the simulator, against QuTiP and SciPy on the sum of the lab-frame signals."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from tests.reference import error, lindblad, needs_dynamics, played, random_circuit

LEAKS = {(0, 1): (0.2, 1.5e-9), (1, 0): (-0.15, 0.0)}  # Large, so that a wrong average shows.


def two_qubits(**noise):
    return [lf.Qubit.two_level(frequency, **noise) for frequency in (99e6, 132e6)]


def chip_of(qubits):
    return lf.Chip(qubits, {(0, 1): lf.DriveLine.fir([0, 0.2], 1.5e-9), (1, 0): -0.15})


def both(pulses=3):
    """Random sequences on two qubits, with room at the end for the late leak."""
    circuit = random_circuit(1, pulses).tensor(random_circuit(2, pulses))
    circuit.barrier()
    circuit.delay(5, unit="ns")
    return circuit


def felt(schedule, victim):
    size, delay = LEAKS[1 - victim, victim]
    return lambda t: schedule.drive(t, victim) + size * schedule.drive(t - delay, 1 - victim)


def joint(chances):
    first, second = ([1 - chance, chance] for chance in chances)
    return np.kron(second, first)


@pytest.mark.parametrize("solver", ["native", pytest.param("dynamics", marks=needs_dynamics)])
def test_each_qubit_feels_the_sum_of_the_signals(solver):
    qubits = two_qubits()
    backend = lf.FluxoniumBackend(chip_of(qubits), solver=solver)
    schedule = backend.schedule(both(2), 0.4)
    first, second = (played(qubits[k], schedule, k, felt(schedule, k)) for k in range(2))
    assert abs(error(backend.operator(both(2), 0.4), np.kron(second, first))) < 1e-7


def test_noise_acts_with_the_crosstalk():
    qubits = two_qubits(t1=2e-6, t2=1e-6)
    backend = lf.FluxoniumBackend(chip_of(qubits))
    schedule = backend.schedule(both(), 1.1)
    ground = np.diag([1.0, 0.0])
    chances = [
        lindblad(qubits[k], felt(schedule, k), schedule.duration, ground)[1, 1].real
        for k in range(2)
    ]
    found = backend.probabilities(both().measure_all(inplace=False), carrier_phase=1.1)
    np.testing.assert_allclose(list(found.values()), joint(chances), atol=2e-6)


def test_qubits_that_share_signals_share_the_averaged_phase():
    backend = lf.FluxoniumBackend(
        chip_of(two_qubits()), [lf.GateSet.rwa(each, 6e-9) for each in (99e6, 132e6)]
    )
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    phases = np.arange(32) * 2 * np.pi / 32
    each = np.array([np.abs(backend.operator(circuit, phase)[:, 0]) ** 2 for phase in phases])
    mean = each.mean(axis=0)
    separately = joint([mean[1] + mean[3], mean[2] + mean[3]])
    assert np.abs(mean - separately).max() > 1e-4  # Fifty times what is allowed below.
    found = backend.probabilities(circuit.measure_all(inplace=False))
    np.testing.assert_allclose(list(found.values()), mean, atol=2e-6)


def test_a_neighbours_conditional_pulse_reaches_an_idle_qubit():
    backend = lf.FluxoniumBackend(chip_of(two_qubits()), measure_duration=50e-9)
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.x(0)
    circuit.barrier()
    circuit.delay(5, unit="ns")
    circuit.measure([0, 1], [0, 1])
    plain = QuantumCircuit(2)
    plain.x(0)
    plain.barrier()
    plain.delay(5, unit="ns")
    expected = backend.probabilities(plain.measure_all(inplace=False))
    assert expected["11"] > 1e-3
    assert backend.probabilities(circuit) == pytest.approx(expected, abs=5e-6)


def test_the_target_counts_the_harm_to_an_idle_neighbour():
    qubits = two_qubits()
    alone = lf.FluxoniumBackend(qubits).target["x"][0,].error
    backend = lf.FluxoniumBackend(chip_of(qubits))
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(5, unit="ns")
    schedules = [backend.schedule(circuit, phase) for phase in np.arange(8) * np.pi / 8]
    harm = [error(played(qubits[1], each, 1, felt(each, 1)), np.eye(2)) for each in schedules]
    assert backend.target["x"][0,].error == pytest.approx(alone + np.mean(harm), rel=0.01)


@given(st.floats(-0.5, 0.5), st.floats(0.1e-9, 5e-9))
def test_a_chip_survives_a_file_and_a_pickle(tmp_path_factory, size, delay):
    line = lf.DriveLine.fir([0, 0.03], delay)
    chip = lf.Chip(two_qubits(t1=50e-6), {(0, 1): size, (1, 0): line})
    path = tmp_path_factory.mktemp("chip") / "chip.json"
    chip.save(path)
    assert lf.Chip.load(path) == pickle.loads(pickle.dumps(chip)) == chip


@pytest.mark.parametrize(
    ("crosstalk", "message"),
    [
        ({(0, 0): 0.1}, "different qubits"),
        ({(0, 2): 0.1}, "a qubit in crosstalk"),
        ({(0, 1): -30}, "not dB"),
        ({(0, 1): 0.03j}, "delay"),
        ({(0, 1): lf.DriveLine.lowpass(750e6)}, "keeps its gain"),
    ],
)
def test_bad_crosstalk_is_refused(crosstalk, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lf.Chip(two_qubits(), crosstalk)
