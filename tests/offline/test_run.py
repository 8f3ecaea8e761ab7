"""Ask and tell gives the gates of `calibrate`, however often the run is saved and loaded."""

import json

import numpy as np
import pytest

import qiskit_lowfreq as lf

pytestmark = pytest.mark.filterwarnings("ignore:the calibration of qubit . is not good")

QUBIT = lf.Qubit.two_level(1e8, 1e-4, 1e-4)
START = lf.GateSet.rwa(1e8, 4e-8).replace(x=None)
QUICK = {"seed": 1, "longest_sequence": 4}


def lab_of(play_batch=None, **options):
    return lf.LabBackend(1e8, 1.2e9, gates=START, play_batch=play_batch, **options)


def hardware():
    return lf.VirtualLab(QUBIT, 1.2e9, readout=lf.Readout(0.03, 0.05), seed=1).play_batch


def finished(run, play_batch, path=None, every=1):
    """The run's result. With a path, the run is saved and loaded every so many jobs."""
    jobs = 0
    while (batch := run.ask()) is not None:
        results = play_batch(batch)
        jobs += 1
        if path and jobs % every == 0:
            run.save(path)
            run = lf.CalibrationRun.load(path)
        run.tell(results)
    if path:
        run.save(path)
        run = lf.CalibrationRun.load(path)
    return run.result


@pytest.mark.long
def test_it_gives_the_gates_of_calibrate_and_of_recalibrate(tmp_path):
    limits = lf.UploadLimits(sequences=60)  # So that the run is also saved within a step.
    direct = lf.calibrate(lab_of(hardware(), limits=limits), "amplitude", **QUICK)
    run = lf.start_calibration(lab_of(limits=limits), "amplitude", **QUICK)
    told = finished(run, hardware(), tmp_path / "run.json", every=3)
    assert told.gates == direct.gates != START
    assert (told.shots, told.steps, told.error.n) == (direct.shots, direct.steps, direct.error.n)

    again = lf.recalibrate(lab_of(hardware()), direct, seed=2)
    run = lf.start_calibration(lab_of(), earlier=told, seed=2)
    assert finished(run, hardware()).gates == again.gates != direct.gates


@pytest.mark.long
def test_crosstalk_asks_for_the_jobs_of_calibrate(tmp_path):
    qubits = [lf.Qubit.two_level(each, 1e-4, 1e-4) for each in (99e6, 132e6)]
    gates = [lf.design_gates(each, 48 / 2.4e9) for each in qubits]
    chip = lf.VirtualLab(lf.Chip(qubits, {(0, 1): 0.02}), seed=1)
    batches, results = [], []

    def play_only_the_first(batch):
        batches.append(batch)
        if results:
            raise OSError("enough")
        results.extend(chip.play_batch(batch))
        return results

    lab = lf.LabBackend([99e6, 132e6], 2.4e9, gates=gates, play_batch=play_only_the_first)
    options = {"qubit": [0, 1], "shots": 256, **QUICK}
    with pytest.raises(lf.CalibrationError, match="enough"):
        lf.calibrate(lab, "crosstalk", **options)
    run = lf.start_calibration(lab, "crosstalk", **options)
    run.tell(results)
    run.save(tmp_path / "run.json")
    second = lf.CalibrationRun.load(tmp_path / "run.json").ask()
    assert second.sequences == batches[1].sequences
    np.testing.assert_array_equal(np.hstack(second.waveforms), np.hstack(batches[1].waveforms))


@pytest.mark.long
def test_heralded_iq_points_count_as_they_do_for_a_function(tmp_path):
    def heralding():
        play_batch, rng = hardware(), np.random.default_rng(0)

        def points(counts):
            final = np.repeat([0, 1], [counts["0"], counts["1"]])
            return 1j * np.stack([rng.random(len(final)) < 0.3, final], axis=1)

        return lambda batch: list(map(points, play_batch(batch)))

    def discriminate(points):
        return points.imag > 0.5

    labs = [lab_of(each, discriminate=discriminate) for each in (heralding(), None)]
    for lab in labs:
        lab.set_options(post_select=True)
    direct = lf.calibrate(labs[0], "amplitude", **QUICK)
    lf.start_calibration(labs[1], "amplitude", **QUICK).save(tmp_path / "run.json")
    run = lf.CalibrationRun.load(tmp_path / "run.json", discriminate=discriminate)
    assert run.ask().options == {"post_select": True}
    assert finished(run, heralding()).gates == direct.gates


def test_results_that_do_not_fit_leave_the_run_as_it_was():
    run = lf.start_calibration(lab_of(), "amplitude", **QUICK)
    batch, name = run.ask(), run.job_name
    good = hardware()(batch)
    with pytest.raises(ValueError, match="results must hold one result for each of 91 sequences"):
        run.tell(good[1:])
    with pytest.raises(TypeError, match="must return counts"):
        run.tell([*good[1:], {"up": 3}])
    with pytest.raises(ValueError, match="must have ended to have a result"):
        _ = run.result
    assert run.ask() is batch and run.job_name == name
    run.tell(good)
    assert run.job_name != name


def test_counts_that_cannot_be_fitted_are_asked_for_again():
    run = lf.start_calibration(lab_of(), "amplitude", **QUICK)
    first = run.ask()
    with pytest.raises(lf.CalibrationError, match="rough amplitude"):
        finished(run, lambda batch: [{"0": each.shots} for each in batch.sequences])
    assert run.ask().sequences == first.sequences
    assert finished(run, hardware()).gates.sx.amplitude == pytest.approx(12.5e6, rel=0.03)


def test_swapped_labels_can_be_mended_without_playing_again():
    run = lf.start_calibration(lab_of(), "amplitude", **QUICK)
    name, counts = run.job_name, hardware()(run.ask())
    with pytest.raises(lf.CalibrationError, match="swapped"):
        run.tell([{"0": each["1"], "1": each["0"]} for each in counts])
    assert run.job_name == name
    run.tell(counts)
    assert run.job_name.startswith("002")


def test_results_are_refused_if_loading_changed_the_job(tmp_path):
    run = lf.start_calibration(lab_of(), "amplitude", **QUICK)
    results = hardware()(run.ask())
    run.save(path := tmp_path / "run.json")
    document = json.loads(path.read_text())
    document["results"][0]["settings"]["start"]["sx"]["amplitude_hz"] *= 1.0001
    path.write_text(json.dumps(document))
    with pytest.warns(lf.AccuracyWarning, match="now asks for other waveforms"):
        loaded = lf.CalibrationRun.load(path)
    assert loaded.job_name != run.job_name
    with pytest.raises(ValueError, match="ask again"):
        loaded.tell(results)


def test_a_lab_without_a_function_says_what_it_is_for():
    with pytest.raises(lf.CalibrationError, match="calibrate it with start_calibration"):
        lf.calibrate(lab_of())
    with pytest.raises(ValueError, match="must be left out with earlier"):
        lf.start_calibration(lab_of(), "auto", earlier="calibration.json")
