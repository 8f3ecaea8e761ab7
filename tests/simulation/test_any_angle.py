"""Circuits with rx, against independent solves of the signal that is played."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from qiskit_lowfreq.solvers.comparison import phase_aligned_difference
from tests import reference, untruncated
from tests.models import first_levels

SHORT = 32 / 2.4e9
LINE = lf.DriveLine.cable(3, 100e6) * lf.DriveLine.lowpass(750e6)


def random_angles(seed, count):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(1)
    for turn, angle in rng.uniform(-4, 4, (count, 2)):
        circuit.rz(turn, 0)
        circuit.rx(angle, 0)
    return circuit


@pytest.mark.long
def test_operator_is_that_of_the_signal_on_the_untruncated_model(delft):
    backend = lf.FluxoniumBackend(delft, lf.design_gates(delft, SHORT, "shaped", any_angle=True))
    circuit = random_angles(1, 5)
    device = untruncated.fluxonium(*untruncated.DELFT)
    (true,) = untruncated.played(device, [backend.schedule(circuit, 0.9)])
    simulated = backend.operator(circuit, 0.9)
    assert np.abs(phase_aligned_difference(simulated, true)).max() < 1e-6
    assert reference.error(true, Operator(circuit).data) < 2e-6


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qiskit_lowfreq.AccuracyWarning")
def test_noise_matches_qutip(delft):
    qubit = first_levels(delft, 4).replace(t1=2e-6, t2=1e-6)
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, any_angle=True))
    circuit = random_angles(2, 3)
    schedule = backend.schedule(circuit, 0.3)
    state = reference.lindblad(qubit, schedule.drive, schedule.duration, np.diag([1.0, 0, 0, 0]))
    found = backend.probabilities(circuit.measure_all(inplace=False), carrier_phase=0.3)
    assert found["0"] == pytest.approx(state[0, 0].real, abs=3e-7)


def test_through_a_line_and_in_a_lab(delft):
    qubit = delft.without_noise()
    chain = {"line": LINE, "converter": lf.Converter()}
    gates = lf.design_gates(qubit, SHORT, "shaped", any_angle=True, **chain)
    backend = lf.FluxoniumBackend(qubit, gates, **chain)
    circuit = random_angles(3, 6)
    wanted = Operator(circuit).data
    operator = backend.operator(circuit, 0.5)
    assert reference.error(operator, wanted) < 1e-5

    lab = lf.VirtualLab(qubit, line=LINE, seed=1)
    samples = lf.export.samples(backend.schedule(circuit, 0.5))
    assert np.abs(lab.operator(samples)) == pytest.approx(np.abs(operator), abs=2e-5)
    hardware = lf.LabBackend(qubit.frequency, 2.4e9, lab.play, gates)
    measured = transpile(circuit.measure_all(inplace=False), hardware)
    counts = hardware.run(measured, shots=10**6).result().get_counts()
    assert counts["1"] / 1e6 == pytest.approx(abs(wanted[1, 0]) ** 2, abs=2e-3)


def test_exports_of_a_schedule_hold_the_same_signal(delft):
    backend = lf.FluxoniumBackend(delft, lf.design_gates(delft, any_angle=True))
    schedule = backend.schedule(random_angles(4, 4), 0.2)
    samples = lf.export.samples(schedule)
    middles = (np.arange(len(samples)) + 0.5) / 2.4e9
    by_hand = sum(
        play.pulse.signal(middles - play.start, play.frame_frequency, play.carrier_phase)
        for play in schedule.plays()
    )
    assert samples == pytest.approx(by_hand, abs=1e-2)
    assert schedule.drive(middles) == pytest.approx(by_hand, abs=1e-2)
    assert lf.export.openpulse(schedule).count("play(") == 4


def test_exports_of_single_gates_refuse_a_family(delft):
    gates = lf.design_gates(delft, any_angle=True)
    for export in (lf.export.defcals, lambda gates: lf.export.channels(delft, gates)):
        with pytest.raises(ValueError, match="gates must have no family rx"):
            export(gates)
