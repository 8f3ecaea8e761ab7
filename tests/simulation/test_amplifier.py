"""A line that starts with an amplifier, against the compressed signal solved in the lab frame."""

import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from qiskit_lowfreq.simulation.propagation import model
from tests import lines, untruncated
from tests.reference import DT, error, lindblad, random_circuit
from tests.simulation.test_line import AFTER, BEFORE, CONVERTER, LINE, distance, true_block

COMPRESSION, AT = 0.08, 80e6
AMPLIFIED = lf.DriveLine.amplifier(COMPRESSION, at=AT) * LINE
TWO_LEVELS = lf.Qubit.two_level(100e6)
DEVICE = untruncated.Device(np.array([0, 100e6]), np.array([[0, 1], [1, 0]], dtype=complex))
GATES = lf.GateSet.rwa(100e6, 32 * DT)


def cubic(signal, compression=COMPRESSION):
    return signal - compression * signal**3 / AT**2


def smooth_drive(qubit, schedule, stage=lambda signal: signal):
    rate = 8 / DT
    times = (np.arange(round(schedule.duration * rate)) + 0.5) / rate
    amplified = cubic(stage(schedule.drive(times)))
    return lines.through(lines.Line(), qubit.frequency, amplified, rate, fine=4)


def held_drive(qubit, schedule):
    sent = lf.export.samples(schedule, full_scale=150e6, bits=16) * 150e6 / 32767
    return lines.through(lines.Line(), qubit.frequency, cubic(sent), 1 / DT, True, 128)


def with_stage(compression):
    amplifier = lf.Amplifier(compression, AT)
    return GATES.replace(predistortion=lf.Predistortion([1], DT, amplifier=amplifier))


@pytest.mark.long
@pytest.mark.parametrize("converter", [None, CONVERTER], ids=["smooth", "held"])
def test_a_circuit_agrees_with_the_compressed_signal(converter):
    circuit = random_circuit(1, 4)
    backend = lf.FluxoniumBackend(TWO_LEVELS, GATES, line=AMPLIFIED, converter=converter)
    schedule = backend.schedule(circuit, 0.4)
    drive = smooth_drive if converter is None else held_drive
    true = true_block(DEVICE, schedule, drive(TWO_LEVELS, schedule))
    assert distance(backend.operator(circuit, 0.4), true) < 1e-5
    linear = lf.FluxoniumBackend(TWO_LEVELS, GATES, line=LINE, converter=converter)
    assert distance(linear.operator(circuit, 0.4), true) > 1e-3  # The amplifier matters.


def test_gates_that_undo_another_amplifier_agree_with_newtons_inverse():
    def stage(wanted):
        sent = wanted
        for _ in range(8):
            sent = sent - (cubic(sent, 0.05) - wanted) / (1 - 0.15 * sent**2 / AT**2)
        return sent

    circuit = random_circuit(1, 4)
    backend = lf.FluxoniumBackend(TWO_LEVELS, with_stage(0.05), line=AMPLIFIED)
    schedule = backend.schedule(circuit, 0.4)
    true = true_block(DEVICE, schedule, smooth_drive(TWO_LEVELS, schedule, stage))
    assert distance(backend.operator(circuit, 0.4), true) < 1e-5


@pytest.mark.parametrize(
    ("gates", "line"), [(GATES, AMPLIFIED), (with_stage(0.08), LINE)], ids=["device", "stage"]
)
def test_many_carrier_phases_at_once_equal_each_alone(gates, line):
    def error_at(phases):
        options = {"line": line, "predistortion": gates.predistortion}
        return lf.gate_error(TWO_LEVELS, gates.x, np.pi, carrier_phases=phases, **options)

    phases = [0.1, 0.7, 1.2, 2.9]
    assert error_at(phases) == pytest.approx(np.mean([error_at([c]) for c in phases]), rel=1e-7)


def test_the_target_reports_the_compression_and_its_undoing():
    def x_error(gates, line):
        return lf.FluxoniumBackend(TWO_LEVELS, gates, line=line).target["x"][0,].error

    linear = x_error(GATES, LINE)
    assert x_error(with_stage(0.08), AMPLIFIED) == pytest.approx(linear, abs=1e-7)
    assert abs(x_error(GATES, AMPLIFIED) - linear) > 1e-4


@pytest.mark.long
def test_noise_and_the_phase_average_agree_with_the_master_equation():
    qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=1e-6, thermal_population=0.1)
    backend = lf.FluxoniumBackend(qubit, GATES, line=AMPLIFIED)
    circuit = QuantumCircuit(1)
    circuit.delay(BEFORE, 0, unit="s")  # The reference cannot switch the noise off for the tails.
    circuit.compose(random_circuit(5, 3), inplace=True)
    circuit.delay(2 * AFTER, 0, unit="s")
    excited = []
    for phase in np.arange(10) * np.pi / 10:
        schedule = backend.schedule(circuit, phase)
        drive = lines.faded(smooth_drive(qubit, schedule), schedule.duration - AFTER, 1e-15, AFTER)
        excited.append(lindblad(qubit, drive, schedule.duration, np.diag([0.9, 0.1]))[1, 1].real)
    averaged = backend.probabilities(circuit.measure_all(inplace=False))["1"]
    assert averaged == pytest.approx(np.mean(excited), abs=1e-5)


def test_each_qubit_has_its_own_amplifier():
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    pair = lf.FluxoniumBackend([TWO_LEVELS] * 2, [GATES] * 2, line=[AMPLIFIED, LINE])
    one = QuantumCircuit(1)
    one.sx(0)
    first, second = (
        lf.FluxoniumBackend(TWO_LEVELS, GATES, line=line).operator(one, 0.3)
        for line in (AMPLIFIED, LINE)
    )
    assert distance(pair.operator(circuit, 0.3), np.kron(second, first)) < 1e-7
    assert distance(first, second) > 1e-3


