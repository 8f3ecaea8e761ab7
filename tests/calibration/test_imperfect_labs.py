"""The method "auto" on mock labs that differ from the model, within its stated ranges."""

import pytest

import qiskit_lowfreq as lf
from tests.lab_bench import IMPERFECTIONS, calibrated, is_understated
from tests.mock_lab import MockLab

pytestmark = pytest.mark.long


def check_target(lab, result, error, limit=5e-6):
    assert error < limit and not is_understated(result, error)
    assert lab.shots == result.shots <= 3e6
    assert result.line_fit.drive == lab.drive
    gain_drift = result.line_fit.gain_drift
    assert abs(gain_drift.n - lab.gain_drift) < 2 * gain_drift.s < 0.002


@pytest.mark.parametrize(
    "names", [("wrong-drive", "echo-95ns"), ("compression-8%",)], ids=" and ".join
)
def test_the_gates_reach_their_target(names):
    lab = MockLab(**{key: value for name in names for key, value in IMPERFECTIONS[name].items()})
    result, error = calibrated(lab)
    assert result.good
    check_target(lab, result, error)


def test_far_off_half_flux_the_gates_are_phase_resolved_and_say_that_they_have_no_family():
    lab = MockLab(**IMPERFECTIONS["flux-1e-3"])
    with pytest.warns(lf.AccuracyWarning, match="have no rx: .* move the bias"):
        result, error = calibrated(lab, any_angle=True)
    assert isinstance(result.gates.x, lf.PhaseResolvedPulse) and result.gates.rx is None
    assert result.good
    check_target(lab, result, error)


def test_a_flux_drive_is_calibrated_at_three_quarters_of_a_larmor_period():
    lab = MockLab(drive="flux", full_scale=1.2e9)
    result, error = calibrated(lab, periods=0.76)
    assert result.good and result.gates.x.reflects_phase
    check_target(lab, result, error, limit=2e-5)


def test_all_imperfections_together_are_learnt_and_named():
    lab = MockLab(**IMPERFECTIONS["together"])
    result, error = calibrated(lab)
    assert result.good and isinstance(result.gates.x, lf.PhaseResolvedPulse)
    check_target(lab, result, error, limit=1e-5)
    notes = " ".join(result.notes)
    assert "offset from half flux" in notes and "flux drive" in notes


def test_a_drifting_gain_is_followed_and_reported():
    # The gates are right when the run ends, but another million shots would add 2.6e-5.
    lab = MockLab(**IMPERFECTIONS["gain-drift"])
    with pytest.warns(lf.AccuracyWarning, match="not good.*gain drifted by"):
        result, error = calibrated(lab)
    (problem,) = result.problems
    assert "gain drifted by" in problem and "NOT GOOD" in str(result)
    assert not result.good and result.gates.predistortion is not None
    check_target(lab, result, error)
