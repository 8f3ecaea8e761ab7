"""Qiskit's scheduler, boxes and OpenQASM reader, on our backends."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay

import qiskit_lowfreq as lf
from qiskit_lowfreq import _compat
from tests.reference import DT, error

QUBIT = lf.Qubit.two_level(100e6)
needs_boxes = pytest.mark.skipif(_compat.box_class() is None, reason="Qiskit 1.3 has no boxes")


@pytest.fixture(scope="module")
def pair():
    return lf.FluxoniumBackend(lf.presets.example_pair())


def check_times(backend, scheduled):
    """Each pulse and each measurement starts when Qiskit says that it does."""
    schedule = backend.schedule(scheduled)
    said = list(zip(scheduled.data, scheduled.op_start_times, strict=True))
    pulses = sorted(start for each, start in said if each.name in ("x", "sx", "cx"))
    plays = [play for qubit in range(backend.num_qubits) for play in schedule.plays(qubit)]
    assert sorted(round(play.start / DT) for play in plays) == pulses
    measurements = sorted(start for each, start in said if each.name == "measure")
    assert sorted(event.start for event in schedule.events) == measurements


@pytest.mark.filterwarnings("error:Qiskit has scheduled")
@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from(["asap", "alap"]))
def test_qiskits_times_are_the_played_ones_on_a_pair(pair, seed, level, method):
    circuit = random_circuit(2, 3, seed=seed)
    circuit.delay(seed % 200, seed % 2, "ns")
    circuit.compose(random_circuit(2, 2, seed=seed + 1), inplace=True)
    options = {"optimization_level": level, "initial_layout": [0, 1], "seed_transpiler": 1}
    measured = circuit.measure_all(inplace=False)
    scheduled = transpile(measured, pair, scheduling_method=method, **options)
    check_times(pair, scheduled)
    unscheduled = transpile(measured, pair, **options)
    for name in ("sx", "cx"):  # The delays have not kept the optimiser from its work.
        assert scheduled.count_ops().get(name, 0) <= unscheduled.count_ops().get(f"{name}_pulse", 0)
    bare = transpile(circuit, pair, scheduling_method=method, **options)
    assert Operator.from_circuit(bare).equiv(Operator(circuit))


@pytest.mark.parametrize("method", ["asap", "alap"])
def test_qiskits_times_leave_room_for_a_predistortion(method):
    spread = lf.Predistortion((0.01, 1.0, 0.0, 0.02), 4 * DT, 1)
    gates = lf.GateSet.rwa(100e6, 48 * DT).replace(predistortion=spread)
    backend = lf.FluxoniumBackend(QUBIT, gates)
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(Parameter("unbound"), 0)
    circuit.measure(0, 0)
    scheduled = transpile(circuit, backend, scheduling_method=method, optimization_level=0)
    scheduled.assign_parameters([0.3], inplace=True)
    check_times(backend, scheduled)
    assert backend.schedule(scheduled).events[0].start == 4 + 48 + 8


def test_gates_that_qiskit_overlaps_are_named(pair):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    passes = [ALAPScheduleAnalysis(target=pair.target), PadDelay(target=pair.target)]
    overlapping = PassManager(passes).run(transpile(circuit, pair))
    with pytest.warns(UserWarning, match="scheduled gates of a coupled pair at the same time"):
        assert pair.schedule(overlapping).duration == pytest.approx(96 * DT)


@needs_boxes
@pytest.mark.parametrize("method", ["asap", "alap"])
def test_a_box_plays_its_body_for_its_duration(method):
    backend = lf.FluxoniumBackend([QUBIT] * 2, scheduling_method=method)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    with circuit.box(duration=100, unit="ns"):
        circuit.noop(0)
        with circuit.box():
            circuit.h(1)
    circuit.sx(0)
    lowered = transpile(circuit, backend, initial_layout=[0, 1], optimization_level=0)
    schedule = backend.schedule(lowered)
    assert [round(play.start / DT) for play in schedule.plays(0)] == [0, 64 + 240]
    assert round(schedule.plays(1)[0].start / DT) == (64 if method == "asap" else 240)
    unboxed = QuantumCircuit(2)
    unboxed.x(0)
    unboxed.h(1)
    unboxed.sx(0)
    assert error(backend.operator(lowered), Operator(unboxed).data) < 1e-5


@needs_boxes
def test_a_box_works_with_conditions_and_in_a_lab():
    backend = lf.FluxoniumBackend(QUBIT)
    circuit = QuantumCircuit(1, 1)
    with circuit.box():
        circuit.h(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 0)), circuit.box():
            circuit.x(0)
    circuit.measure(0, 0)
    assert backend.probabilities(transpile(circuit, backend))["1"] == pytest.approx(1, abs=1e-5)

    lab = lf.LabBackend(100e6, 1 / DT, print)
    too_short = QuantumCircuit(1)
    with too_short.box(duration=10, unit="dt"):
        too_short.x(0)
    with pytest.raises(ValueError, match="box must last as long as its body"):
        lab.schedule(transpile(too_short, lab))


@pytest.mark.parametrize("level", range(4))
def test_a_lowered_circuit_comes_back_from_openqasm(level):
    pytest.importorskip("qiskit_qasm3_import")
    backend = lf.FluxoniumBackend(QUBIT, lf.GateSet.rwa(100e6, 48 * DT, any_angle=True))
    circuit = QuantumCircuit(1)
    circuit.rx(1.0, 0)
    loaded = qasm3.loads(qasm3.dumps(transpile(circuit, backend)))
    again = transpile(loaded, backend, optimization_level=level)
    assert Operator(again).equiv(Operator(circuit))
    assert [play.angle for play in backend.schedule(again).plays()] == [pytest.approx(1.0)]


def test_a_gate_with_a_standard_name_is_read_by_its_definition():
    backend = lf.FluxoniumBackend(QUBIT, lf.GateSet.rwa(100e6, 48 * DT, any_angle=True))
    gate = Gate("ry", 1, [0.4])
    gate.definition = QuantumCircuit(1)
    gate.definition.u(0.4, 0, 0, 0)
    circuit = QuantumCircuit(1)
    circuit.append(gate, [0])
    rotation = [[np.cos(0.2), -np.sin(0.2)], [np.sin(0.2), np.cos(0.2)]]
    assert Operator(transpile(circuit, backend, optimization_level=0)).equiv(rotation)
