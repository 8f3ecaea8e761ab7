"""Calibration through a learnt line, on a mock lab that shares no code with the package."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find
from tests.calibration.test_calibration import Opaque
from tests.lab_bench import connect, rough_model, true_error
from tests.lines import Line
from tests.mock_lab import MockLab
from tests.reference import DT


@pytest.mark.long
def test_a_half_length_gate_from_counts_alone(learnt, tmp_path):
    check_learnt(learnt.lab, learnt.result, rough_model(learnt.lab), tmp_path)


@pytest.mark.long
def test_another_device_and_line_with_no_model(tmp_path):
    line = Line(loss_db=5, cutoff=500e6, echo=-0.06, delay=11e-9)
    lab = MockLab(circuit=(5.6, 0.9, 0.4), drive="flux", gain=1.3, line=line)
    result = lf.calibrate(Opaque(connect(lab, t1=lab.t1, t2=lab.t2)), "shaped", seed=1)
    check_learnt(lab, result, None, tmp_path)


def check_learnt(lab, result, model, tmp_path):
    backend = connect(lab, t1=lab.t1, t2=lab.t2)
    preview = lf.preview_calibration(backend, result.method, model=model)
    assert result.good and result.line_fit.drive == lab.drive
    assert not isinstance(result.gates.x, lf.PhaseResolvedPulse)
    assert lab.shots == result.shots == preview.shots <= 1.2e6

    backend.set_gates(result.gates)
    error = true_error(lab, backend)
    assert error < 2e-6
    assert abs(result.coherent_error.n - error) < min(3 * result.coherent_error.s, 3e-6)
    # The uncertainty is widened for the skew of a sum of squares, and a slower qubit's sequences
    # lose more contrast.
    assert result.coherent_error.s < (1.5e-6 if model is None else 1e-6)
    assert abs(result.error.n - result.coherence_limit) < 4 * result.error.s < result.error.n / 2
    assert abs(result.frequency.n - lab.frequency) < 3 * result.frequency.s < 5e3
    assert result.line_fit.gain == pytest.approx(lab.gain, rel=2e-3)

    band = lab.frequency * np.linspace(0.5, 2.5, 21)
    hold = np.sinc(band / lab.rate) / np.sinc(lab.frequency / lab.rate)
    miss = np.abs(result.line_fit.response(band) - hold * lab.line.calibrated(band, lab.frequency))
    assert np.all(miss < 3 * result.line_fit.uncertainty(band) + 1e-3)
    assert np.median(result.line_fit.uncertainty(band)) < 0.02
    np.testing.assert_allclose(abs(result.line.response(band)), abs(result.line_fit.response(band)))
    assert len(result.plot().axes) == 3

    result.save(tmp_path / "result.json")
    loaded = lf.Calibration.load(tmp_path / "result.json")
    assert (loaded.gates, loaded.line, repr(loaded)) == (result.gates, result.line, repr(result))


@pytest.mark.long
def test_phase_resolved_gates_through_a_learnt_line():
    lab = MockLab()
    backend = connect(lab, t1=lab.t1, t2=lab.t2)
    result = lf.calibrate(backend, "phase_resolved", learn_line=True, seed=1, longest_sequence=128)
    backend.set_gates(result.gates)
    assert true_error(lab, backend) < 1e-5 and result.gates.predistortion is not None


def test_a_scan_on_its_own_finds_a_simulated_cable(delft):
    line = lf.DriveLine.cable(3, at=100e6)
    backend = lf.FluxoniumBackend(delft, lf.GateSet.rwa(delft.frequency, 32 * DT), line=line)
    fit = None
    for length in (2, 6):
        scan = lf.experiments.LineScan([0], length=length, seed=length, earlier=fit)
        data = scan.run(backend, seed_simulator=1, shots=20000).block_for_results()
        fit = find(data, "line").value
    assert find(data, "line").quality == "good" and fit.drive == "charge"
    wanted = abs(line.response(150e6) / line.response(delft.frequency))
    assert abs(fit.response(150e6)) == pytest.approx(wanted, abs=0.02) and wanted < 0.93
    with pytest.raises(ValueError, match="carrier_phase must be one of 0"):
        scan.run(backend, carrier_phase=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learn_line": False}, "learn_line must be True"),
        ({"model": lf.Qubit.two_level(1e9)}, "model.frequency"),
        ({"model": "delft"}, "model must be a Qubit"),
        ({"reach": 20}, "reach must be in seconds"),
    ],
)
def test_bad_input(backend, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lf.calibrate(backend, "shaped", **options)
