import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import qiskit_lowfreq as lf

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def delft():
    return lf.presets.delft()


@pytest.fixture(scope="session")
def published():
    return lf.presets.delft_as_published()


@pytest.fixture
def backend(delft):
    return lf.FluxoniumBackend(delft)
