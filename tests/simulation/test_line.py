"""Circuits through a drive line, against the filtered signal solved in the lab frame."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from tests import lines, untruncated
from tests.models import first_levels
from tests.reference import (
    DT,
    circuit_of,
    error,
    lindblad,
    logical,
    needs_dynamics,
    random_circuit,
)

LINE = (
    lf.DriveLine.cable(3, at=100e6)
    * lf.DriveLine.lowpass(750e6, order=4)
    * lf.DriveLine.reflection(0.03, delay=7e-9)
)
CONVERTER = lf.Converter(2.4e9, bits=16, full_scale=150e6)
BEFORE = 20e-9
AFTER = 100e-9


def smooth_drive(qubit, schedule):
    rate = 8 / DT
    times = (np.arange(round(schedule.duration * rate)) + 0.5) / rate
    return lines.through(lines.Line(), qubit.frequency, schedule.drive(times), rate, fine=4)


def held_drive(qubit, schedule):
    codes = lf.export.samples(schedule, full_scale=150e6, bits=16)
    return lines.through(lines.Line(), qubit.frequency, codes * 150e6 / 32767, 1 / DT, True, 128)


def true_block(device, schedule, drive):
    """The logical qubit block, with the time that the tails take wound back."""
    extended = lines.faded(drive, schedule.duration, BEFORE, AFTER)
    (lab,) = untruncated.evolve(device, [extended], BEFORE + schedule.duration + AFTER, 4e-12)
    rewind = 2j * np.pi * device.energies[:2]
    block = np.exp(rewind * AFTER)[:, None] * lab[:2] * np.exp(rewind * BEFORE)
    return logical(block, schedule.carrier_phase, schedule.final_phase())


def distance(first, second):
    return np.abs(first - second * np.exp(1j * np.angle(np.vdot(second, first)))).max()


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "drive", "method"),
    [(1, "charge", "full"), (2, "charge", "phase_resolved"), (3, "flux", "chirp")],
)
def test_random_circuits_agree_with_the_filtered_signal_untruncated(seed, drive, method):
    qubit = lf.Qubit.fluxonium(*untruncated.DELFT, drive=drive)
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 48 * DT, method), line=LINE)
    circuit = random_circuit(seed, 5)
    schedule = backend.schedule(circuit, 0.4)
    device = untruncated.fluxonium(*untruncated.DELFT, drive=drive)
    true = true_block(device, schedule, smooth_drive(qubit, schedule))
    assert distance(backend.operator(circuit, 0.4), true) < 1e-5
    assert error(true, Operator(circuit).data) > 1e-4  # The line matters.


@pytest.mark.long
@pytest.mark.parametrize("method", ["shaped", "phase_resolved"])
def test_a_predistortion_brings_back_short_gates_through_a_held_converter(delft, method):
    device = untruncated.fluxonium(*untruncated.DELFT)
    circuit = random_circuit(4, 6)
    errors = []
    reported = []
    for path in ({}, {"line": LINE, "converter": CONVERTER}):
        gates = lf.design_gates(delft, 32 * DT, method, **path)
        backend = lf.FluxoniumBackend(delft, gates, line=LINE, converter=CONVERTER)
        schedule = backend.schedule(circuit, 1.0)
        true = true_block(device, schedule, held_drive(delft, schedule))
        assert distance(backend.operator(circuit, 1.0), true) < 1e-5
        errors.append(error(true, Operator(circuit).data) / 6)
        pulses = [(gates.x, np.pi), (gates.sx, np.pi / 2)]
        options = {"line": LINE, "converter": CONVERTER, "predistortion": gates.predistortion}
        reported.append(np.mean([lf.gate_error(delft, *each, **options) for each in pulses]))
    assert reported[0] == pytest.approx(1e-3, rel=0.2)
    assert reported[1] < 2e-7
    assert errors[0] > 1e-4  # Six errors partly cancel.
    assert errors[1] < 2e-7


@pytest.mark.parametrize("solver", ["native", pytest.param("dynamics", marks=needs_dynamics)])
def test_noise_and_the_phase_average_agree_with_the_master_equation(solver):
    qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=1e-6, thermal_population=0.1)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(100e6, 32 * DT), solver, line=LINE)
    circuit = QuantumCircuit(1)
    circuit.delay(BEFORE, 0, unit="s")  # The reference cannot switch the noise off for the tails.
    circuit.compose(random_circuit(5, 3), inplace=True)
    circuit.delay(2 * AFTER, 0, unit="s")
    excited = []
    for phase in np.arange(10) * np.pi / 10:
        schedule = backend.schedule(circuit, phase)
        drive = lines.faded(smooth_drive(qubit, schedule), schedule.duration - AFTER, 1e-15, AFTER)
        excited.append(lindblad(qubit, drive, schedule.duration, np.diag([0.9, 0.1]))[1, 1].real)
    measured = circuit.measure_all(inplace=False)
    assert backend.probabilities(measured, carrier_phase=0.0)["1"] == pytest.approx(
        excited[0], abs=1e-5
    )
    assert backend.probabilities(measured)["1"] == pytest.approx(np.mean(excited), abs=1e-5)


@pytest.mark.parametrize("line", [lf.DriveLine(), lf.DriveLine.fir([0, 0, 0.5], 1e-9)])
def test_a_perfect_line_changes_nothing(delft, backend, line):
    through = lf.FluxoniumBackend(delft, line=line)
    circuit = random_circuit(6, 8)
    circuit.measure_all()
    circuit.compose(random_circuit(7, 2), inplace=True)
    circuit.measure_all()
    expected = backend.probabilities(circuit)
    assert through.probabilities(circuit) == pytest.approx(
        expected, abs=1e-6 if line.elements else 0
    )


def test_each_qubit_has_its_own_line(delft):
    backend = lf.FluxoniumBackend([delft] * 2, line=[None, lf.presets.delft_line()])
    plain, behind = (backend.target["x"][(q,)].error - 2.994e-4 for q in range(2))
    assert abs(plain) < 1e-7
    assert behind == pytest.approx(2e-3, rel=0.15)


@pytest.mark.long
def test_a_long_delay_is_exact(delft):
    qubit = delft.replace(t1=1e-3, t2=1e-3)
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, line=LINE), line=LINE)
    circuit = circuit_of("sx", measure=False)
    circuit.delay(1, 0, unit="ms")
    circuit.sx(0)
    circuit.measure_all()
    assert backend.probabilities(circuit)["1"] == pytest.approx((1 + np.exp(-1)) / 2, abs=1e-3)


def test_the_virtual_lab_plays_exported_samples_as_the_backend_does(delft):
    gates = lf.design_gates(delft, 32 * DT, "shaped", line=LINE, converter=CONVERTER)
    backend = lf.FluxoniumBackend(delft, gates, line=LINE, converter=CONVERTER)
    lab = lf.VirtualLab(delft, line=LINE, full_scale=150e6, bits=16, seed=1)
    circuit = random_circuit(8, 10)
    schedule = backend.schedule(circuit, 0.3)
    samples = lf.export.samples(schedule, full_scale=150e6)
    assert (
        error(logical(lab.operator(samples), 0.3, schedule.final_phase()), Operator(circuit).data)
        < 2e-6
    )
    measured = circuit.measure_all(inplace=False)
    expected = backend.probabilities(measured, carrier_phase=0.3)["0"]
    assert lab.populations(samples)[0] == pytest.approx(expected, abs=1e-5)
    hardware = lf.LabBackend(delft.frequency, 2.4e9, lab.play, gates, full_scale=150e6)
    counts = hardware.run(measured, shots=10**6).result().get_counts()
    assert counts["0"] / 1e6 == pytest.approx(expected, abs=2e-3)


def test_the_virtual_lab_plays_any_samples(published):
    qubit = first_levels(published, 4)
    samples = np.convolve(np.random.default_rng(0).normal(0, 3e6, 60), np.hanning(9))
    drive = lines.through(lines.Line(), qubit.frequency, samples, 1 / DT, True, 128)
    duration = len(samples) * DT
    (lab,) = untruncated.evolve(
        qubit,
        [lines.faded(drive, duration, BEFORE, 4 * AFTER)],
        BEFORE + duration + 4 * AFTER,
        8e-12,
    )
    found = lf.VirtualLab(qubit.without_noise(), line=LINE).populations(samples)
    assert found[:2] == pytest.approx(np.abs(lab[:2, 0]) ** 2, abs=1e-5)
    assert found[1] > 0.01


def test_the_virtual_lab_refuses_samples_in_the_wrong_unit(delft):
    with pytest.raises(ValueError, match="samples must be in Hz"):
        lf.VirtualLab(delft).play(np.full(9, 0.5), 10)
    with pytest.raises(ValueError, match="samples must be shares of full scale"):
        lf.VirtualLab(delft, full_scale=1e8).play(np.full(9, 5e7), 10)


def test_clipping_warns_and_is_simulated(delft):
    with pytest.warns(lf.AccuracyWarning, match="is clipped"):
        backend = lf.FluxoniumBackend(delft, line=LINE, converter=lf.Converter(full_scale=25e6))
    assert backend.target["x"][(0,)].error > 1e-2


def test_the_virtual_lab_follows_what_is_assigned_to_it():
    line, other = lf.DriveLine.lowpass(200e6), lf.Qubit.two_level(130e6)
    lab = lf.VirtualLab(lf.Qubit.two_level(100e6), line=line)
    samples = 12.5e6 * np.cos(2 * np.pi * 100e6 * np.arange(96) / 2.4e9)
    lab.populations(samples)
    lab.qubit = other
    fresh = lf.VirtualLab(other, line=line)
    np.testing.assert_array_equal(lab.populations(samples), fresh.populations(samples))
    lab.readout = lf.Readout(p1_given_0=0.25)
    assert lab.play(np.zeros(8), 10**6)["1"] == pytest.approx(250_000, rel=0.02)
    with pytest.raises(TypeError, match="qubit"):
        lab.qubit = 130e6
    assert lab.qubit is other
    with pytest.warns(UserWarning, match="assigning line does not change a VirtualLab"):
        lab.line = lf.DriveLine()
