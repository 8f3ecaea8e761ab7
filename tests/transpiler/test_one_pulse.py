"""With a family for any angle, a run of one-qubit gates is at most one pulse."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary

import qiskit_lowfreq as lf
from tests import reference


def one_pulse_backend():
    qubit = lf.presets.delft().without_noise()
    return lf.FluxoniumBackend(qubit, lf.design_gates(qubit, any_angle=True))


def pulses(circuit):
    return sum(count for name, count in circuit.count_ops().items() if "_pulse" in name)


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    return qpy.load(file)[0]


def test_the_target_lists_rx_only_with_a_family(backend):
    assert "rx" not in backend.target
    plain = backend.gate_sets[0]
    backend.set_gates(lf.design_gates(backend.qubits[0], any_angle=True))
    assert backend.target["rx"][0,].duration == backend.target["x"][0,].duration
    backend.set_gates(plain)
    assert "rx" not in backend.target


def test_the_target_hides_inverted_and_reversed_names(backend):
    assert not [name for name in backend.target if "_dg" in name or "_reverse" in name]


@given(st.integers(0, 1000), st.sampled_from([1, 2, 3]))
def test_any_run_becomes_one_pulse(seed, level):
    backend = one_pulse_backend()
    circuit = random_circuit(1, 6, seed=seed)
    lowered = transpile(circuit, backend, optimization_level=level)
    assert pulses(lowered) <= 1
    assert Operator(lowered) == Operator(circuit)
    assert reference.error(backend.operator(lowered, 0.7), Operator(circuit).data) < 1e-7


def test_level_0_gives_each_gate_one_pulse_and_merges_none():
    circuit = QuantumCircuit(1)
    circuit.u(0.3, 0.4, 0.5, 0)
    circuit.unitary(random_unitary(2, seed=1), 0)
    circuit.rx(0.2, 0)
    circuit.rx(0.2, 0)
    lowered = transpile(circuit, one_pulse_backend(), optimization_level=0)
    assert pulses(lowered) == 4
    assert Operator(lowered) == Operator(circuit)


@pytest.mark.parametrize(("name", "pulse"), [("x", "x"), ("sx", "sx"), ("h", "sx"), ("y", "x")])
def test_x_and_sx_keep_their_own_pulses(name, pulse):
    lowered = transpile(reference.circuit_of(name, measure=False), one_pulse_backend())
    assert lowered.count_ops()[f"{pulse}_pulse"] == pulses(lowered) == 1


@pytest.mark.parametrize("value", [0.0, 1e-7, -0.4, np.pi / 2, np.pi, 4.0, -9.5])
def test_binding_after_transpiling_and_after_qpy(value):
    backend = one_pulse_backend()
    angle = Parameter("angle")
    circuit = QuantumCircuit(1)
    circuit.u(angle, 0.3, 2 * angle, 0)
    lowered = transpile(circuit, backend)
    assert pulses(lowered) == 1
    wanted = Operator(circuit.assign_parameters([value])).data
    bound = lowered.assign_parameters([value])
    for each in (bound, through_qpy(bound), through_qpy(lowered).assign_parameters([value])):
        assert reference.error(backend.operator(each), wanted) < 1e-7
        assert Operator(each).equiv(wanted)


@pytest.mark.parametrize("edit", ["inverse", "reverse_ops"])
def test_an_edited_loaded_circuit_keeps_its_pulses(edit, backend):
    circuit = QuantumCircuit(1)
    circuit.rx(0.4, 0)
    circuit.rz(0.9, 0)
    circuit.barrier()
    circuit.sx(0)
    edited = getattr(through_qpy(transpile(circuit, one_pulse_backend())), edit)()
    wanted = Operator(getattr(circuit, edit)()).data
    # This backend has no family of its own.
    for each in (edited, transpile(edited, backend)):
        assert len(backend.schedule(each).plays()) == 2
        assert reference.error(backend.operator(each), wanted) < 1e-7


def test_estimator_and_sampler():
    backend = one_pulse_backend()
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("angle"), 0)
    values = np.array([[-2.0], [0.3], [1.1]])
    estimator = BackendEstimatorV2(backend=backend, options={"seed_simulator": 1})
    job = estimator.run([(transpile(circuit, backend), SparsePauliOp("X"), values)], precision=3e-3)
    assert job.result()[0].data.evs == pytest.approx(np.sin(values[:, 0]), abs=0.012)

    measured = transpile(circuit.measure_all(inplace=False), backend)
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 1})
    bits = sampler.run([(measured, values)], shots=20_000).result()[0].data.meas
    assert bits.array.mean(axis=(1, 2)) == pytest.approx(np.sin(values[:, 0] / 2) ** 2, abs=0.012)


def test_only_some_qubits_have_a_family():
    qubits = [lf.Qubit.two_level(frequency) for frequency in (100e6, 130e6)]
    gates = [lf.design_gates(qubits[0], any_angle=True), None]
    backend = lf.FluxoniumBackend(qubits, gates, coupling_map=[(0, 1)])
    circuit = QuantumCircuit(2)
    circuit.u(0.3, 0.4, 0.5, [0, 1])
    lowered = transpile(circuit, backend, initial_layout=[0, 1])
    schedule = backend.schedule(lowered)
    assert [len(schedule.plays(qubit)) for qubit in (0, 1)] == [1, 2]
    assert reference.error(backend.operator(lowered), Operator(circuit).data) < 1e-6

    raw = QuantumCircuit(2)
    raw.rx(0.3, 1)
    with pytest.raises(ValueError, match=r"'rx' on qubit 1.*any_angle=True"):
        backend.operator(raw)


def test_blocks_of_control_flow_get_one_pulse_too():
    backend = one_pulse_backend()
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.ry(0.5, 0)
        circuit.ry(0.6, 0)
    circuit.measure(0, 1)
    lowered = transpile(circuit, backend)
    (block,) = next(each.operation.blocks for each in lowered.data if each.name == "if_else")
    assert pulses(block) == 1
    assert backend.probabilities(lowered)["01"] == pytest.approx(np.sin(0.55) ** 2, abs=1e-3)
