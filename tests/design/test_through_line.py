"""Designs, maps, budgets and exports with a drive line."""

import io

import numpy as np
import pytest
from qiskit import qpy, transpile

import qiskit_lowfreq as lf
from qiskit_lowfreq.scheduling.sampling import sample_drive
from tests.reference import DT, circuit_of, needs_dynamics, random_circuit
from tests.simulation.test_line import CONVERTER, LINE


@pytest.fixture(scope="module")
def gates(delft):
    return lf.design_gates(delft, 32 * DT, "shaped", line=LINE, converter=CONVERTER)


def test_the_papers_methods_are_fitted_through_the_line(delft):
    line = lf.presets.delft_line()
    plain, fitted = (lf.design_gates(delft, 64 * DT, "P2", line=each) for each in (None, line))
    assert fitted.predistortion is None
    assert lf.gate_error(delft, plain.x, np.pi, line=line) > 1e-3
    assert lf.gate_error(delft, fitted.x, np.pi, line=line) < 5e-5
    # The measured crossing at this length is -2.31 +- 0.06.
    assert 8 * np.pi * delft.frequency * fitted.x.quadrature == pytest.approx(-2.35, abs=0.1)


def test_the_error_map_and_the_budget_agree_with_the_gate_error(delft):
    budget = lf.error_budget(delft, 48 * DT, "P2", line=LINE)
    x = lf.design_gates(delft, 48 * DT, "P2", line=LINE).x
    expected = lf.gate_error(delft, x, np.pi, line=LINE)
    lowest = lf.gate_error_map(delft, x, np.pi, [x.quadrature], [0.0], line=LINE).values[0, 0]
    assert budget.x.coherent == pytest.approx(expected, rel=1e-3) == lowest
    without = lf.error_budget(delft, 48 * DT, "P2")
    assert budget.x.line == pytest.approx(expected - without.x.coherent, rel=1e-2)
    assert "line" in repr(budget) and "line" not in repr(without)


def test_a_predistortion_stays_within_full_scale(delft, gates):
    def peak(gates):
        schedule = lf.FluxoniumBackend(delft, gates).schedule(random_circuit(1, 100))
        return np.abs(sample_drive(schedule, 2.4e9, 0, None)).max()

    def within(full_scale):
        converter = lf.Converter(full_scale=full_scale)
        return lf.design_gates(delft, 32 * DT, "shaped", line=LINE, converter=converter)

    with pytest.warns(lf.AccuracyWarning, match="full scale is tight"):
        assert peak(within(6e7)) < 6e7
    with pytest.raises(ValueError, match="full_scale must leave room"):
        within(4e7)


def test_a_predistortion_travels_with_files_and_circuits(delft, gates, tmp_path):
    gates.save(tmp_path / "gates.json")
    assert lf.GateSet.load(tmp_path / "gates.json") == gates
    backend = lf.FluxoniumBackend(delft, gates, line=LINE, converter=CONVERTER)
    file = io.BytesIO()
    qpy.dump(transpile(circuit_of("x", measure=False), backend), file)
    (loaded,) = qpy.load(io.BytesIO(file.getvalue()))
    backend.set_gates(gates.replace(predistortion=None))
    assert abs(backend.operator(loaded)[0, 0]) < 1e-3 < abs(backend.operator(circuit_of("x"))[0, 0])


def test_every_export_carries_the_predistortion_or_says_so(delft, gates):
    backend = lf.FluxoniumBackend(delft, gates, line=LINE)
    schedule = backend.schedule(random_circuit(2, 4))
    samples = lf.export.samples(schedule)
    times = (np.arange(len(samples)) + 0.5) * DT
    copies = zip(gates.predistortion.taps, gates.predistortion.delays, strict=True)
    expected = sum(tap * schedule.drive(times - delay) for tap, delay in copies)
    assert samples == pytest.approx(expected, abs=1.0)
    i, q = lf.export.envelopes(schedule)
    carrier = 2 * np.pi * gates.frame_frequency * times
    assert i * np.cos(carrier) + q * np.sin(carrier) == pytest.approx(expected, abs=1.0)
    assert lf.export.openpulse(schedule).count("play(") == 1
    for export in (lf.export.defcals, lambda gates: lf.export.channels(delft, gates)):
        with pytest.raises(ValueError, match="must have no predistortion"):
            export(gates)


@needs_dynamics
def test_a_schedule_block_carries_the_predistortion(delft, gates):
    schedule = lf.FluxoniumBackend(delft, gates, line=LINE).schedule(random_circuit(2, 3))
    (play,) = [each for each in lf.export.schedule_block(schedule).blocks if hasattr(each, "pulse")]
    i, q = lf.export.envelopes(schedule)
    assert np.trim_zeros(play.pulse.samples) * 1e9 == pytest.approx(np.trim_zeros(i - 1j * q))


def test_exporting_warns_of_an_image_on_an_upper_transition():
    qubit = lf.Qubit.fluxonium(5.57, 1.3, 0.59)
    circuit = circuit_of("x", measure=False)
    with pytest.warns(lf.AccuracyWarning, match="an image of the signal meets an upper transition"):
        lf.export.samples(lf.FluxoniumBackend(qubit).schedule(circuit))
    filtered = lf.FluxoniumBackend(qubit, line=lf.DriveLine.lowpass(1.5e9))
    lf.export.samples(filtered.schedule(circuit))


def test_exporting_warns_of_the_droop():
    backend = lf.FluxoniumBackend(
        lf.Qubit.two_level(100e6), lf.design_gates(lf.Qubit.two_level(100e6), 14e-9, "shaped")
    )
    with pytest.warns(lf.AccuracyWarning, match="droop and images"):
        lf.export.samples(backend.schedule(circuit_of("x", measure=False)), 0.5e9)
