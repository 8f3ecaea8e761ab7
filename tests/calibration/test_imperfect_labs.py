"""The method "auto" on mock labs that differ from the model, within its stated ranges."""

import pytest

import qiskit_lowfreq as lf
from tests.lab_bench import IMPERFECTIONS, calibrated, is_understated
from tests.lines import Line
from tests.mock_lab import MockLab


@pytest.mark.long
def test_a_flux_offset_a_late_echo_and_the_wrong_drive_are_learnt():
    lab = MockLab(flux_offset=5e-4, drive="flux", line=Line(late_echo=0.03))
    result, error = calibrated(lab, longest_sequence=14, sequences=16)
    # Each of the three, if left alone, costs over 1e-3.
    assert error < 5e-5 and not is_understated(result, error)
    assert result.line_fit.drive == "flux"
    assert isinstance(result.gates.x, lf.PhaseResolvedPulse)
    notes = " ".join(result.notes)
    assert "offset from half flux" in notes and "flux drive" in notes


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["flux-1e-3", "wrong-drive", "echo-95ns", "compression-8%", "together"]
)
def test_the_gates_reach_their_target(name):
    lab = MockLab(**IMPERFECTIONS[name])
    result, error = calibrated(lab)
    assert result.good and not is_understated(result, error)
    assert error < (1e-5 if name == "together" else 5e-6)
    assert lab.shots == result.shots <= 3e6
    assert result.line_fit.drive == lab.drive
    gain_drift = result.line_fit.gain_drift
    assert abs(gain_drift.n - lab.gain_drift) < 4 * gain_drift.s < 0.005


@pytest.mark.long
def test_a_drifting_gain_is_followed_and_reported():
    # The gates are right when the run ends, but another million shots would add 2.6e-5.
    lab = MockLab(**IMPERFECTIONS["gain-drift"])
    with pytest.warns(lf.AccuracyWarning, match="gain drifted"):
        result, error = calibrated(lab)
    assert len(result.problems) == 1
    assert error < 5e-6 and not is_understated(result, error)
    gain_drift = result.line_fit.gain_drift
    assert abs(gain_drift.n - lab.gain_drift) < 4 * gain_drift.s < 0.005
