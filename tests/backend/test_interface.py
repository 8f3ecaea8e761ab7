import copy
import pickle
from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp

import qiskit_lowfreq as lf
from qiskit_lowfreq.simulation.sampling import groups, outcomes
from tests.reference import DT, circuit_of


def test_the_target_is_true(backend, delft):
    target, gates = backend.target, backend.gate_sets[0]
    assert target.dt == pytest.approx(DT, rel=1e-15, abs=0)
    properties = target.qubit_properties[0]
    assert (properties.frequency, properties.t1, properties.t2) == (delft.frequency, 75e-6, 37e-6)
    for name, pulse, angle in [("x", gates.x, np.pi), ("sx_pulse", gates.sx, np.pi / 2)]:
        assert round(target[name][(0,)].duration / DT, 9) == 64
        assert target[name][(0,)].error == pytest.approx(
            lf.gate_error(delft, pulse, angle, noise=True), rel=0.02
        )


def test_the_target_follows_new_gates_and_copies_stay_apart(backend, delft):
    twins = [copy.deepcopy(backend), pickle.loads(pickle.dumps(backend))]
    poor = lf.GateSet.rwa(delft.frequency, 20e-9)
    backend.set_gates(poor)
    assert backend.gate_sets == (poor,)
    assert backend.target["x"][(0,)].error > 0.01
    assert round(backend.target.durations().get("x", 0)) == 48
    assert backend.schedule(transpile(circuit_of("x"), backend)).plays()[0].pulse == poor.x
    assert all(twin.gate_sets == (lf.design_gates(delft),) for twin in twins)


def test_another_qubits_gates_are_pointed_out(backend):
    with pytest.warns(lf.AccuracyWarning, match="another qubit's"):
        backend.set_gates(lf.GateSet.rwa(70e6, 4e-8))


def test_seeds_repeat_and_circuits_differ(backend):
    def run(seed):
        result = backend.run([circuit_of("sx")] * 2, seed_simulator=seed, memory=True).result()
        assert Counter(result.get_memory(0)) == result.get_counts(0)
        return result.get_memory(0), result.get_memory(1)

    assert run(0) == run(0) != run(1)
    assert run(0)[0] != run(0)[1] != sorted(run(0)[1])
    assert run(None) != run(None)


def test_registers_and_overwritten_clbits(backend):
    first, second = ClassicalRegister(2, "a"), ClassicalRegister(70, "b")
    circuit = QuantumCircuit(QuantumRegister(1), first, second, metadata={"tag": 1})
    circuit.x(0)
    circuit.measure(0, first[0])
    circuit.measure(0, first[1])
    circuit.measure(0, second[69])
    circuit.x(0)
    circuit.measure(0, first[0])
    result = backend.run(circuit, shots=5, noise=False).result()
    assert result.get_counts(circuit) == {"1" + "0" * 69 + " 10": 5}
    assert result.to_dict()["results"][0]["header"]["metadata"] == {"tag": 1}


def test_loose_clbits_and_empty_registers(backend):
    circuit = QuantumCircuit(
        QuantumRegister(1), [Clbit()], ClassicalRegister(0), ClassicalRegister(1)
    )
    circuit.x(0)
    circuit.measure(0, 0)
    assert backend.run(circuit, shots=3, noise=False).result().get_counts() == {"01": 3}


def test_circuits_that_do_nothing(backend):
    result = backend.run(
        [QuantumCircuit(), QuantumCircuit(1, 2), circuit_of("x", measure=False)]
    ).result()
    assert result.get_counts(1) == {"00": 1024}
    assert "counts" not in result.data(2) and 0 < result.data(2)["leakage"] < 1e-6
    with pytest.warns(UserWarning, match="measures nothing"):
        backend.run(QuantumCircuit(1))
    assert backend.run([]).result().results == []
    np.testing.assert_array_equal(backend.operator(QuantumCircuit(1)), np.eye(2))
    assert backend.schedule(QuantumCircuit(1)).duration == 0


def test_id_idles_for_one_gate(backend):
    assert round(backend.schedule(circuit_of("id", "x", measure=False)).plays()[0].start / DT) == 64


def test_a_billion_shots(backend):
    counts = (
        backend.run(circuit_of("x"), shots=1e9, seed_simulator=np.int64(1)).result().get_counts()
    )
    assert counts["0"] / 1e9 == pytest.approx(backend.probabilities(circuit_of("x"))["0"], abs=3e-6)


def test_many_mid_circuit_measurements(backend):
    circuit = QuantumCircuit(1, 40)
    for clbit in range(40):
        circuit.sx(0)
        circuit.measure(0, clbit)
    memory = (
        backend.run(circuit, shots=4000, memory=True, seed_simulator=1, noise=False)
        .result()
        .get_memory()
    )
    bits = np.array([list(shot) for shot in memory], dtype=int)
    assert len(set(memory)) == 4000
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 0.04


def test_the_limit_on_exact_outcomes_counts_all_branches(backend, monkeypatch):
    monkeypatch.setattr(outcomes, "MOST_EXACT_OUTCOMES", 500)
    monkeypatch.setattr(groups, "_MOST_NUMBERS", 2000)
    circuit = QuantumCircuit(1, 10)
    for clbit in range(10):
        circuit.sx(0)
        circuit.measure(0, clbit)
    with pytest.raises(ValueError, match="at most 500 outcomes"):
        backend.probabilities(circuit, noise=False)


def test_run_takes_qiskits_name_for_its_argument(backend):
    lab = lf.LabBackend(1e8, 2.4e9, lambda samples, shots: {"1": shots})
    for each in (backend, lab):
        for keyword in ("run_input", "circuits"):
            job = each.run(**{keyword: circuit_of("x")}, shots=7, seed_simulator=1)
            assert job.result().get_counts() == {"1": 7}


