"""A coupled pair in the transpiler, the scheduler, files, exports and stock experiments."""

import io
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator, random_unitary
from qiskit_experiments.library import ProcessTomography, StandardRB, ZZRamsey

import qiskit_lowfreq as lf
from tests.pair_reference import MIXING, ReferencePair
from tests.pairs import chip_of, measured, mixed_circuit, quiet_gates
from tests.reference import band_limited, error


@pytest.fixture(scope="module")
def pair():
    return lf.FluxoniumBackend(lf.presets.example_pair())


def value(data, name):
    return data.block_for_results().analysis_results(name, dataframe=True).iloc[0].value


def spans(schedule):
    plays = schedule.plays(0) + schedule.plays(1)
    return sorted((play.start, play.start + play.pulse.duration) for play in plays)


@given(seed=st.integers(0, 10**6), level=st.integers(0, 3))
def test_any_two_qubit_gate_is_lowered_to_pulses(pair, seed, level):
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed), [0, 1])
    lowered = transpile(circuit, pair, optimization_level=level, seed_transpiler=1)
    assert set(lowered.count_ops()) <= {"rz", "x_pulse", "sx_pulse", "cx_pulse"}
    assert Operator.from_circuit(lowered).equiv(Operator(circuit))
    assert error(pair.operator(lowered, seed % 7), Operator(lowered).data) < 3e-5
    assert all(a[1] < b[0] + 1e-15 for a, b in itertools.pairwise(spans(pair.schedule(lowered))))


@pytest.mark.parametrize("method", ["asap", "alap"])
def test_a_gate_takes_the_first_gap_that_its_partner_leaves(method):
    backend = lf.FluxoniumBackend(lf.presets.example_pair(), scheduling_method=method)
    circuit = QuantumCircuit(2)
    circuit.sx(1)
    circuit.x(0)
    circuit.delay(1, 0, unit="us")
    circuit.x(0)
    circuit.sx(1)
    first, second = backend.schedule(circuit).plays(1)
    assert second.start - first.start < 41e-9
    assert error(backend.operator(circuit), Operator(circuit).data) < 1e-4  # Mostly ZZ.


@pytest.mark.long
def test_weakly_coupled_gates_play_together():
    with pytest.warns(lf.AccuracyWarning, match="get no CX"):
        backend = lf.FluxoniumBackend(chip_of(*MIXING[:2], 1e-5, 0.0, "flux"))
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    first, second = spans(backend.schedule(circuit))
    assert first[0] == second[0]
    assert error(backend.operator(circuit, 0.4), Operator(circuit).data) < 1e-5


