import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find

pytestmark = pytest.mark.filterwarnings("ignore:gates made for")

FRAME = 1e8


def measured(experiment, backend, name):
    return find(experiment.run(backend, seed_simulator=1).block_for_results(), name)


@pytest.mark.parametrize("offset", [6e6, -6e6, 10e6, -21e6])
def test_ramsey_finds_an_offset_beyond_its_span(offset):
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(FRAME + offset), lf.GateSet.rwa(FRAME, 2e-8))
    found = measured(lf.experiments.SignedRamsey([0]), backend, "offset")
    assert found.quality == "good" and found.value.n == pytest.approx(offset, abs=2e3)


def test_ramsey_is_bad_where_the_grid_forces_an_alias():
    grid = lf.SampleGrid(2.4e9, multiple=240)  # Every delay is a multiple of 100 ns.
    qubit = lf.Qubit.two_level(FRAME + 6e6)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(FRAME, 2e-8), grid=grid)
    found = measured(lf.experiments.SignedRamsey([0]), backend, "offset")
    assert found.quality == "bad" and "6 MHz would look the same" in found.reason


def test_repetitions_that_start_high_miss_no_turn():
    qubit = lf.Qubit.two_level(FRAME)
    good = lf.design_gates(qubit, 4e-8)
    gates = good.replace(x=good.x.replace(amplitude=1.05 * good.x.amplitude))
    experiment = lf.experiments.AmplitudeError([0], "x", gates, repetitions=[20, 40, 60])
    found = measured(experiment, lf.FluxoniumBackend(qubit, good), "signed_error")
    assert found.value.n == pytest.approx(0.05 * np.pi, rel=0.05)
