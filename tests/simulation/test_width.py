import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

import qiskit_lowfreq as lf
from tests.reference import DT
from tests.simulation.test_control_flow import chain, distance


def entangling(count, layers, seed=0):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(count)
    for layer in range(layers):
        for qubit in range(count):
            circuit.ry(rng.uniform(0, 1.2), qubit)
        for qubit in range(layer % 2, count - 1, 2):
            circuit.cx(qubit, qubit + 1)
    return circuit


def ghz(count):
    circuit = QuantumCircuit(count)
    circuit.h(0)
    circuit.cx(range(count - 1), range(1, count))
    return circuit.measure_all(inplace=False)


def assert_within_shot_noise(counts, chances):
    shots = sum(counts.values())
    expected = np.array([shots * chance for chance in chances.values()])
    found = np.array([counts.get(key, 0) for key in chances])
    common = expected > 5
    chi_squared = np.sum((found - expected)[common] ** 2 / expected[common])
    assert chi_squared < common.sum() + 4 * np.sqrt(2 * common.sum())


@pytest.mark.parametrize("poor", [False, True], ids=["good", "poor, warm and slow"])
def test_both_routes_agree_on_six_qubits(delft, poor):
    qubit = delft.replace(t1=5e-6, t2=4e-6, thermal_population=0.1 * poor)
    gates = lf.GateSet.rwa(qubit.frequency, 32 * DT) if poor else None
    backend = chain(qubit, 6, gates, cz_error=0.02, readout=lf.Readout(0.01, 0.03))
    lowered = transpile(entangling(6, 3).measure_all(inplace=False), backend, seed_transpiler=1)
    result = backend.run(lowered, shots=200_000, engine="aer", seed_simulator=1).result()
    assert_within_shot_noise(result.get_counts(), backend.probabilities(lowered))
    assert "leaked population is put into level 1" in result.data()["approximations"][0]
    assert backend.run(lowered).result().data()["approximations"] == []


@pytest.mark.long
def test_both_routes_agree_with_feedback_resets_and_slow_noise(delft):
    backend = chain(delft.replace(t2_star=2e-6), 2, readout=lf.Readout(0.05, 0.1))
    circuit = QuantumCircuit(2, 3)
    circuit.ry(1.0, 0)
    circuit.cx(0, 1)
    circuit.h([0, 1])
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.reset(0)
        circuit.z(1)
    circuit.h(1)
    circuit.measure([0, 1], [1, 2])
    lowered = transpile(circuit, backend)
    counts = backend.run(lowered, shots=3000, engine="aer", seed_simulator=1).result().get_counts()
    assert_within_shot_noise(counts, backend.probabilities(lowered))


@pytest.mark.long
def test_a_noisy_ghz_state_of_24_qubits(delft):
    backend = chain(delft, 24)
    lowered = transpile(ghz(24), backend, initial_layout=range(24))
    counts = backend.run(lowered, shots=400, seed_simulator=1).result().get_counts()
    # The CZs leave 0.88 of each half. Each qubit waits about 1.5 us as |+> for its CZ, and as
    # long again for the measurement.
    zeros = 0.44 * np.exp(-24 * 1.5 / 37 / 2)
    assert counts["0" * 24] / 400 == pytest.approx(zeros, abs=0.06)
    assert counts["1" * 24] / 400 == pytest.approx(zeros * np.exp(-24 * 1.5 / 75), abs=0.06)
    assert len(counts) > 10


@pytest.mark.parametrize("seed", range(4))
def test_a_circuit_that_routing_widens(delft, seed):
    ring = [(index, (index + 1) % 10) for index in range(10)]
    backend = lf.FluxoniumBackend([delft] * 10, coupling_map=ring)
    circuit = entangling(7, 2)
    circuit.cx([0, 1, 2, 6], [4, 5, 6, 3])
    spread = np.random.default_rng(seed).permutation(10)[:7].tolist()
    measured = circuit.measure_all(inplace=False)
    lowered = transpile(measured, backend, seed_transpiler=seed, initial_layout=spread)
    counts = backend.run(lowered, shots=20000, noise=False, seed_simulator=1).result().get_counts()
    assert distance(counts, Statevector(circuit).probabilities_dict()) < 0.03


def test_a_job_too_large_for_memory_is_refused_at_once(published):
    backend = chain(published, 50)
    circuit = QuantumCircuit(50)
    for _ in range(30):
        circuit.cz(range(49), range(1, 50))
    with pytest.raises(ValueError, match="must fit half of this machine's memory"):
        backend.run(circuit.measure_all(inplace=False))
