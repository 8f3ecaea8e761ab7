"""A lab outside a method's ranges ends not good, and the result names the cause."""

import pytest

import qiskit_lowfreq as lf
from tests.lab_bench import SHAPED_PEAK, calibrated
from tests.mock_lab import MockLab


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "fault", "cause"),
    [
        ("auto", {"compression": 0.3, "compression_at": SHAPED_PEAK}, "amplifier"),
        ("auto", {"drift": 2e5}, "qubit drifted by"),
        ("shaped", {"flux_offset": 1e-3}, "off half flux"),
    ],
    ids=["a saturating amplifier", "frequency drift", "shaped off half flux"],
)
def test_the_cause_is_named(method, fault, cause):
    with pytest.warns(lf.AccuracyWarning, match=f"not good.*{cause}"):
        result, error = calibrated(MockLab(**fault), method, longest_sequence=48, sequences=16)
    assert not result.good and "NOT GOOD" in str(result)
    assert cause in result.problems[0]
    # The best gates found are kept. The uncorrected ones that the run began with are far worse.
    assert result.gates.predistortion is not None and error < 5e-3