def test_gates_circuits_and_backends_are_saved(pair, tmp_path):
    for index, gates in enumerate(pair.gate_sets):
        gates.save(tmp_path / f"{index}.json")
        assert lf.GateSet.load(tmp_path / f"{index}.json") == gates
    lowered = transpile(mixed_circuit(), pair, initial_layout=[0, 1], optimization_level=0)
    file = io.BytesIO()
    qpy.dump(lowered, file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    copy = pickle.loads(pickle.dumps(pair))
    np.testing.assert_allclose(copy.operator(loaded), pair.operator(lowered), atol=1e-9)
    for circuit in (lowered.inverse(), loaded.inverse()):
        again = transpile(circuit, pair, initial_layout=[0, 1])
        for each in (circuit, again):
            assert error(pair.operator(each), Operator(mixed_circuit()).adjoint().data) < 1e-5


def test_other_tools_see_an_ideal_cx(pair):
    circuit = QuantumCircuit(2)
    circuit.cx(1, 0)
    lowered = transpile(circuit, pair, initial_layout=[0, 1])
    assert Operator(qasm2.loads(qasm2.dumps(lowered))) == Operator(lowered) == Operator(circuit)


def test_a_cx_inside_a_condition_is_lowered_and_played(pair):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    assert pair.probabilities(transpile(circuit, pair), noise=False)["11"] > 1 - 1e-5


def test_a_lowered_circuit_that_is_moved_gets_the_other_qubits_pulses(pair):
    lowered = transpile(mixed_circuit(), pair, initial_layout=[0, 1], optimization_level=0)
    moved = transpile(lowered, pair, initial_layout=[1, 0], optimization_level=0)
    assert error(pair.operator(moved), Operator(mixed_circuit().reverse_bits()).data) < 1e-5
    with pytest.raises(ValueError, match="qubit"):
        pair.operator(lowered.reverse_bits())


def test_the_target_follows_the_gates():
    backend = lf.FluxoniumBackend(lf.presets.example_pair())
    assert len(backend.coupling_map.get_edges()) == 2
    gates = backend.gate_sets[0]
    backend.set_gates(gates.replace(cx=None, partner_drives=gates.partner_drives[:2]), 0)
    assert list(backend.target["cx"]) == list(backend.coupling_map.get_edges()) == [(0, 1)]
    with pytest.raises(ValueError, match="coupling map"):
        backend.run(measured(mixed_circuit()))
    lowered = transpile(mixed_circuit(), backend, initial_layout=[0, 1])
    assert error(backend.operator(lowered), Operator(mixed_circuit()).data) < 1e-5


def test_two_channels_of_samples_make_the_circuit(pair):
    circuit = mixed_circuit()
    schedule = pair.schedule(circuit, 0.9)
    ports = [band_limited(lf.export.samples(schedule, qubit=k), 2.4e9) for k in range(2)]
    block = ReferencePair(*MIXING).played(schedule, lambda times, k: ports[k](times), step=5e-12)
    assert error(block, Operator(circuit).data) < 1e-5

    def play(samples, shots):
        np.testing.assert_allclose(samples[1], lf.export.samples(schedule, qubit=1), atol=1e-3)
        return {"10": shots}

    lab = lf.LabBackend(pair.chip.frequencies, 2.4e9, play, pair.gate_sets)
    job = lab.run(measured(circuit), shots=5, carrier_phase=0.9)
    assert job.result().get_counts() == {"10": 5}


def test_a_ports_envelope_holds_its_partners_gates_too(pair):
    pytest.importorskip("openpulse")
    circuit = QuantumCircuit(2)
    circuit.x(0)
    assert lf.export.openpulse(pair.schedule(circuit), full_scale=200e6).count("play(") == 2


@pytest.mark.long
def test_stock_benchmarking_finds_the_targets_errors(pair):
    experiment = StandardRB([0, 1], [1, 100, 300, 700], pair, num_samples=4, seed=1)
    experiment.analysis.set_options(gate_error_ratio=None)
    found = value(experiment.run(shots=4000, seed_simulator=1), "EPC")
    # The qubits take turns, so both decohere for all of a Clifford's length.
    longest = max(experiment._transpiled_circuits(), key=len)
    length = (pair.schedule(longest).duration - 1e-6) / 701
    cx = pair.target["cx"][0, 1]
    assert found.n == pytest.approx(cx.error * length / cx.duration, rel=0.15)


@pytest.mark.long
def test_stock_tomography_finds_the_targets_error():
    chip = chip_of(*MIXING, t1=[4e-6, 4e-6], t2=[3e-6, 3e-6])
    noisy = lf.FluxoniumBackend(chip, quiet_gates())
    fidelities = []
    for count in (1, 5):
        circuit = QuantumCircuit(2)
        for _ in range(count):
            circuit.cx(0, 1)
            circuit.barrier()
        experiment = ProcessTomography(circuit, noisy, target=Operator(CXGate()))
        data = experiment.run(shots=10**6, seed_simulator=1, backend_run=True)
        fidelities.append(value(data, "process_fidelity"))
    # The ratio leaves out the errors of preparing and reading.
    found = 4 / 5 * (1 - (fidelities[1] / fidelities[0]) ** (1 / 4))
    assert found == pytest.approx(noisy.target["cx"][0, 1].error, rel=0.05)


@pytest.mark.long
def test_stock_zz_ramsey_finds_the_zz():
    # The stock fit needs a decay, and has no term for the partner's T1.
    pair = lf.FluxoniumBackend(chip_of(*MIXING, t2=[100e-6, 100e-6]))
    experiment = ZZRamsey((0, 1), pair, min_delay=0.0, max_delay=80e-6, num_delays=30)
    found = value(experiment.run(shots=20000, seed_simulator=1), "zz")
    assert abs(found.n - pair.chip.pairs[0, 1].zz) < 4 * found.s < 200