def test_the_primitives(backend):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": 1})
    pub = (transpile(circuit.measure_all(inplace=False), backend), [1.0])
    counts = sampler.run([pub], shots=20_000).result()[0].data.meas.get_counts()
    assert counts["1"] / 20_000 == pytest.approx(np.sin(0.5) ** 2, abs=0.01)
    estimator = BackendEstimatorV2(backend=backend, options={"seed_simulator": 1})
    pub = (transpile(circuit, backend), [SparsePauliOp(name) for name in "XYZ"], [1.0])
    values = estimator.run([pub], precision=0.003).result()[0].data.evs
    np.testing.assert_allclose(values, [np.sin(1), 0, np.cos(1)], atol=0.012)


def test_assignment_errors_and_thermal_population(delft):
    backend = lf.FluxoniumBackend(
        delft.replace(thermal_population=0.1), readout=lf.Readout(0.02, 0.05)
    )
    assert backend.probabilities(circuit_of())["1"] == pytest.approx(0.9 * 0.02 + 0.1 * 0.95)
    assert backend.probabilities(circuit_of(), noise=False) == {"0": 1}
    assert backend.target["measure"][(0,)].error == pytest.approx(0.035)


def test_iq_data_has_a_cloud_for_leaked_states(published):
    pulse, centers = lf.Pulse(1e-9, 6e8), np.array([-1, 1, 3j])
    gates, readout = (
        lf.GateSet(pulse, pulse, published.frequency),
        lf.Readout(iq_centers=centers, iq_width=0.1),
    )
    backend = lf.FluxoniumBackend(published, gates, readout=readout)
    populations = np.abs(lf.propagators(published, pulse, [0.5])[0, :, 0]) ** 2
    expected = np.array([*populations[:2], populations[2:].sum()])
    options = {"meas_level": 1, "shots": 200_000, "carrier_phase": 0.5, "seed_simulator": 2}
    points = backend.run(circuit_of("x"), meas_return="single", **options).result().get_memory()
    assert points.shape == (200_000, 1)
    clouds = np.abs(points - centers).argmin(axis=1)
    np.testing.assert_allclose(np.bincount(clouds) / 2e5, expected, rtol=0.08)
    assert np.std((points[:, 0] - centers[clouds]).real) == pytest.approx(0.1, rel=0.02)
    mean = backend.run(circuit_of("x"), meas_return="avg", **options).result().get_memory()
    np.testing.assert_allclose(mean, [expected @ centers], atol=0.01)


def with_rz(angle):
    circuit = QuantumCircuit(1)
    circuit.rz(angle, 0)
    return circuit


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.run(circuit_of("h")), "basis.*got 'h'.*transpile"),
        (lambda b: b.run(with_rz(Parameter("theta"))), "unbound parameters, got theta"),
        (lambda b: b.run(with_rz(np.nan)), "rz's angle must be finite"),
        (lambda b: b.run(QuantumCircuit(2)), "fit the backend's 1 qubit"),
        (lambda b: b.run("x"), "circuits must be a QuantumCircuit"),
        (lambda b: b.run(circuit_of(), shot=10), "got 'shot'; did you mean 'shots'"),
        (lambda b: b.run(circuit_of(), shots=0), "shots must be between 1"),
        (lambda b: b.run(circuit_of(), shots=10.5), "shots must be a whole number"),
        (lambda b: b.run(circuit_of(), shots=1e9, memory=True), "shots must be fewer"),
        (lambda b: b.run(circuit_of(), noise="off"), "noise must be True or False"),
        (lambda b: b.run(circuit_of(), carrier_phase=np.nan), "carrier_phase must be finite"),
        (lambda b: b.run(circuit_of(), seed_simulator=-1), "seed_simulator must be at least 0"),
        (lambda b: b.run(circuit_of(), meas_level=0), "meas_level must be one of"),
        (lambda b: b.operator(circuit_of("x", "reset")), "no reset"),
        (lambda b: b.probabilities(circuit_of(measure=False)), "must measure"),
        (lambda b: b.set_gates(b.gate_sets[0], 1), "qubit must be between 0 and 0"),
        (
            lambda b: lf.FluxoniumBackend(lf.presets.delft),
            "qubit must be a Qubit, got the function delft",
        ),
        (lambda b: lf.FluxoniumBackend(b.qubits, [None, None]), "gates must have one entry"),
        (lambda b: lf.FluxoniumBackend(b.qubits, coupling_map=[(0, 1)]), "coupling_map"),
        (lambda b: lf.Readout(3), "p1_given_0 must be between"),
        (lambda b: lf.SampleGrid(2.4), "did you mean 2.4e9"),
    ],
)
def test_bad_input(backend, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(backend)


@pytest.mark.parametrize("method", ["asap", "alap"])
@pytest.mark.parametrize("measured", [[0], [1], [0, 1]])
def test_final_measurements_add_no_time_to_the_operator(measured, method):
    qubit = lf.Qubit.two_level(1e8)
    gates = lf.design_gates(qubit).replace(frame_frequency=100.2e6)
    backend = lf.FluxoniumBackend([qubit] * 2, gates, scheduling_method=method)
    circuit = QuantumCircuit(2, 2)
    circuit.sx([0, 1, 1])
    plain = backend.operator(circuit)
    circuit.measure(measured, measured)
    circuit.delay(500, measured)
    np.testing.assert_allclose(backend.operator(circuit), plain, atol=1e-12)


def test_an_assignment_that_changes_nothing_warns():
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(1e8))
    with pytest.warns(UserWarning, match="call set_gates"):
        backend.gates = backend.gate_sets[0]
    with pytest.warns(UserWarning, match="make a new one with cz_error="):
        backend.cz_error = 0.1
