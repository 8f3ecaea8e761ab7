"""Calibration runs that several test files share. No test may change one."""

from types import SimpleNamespace

import pytest

import qiskit_lowfreq as lf
from tests.calibration.test_calibration import QUBIT, QUICK, START, Opaque
from tests.lab_bench import connect, rough_model
from tests.mock_lab import MockLab


@pytest.fixture(scope="session")
def scanned():
    """A quick run of the paper's scans on a two-level qubit."""
    return lf.calibrate(Opaque(lf.FluxoniumBackend(QUBIT, START)), **QUICK)


@pytest.fixture(scope="session")
def learnt(tmp_path_factory):
    """A whole run of "auto" on the default mock lab: that lab, the result, and its saved file."""
    lab = MockLab()
    backend = Opaque(connect(lab, t1=lab.t1, t2=lab.t2))
    result = lf.calibrate(backend, "auto", model=rough_model(lab), seed=1)
    result.save(path := tmp_path_factory.mktemp("learnt") / "first.json")
    return SimpleNamespace(lab=lab, result=result, path=path)
