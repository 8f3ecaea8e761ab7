"""Whole jobs at once, and the kinds of data that a lab can return."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit_experiments.library import T1

import qiskit_lowfreq as lf
from tests.backend.test_lab import FREQUENCY, RATE, MockLab
from tests.reference import circuit_of

GRID = lf.SampleGrid.hdawg()


def recording(gates=None, **limits):
    batches = []

    def play_batch(batch):
        batches.append(batch)
        return [{"0": sequence.shots} for sequence in batch.sequences]

    options = {"play_batch": play_batch, "limits": lf.UploadLimits(**limits)}
    return lf.LabBackend(FREQUENCY, GRID, gates=gates, **options), batches


def returning(data, **options):
    return lf.LabBackend(FREQUENCY, RATE, lambda samples, shots, **_: data, **options)


@pytest.mark.filterwarnings("ignore:holding each sample")
@given(
    st.lists(st.sampled_from(["x", "sx", 7e-9, 150e-9, 2e-6]), min_size=1, max_size=8),
    st.booleans(),
)
def test_a_batch_plays_the_exported_signal(items, predistorted):
    filtered = lf.Predistortion([0.1, 1, 0, 0, -0.2], 13 / RATE, lead=1) if predistorted else None
    backend, batches = recording(lf.GateSet.rwa(FREQUENCY, 2e-8).replace(predistortion=filtered))
    circuit = QuantumCircuit(1)
    for item in items:
        getattr(circuit, item)(0) if isinstance(item, str) else circuit.delay(item, unit="s")
    circuit.measure_all()
    backend.run(circuit, carrier_phase=0.4)
    ((batch, (sequence,)),) = [(each, each.sequences) for each in batches]
    wanted = lf.export.samples(backend.schedule(circuit, 0.4))
    np.testing.assert_array_equal(batch.samples(sequence), wanted)
    for first, index in sequence.plays:
        assert first % 16 == len(batch.waveforms[index]) % 16 == 0


def test_waits_are_waits_and_equal_waveforms_are_shared():
    backend, batches = recording()
    T1([0], np.linspace(1e-6, 0.5, 20)).run(backend, backend_run=True).block_for_results()
    (batch,) = batches
    assert [len(waveform) for waveform in batch.waveforms] == [64] * 7
    assert len(batch.sequences) == 140 and batch.sequences[-1].length > 1e9


@pytest.mark.parametrize(
    "limits", [{"samples": 2000}, {"sequences": 5}, {"plays": 4}, {"shots": 60}], ids=str
)
def test_a_job_is_split_to_the_labs_limits(limits):
    backend, batches = recording(**limits)
    result = backend.run([circuit_of(*["x"] * n) for n in (3, 9, 5)], shots=700).result()
    assert result.get_counts() == [{"0": 700}] * 3 and len(batches) > 3
    ((name, most),) = limits.items()
    for batch in batches:
        used = {
            "samples": sum(map(len, batch.waveforms)),
            "sequences": len(batch.sequences),
            "plays": sum(len(each.plays) for each in batch.sequences),
            "shots": sum(each.shots for each in batch.sequences),
        }
        assert used[name] <= most


def test_a_circuit_that_cannot_fit_is_refused_before_any_upload():
    backend, batches = recording(samples=100)
    with pytest.raises(ValueError, match="limit of 100 samples, got 128"):
        backend.run([circuit_of("x"), circuit_of("x", "x")])
    assert not batches


@pytest.mark.long
def test_a_default_calibration_takes_under_60_uploads():
    lab, uploads = MockLab(), []

    def play_batch(batch):
        uploads.append(batch)
        for sequence in batch.sequences:
            yield lab.play(batch.samples(sequence), sequence.shots)

    limits = lf.instruments.zurich._LIMITS
    backend = lf.LabBackend(FREQUENCY, GRID, play_batch=play_batch, full_scale=1e8, limits=limits)
    backend.set_gates(lf.calibrate(backend, seed=1).gates)
    assert len(uploads) < 60 and lab.error(backend, "x") < 2e-6


def test_leaked_outcomes_and_post_selection():
    def run(data, **options):
        return returning(data).run(circuit_of("x"), carrier_phase=0, **options).result()

    result = run({"0": 5, "1": 3, "2": 2})
    assert (result.get_counts(), result.data()["leakage"]) == ({"0": 5, "1": 5}, 0.2)
    result = run({(0, 1): 6, (1, 0): 3, (0, 0): 1, (2, 1): 1}, post_select=True)
    assert (result.get_counts(), result.data()["discarded"]) == ({"0": 1, "1": 6}, 4)
    assert run([[0, 1], [1, 1], [0, 0], [0, 2]], memory=True).get_memory() == ["1", "0", "1"]


def test_post_selection_that_leaves_no_shot_warns():
    backend = returning(np.ones((5, 2), complex), discriminate=lambda points: points.real > 0)
    backend.set_options(carrier_phase=0.0, post_select=True)
    with pytest.warns(lf.AccuracyWarning, match="discarded every shot"):
        data = backend.run(circuit_of("x")).result().data()
    assert (data["counts"], data["discarded"]) == ({}, 5)
    with pytest.warns(lf.AccuracyWarning, match="discarded every shot"):
        data = backend.run(circuit_of("x"), meas_level=1).result().data()
    assert np.isnan(data["memory"]).all()


def test_a_lab_that_takes_one_shot_at_a_time():
    backend, batches = recording(shots=1)
    assert backend.run(circuit_of("x"), shots=8).result().get_counts() == {"0": 8}
    assert len(batches) == 8


def test_a_for_loop_is_transpiled_and_written_out():
    backend, _ = recording()
    circuit = QuantumCircuit(1, 1)
    with circuit.for_loop(range(3)):
        circuit.h(0)
    circuit.measure(0, 0)
    lowered = transpile(circuit, backend)
    assert len(backend.schedule(lowered).plays()) == 3
    assert backend.run(lowered, shots=7).result().get_counts() == {"0": 7}


def test_iq_points():
    points = np.array([[-1, 1 + 2j], [1, 5], [-1, -1 + 4j]])
    backend = returning(points, discriminate=lambda points: points.real > 0)
    backend.set_options(carrier_phase=0.0)
    single = backend.run(circuit_of("x"), meas_level=1, meas_return="single").result()
    assert single.get_memory().tolist() == [[1 + 2j], [-1 + 4j]]
    assert backend.run(circuit_of("x"), meas_level=1).result().get_memory().tolist() == [3j]
    assert backend.run(circuit_of("x")).result().get_counts() == {"0": 1, "1": 1}


def test_options_reach_the_lab():
    seen = []

    def play(samples, shots, **options):
        seen.append(options)
        return {"0": shots}

    backend = lf.LabBackend(FREQUENCY, RATE, play, lab_options={"power": -20})
    backend.run(circuit_of("x"), carrier_phase=0)
    backend.run(circuit_of("x"), carrier_phase=0, rep_delay=1e-3, power=-10)
    assert seen == [{"power": -20}, {"rep_delay": 1e-3, "power": -10}]


@pytest.mark.parametrize(
    ("backend", "circuit", "options", "message"),
    [
        (MockLab().backend(), circuit_of("reset"), {}, "no reset, which a LabBackend cannot"),
        (MockLab().backend(), circuit_of("x"), {"meas_level": 1}, "this lab cannot run with"),
        (returning({"0": 1}), circuit_of("x"), {"meas_level": 1}, "returns no IQ points"),
        (returning([1j]), circuit_of("x"), {}, "must be given discriminate"),
        (returning([0.5]), circuit_of("x"), {}, "must be 0, 1 or 2, got 0.5"),
        (returning([1]), circuit_of("x"), {"post_select": True}, "a first measurement too"),
        (returning([1]), circuit_of("x"), {"rep_delay": 500}, "rep_delay .in seconds. must be"),
        (lf.LabBackend(1e8, RATE, play_batch=lambda _: [[1]]), circuit_of(), {}, "each of 7"),
    ],
)
def test_what_a_lab_cannot_do_is_said(backend, circuit, options, message):
    with pytest.raises((ValueError, TypeError, lf.LabError), match=message):
        backend.run(circuit, **options)


@pytest.mark.parametrize("carrier_at", [0, 0.5, 1])
def test_envelopes_match_an_oscillator_wherever_it_is_taken(backend, carrier_at):
    schedule = backend.schedule(circuit_of("x", "sx", measure=False), 0.3)
    wanted = lf.export.samples(schedule)
    phases = 2 * np.pi * schedule.frame_frequency() * (np.arange(len(wanted)) + carrier_at) / RATE
    i, q = lf.export.envelopes(schedule, carrier_at=carrier_at)
    np.testing.assert_allclose(i * np.cos(phases) + q * np.sin(phases), wanted, atol=1e-3)

    played = []
    phase = 0.0
    for step in lf.export.frame_steps.frame_steps(schedule, 0, 1e9, carrier_at)[:-1]:
        phase += step.shift
        played.extend(1e9 * step.envelope * np.exp(1j * phase))
    np.testing.assert_allclose((played * np.exp(1j * phases)).real, wanted, atol=1e-3)
