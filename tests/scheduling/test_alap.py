import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import generate_preset_pass_manager

import qiskit_lowfreq as lf
from tests.reference import DT
from tests.simulation.test_control_flow import chain

QUBIT = lf.Qubit.two_level(1e8)


def times(schedule):
    plays = [[round(play.start / DT) for play in schedule.plays(qubit)] for qubit in range(3)]
    return plays, sorted(event[:3] for event in schedule.events)


def random_circuit(seed):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(3, 3)
    for kind, qubit in rng.integers(0, [6, 3], (25, 2)).tolist():
        if kind < 2:
            circuit.sx(qubit)
        elif kind == 2:
            circuit.rz(0.3, qubit)
        elif kind == 3:
            circuit.delay(int(rng.integers(1, 300)), qubit)
        else:
            (circuit.cz if kind == 4 else circuit.barrier)(1, 2 if qubit else 0)
    circuit.measure([0, 2], [0, 2])
    return circuit


@pytest.mark.parametrize("seed", range(5))
def test_the_times_are_those_of_qiskits_own_scheduler(seed):
    early, late = chain(QUBIT, 3), chain(QUBIT, 3, scheduling_method="alap")
    circuit = random_circuit(seed)
    padded = transpile(circuit, early, scheduling_method="alap", optimization_level=0)
    assert times(late.schedule(circuit)) == times(early.schedule(padded))
    assert late.probabilities(circuit) == pytest.approx(early.probabilities(padded), abs=1e-6)
    for qubit in range(3):
        np.testing.assert_allclose(
            late.schedule(circuit).final_phase(qubit), early.schedule(padded).final_phase(qubit)
        )


def test_it_keeps_the_lowering_and_outlasts_copies_and_new_gates():
    late = chain(QUBIT, 3, scheduling_method="alap")
    circuit = QuantumCircuit(3)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.x(1)
    manager = generate_preset_pass_manager(0, late)
    lowered = manager.run(circuit)
    assert lowered.count_ops()["x_pulse"] == 1
    length = round(late.target["x"][0,].duration / DT)
    expected = [[2 * length], [0, length, 2 * length], []], []
    assert times(manager.property_set["pulse_schedule"]) == expected
    for qubit in range(3):
        late.set_gates(late.gate_sets[qubit], qubit)
    for backend in (late, copy.deepcopy(late), pickle.loads(pickle.dumps(late))):
        assert times(backend.schedule(lowered)) == expected


def test_predistorted_pulses_stay_clear_of_events():
    echoes = lf.Predistortion([0.01, 1, 0, 0, -0.03], spacing=3.5e-9, lead=1)
    gates = lf.design_gates(QUBIT).replace(predistortion=echoes)
    circuit = QuantumCircuit(3, 3)
    circuit.delay(1000, 1)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    early = chain(QUBIT, 3, gates).schedule(circuit)
    late = chain(QUBIT, 3, gates, scheduling_method="alap").schedule(circuit)
    assert late.events == early.events
    assert late.plays(0)[0].start == early.plays(1)[0].start


@pytest.mark.parametrize(("method", "waited"), [("asap", 5e-6), ("alap", 0.0)])
def test_qubits_are_excited_late_on_both_sides_of_a_condition(method, waited):
    qubits = [QUBIT, QUBIT.replace(t1=10e-6)]
    backend = lf.FluxoniumBackend(qubits, scheduling_method=method)
    circuit = QuantumCircuit(2, 3)
    for clbit in (1, 2):
        circuit.x(1)
        circuit.delay(5, 0, "us")
        circuit.barrier()
        circuit.measure(1, clbit)
        with circuit.if_test((clbit, 1)):
            circuit.id(0)
            circuit.reset(1)
    survives = np.exp(-waited / 10e-6)
    assert backend.probabilities(circuit)["110"] == pytest.approx(survives**2, abs=5e-3)


def test_a_measurement_that_a_condition_reads_is_not_put_off():
    qubits = [QUBIT.replace(t1=10e-6), QUBIT]
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.delay(5, 1, "us")
    circuit.barrier()
    with circuit.if_test((0, 1)):
        circuit.rz(0.1, 0)
    circuit.measure(0, 1)
    early, late = (lf.FluxoniumBackend(qubits, scheduling_method=each) for each in ("asap", "alap"))
    assert late.probabilities(circuit) == pytest.approx(early.probabilities(circuit), abs=1e-9)


def test_another_method_is_refused():
    with pytest.raises(ValueError, match=r"scheduling_method.*'late'"):
        lf.FluxoniumBackend(QUBIT, scheduling_method="late")
