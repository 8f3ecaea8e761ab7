"""Gates and circuits on a coupled pair, against an independent solve with more levels."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector

import qiskit_lowfreq as lf
from tests.pair_reference import CAPACITIVE, MIXING, ReferencePair
from tests.pairs import as_array, chip_of, measured, mixed_circuit, quiet_gates
from tests.reference import error, needs_dynamics

GATES = [("x", [0]), ("sx", [0]), ("x", [1]), ("sx", [1]), ("cx", [0, 1]), ("cx", [1, 0])]


@pytest.fixture(scope="module")
def quiet():
    return lf.FluxoniumBackend(chip_of(*MIXING), measure_duration=40e-9)


@pytest.fixture(scope="module")
def capacitive():
    with pytest.warns(lf.AccuracyWarning, match="get no CX"):
        return lf.FluxoniumBackend(chip_of(*CAPACITIVE), cz_error=0.0)


def only(name, qubits):
    circuit = QuantumCircuit(2)
    getattr(circuit, name)(*qubits)
    return circuit


def assert_alike(found, expected, tolerance):
    aligned = found * np.exp(1j * np.angle(np.vdot(found, expected)))
    np.testing.assert_allclose(aligned, expected, atol=tolerance)


@pytest.mark.parametrize(("name", "qubits"), GATES)
def test_each_gate_has_its_reported_error(quiet, name, qubits):
    circuit = only(name, qubits)
    reported = quiet.target[name][tuple(qubits)]
    phases = 0.2 + np.arange(3) * np.pi / 3
    blocks = [ReferencePair(*MIXING).played(quiet.schedule(circuit, each)) for each in phases]
    errors = [error(block, Operator(circuit).data) for block in blocks]
    assert max(errors) < 1e-6 and reported.duration <= 40e-9
    assert np.mean(errors) == pytest.approx(reported.error, rel=0.3, abs=3e-9)


@pytest.mark.parametrize("solver", ["native", pytest.param("dynamics", marks=needs_dynamics)])
def test_both_carriers_and_the_virtual_zs_are_tracked(solver):
    backend = lf.FluxoniumBackend(chip_of(*MIXING), solver=solver, tolerance=1e-6)
    circuit = mixed_circuit() if solver == "native" else only("cx", [0, 1])
    expected = ReferencePair(*MIXING).played(backend.schedule(circuit, 0.7))
    assert_alike(backend.operator(circuit, 0.7), expected, 3e-5)
    assert error(expected, Operator(circuit).data) < 3e-6


def test_gates_made_for_lone_qubits_fail_on_the_pair_as_they_should():
    chip = chip_of(*MIXING)
    backend = lf.FluxoniumBackend(chip, [lf.GateSet.rwa(each, 20e-9) for each in chip.frequencies])
    circuit = mixed_circuit(cx=False)
    schedule = backend.schedule(circuit, 0.3)
    assert schedule.plays(0)[0].start == schedule.plays(1)[0].start
    assert_alike(backend.operator(circuit, 0.3), ReferencePair(*MIXING).played(schedule), 3e-5)
    assert backend.target["x"][0,].error > 1e-3 and "cz" in backend.target


@pytest.mark.long
@pytest.mark.parametrize("leak", [0.0, 1e-9], ids=["tables", "waveform"])
def test_t1_and_t2_agree_with_qutip(leak):
    noise = {"t1": [3e-6, 2e-6], "t2": [2e-6, 3e-6]}
    chip = chip_of(*MIXING, **noise).replace(crosstalk={(0, 1): leak})
    backend = lf.FluxoniumBackend(chip, quiet_gates(), tolerance=1e-6)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(9, 0, unit="ns")
    circuit.cx(0, 1)
    expected = ReferencePair(*MIXING).populations(backend.schedule(circuit, 0.4), **noise)
    assert expected[3] < 0.98
    found = backend.run(measured(circuit), shots=10**9, carrier_phase=0.4, seed_simulator=1)
    np.testing.assert_allclose(as_array(found.result().get_counts()) / 1e9, expected, atol=6e-5)


@pytest.mark.long
@needs_dynamics
def test_noise_on_qiskit_dynamics():
    chip = chip_of(*MIXING, t1=[3e-6, 2e-6], t2=[2e-6, 3e-6])
    counts = [
        lf.FluxoniumBackend(chip, quiet_gates(), solver=solver, tolerance=1e-5)
        .run(measured(only("sx", [1])), shots=10**6, carrier_phase=0.4, seed_simulator=1)
        .result()
        .get_counts()
        for solver in ("native", "dynamics")
    ]
    np.testing.assert_allclose(as_array(counts[0]), as_array(counts[1]), atol=100)


def test_zz_acts_while_the_qubits_idle(quiet):
    circuit = QuantumCircuit(2)
    circuit.delay(50, unit="us")
    phase = -2 * np.pi * ReferencePair(*MIXING, levels=18).frequencies_and_zz[2] * 50e-6
    assert_alike(quiet.operator(circuit), np.diag([1, 1, 1, np.exp(1j * phase)]), 1e-4)


def test_a_qubit_decays_and_dephases_on_its_own_times():
    noise = {"t1": [30e-6, 50e-6], "t2": [20e-6, 40e-6], "t2_star": [None, 15e-6]}
    backend = lf.FluxoniumBackend(chip_of(*MIXING, **noise), quiet_gates())
    wait = 6e-6

    def excited(qubit, first, last):
        circuit = QuantumCircuit(2, 1)
        getattr(circuit, first)(qubit)
        circuit.delay(wait, qubit, unit="s")
        getattr(circuit, last)(qubit)
        circuit.measure(qubit, 0)
        job = backend.run(circuit, shots=10**7, carrier_phase=0.0, seed_simulator=1)
        return job.result().get_counts()["1"] / 1e7

    assert excited(0, "x", "id") == pytest.approx(np.exp(-wait / 30e-6), abs=2e-3)
    gaussian = (1 - 15 / 40) * (wait / 15e-6) ** 2
    fringe = np.exp(-wait / 40e-6 - gaussian)
    assert excited(1, "sx", "sx") == pytest.approx((1 + fringe) / 2, abs=2e-3)


@pytest.mark.long
def test_a_measured_qubit_is_read_when_it_is_measured():
    backend = lf.FluxoniumBackend(
        chip_of(*MIXING, t1=[10e-6, 10e-6]), quiet_gates(), tolerance=1e-6
    )
    circuit = QuantumCircuit(2, 2)
    circuit.x([0, 1])
    circuit.delay(10, 1, unit="us")
    circuit.measure([1, 0], [1, 0])
    counts = backend.run(circuit, shots=10**6, seed_simulator=1).result().get_counts()
    found = as_array(counts) / 1e6
    assert found[1] + found[3] > 0.99
    assert found[2] + found[3] == pytest.approx(np.exp(-1), abs=4e-3)


def test_feedback_and_a_reset_act_in_the_dressed_basis(quiet):
    circuit = QuantumCircuit(2, 3)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.measure(0, 2)
    with circuit.if_test((2, 1)):
        circuit.x(1)
    circuit.reset(0)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    found = quiet.probabilities(transpile(circuit, quiet, initial_layout=[0, 1]), carrier_phase=0.2)
    assert [found["001"], found["101"]] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert found["001"] + found["101"] > 1 - 1e-5


def test_a_circuit_on_one_qubit_still_has_its_partner(quiet):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    assert error(quiet.operator(circuit), Operator(circuit).data) < 1e-6
    assert quiet.run(measured(circuit), shots=99).result().get_counts() == {"1": 99}


def test_a_strong_pulse_leaks(quiet):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.append(lf.PulseGate(lf.Pulse(0.8e-9, 900e6), np.pi, quiet.chip.frequencies[0]), [0])
    block = ReferencePair(*MIXING).played(quiet.schedule(circuit, 0.5), step=0.5e-12)
    leaked = 1 - np.linalg.norm(block[:, 0]) ** 2
    data = quiet.run(measured(circuit), carrier_phase=0.5).result().data()
    assert leaked > 1e-6 and data["leakage"] == pytest.approx(leaked, rel=0.01)


@pytest.mark.long
def test_crosstalk_within_a_pair_is_felt_and_cancelled():
    late = lf.DriveLine.fir([0, 0.04], 1e-9)
    chip = chip_of(*MIXING).replace(crosstalk={(0, 1): late, (1, 0): -0.03})
    backend = lf.FluxoniumBackend(chip)
    circuit = mixed_circuit()
    circuit.delay(3, unit="ns")
    schedule = backend.schedule(circuit, 0.3)

    def felt(times, port):
        size, delay = [(-0.03, 0.0), (0.04, 1e-9)][port]
        return schedule.drive(times, port) + size * schedule.drive(times - delay, 1 - port)

    expected = ReferencePair(*MIXING).played(schedule, felt)
    assert_alike(backend.operator(circuit, 0.3), expected, 3e-5)
    assert (
        error(expected, Operator(circuit).data) > 1e-3 and backend.target["cx"][0, 1].error > 1e-4
    )
    cancelled = lf.FluxoniumBackend(chip, lf.design_gates(chip))
    assert error(cancelled.operator(circuit, 0.3), Operator(circuit).data) < 1e-5
    assert cancelled.target["cx"][0, 1].error < 1e-6


@pytest.mark.long
def test_a_charge_driven_pair_without_a_cx_has_good_gates(capacitive):
    assert "cx" not in capacitive.target and (0, 1) in capacitive.target["cz"]
    circuit = only("sx", [1])
    reference = ReferencePair(*CAPACITIVE, levels=16)
    expected = reference.played(capacitive.schedule(circuit, 0.3), step=0.4e-12)
    assert_alike(capacitive.operator(circuit, 0.3), expected, 1e-4)
    assert error(expected, Operator(circuit).data) < 1e-6


def test_a_cz_within_a_pair_has_only_its_stated_error(capacitive):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    circuit.sx(1)
    assert error(capacitive.operator(circuit, 0.3), Operator(circuit).data) < 3e-6
    found = as_array(capacitive.probabilities(measured(circuit)))
    np.testing.assert_allclose(found, Statevector(circuit).probabilities(), atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["exact", "aer"])
def test_czs_join_pairs_and_lone_qubits(engine):
    if engine == "aer":
        pytest.importorskip("qiskit_aer")
    pair = chip_of(*MIXING)
    first, second = pair.qubits
    qubits = [first, lf.Qubit.two_level(80e6), second, first, second]
    chip = lf.Chip(qubits, couplings=dict.fromkeys([(0, 2), (3, 4)], pair.couplings[0, 1]))
    backend = lf.FluxoniumBackend(chip, coupling_map=[(2, 1), (1, 3)], cz_error=0.0)
    circuit = QuantumCircuit(5)
    for qubit, (control, target) in enumerate([(0, 2), (2, 1), (1, 3), (3, 4)]):
        circuit.ry(0.5 + qubit, control)
        circuit.cx(control, target)
    circuit.h([0, 2])
    lowered = transpile(circuit, backend, initial_layout=range(5), optimization_level=1)
    assert lowered.count_ops()["cx_pulse"] == lowered.count_ops()["cz"] == 2
    job = backend.run(measured(lowered), shots=10**5, engine=engine, seed_simulator=1)
    found = as_array(job.result().get_counts(), 5) / 1e5
    np.testing.assert_allclose(found, Statevector(circuit).probabilities(), atol=7e-3)
    assert error(backend.operator(lowered), Operator(circuit).data) < 1e-4
