import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import qiskit_lowfreq as lf
from tests.reference import HAS_DYNAMICS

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


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("dynamics") and not HAS_DYNAMICS:
            item.add_marker(pytest.mark.skip(reason="needs the extra 'dynamics'"))


@pytest.fixture(scope="session")
def delft():
    return lf.presets.delft()


@pytest.fixture(scope="session")
def published():
    return lf.presets.delft_as_published()


@pytest.fixture
def backend(delft):
    return lf.FluxoniumBackend(delft)
