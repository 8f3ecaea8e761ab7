"""Levels that are typed in must not promise more than the device keeps."""

import pickle
import re

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests.models import first_levels

pytestmark = pytest.mark.filterwarnings("error::qiskit_lowfreq.AccuracyWarning")
TOO_FEW = "given levels may be too few.*Qubit.fluxonium"


@pytest.mark.parametrize("levels", [3, 4, 6])
def test_the_warning_covers_the_error_on_the_device(delft, levels):
    with pytest.warns(lf.AccuracyWarning, match=TOO_FEW) as caught:
        pulse = lf.design_pulse(first_levels(delft, levels), None, np.pi)
    said = float(re.search(r"error of (\S+)", str(caught[0].message))[1])
    assert 1e-6 < lf.gate_error(delft, pulse, np.pi) < said


@pytest.mark.parametrize(
    "report",
    [
        lambda qubit, gates: lf.gate_error(qubit, gates.x, np.pi),
        lambda qubit, gates: lf.gate_error(qubit, gates.x, np.pi, line=lf.DriveLine.lowpass(1e9)),
        lambda qubit, gates: lf.gate_error_map(qubit, gates.x, np.pi, [0.0], [0.0]),
        lambda qubit, gates: lf.error_budget(qubit),
        lambda qubit, gates: lf.FluxoniumBackend(qubit, gates).target,
    ],
)
def test_every_report_of_an_error_warns(delft, report):
    with pytest.warns(lf.AccuracyWarning, match=TOO_FEW):
        report(first_levels(delft, 3), lf.design_gates(delft))


def test_enough_levels_and_models_in_their_own_right_stay_quiet(delft, tmp_path):
    published = lf.presets.delft_as_published()
    published.save(tmp_path / "qubit.json")
    for qubit in (
        first_levels(delft, delft.levels),
        lf.Qubit.two_level(1e8),
        published.replace(t1=None),
        pickle.loads(pickle.dumps(published)),
        lf.Qubit.load(tmp_path / "qubit.json"),
    ):
        assert lf.gate_error(qubit, lf.design_pulse(qubit, None, np.pi), np.pi) < 1e-5
