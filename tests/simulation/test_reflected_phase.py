"""An X that reflects the carrier phase, together with the other features.

The references are solved in the lab frame from the signal alone. Where the SX is the uncorrected
one, its large error depends on the carrier phase, and so shows any mistake in tracking that phase.
"""

import io
import json
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.quantum_info import Operator, Statevector

import qiskit_lowfreq as lf
from tests.export.test_openqasm import Player
from tests.reference import (
    DT,
    band_limited,
    circuit_of,
    error,
    lab_unitary,
    lindblad,
    needs_dynamics,
    played,
    random_circuit,
)
from tests.simulation.test_crosstalk import both, chip_of, felt, two_qubits

QUBIT = lf.Qubit.two_level(100e6)
CIRCUIT = random_circuit(3, pulses=4).compose(circuit_of("x", "sx", "x", measure=False))


def short_gates(qubit=QUBIT):
    return lf.design_gates(qubit, 12 * DT, "phase_resolved")


def with_a_poor_sx(qubit=QUBIT):
    return short_gates(qubit).replace(sx=lf.GateSet.rwa(qubit.frequency, 12 * DT).sx)


def excitation(qubit, drive, duration):
    return abs(lab_unitary(qubit, drive, duration)[1, 0]) ** 2


def chance_of_one(backend, circuit, **options):
    return backend.probabilities(circuit.measure_all(inplace=False), **options).get("1", 0.0)


@pytest.mark.parametrize("solver", ["native", pytest.param("dynamics", marks=needs_dynamics)])
def test_the_signal_makes_the_circuit(solver):
    backend = lf.FluxoniumBackend(QUBIT, short_gates(), solver=solver)
    schedule = backend.schedule(CIRCUIT, 0.7)
    true = played(QUBIT, schedule)
    assert error(true, Operator(CIRCUIT).data) < 1e-7
    assert np.abs(backend.operator(CIRCUIT, 0.7) - true).max() < 1e-6


def test_the_phase_after_it_is_a_constant_minus_the_phase_before():
    backend = lf.FluxoniumBackend(QUBIT, short_gates())
    circuit = QuantumCircuit(1)
    circuit.x(0)
    sums = [backend.schedule(circuit, c).final_phase() + c for c in (0.0, 0.4, 2.0, 5.0)]
    np.testing.assert_allclose(np.exp(1j * np.array(sums)), np.exp(1j * sums[0]), atol=1e-9)


@pytest.mark.parametrize("line", [None, lf.DriveLine.fir([1.0, 1e-12], DT)], ids=["tables", "line"])
def test_shots_average_over_the_starting_phase(line):
    backend = lf.FluxoniumBackend(QUBIT, with_a_poor_sx(), line=line)
    schedules = [backend.schedule(CIRCUIT, c) for c in np.arange(16) * np.pi / 16]
    each = [excitation(QUBIT, schedule.drive, schedule.duration) for schedule in schedules]
    assert np.ptp(each) > 0.01
    assert chance_of_one(backend, CIRCUIT) == pytest.approx(np.mean(each), abs=1e-5)


def test_t1_and_t2_agree_with_qutip():
    qubit = lf.Qubit.two_level(100e6, 2e-6, 1e-6)
    backend = lf.FluxoniumBackend(qubit, with_a_poor_sx())
    schedule = backend.schedule(CIRCUIT, 1.3)
    true = lindblad(qubit, schedule.drive, schedule.duration, np.diag([1.0, 0.0]))[1, 1].real
    assert chance_of_one(backend, CIRCUIT, carrier_phase=1.3) == pytest.approx(true, abs=1e-6)


def test_an_echo_refocuses_quasistatic_noise():
    t2_star = 200e-9
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, t2_star=t2_star), short_gates())
    echo = QuantumCircuit(1)
    echo.sx(0)
    echo.delay(480, 0)
    echo.x(0)
    echo.delay(480, 0)
    echo.sx(0)
    schedule = backend.schedule(echo, 0.9)
    nodes, weights = np.polynomial.hermite.hermgauss(9)
    detuned = [lf.Qubit.two_level(100e6 + node / (np.pi * t2_star)) for node in nodes]
    each = [excitation(qubit, schedule.drive, schedule.duration) for qubit in detuned]
    true = weights @ each / weights.sum()
    assert true < 1e-3  # Without the X, the state would be almost fully mixed.
    assert chance_of_one(backend, echo, carrier_phase=0.9) == pytest.approx(true, abs=3e-6)


