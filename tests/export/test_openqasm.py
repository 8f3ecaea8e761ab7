import operator
import sys

import numpy as np
import openpulse
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from openpulse import ast
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from tests import reference
from tests.models import ENVELOPES
from tests.reference import DT, circuit_of


class Player:
    """Runs a parsed program as the OpenPulse specification describes."""

    def __init__(self, text):
        self.names, self.measured = {}, []
        for statement in openpulse.parse(text).statements:
            self.run(statement)

    def value(self, node):
        if isinstance(node, ast.Identifier):
            return self.names[node.name]
        if isinstance(node, ast.ArrayLiteral):
            return np.array([self.value(item) for item in node.values])
        if isinstance(node, ast.UnaryExpression):
            return -self.value(node.expression)
        if isinstance(node, ast.BinaryExpression):
            function = {"+": operator.add, "-": operator.sub}[node.op.name]
            return function(self.value(node.lhs), self.value(node.rhs))
        if isinstance(node, ast.FunctionCall):
            return getattr(self, node.name.name)(*map(self.value, node.arguments))
        return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)

    def run(self, node):
        kind = type(node).__name__
        if kind == "CalibrationStatement":
            for statement in node.body:
                self.run(statement)
        elif kind in ("ClassicalDeclaration", "ConstantDeclaration"):
            assert node.identifier.name not in self.names
            self.names[node.identifier.name] = node.init_expression and self.value(
                node.init_expression
            )
        elif kind == "CalibrationDefinition":
            key = node.name.name, *(qubit.name for qubit in node.qubits)
            assert node.name.name not in self.names and key not in self.names
            self.names[key] = node
        elif kind == "QuantumGate":
            definition = self.names[(node.name.name, *(qubit.name for qubit in node.qubits))]
            for formal, actual in zip(definition.arguments, node.arguments, strict=True):
                self.names[formal.name.name] = self.value(actual)
            for statement in definition.body:
                self.run(statement)
        elif kind == "DelayInstruction":
            assert node.duration.unit.name == "dt" and node.duration.value % 1 == 0
            samples = self.value(node.duration)
            assert samples > 0
            self.value(node.qubits[0])["time"] += samples / self.names["sample_rate_hz"]
        elif kind == "ExpressionStatement":
            self.value(node.expression)
        elif kind == "QuantumMeasurementStatement":
            self.measured.append((node.measure.qubit.name, node.target.indices[0][0].value))
        else:
            assert kind == "CalibrationGrammarDeclaration"

    def newframe(self, port, frequency, phase):
        return {"frequency": frequency, "phase": phase, "time": 0.0, "plays": []}

    def shift_phase(self, frame, angle):
        frame["phase"] += angle

    def play(self, frame, waveform):
        frame["plays"].append((frame["time"], waveform * np.exp(1j * frame["phase"])))
        frame["time"] += len(waveform) / self.names["sample_rate_hz"]

    def operator(self, qubit, index=0, first_phase=0.0):
        frame, rate = self.names[f"frame_{index}"], self.names["sample_rate_hz"]
        omega = 2 * np.pi * frame["frequency"]
        envelope = np.zeros(round(frame["time"] * rate), dtype=complex)
        for start, values in frame["plays"]:
            envelope[round(start * rate) :][: len(values)] = self.names["full_scale_hz"] * values
        lab = reference.mixed(qubit, envelope, rate, frame["frequency"])
        return reference.logical(lab, first_phase, frame["phase"] + omega * frame["time"])


@pytest.mark.parametrize(
    ("method", "duration"), [("chirp", 26.7e-9), ("full", 64 * DT), ("phase_resolved", 32 * DT)]
)
def test_a_whole_circuit_plays_its_operator(published, method, duration):
    backend = lf.FluxoniumBackend(published, lf.design_gates(published, duration, method))
    circuit = reference.random_circuit(3, pulses=5)
    player = Player(lf.export.openpulse(backend.schedule(circuit, 0.7), full_scale=2e8))
    assert (
        reference.error(player.operator(published, first_phase=0.7), Operator(circuit).data) < 2e-5
    )


