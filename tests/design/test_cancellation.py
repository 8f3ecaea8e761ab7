"""Gates that cancel a known chip's crosstalk, judged on their exported samples."""

import io
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from tests.reference import band_limited, error, played, random_circuit

LEAKS = {(0, 1): (0.04, 1.5e-9), (1, 0): (-0.03, 0.0)}
QUBITS = [lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)]
CHIP = lf.Chip(QUBITS, {(0, 1): lf.DriveLine.fir([0, 0.04], 1.5e-9), (1, 0): -0.03})
PARTS = [random_circuit(seed, 3) for seed in (1, 2)]
CIRCUIT = PARTS[1].tensor(PARTS[0])


@pytest.fixture(scope="module")
def gates():
    return lf.design_gates(CHIP, 20e-9, method="shaped")


def errors_from_samples(backend):
    """Each qubit's error under an ideal converter, with the leaks added by hand."""
    schedule = backend.schedule(CIRCUIT, 0.3)
    ports = [band_limited(lf.export.samples(schedule, qubit=k), 2.4e9) for k in range(2)]
    errors = []
    for k, qubit in enumerate(QUBITS):
        size, delay = LEAKS[1 - k, k]

        def drive(times, k=k, size=size, delay=delay):
            return ports[k](times) + size * ports[1 - k](times - delay)

        errors.append(error(played(qubit, schedule, k, drive), Operator(PARTS[k]).data))
    return errors


@pytest.mark.long
def test_the_exported_samples_cancel_the_leaks(gates):
    plain = [each.replace(cancellation=None) for each in gates]
    assert min(errors_from_samples(lf.FluxoniumBackend(CHIP, plain))) > 2e-4
    backend = lf.FluxoniumBackend(CHIP, gates)
    assert max(errors_from_samples(backend)) < 2e-6
    assert error(backend.operator(CIRCUIT, 0.3), Operator(CIRCUIT).data) < 2e-6
    assert backend.target["x"][0,].error < 1e-6


def test_the_cancellation_is_saved_with_gates_and_circuits(gates, tmp_path):
    gates[0].save(tmp_path / "gates.json")
    assert lf.GateSet.load(tmp_path / "gates.json") == gates[0]
    backend = lf.FluxoniumBackend(CHIP, gates)
    lowered = transpile(CIRCUIT, backend, optimization_level=0)
    file = io.BytesIO()
    qpy.dump(lowered, file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    elsewhere = lf.FluxoniumBackend(QUBITS)
    for port in range(2):
        expected = lf.export.samples(backend.schedule(CIRCUIT), qubit=port)
        found = lf.export.samples(elsewhere.schedule(loaded), qubit=port)
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_circuit_on_one_qubit_also_plays_on_the_other_port(gates):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    schedule = lf.FluxoniumBackend(CHIP, gates).schedule(circuit)
    own, other = (np.abs(lf.export.samples(schedule, qubit=port)).max() for port in range(2))
    assert other / own == pytest.approx(0.04, rel=0.05)


def test_gates_for_another_qubit_are_refused(gates):
    with pytest.raises(ValueError, match="qubit 1"):
        lf.FluxoniumBackend(CHIP, [gates[1], gates[1]])


def test_the_sum_on_a_port_must_stay_within_full_scale():
    strong = lf.Chip(QUBITS, {(0, 1): 0.3, (1, 0): 0.3})
    converter = lf.Converter(2.4e9, full_scale=46e6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lf.design_gates(lf.Chip(QUBITS), 26.7e-9, converter=converter)
        with pytest.raises(ValueError, match=r"full.scale"):
            lf.design_gates(strong, 26.7e-9, converter=converter)