def test_each_branch_of_a_condition_keeps_its_own_phase():
    timing = {"measure_duration": 50 * DT, "feedback_latency": 7 * DT}
    backend = lf.FluxoniumBackend([QUBIT, QUBIT], [with_a_poor_sx(), short_gates()], **timing)

    def circuit_with(flip):
        circuit = QuantumCircuit(2, 2)
        circuit.sx([0, 1])
        circuit.measure(1, 1)
        flip(circuit)
        with circuit.for_loop(range(3)):
            circuit.rz(0.4, 0)
            circuit.sx(0)
            circuit.x(0)
        circuit.sx(0)
        circuit.measure(0, 0)
        return circuit

    def conditional(circuit):
        with circuit.if_test((1, 1)):
            circuit.x(0)

    found = backend.probabilities(circuit_with(conditional), carrier_phase=0.5)
    alone = lf.FluxoniumBackend(QUBIT, with_a_poor_sx())
    for flips in (0, 1):
        branch = QuantumCircuit(1)
        branch.sx(0)
        branch.delay(57, 0)
        for _ in range(flips):
            branch.x(0)
        for _ in range(3):
            branch.rz(0.4, 0)
            branch.sx(0)
            branch.x(0)
        branch.sx(0)
        schedule = alone.schedule(branch, 0.5)
        true = excitation(QUBIT, schedule.drive, schedule.duration)
        ones, zeros = found[f"{flips}1"], found[f"{flips}0"]
        assert ones / (ones + zeros) == pytest.approx(true, abs=1e-6)


@pytest.mark.long
def test_a_neighbour_feels_it():
    qubits = two_qubits()
    backend = lf.FluxoniumBackend(chip_of(qubits), [short_gates(each) for each in qubits])
    schedule = backend.schedule(both(), 0.4)
    first, second = (played(qubits[k], schedule, k, felt(schedule, k)) for k in range(2))
    assert abs(error(backend.operator(both(), 0.4), np.kron(second, first))) < 1e-7
    phases = np.arange(24) * 2 * np.pi / 24
    mean = np.mean([abs(backend.operator(both(), c)[:, 0]) ** 2 for c in phases], axis=0)
    found = backend.probabilities(both().measure_all(inplace=False))
    np.testing.assert_allclose(list(found.values()), mean, atol=1e-5)


def test_a_saved_circuit_and_its_inverse_play_on_another_backend():
    lowered = transpile(CIRCUIT, lf.FluxoniumBackend(QUBIT, short_gates()), optimization_level=0)
    file = io.BytesIO()
    qpy.dump(lowered, file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    other = lf.FluxoniumBackend(QUBIT)
    wanted = Operator(CIRCUIT)
    assert error(played(QUBIT, other.schedule(loaded, 2.2)), wanted.data) < 1e-7
    assert (
        error(played(QUBIT, other.schedule(lowered.inverse(), 2.2)), wanted.adjoint().data) < 1e-7
    )


def test_the_gates_are_saved_whole(tmp_path):
    gates = short_gates()
    gates.save(tmp_path / "gates.json")
    assert json.loads((tmp_path / "gates.json").read_text())["version"] == 4
    assert lf.GateSet.load(tmp_path / "gates.json") == gates == pickle.loads(pickle.dumps(gates))


def test_exported_samples_make_the_circuit():
    rate = 4 / DT  # So short a pulse is wider than the band of the usual converter.
    backend = lf.FluxoniumBackend(QUBIT, short_gates(), grid=lf.SampleGrid(rate))
    schedule = backend.schedule(CIRCUIT, 0.7)
    drive = band_limited(lf.export.samples(schedule), rate)
    assert error(played(QUBIT, schedule, drive=drive), Operator(CIRCUIT).data) < 1e-6
    player = Player(lf.export.openpulse(schedule, full_scale=5e8))
    assert error(player.operator(QUBIT, first_phase=0.7), Operator(CIRCUIT).data) < 1e-6


def test_a_lab_is_sent_the_right_samples():
    rate = 4 / DT
    chances = []

    def play(samples, shots):
        drive = band_limited(5e8 * samples, rate)
        chances.append(excitation(QUBIT, drive, len(samples) / rate))
        return {"0": shots}

    lab = lf.LabBackend(100e6, rate, play, short_gates(), full_scale=5e8)
    lab.run(CIRCUIT.measure_all(inplace=False), shots=3).result()
    np.testing.assert_allclose(chances, Statevector(CIRCUIT).probabilities()[1], atol=1e-3)


def test_scans_of_repeated_gates_refuse_it():
    with pytest.raises(ValueError, match=r"method must learn the line.*reflects the carrier phase"):
        lf.calibrate(lf.FluxoniumBackend(QUBIT, short_gates()), "phase_resolved")


def test_fixed_definitions_cannot_express_it():
    with pytest.raises(ValueError, match="phase-resolved"):
        lf.export.defcals(with_a_poor_sx())
