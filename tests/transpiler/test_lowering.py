import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import RGate
from qiskit.circuit.random import random_circuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.preset_passmanagers import generate_preset_pass_manager

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import DATA, circuit_of


def error(backend, played, wanted, phase=0.3):
    return reference.error(backend.operator(played, phase), Operator(wanted).data)


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return qpy.load(io.BytesIO(file.getvalue()))[0]


@pytest.mark.parametrize("level", range(4))
def test_both_entry_points_lower_at_every_level(backend, level):
    circuit = circuit_of("h", "t", "barrier", "x", "barrier", "y", measure=False)
    manager = generate_preset_pass_manager(level, backend)
    for lowered in (transpile(circuit, backend, optimization_level=level), manager.run(circuit)):
        assert set(lowered.count_ops()) == {"x_pulse", "sx_pulse", "rz", "barrier"}
        assert error(backend, lowered, circuit) < 1e-6


def test_many_circuits_transpile_in_worker_processes(backend, monkeypatch):
    monkeypatch.setenv("QISKIT_PARALLEL", "TRUE")
    transpile(circuit_of("t", "y"), backend, optimization_level=0)  # Sets off Qiskit 1.3.0's fault.
    circuits = [circuit_of("h", measure=False), circuit_of("y", measure=False)]
    for lowered, circuit in zip(
        transpile(circuits, backend, num_processes=2), circuits, strict=True
    ):
        assert error(backend, lowered, circuit) < 1e-6


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 6), st.integers(0, 3))
def test_any_circuit_keeps_its_operator(seed, width, depth, level):
    pairs = [(a, b) for a in range(width) for b in range(a)]
    backend = lf.FluxoniumBackend([lf.presets.delft()] * width, coupling_map=pairs)
    circuit = random_circuit(width, depth, max_operands=min(width, 2), seed=seed)
    lowered = transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
    assert not {"x", "sx"} & set(lowered.count_ops())
    assert Operator.from_circuit(lowered).equiv(Operator(circuit), atol=1e-3)
    assert error(backend, lowered, lowered) < 1e-5


def test_the_pass_alone_keeps_the_global_phase_and_tracks_the_carrier(backend):
    circuit = reference.random_circuit(1, pulses=5)
    manager = PassManager([lf.LowerToPulses(backend.gate_sets[0])])
    assert Operator(manager.run(circuit)) == Operator(circuit)
    assert manager.property_set["pulse_schedule"].plays() == backend.schedule(circuit).plays()


@pytest.mark.parametrize(
    ("length", "unit", "samples"), [(101, "ns", 243), (0.1, "us", 240), (5, "dt", 5)]
)
def test_a_delay_keeps_its_length_through_qpy(backend, length, unit, samples):
    circuit = QuantumCircuit(1)
    circuit.delay(length, 0, unit)
    for each in (circuit, through_qpy(transpile(circuit, backend))):
        assert round(backend.schedule(each).duration * 2.4e9, 6) == samples


def test_parameters_bind_after_transpiling(backend):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    circuit.rz(2 * Parameter("b"), 0)
    lowered = through_qpy(transpile(circuit, backend))
    for values in ([0.3, 1.0], [-2.0, 0.1]):
        assert (
            error(backend, lowered.assign_parameters(values), circuit.assign_parameters(values))
            < 1e-6
        )


@pytest.mark.parametrize("level", range(4))
def test_lowered_circuits_survive_qpy_editing_composing_and_a_second_transpile(backend, level):
    first, second = reference.random_circuit(1, 3), reference.random_circuit(2, 3)
    edited, wanted = through_qpy(transpile(first, backend, optimization_level=0)), first.copy()
    for circuit, tail in [(edited, transpile(second, backend)), (wanted, second)]:
        circuit.delay(3, 0)
        circuit.sx(0)
        circuit.compose(tail, inplace=True)
    assert error(backend, edited, wanted) < 1e-6
    assert error(backend, transpile(edited, backend, optimization_level=level), wanted) < 1e-6


@pytest.mark.parametrize("level", range(4))
def test_a_second_transpile_keeps_the_pulses_that_a_circuit_holds(backend, delft, level):
    poor = lf.GateSet.rwa(delft.frequency, 20e-9)
    lowered = PassManager([lf.LowerToPulses(poor)]).run(circuit_of("x", "x", "sx"))
    for circuit in (lowered, through_qpy(lowered)):
        plays = backend.schedule(transpile(circuit, backend, optimization_level=level)).plays()
        assert [play.pulse for play in plays] == [poor.x, poor.x, poor.sx]


