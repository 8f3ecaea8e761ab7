"""The predistortion's inverse of an amplifier, in samples and in files."""

import io
import json
import math
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy

import qiskit_lowfreq as lf
from qiskit_lowfreq.pulses.gate_set import gate_rotation
from qiskit_lowfreq.pulses.templates import headroom_in_a_train, peak_in_a_train
from qiskit_lowfreq.scheduling.sampling import sample_bursts, sample_drive

AMPLIFIER = lf.Amplifier(0.08, 80e6)


def gate_set(amplifier=AMPLIFIER, gain=1.0):
    taps = lf.Predistortion([0.1 * gain, gain, -0.2 * gain], 5e-9, 1, amplifier)
    return lf.GateSet(lf.Pulse(16e-9, 60e6), lf.Pulse(16e-9, 30e6), 100e6, predistortion=taps)


def train():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.sx(0)
    circuit.delay(1, 0, "us")
    circuit.x(0)
    return circuit


def schedule(gates):
    return lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates).schedule(train())


@pytest.mark.parametrize("compression", [0.08, 1e-14, 0.0, -0.03])
def test_the_cubic_of_the_samples_is_the_filtered_sum(compression):
    linear = schedule(gate_set(None))
    staged = schedule(gate_set(lf.Amplifier(compression, 80e6)))
    rate = staged.grid.rate
    sent = sample_drive(staged, rate, 0, None)
    amplified = sent - compression * sent**3 / 80e6**2
    assert amplified == pytest.approx(sample_drive(linear, rate, 0, None), abs=1e-6)
    bursts = sample_bursts(staged, {0: None})
    assert len(bursts) == 2
    for first, (samples,) in bursts:
        assert samples == pytest.approx(sent[first : first + len(samples)], abs=1e-6)


def test_the_output_is_flat_beyond_the_turning_point():
    inputs = np.linspace(0, 400e6, 400_001)
    highest = (inputs - 0.08 * inputs**3 / 80e6**2).max()
    assert AMPLIFIER.saturation == pytest.approx(highest)
    assert AMPLIFIER.output([-1e9, 200e6]) == pytest.approx([-highest, highest])
    assert lf.Amplifier(-0.01, 80e6).saturation == math.inf


def test_a_signal_beyond_saturation_is_refused():
    gates = gate_set(gain=3.0)
    assert peak_in_a_train(gate_rotation(gates, "x")) == math.inf
    with pytest.raises(ValueError, match="within the amplifier's saturation"):
        lf.export.samples(schedule(gates))


def test_a_gate_grown_by_its_headroom_peaks_at_full_scale():
    factor = headroom_in_a_train(gate_rotation(gate_set(), "x"), 120e6)
    assert peak_in_a_train(gate_rotation(gate_set(gain=factor), "x")) == pytest.approx(120e6)


def test_files_hold_the_amplifier_under_a_new_version(tmp_path):
    for gates, version in [(gate_set(), 3), (gate_set(None), 2)]:
        gates.save(tmp_path / "gates.json")
        assert json.loads((tmp_path / "gates.json").read_text())["version"] == version
        assert lf.GateSet.load(tmp_path / "gates.json") == gates
        assert pickle.loads(pickle.dumps(gates)) == gates


def test_qpy_holds_the_amplifier():
    gates = gate_set()
    circuit = QuantumCircuit(1)
    circuit.append(lf.PulseGate(gates.x, math.pi, 100e6, predistortion=gates.predistortion), [0])
    file = io.BytesIO()
    qpy.dump(circuit, file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6))
    expected = lf.export.samples(backend.schedule(circuit))
    assert np.array_equal(lf.export.samples(backend.schedule(loaded)), expected)


def test_samples_at_another_rate_undo_the_amplifier_too():
    sent = sample_drive(schedule(gate_set()), 1.7e9, 0, None)
    wanted = sample_drive(schedule(gate_set(None)), 1.7e9, 0, None)
    assert sent - 0.08 * sent**3 / 80e6**2 == pytest.approx(wanted, abs=1e-6)


def test_a_lab_is_sent_the_exported_samples():
    played = []

    def play(samples, shots):
        played.append(samples)
        return {"0": shots}

    lab = lf.LabBackend(100e6, 2.4e9, play, gate_set(), full_scale=150e6)
    lab.run(train().measure_all(inplace=False), shots=1, carrier_phase=0.0).result()
    expected = sample_drive(schedule(gate_set()), 2.4e9, 0, 150e6)
    assert played[0][: len(expected)] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("other", [None, lf.Amplifier(0.02, 80e6)])
def test_pulses_that_disagree_on_the_amplifier_are_refused(other):
    gates = gate_set(other)
    circuit = train()
    circuit.append(lf.PulseGate(gates.x, math.pi, 100e6, predistortion=gates.predistortion), [0])
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gate_set())
    with pytest.raises(ValueError, match="must all have the same amplifier"):
        lf.export.samples(backend.schedule(circuit))
    with pytest.raises(ValueError, match="must all have the same amplifier"):
        backend.operator(circuit)


def on_a_qcm(gates):
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
    return lf.instruments.qblox.program(backend.schedule(train(), grid=lf.SampleGrid.qblox()), 2e8)


@pytest.mark.parametrize(
    "export",
    [
        lambda gates: lf.export.envelopes(schedule(gates)),
        lambda gates: lf.export.openpulse(schedule(gates)),
        lambda gates: lf.export.defcals(gates),
        on_a_qcm,
    ],
    ids=["iq", "openpulse", "defcals", "qblox"],
)
def test_envelope_exports_refuse_the_stage(export):
    with pytest.raises(ValueError, match=r"adds harmonics.*export\.samples"):
        export(gate_set())