def test_a_virtual_lab_compresses_its_samples_up_to_saturation():
    samples = np.hanning(48) * np.cos(2 * np.pi * 100e6 * DT * np.arange(48)) * 200e6
    turning_point = AT / np.sqrt(3 * COMPRESSION)
    assert np.abs(samples).max() > turning_point
    compressed = cubic(np.clip(samples, -turning_point, turning_point))
    amplified = lf.VirtualLab(TWO_LEVELS, line=AMPLIFIED, full_scale=250e6)
    linear = lf.VirtualLab(TWO_LEVELS, line=LINE)
    assert distance(amplified.operator(samples / 250e6), linear.operator(compressed)) < 1e-6
    assert amplified.populations(samples / 250e6) == pytest.approx(
        linear.populations(compressed), abs=1e-6
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "drive", "converter"),
    [("shaped", "charge", CONVERTER), ("phase_resolved", "flux", CONVERTER)],
)
def test_designed_gates_undo_the_amplifier_untruncated(method, drive, converter):
    qubit = lf.Qubit.fluxonium(*untruncated.DELFT, drive=drive)
    device = untruncated.fluxonium(*untruncated.DELFT, drive=drive)
    circuit = random_circuit(4, 6)
    errors = []
    for line in (LINE, AMPLIFIED):
        gates = lf.design_gates(qubit, 32 * DT, method, line=line, converter=converter)
        backend = lf.FluxoniumBackend(qubit, gates, line=AMPLIFIED, converter=converter)
        schedule = backend.schedule(circuit, 1.0)
        true = true_block(device, schedule, held_drive(qubit, schedule))
        assert distance(backend.operator(circuit, 1.0), true) < 1e-5
        errors.append(error(true, Operator(circuit).data) / 6)
    assert gates.predistortion.amplifier == lf.Amplifier(COMPRESSION, AT)
    assert errors[0] > 1e-4
    assert errors[1] < 2e-7


@pytest.mark.long
def test_a_fit_through_the_amplifier_holds_untruncated(delft):
    gates = lf.design_gates(delft, 64 * DT, line=AMPLIFIED)
    backend = lf.FluxoniumBackend(delft, gates, line=AMPLIFIED)
    circuit = random_circuit(1, 5)
    schedule = backend.schedule(circuit, 0.4)
    device = untruncated.fluxonium(*untruncated.DELFT)
    true = true_block(device, schedule, smooth_drive(delft, schedule))
    assert distance(backend.operator(circuit, 0.4), true) < 1e-5
    unaware = lf.design_gates(delft, 64 * DT, line=LINE)
    fitted, plain = (lf.gate_error(delft, g.x, np.pi, line=AMPLIFIED) for g in (gates, unaware))
    assert fitted < plain / 10


@pytest.mark.long
def test_the_cheaper_model_of_run_stays_within_its_allowance(delft, monkeypatch):
    gates = lf.design_gates(delft, 64 * DT, line=AMPLIFIED)
    backend = lf.FluxoniumBackend(delft, gates, line=AMPLIFIED)
    circuit = random_circuit(2, 100).measure_all(inplace=False)
    exact = backend.probabilities(circuit)["1"]
    cheapest = model.cheapest_engine
    chosen = []

    def allowing(engine, qubit, uses, _):
        chosen.append(cheapest(engine, qubit, uses, 3e-3))
        return chosen[-1]

    monkeypatch.setattr(model, "cheapest_engine", allowing)
    cheap = lf.FluxoniumBackend(delft, gates, line=AMPLIFIED).probabilities(circuit)["1"]
    assert chosen[0].hamiltonian.levels == 4
    assert cheap == pytest.approx(exact, abs=3e-3)


def test_a_saturated_pulse_warns_and_cannot_be_designed():
    weak = lf.DriveLine.amplifier(0.3, at=30e6)
    with pytest.warns(lf.AccuracyWarning) as caught:
        lf.gate_error(TWO_LEVELS, GATES.x, np.pi, line=weak)
    assert any("saturates the amplifier" in str(each.message) for each in caught)
    with pytest.raises(ValueError, match="amplifier's saturation must leave room"):
        lf.design_gates(TWO_LEVELS, 48 * DT, "shaped", line=weak)


def test_a_phase_error_map_refuses_an_amplifier():
    with pytest.raises(ValueError, match="no amplifier in a phase-error map"):
        lf.phase_error_map(TWO_LEVELS, GATES.x, np.pi, [0.0], [0.0], line=AMPLIFIED)


def test_the_amplifier_comes_first_and_leaves_the_response_alone():
    assert np.array_equal(AMPLIFIED.response([-5e7, 1e8]), LINE.response([-5e7, 1e8]))
    for first in (LINE, AMPLIFIED):
        with pytest.raises(ValueError, match="amplifier must be the first element"):
            first * lf.DriveLine.amplifier(0.01, at=AT)
    with pytest.raises(ValueError, match="compression"):
        lf.DriveLine.amplifier(5, at=AT)


def test_a_saved_line_takes_a_new_version_only_with_an_amplifier(tmp_path):
    for line, version in [(AMPLIFIED, 2), (LINE, 1)]:
        line.save(tmp_path / "line.json")
        assert json.loads((tmp_path / "line.json").read_text())["version"] == version
        assert lf.DriveLine.load(tmp_path / "line.json") == line
        assert pickle.loads(pickle.dumps(line)) == line