def test_the_first_parameter_layouts_still_read(backend):
    gates = lf.GateSet.load(DATA / "released" / "gate_set_v1.json")
    circuit = QuantumCircuit(1)
    circuit.append(Gate("x_pulse", 1, [1, np.pi, 0, 99e6, 2e-8, 0, 5e7, 8e-10, 1.25e7, 1e-9]), [0])
    table = [0, 0.1, 0.2, 0, 0.3, 0.4, 5e7, 1e6, -1e6, -1e-9, 0, 0, 0, 0, 0, 0.5, 0, 0.25]
    circuit.append(Gate("sx_pulse", 1, [2, np.pi / 2, 0, 99e6, 1e-8, 2e-9, np.pi, 3, *table]), [0])
    plays = backend.schedule(circuit).plays()
    backend.set_gates(gates)
    assert plays == backend.schedule(circuit_of("x", "sx")).plays()


def test_lowered_circuits_draw(backend):
    lowered = transpile(circuit_of("h"), backend)
    assert "┤ sx_pulse ├" in str(lowered.draw("text")).lower()
    assert lowered.draw("mpl").axes


@pytest.mark.parametrize("method", ["asap", "alap"])
def test_qiskits_own_scheduling_still_runs(backend, method):
    circuit = circuit_of("h", "t", "h", measure=False)
    assert error(backend, transpile(circuit, backend, scheduling_method=method), circuit) < 1e-6


@pytest.mark.parametrize(("angle", "axis"), [(0.4, 0.0), (2.0, 1.1), (-np.pi / 2, np.pi / 2)])
def test_any_rotation_about_any_axis(backend, delft, angle, axis):
    circuit = circuit_of("sx", measure=False)
    pulse = lf.design_pulse(delft, 26.7e-9, angle)
    circuit.append(lf.PulseGate(pulse, angle, delft.frequency, axis=axis), [0])
    wanted = RGate(angle, axis).to_matrix() @ Operator(circuit_of("sx", measure=False)).data
    schedule = backend.schedule(transpile(circuit, backend), 0.6)
    assert reference.error(reference.played(delft, schedule), wanted) < 1e-7


def test_a_gate_set_joins_another_backends_target(backend):
    target = GenericBackendV2(2, basis_gates=["cz", "rz", "sx", "x"], seed=1).target
    lf.add_to_target(target, backend.gate_sets[0], 1)
    assert target["x"][(1,)].duration == pytest.approx(26.67e-9, abs=target.dt)
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    lowered = transpile(circuit, target=target, scheduling_method="lowfreq", initial_layout=[0, 1])
    names = {(item.name, lowered.find_bit(item.qubits[0]).index) for item in lowered.data}
    assert {("sx", 0), ("sx_pulse", 1)} <= names and ("sx", 1) not in names
    with pytest.raises(ValueError, match=r"full_scale.*got -100"):
        lf.add_to_target(target, backend.gate_sets[0], full_scale=-100)


@pytest.fixture
def unlike_qubits():
    qubits = [lf.Qubit.two_level(f, t, t) for f, t in [(80e6, 2e-5), (100e6, 5e-5), (130e6, 5e-4)]]
    return lf.FluxoniumBackend(qubits, coupling_map=[(0, 1), (1, 2)])


@pytest.mark.parametrize("level", range(4))
def test_pulses_follow_a_second_layout(unlike_qubits, level):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    first = transpile(circuit, unlike_qubits, initial_layout=[0, 1])
    for layout in (None, [2, 1, 0]):
        second = transpile(first, unlike_qubits, optimization_level=level, initial_layout=layout)
        assert unlike_qubits.probabilities(second, noise=False)["11"] > 1 - 1e-5


def test_a_users_pulse_never_moves_quietly(unlike_qubits):
    circuit = QuantumCircuit(1)
    circuit.append(lf.PulseGate(lf.Pulse(4e-8, 25e6), np.pi, 80e6), [0])
    with pytest.raises(
        TranspilerError, match=r"for qubit 0 on qubit 2; pin it with initial_layout"
    ):
        transpile(circuit, unlike_qubits, initial_layout=[2])
    with pytest.warns(lf.AccuracyWarning, match="lowered for another qubit or backend"):
        lf.FluxoniumBackend(unlike_qubits.qubits[2]).run(circuit)


@pytest.mark.parametrize("level", range(4))
def test_pulses_between_czs_are_not_optimised_away(unlike_qubits, level):
    circuit, pulses = (
        QuantumCircuit(2),
        [lf.Pulse(4e-8, amplitude) for amplitude in (3e6, 5e6, 9e6)],
    )
    for pulse in pulses:
        circuit.cz(0, 1)
        circuit.append(lf.PulseGate(pulse, 1.0, 80e6), [0])
    circuit.cz(0, 1)
    for each in (circuit, through_qpy(circuit)):
        lowered = transpile(each, unlike_qubits, initial_layout=[0, 1], optimization_level=level)
        assert [play.pulse for play in unlike_qubits.schedule(lowered).plays(0)] == pulses
