"""Stock experiments reach our pulses, whichever qiskit-ibm-runtime is installed."""

import pickle
import subprocess
import sys

import pytest
import qiskit_ibm_runtime
from qiskit_experiments.framework import BaseExperiment, ParallelExperiment
from qiskit_experiments.library import T1

import qiskit_lowfreq as lf
from qiskit_lowfreq._compat import version
from qiskit_lowfreq.backend.base import PulseBackend
from qiskit_lowfreq.backend.stock_experiments import run_directly_on

DELAYS = [1e-8, 2e-8, 4e-8]


def half_turning():
    """A backend whose X turns only half way. Aer would play a whole X."""
    gates = lf.GateSet.rwa(1e8, 1e-7)
    return lf.FluxoniumBackend(lf.Qubit.two_level(1e8), gates.replace(x=gates.sx))


@pytest.mark.parametrize("composite", [False, True])
def test_a_stock_experiment_plays_our_pulses(composite):
    experiment = ParallelExperiment([T1([0], DELAYS)]) if composite else T1([0], DELAYS)
    data = experiment.run(half_turning(), analysis=None, shots=4000, seed_simulator=1)
    for record in data.block_for_results().data():
        assert record["counts"]["1"] / 4000 == pytest.approx(0.5, abs=0.04)
    assert data.jobs()[0].backend().name == "fluxonium"


def test_a_stock_experiment_hands_its_options_to_the_simulator(backend):
    data = T1([0], [1e-3] * 3).run(backend, analysis=None, shots=50, noise=False)
    assert data.block_for_results().data(0)["counts"] == {"1": 50}


@pytest.mark.long
def test_an_unpickled_backend_is_reached_by_experiments_imported_later():
    script = f"""
import pickle, sys
backend = pickle.load(sys.stdin.buffer)
assert "qiskit_experiments" not in sys.modules
from qiskit_experiments.library import T1
data = T1([0], {DELAYS}).run(backend, analysis=None, shots=4000, seed_simulator=1)
assert 1800 < data.block_for_results().data(0)["counts"]["1"] < 2200
assert data.jobs()[0].backend() is backend
"""
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(half_turning()), check=True)


@pytest.mark.skipif(version("qiskit-ibm-runtime") < (0, 52), reason="its sampler runs our backends")
def test_the_sampler_that_would_run_aer_is_refused():
    with pytest.raises(TypeError, match="would run Aer"):
        T1([0], DELAYS).run(sampler=qiskit_ibm_runtime.SamplerV2(half_turning()))


@pytest.mark.parametrize("method", ["run", "_run_jobs"])
def test_a_framework_that_cannot_be_wrapped_is_refused(monkeypatch, method):
    monkeypatch.setattr(BaseExperiment, method, lambda self: None)
    with pytest.raises(RuntimeError, match=f"BaseExperiment.{method} that uses"):
        run_directly_on(PulseBackend)
    monkeypatch.delattr(BaseExperiment, method)
    with pytest.raises(RuntimeError, match="could run in Aer"):
        run_directly_on(PulseBackend)