def test_defcals_serve_a_circuit_written_after_them(published):
    gates = lf.design_gates(published, 26.7e-9, "chirp")
    text = lf.export.defcals(gates, 2, port="drive line", grid=lf.SampleGrid.hdawg())
    text += "sx $2; rz(0.7) $2; x $2; rz(-2.0) $2; sx $2;"
    circuit = QuantumCircuit.from_qasm_str(
        'include "qelib1.inc"; qreg q[1]; sx q; rz(0.7) q; x q; rz(-2.0) q; sx q;'
    )
    assert reference.error(Player(text).operator(published, 2), Operator(circuit).data) < 1e-5


@pytest.mark.long
def test_shaped_defcals_keep_their_quality(delft):
    gates = lf.design_gates(delft, 32 * DT, "shaped")
    text = lf.export.defcals(gates) + "rz(0.4) $0; x $0; rz(0.7) $0; sx $0;"
    circuit = QuantumCircuit.from_qasm_str(
        'include "qelib1.inc"; qreg q[1]; rz(0.4) q; x q; rz(0.7) q; sx q;'
    )
    assert reference.error(Player(text).operator(delft), Operator(circuit).data) < 1e-7


@pytest.mark.parametrize("envelope", ENVELOPES.values(), ids=ENVELOPES)
def test_any_envelope_and_x_as_two_sx(envelope):
    qubit = lf.Qubit.two_level(1e8)
    gates = lf.design_gates(qubit, 40e-9, envelope=envelope, x_as_two_sx=True)
    player = Player(lf.export.defcals(gates) + "x $0;")
    assert len(player.names["frame_0"]["plays"]) == 2
    assert reference.error(player.operator(qubit), np.eye(2)[::-1]) < 2e-5


def test_one_program_defines_the_gates_of_several_qubits(published):
    qubits = [published, lf.Qubit.two_level(70e6)]
    gates = [lf.design_gates(qubit) for qubit in qubits]
    player = Player(lf.export.defcals(gates, [3, 1]) + "sx $3; x $1;")
    for qubit, index, name in zip(qubits, [3, 1], ["sx", "x"], strict=True):
        wanted = Operator(circuit_of(name, measure=False)).data
        assert reference.error(player.operator(qubit, index), wanted) < 1e-6
    with pytest.raises(ValueError, match="'a b' and 'a_b', which both become a_b"):
        lf.export.defcals(gates, port=["a b", "a_b"])


@pytest.mark.parametrize("name", ["sin", "set_phase", "gaussian"])
def test_a_built_in_name_is_not_taken_for_the_gate(backend, name):
    assert f"defcal {name}_ $0" in lf.export.openpulse(backend.schedule(circuit_of("x")), name=name)


def test_several_qubits_and_their_measurements(published):
    qubits = [published, lf.Qubit.two_level(70e6)]
    circuit = QuantumCircuit(2, 3)
    circuit.sx(0)
    circuit.barrier()
    circuit.x(1)
    circuit.measure([0, 1], [2, 0])
    player = Player(
        lf.export.openpulse(lf.FluxoniumBackend(qubits).schedule(circuit), ports=["a", "a"])
    )
    assert player.measured == [("$0", 2), ("$1", 0)]
    for index, name in enumerate(["sx", "x"]):
        wanted = Operator(circuit_of(name, measure=False)).data
        assert reference.error(player.operator(qubits[index], index), wanted) < 1e-6


@given(st.text(max_size=8), st.text(max_size=8))
@example("measure", "frame")
@example("frame_0", "waveform_0")
@example("2 fast; }", "im")
@example("pragma", "dt")
@example("float", "OPENQASM")
@example("", "true")
def test_any_name_stays_an_identifier(name, port):
    schedule = lf.FluxoniumBackend(lf.Qubit.two_level(5e8)).schedule(circuit_of("x"))
    assert (
        len(
            Player(lf.export.openpulse(schedule, name=name, ports=[port])).names["frame_0"]["plays"]
        )
        == 1
    )


def test_what_cannot_be_exported_is_refused(backend, delft, monkeypatch):
    with pytest.raises(ValueError, match="no mid-circuit measurement"):
        lf.export.openpulse(backend.schedule(circuit_of("x", "reset")))
    with pytest.raises(ValueError, match="export the circuit's schedule"):
        lf.export.defcals(lf.design_gates(delft, 32 * DT, "phase_resolved"))
    monkeypatch.setitem(sys.modules, "openpulse", None)
    with pytest.raises(ImportError, match=r"\[openpulse\]"):
        lf.export.defcals(backend.gate_sets[0])
