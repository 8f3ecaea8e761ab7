import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import DensityMatrix, Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import depolarizing_error

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import DT


def line(qubit, count, **options):
    return lf.FluxoniumBackend(
        [qubit] * count, coupling_map=CouplingMap.from_line(count), **options
    )


def distance(first, second):
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2


@pytest.mark.long
def test_each_qubit_keeps_its_own_carrier_while_it_waits(published):
    qubits = [published, lf.Qubit.two_level(61e6)]
    backend = lf.FluxoniumBackend(qubits, [lf.design_gates(published, 26.7e-9, "chirp"), None])
    circuit, parts = QuantumCircuit(2), [QuantumCircuit(1), QuantumCircuit(1)]
    for seed in range(4):
        piece = reference.random_circuit(seed, pulses=2)
        circuit.compose(piece, [seed % 2], inplace=True)
        circuit.barrier()
        parts[seed % 2].compose(piece, inplace=True)
    schedule = backend.schedule(circuit, 0.5)
    assert schedule.plays(1)[0].start >= 130 * DT
    blocks = [reference.played(qubit, schedule, index) for index, qubit in enumerate(qubits)]
    for block, part in zip(blocks, parts, strict=True):
        assert reference.error(block, Operator(part).data) < 2e-5
    np.testing.assert_allclose(backend.operator(circuit, 0.5), np.kron(*blocks[::-1]), atol=1e-6)


def test_a_hundred_uncoupled_qubits(published):
    backend = lf.FluxoniumBackend([published] * 100)
    circuit = QuantumCircuit(100)
    circuit.x(range(0, 98, 3))
    circuit.sx([98, 99])
    circuit.measure_all()
    counts = (
        backend.run(
            transpile(circuit, backend, optimization_level=0), noise=False, seed_simulator=1
        )
        .result()
        .get_counts()
    )
    rest = ("100" * 33)[:98][::-1]
    assert {key: count / 1024 for key, count in counts.items()} == pytest.approx(
        {pair + rest: 0.25 for pair in ("00", "01", "10", "11")}, abs=0.05
    )


@pytest.mark.parametrize("width", [3, 7])
def test_entangled_circuits_give_the_ideal_distribution(delft, width):
    circuit = random_circuit(width, 3, max_operands=2, seed=width)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    ideal = Statevector(circuit).probabilities_dict()
    circuit.measure_all()
    for gates, low, high in [(None, 0, 2e-3), (lf.GateSet.rwa(delft.frequency, 64 * DT), 0.05, 1)]:
        backend = line(delft, width, gates=gates)
        lowered = transpile(circuit, backend, seed_transpiler=1)
        assert (
            low
            < distance(backend.probabilities(lowered, noise=False, carrier_phase=0.2), ideal)
            < high
        )


def test_the_cz_has_its_stated_error_and_no_more():
    backend = line(lf.Qubit.two_level(1e9, 1e-3, 1e-3), 2, cz_error=0.06, cz_duration=5e-4)
    before, after = QuantumCircuit(2), QuantumCircuit(2)
    before.ry(1.0, 0)
    before.rx(2.0, 1)
    after.h(1)
    after.rx(0.7, 0)
    circuit = before.copy()
    circuit.cz(0, 1)
    state = (
        DensityMatrix(circuit).evolve(depolarizing_error(0.08, 2).to_quantumchannel()).evolve(after)
    )
    circuit.barrier()
    circuit = circuit.compose(after).measure_all(inplace=False)
    actual = backend.probabilities(transpile(circuit, backend, optimization_level=0))
    assert actual == pytest.approx(state.probabilities_dict(), abs=1e-4)


def test_a_mid_circuit_measurement_collapses_its_partner(delft):
    backend = line(delft, 3)
    circuit = QuantumCircuit(3, 3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    circuit.reset(0)
    circuit.cx(1, 2)
    circuit.measure([0, 2], [1, 2])
    actual = backend.probabilities(transpile(circuit, backend), noise=False)
    assert distance(actual, {"000": 0.5, "101": 0.5}) < 1e-3


def test_too_large_a_group_and_an_uncoupled_pair_are_refused(published):
    backend, circuit = line(published, 30), QuantumCircuit(30)
    circuit.cz(range(29), range(1, 30))
    with pytest.raises(ValueError, match=r"at most 7 qubits.*got 30"):
        backend.run(circuit, engine="exact")
    circuit.cz(0, 2)
    with pytest.raises(ValueError, match=r"coupling map, got 'cz' on qubits \[0, 2\]"):
        backend.run(circuit)


def test_too_much_branching_is_refused(published):
    circuit = QuantumCircuit(7, 28)
    for layer in range(4):
        circuit.sx(range(7))
        circuit.cz(range(6), range(1, 7))
        circuit.measure(range(7), range(7 * layer, 7 * layer + 7))
    with pytest.raises(ValueError, match="fewer mid-circuit measurements"):
        line(published, 7).run(circuit)
