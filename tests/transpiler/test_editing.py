"""Whatever Qiskit does to a lowered circuit keeps each pulse and each delay, or is refused."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import IfElseOp, Measure, Parameter
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import CZGate, RGate, XGate
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, PassManager, Target, TranspilerError
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_aer import AerSimulator

import qiskit_lowfreq as lf
from qiskit_lowfreq import _compat
from tests import reference
from tests.reference import DT, circuit_of

QUBIT = lf.Qubit.two_level(1e8)
WEAK = lf.Pulse(20e-9, 35e6)
qiskit_2_only = pytest.mark.skipif(_compat.has_legacy_features(), reason="needs Qiskit 2")


@pytest.fixture(scope="module")
def pair():
    return lf.FluxoniumBackend([QUBIT] * 2, coupling_map=[(0, 1)])


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return qpy.load(io.BytesIO(file.getvalue()))[0]


def contents(backend, circuit):
    """The pulses on qubit 0, and the time that it spends in delays."""
    schedule = backend.schedule(circuit)
    pulses = [play.pulse for play in schedule.plays(0)]
    busy = sum(pulse.duration for pulse in pulses) / DT
    return pulses, round(schedule.duration / DT - busy - sum(e.samples for e in schedule.events))


EDITS = ["inverse", "reverse", "repeat", "compose", "qpy", "pickle", "copy", "transpile"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(EDITS), max_size=4), st.integers(0, 3), st.booleans())
def test_edits_keep_every_pulse_and_delay(pair, edits, level, bind_late):
    def again(circuit, level=level):
        return transpile(circuit, pair, initial_layout=[0, 1], optimization_level=level)

    circuit = QuantumCircuit(2)
    for amplitude, angle in [(35e6, np.pi), (20e6, np.pi / 2), (9e6, 0.7)]:
        circuit.append(lf.PulseGate(WEAK.replace(amplitude=amplitude), angle, 1e8), [0])
        circuit.cz(0, 1)
    circuit.delay(10, 0, "ns")
    circuit.delay(Parameter("t"), 0, "us")
    circuit = again(circuit)
    if bind_late:
        circuit = again(through_qpy(circuit).assign_parameters([0.0301]))
    else:
        circuit = circuit.assign_parameters([0.0301])
    pulses, waited = contents(pair, circuit)
    assert waited == 24 + 73
    wanted = Operator(again(circuit)).data
    for edit in edits:
        if edit in ("inverse", "reverse"):
            pulses = pulses[::-1]
            circuit = circuit.inverse() if edit == "inverse" else circuit.reverse_ops()
            wanted = wanted.conj().T if edit == "inverse" else Operator(again(circuit)).data
            if "qpy" in edits:
                # Qiskit's own inverse of a loaded instruction is a plain gate; see the manual.
                circuit = again(circuit, min(level, 1))
        elif edit in ("repeat", "compose"):
            pulses, waited, wanted = 2 * pulses, 2 * waited, wanted @ wanted
            circuit = circuit.repeat(2) if edit == "repeat" else circuit.compose(circuit)
        else:
            save = {"qpy": through_qpy, "pickle": lambda c: pickle.loads(pickle.dumps(c))}
            circuit = (save | {"copy": QuantumCircuit.copy, "transpile": again})[edit](circuit)
    final = again(circuit)
    assert contents(pair, final) == (pulses, waited)
    assert Operator(final).equiv(wanted)


@pytest.mark.parametrize("saved", [False, True])
def test_an_inverse_undoes_the_gate_with_the_same_pulse(backend, saved):
    circuit = transpile(circuit_of("sx", "t", "x", measure=False), backend, optimization_level=0)
    circuit = through_qpy(circuit) if saved else circuit
    mirrored = circuit.compose(circuit.inverse())
    assert reference.error(backend.operator(mirrored, 0.4), np.eye(2)) < 1e-6
    assert len({play.pulse for play in backend.schedule(mirrored).plays()}) == 2


def test_a_pulse_gate_has_no_control_and_no_power():
    gate = lf.PulseGate(WEAK, np.pi, 1e8)
    for call in (gate.control, lambda: gate.power(0.5)):
        with pytest.raises(CircuitError, match="a pulse gate"):
            call()
    assert gate == gate.inverse().inverse() != lf.PulseGate(WEAK.replace(chirp=1e-10), np.pi, 1e8)


def test_equal_frequencies_do_not_make_a_pulse_another_qubits():
    backend = lf.FluxoniumBackend([QUBIT] * 2)
    circuit = QuantumCircuit(2)
    circuit.x(0)
    old, lowered = backend.gate_sets[0].x, transpile(circuit, backend, initial_layout=[0, 1])
    backend.set_gates(lf.GateSet.rwa(1e8, 64 * DT), 0)
    again = transpile(lowered, backend, initial_layout=[0, 1])
    assert backend.schedule(again).plays(0)[0].pulse == old
    moved = transpile(
        transpile(circuit, backend, initial_layout=[0, 1]), backend, initial_layout=[1, 0]
    )
    assert backend.schedule(moved).plays(1)[0].pulse == old


def test_a_pulse_whose_signal_cannot_be_saved_is_refused():
    class Half(lf.Pulse):
        def analytic_signal(self, times, frequency):
            return super().analytic_signal(times, frequency) / 2

    class Named(lf.Pulse):
        def describe(self):
            return "harmless"

    for build in (lambda p: lf.GateSet(p, p, 1e8), lambda p: lf.PulseGate(p, np.pi, 1e8)):
        assert build(Named(2e-8, 5e7))
        with pytest.raises(TypeError, match="a Half that overrides analytic_signal"):
            build(Half(2e-8, 5e7))


@qiskit_2_only
def test_delays_written_as_expressions(pair):
    from qiskit.circuit import Duration
    from qiskit.circuit.classical import expr

    circuit = QuantumCircuit(1)
    circuit.delay(expr.lift(Duration.ns(10.0)), 0)
    circuit.delay(expr.add(expr.mul(Duration.us(0.01), 2.0), Duration.dt(5)), 0)
    for each in (circuit, transpile(circuit, pair, initial_layout=[0])):
        assert round(pair.schedule(each).duration / DT) == 24 + 48 + 5
    circuit.delay(circuit.add_stretch("open"), 0)
    with pytest.raises(ValueError, match="fixed duration"):
        pair.schedule(circuit)


def foreign_target(**timing):
    target = Target(num_qubits=3, dt=DT, **timing)
    everywhere = {(qubit,): InstructionProperties(1e-6, 0.01) for qubit in range(3)}
    target.add_instruction(RGate(Parameter("a"), Parameter("b")), dict(everywhere))
    target.add_instruction(Measure(), dict(everywhere))
    target.add_instruction(XGate(), {(2,): InstructionProperties(5e-8, 0.02)})
    target.add_instruction(CZGate(), {(0, 1): None})
    target.add_instruction(IfElseOp, name="if_else")
    return target


def test_other_qubits_of_a_foreign_target_are_left_alone():
    target = foreign_target()
    before = set(target.operation_names_for_qargs((2,)))
    for qubit in (0, 1):
        lf.add_to_target(target, lf.GateSet.rwa(1e8 + qubit * 1e7, 25e-9), qubit)
        assert "x_pulse" in target.operation_names_for_qargs((qubit,))
        assert set(target.operation_names_for_qargs((2,))) == before
    assert (target["x"][2,].error, target["r"][1,].error, target.dt) == (0.02, 0.01, DT)
    circuit = QuantumCircuit(3)
    circuit.x([0, 1, 2])
    circuit.delay(1, 2, "us")
    lowered = PassManager([lf.LowerToPulses(target)]).run(circuit)
    assert dict(lowered.count_ops()) == {"x_pulse": 2, "x": 1, "delay": 1}
    assert lowered.get_instructions("delay")[0].operation.unit == "us"


def test_a_foreign_targets_alignment_is_obeyed():
    target = foreign_target(granularity=2, pulse_alignment=8, acquire_alignment=12)
    lf.add_to_target(target, lf.GateSet.rwa(1e8, 25e-9))
    circuit = circuit_of("sx", measure=False)
    circuit.delay(3, 0)
    circuit.x(0)
    manager = PassManager([lf.LowerToPulses(target)])
    manager.run(circuit.measure_all(inplace=False))
    schedule = manager.property_set["pulse_schedule"]
    assert [round(play.start / DT) % 8 for play in schedule.plays()] == [0, 0]
    assert schedule.events[0].start % 12 == 0


@pytest.fixture
def lowered():
    backend = lf.FluxoniumBackend(QUBIT, lf.design_gates(QUBIT, 32 * DT, "phase_resolved"))
    return transpile(circuit_of("h", "barrier", "x", measure=False), backend)


def test_drawings_show_a_short_label(lowered):
    for circuit in (lowered, through_qpy(lowered)):
        assert max(map(len, str(circuit.draw("text", fold=-1)).splitlines())) < 80
        assert len(circuit.draw("latex_source")) < 800
        assert max(len(text.get_text()) for text in circuit.draw("mpl").axes[0].texts) < 40


def test_qiskits_exporters_write_the_ideal_rotations(lowered):
    text = qasm2.dumps(lowered)
    loaded = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert Operator(loaded).equiv(Operator(lowered))
    exported = lowered if _compat.saves_by_base_class() else lowered.decompose(["*_pulse"])
    assert "r(pi, 0)" in qasm3.dumps(exported)


@pytest.mark.parametrize("method", ["asap", "alap"])
def test_qiskits_schedulers_keep_a_lowered_circuits_pulses(pair, method):
    circuit = QuantumCircuit(2)
    circuit.append(lf.PulseGate(WEAK, np.pi, 1e8), [0])
    circuit.cz(0, 1)
    scheduled = transpile(circuit, pair, scheduling_method=method, initial_layout=[0, 1])
    assert [play.pulse for play in pair.schedule(scheduled).plays(0)] == [WEAK]


def test_aer_stands_in_for_either_backend(backend):
    lab = lf.LabBackend(1e8, 2.4e9, print)
    for ours in (backend, lab):
        aer = AerSimulator.from_backend(ours)
        ideal = transpile(circuit_of("x"), ours).decompose(["*_pulse"])
        assert aer.run(transpile(ideal, aer), shots=1000).result().get_counts()["1"] > 950


def test_a_gate_that_holds_no_pulse_is_refused(pair):
    circuit = QuantumCircuit(1)
    circuit.append(pair.target.operation_from_name("x_pulse"), [0])
    with pytest.raises((ValueError, TranspilerError), match="must come from PulseGate"):
        pair.schedule(circuit)


def test_dynamical_decoupling_with_pulse_gates_undoes_a_detuning():
    gates = lf.design_gates(QUBIT).replace(frame_frequency=100.1e6)
    backend = lf.FluxoniumBackend(QUBIT, gates)
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(5, 0, "us")  # Half a turn.
    circuit.h(0)
    lowered = transpile(circuit.measure_all(inplace=False), backend)
    x, y = (lf.PulseGate(gates.x, np.pi, 100.1e6, axis=axis) for axis in (0, np.pi / 2))
    passes = [
        ALAPScheduleAnalysis(target=backend.target),
        PadDynamicalDecoupling(target=backend.target, dd_sequence=[x, y, x, y]),
    ]
    padded = PassManager(passes).run(lowered)
    assert backend.probabilities(lowered)["1"] > 0.99
    assert backend.probabilities(padded)["0"] > 0.99
    again = transpile(padded, backend, optimization_level=3)
    assert len(backend.schedule(again).plays()) == 6


def test_a_moved_pulse_is_the_new_qubits_even_after_its_own_has_new_gates():
    pair = lf.FluxoniumBackend([QUBIT, lf.Qubit.two_level(101.5e6)])
    lowered = transpile(circuit_of("x"), pair, initial_layout=[0])
    own = QuantumCircuit(1)
    own.append(lf.PulseGate.from_gate_set(pair.gate_sets[0], "x"), [0])
    pair.set_gates(pair.gate_sets[0].replace(frame_frequency=100.001e6), 0)

    (play,) = pair.schedule(transpile(lowered, pair, initial_layout=[1, 0])).plays(1)
    assert (play.pulse, play.frame_frequency) == (pair.gate_sets[1].x, 101.5e6)
    (play,) = pair.schedule(transpile(lowered, pair, initial_layout=[0, 1])).plays(0)
    assert play.frame_frequency == 100e6
    with pytest.warns(lf.AccuracyWarning, match="nearer to the frame of qubit 0"):
        transpile(own, pair, initial_layout=[1])
