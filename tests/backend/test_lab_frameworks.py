"""A lab's options and failures, through stock experiments and Qiskit's samplers."""

import pickle

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit_experiments.framework import BatchExperiment
from qiskit_experiments.library import T1

import qiskit_lowfreq as lf
from tests.backend.test_lab import FREQUENCY, RATE
from tests.reference import circuit_of

DELAYS = [1e-7, 2e-7, 4e-7]


def listening():
    heard = []

    def play(samples, shots, **options):
        heard.append(options)
        return {(0, 1): shots}

    return lf.LabBackend(FREQUENCY, RATE, play, lab_options={"power": -20}), heard


def thermal(excited, form=np.asarray):
    """A lab whose shots end in 1, but for those that started there."""
    rng = np.random.default_rng(0)

    def play(samples, shots, **options):
        first = (rng.random(shots) < excited).astype(int)
        return form(np.column_stack([first, 1 - first]))

    lab = lf.LabBackend(FREQUENCY, RATE, play)
    lab.set_options(post_select=True)
    return lab


def as_counts(rows):
    return {(0, 1): int(rows[:, 1].sum()), (1, 0): int(rows[:, 0].sum())}


def failing_after(sequences, error):
    answers = [{"0": 10}] * sequences

    def play(samples, shots):
        if not answers:
            raise error
        return answers.pop()

    return lf.LabBackend(FREQUENCY, RATE, play)


@pytest.mark.parametrize("batched", [False, True])
def test_a_stock_experiment_hands_its_options_to_the_lab(batched):
    lab, heard = listening()
    experiment = BatchExperiment([T1([0], DELAYS)]) if batched else T1([0], DELAYS)
    options = {"rep_delay": 2e-4, "post_select": True, "power": -3}
    data = experiment.run(lab, analysis=None, shots=5, carrier_phase=0.0, **options)
    assert [each["counts"] for each in data.block_for_results().data()] == [{"1": 5}] * 3
    assert heard == [options] * 3


def test_a_stock_experiment_still_lists_its_shots():
    data = T1([0], DELAYS).run(listening()[0], analysis=None, shots=5).block_for_results()
    assert len(data.data(0)["memory"]) == 5


def test_options_that_cannot_arrive_are_named():
    lab, _ = listening()
    with pytest.warns(lf.AccuracyWarning, match="init_qubits.* have no effect"):
        T1([0], DELAYS).run(lab, analysis=None, init_qubits=True).block_for_results()
    sampler = BackendSamplerV2(backend=lab)
    experiment = T1([0], DELAYS, backend=lab)
    with pytest.warns(lf.AccuracyWarning, match="{'power': 0} do not reach.*backend_run=True"):
        experiment._run_jobs([circuit_of("x")], sampler, meas_level=2, power=0)[0].result()


def test_a_failure_comes_out_of_a_stock_experiment_with_the_data_so_far():
    with pytest.raises(lf.LabError, match=r"circuit 1 .*no trigger") as caught:
        T1([0], DELAYS).run(failing_after(7, OSError("no trigger")), shots=70)
    assert caught.value.job.result().get_counts() == {"0": 70}


@pytest.mark.parametrize("error", [OSError("no trigger"), KeyboardInterrupt()], ids=repr)
def test_a_job_that_stopped_early_says_so(error):
    with pytest.raises((lf.LabError, KeyboardInterrupt)) as caught:
        failing_after(8, error).run([circuit_of("x")] * 2, shots=70)
    job = pickle.loads(pickle.dumps(caught.value.job))
    assert job.status() == JobStatus.ERROR and not job.result().success
    assert repr(error) in job.result().status
    assert job.result().get_counts() == [{"0": 70}, {"0": 10}]


@pytest.mark.parametrize("form", [np.asarray, as_counts])
@pytest.mark.parametrize("shots", [1, 500])
def test_a_sampler_gets_all_its_shots_after_post_selection(form, shots):
    sampler = BackendSamplerV2(backend=thermal(0.4, form))
    results = sampler.run([circuit_of("x")] * 3, shots=shots).result()
    assert [each.data.meas.get_counts() for each in results] == [{"1": shots}] * 3


def test_playing_again_keeps_the_discarded_share_true():
    data = thermal(0.4).run(circuit_of("x"), shots=20000, memory=True).result().data()
    assert data["discarded"] / (data["discarded"] + 20000) == pytest.approx(0.4, abs=0.01)


def test_playing_again_ends_if_nothing_is_kept():
    with pytest.raises(lf.LabError, match="kept 0 and discarded") as caught:
        thermal(1).run(circuit_of("x"), memory=True)
    assert not caught.value.job.result().success
