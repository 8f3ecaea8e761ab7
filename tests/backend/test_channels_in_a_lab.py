"""`LabBackend` and `VirtualLab` with several channels, and simultaneous benchmarking."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments import SimultaneousRB

FREQUENCIES = [99e6, 132e6]
QUBITS = [lf.Qubit.two_level(each) for each in FREQUENCIES]


def flip_first():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    return circuit.measure_all(inplace=False)


@pytest.mark.parametrize(
    "reading",
    [lambda shots: {"01": shots}, lambda shots: np.tile([1, 0], (shots, 1))],
    ids=["counts", "levels"],
)
def test_qubit_0_is_the_first_row_and_the_last_digit(reading):
    def play(samples, shots):
        assert samples.shape[0] == 2 and samples[0].any() and not samples[1].any()
        return reading(shots)

    lab = lf.LabBackend(FREQUENCIES, 2.4e9, play)
    assert lab.run(flip_first(), shots=70).result().get_counts() == {"01": 70}
    only_second = QuantumCircuit(2, 1)
    only_second.x(0)
    only_second.measure(1, 0)
    assert lab.run(only_second, shots=70).result().get_counts() == {"0": 70}


def test_counts_with_too_few_digits_are_refused():
    lab = lf.LabBackend(FREQUENCIES, 2.4e9, lambda samples, shots: {"1": shots})
    with pytest.raises(lf.LabError, match="2"):
        lab.run(flip_first(), shots=70)


def test_a_virtual_lab_has_the_simulators_crosstalk():
    chip = lf.Chip(QUBITS, {(0, 1): 0.3})
    line = lf.DriveLine.lowpass(750e6)
    gates = [lf.design_gates(qubit) for qubit in QUBITS]
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.delay(10, unit="ns")
    circuit.measure_all()
    simulator = lf.FluxoniumBackend(chip, gates, line=line, converter=lf.Converter(2.4e9))
    expected = simulator.probabilities(circuit, carrier_phase=0.5)
    assert max(abs(chance - 0.25) for chance in expected.values()) > 0.02
    lab = lf.LabBackend(FREQUENCIES, 2.4e9, lf.VirtualLab(chip, line=line, seed=1).play, gates)
    counts = lab.run(circuit, shots=10**7, carrier_phase=0.5).result().get_counts()
    assert {key: count / 1e7 for key, count in counts.items()} == pytest.approx(expected, abs=1e-3)


@pytest.mark.long
def test_simultaneous_benchmarking_finds_the_victim():
    qubits = [lf.Qubit.two_level(each, t1=20e-6, t2=20e-6) for each in FREQUENCIES]
    backend = lf.FluxoniumBackend(lf.Chip(qubits, {(0, 1): 0.15}))
    experiment = SimultaneousRB([0, 1], [1, 20, 60, 150], num_samples=20, seed=1)
    data = experiment.run(backend, shots=2000, seed_simulator=1).block_for_results()
    table = data.analysis_results(dataframe=True)
    found = {(row.name, row.components[0].index): row.value for row in table.itertuples()}
    assert abs(found["EPC_added", 0].n) < 4 * found["EPC_added", 0].s < 2e-4
    assert found["EPC_added", 1].n > 3 * found["EPC_added", 1].s
    assert found["EPC_together", 1].n > 2 * found["EPC_alone", 1].n
    lone_error = lf.FluxoniumBackend(qubits).target["sx"][0,].error
    assert found["EPC_alone", 0].n == pytest.approx(lone_error, rel=0.3)
