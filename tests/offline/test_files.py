"""A job's folder holds its batch, and each kind of file gives the same counts."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import qiskit_lowfreq as lf
from qiskit_lowfreq.backend.batch import LabSequence
from qiskit_lowfreq.offline import job_folder, result_files
from tests.offline import player

JOB = "001-abc123"
STEM = "results-v1-001-abc123"
BATCH = lf.Batch(
    1e9, [np.array([0.1, -1 / 3])], [LabSequence((), 4, 3), LabSequence(((1, 0),), 5, 2)]
)
COUNTS = [{"0": 2, "1": 1}, {"0": 0, "1": 2}]
SHOTS = np.array([[0, 1, 0], [1, 1, 0]])
TABLE = "sequence,count_0,count_1\n0,2,1\n1,0,2\n"


def read(path, batch=BATCH):
    return result_files.read(path, JOB, batch)


@pytest.mark.parametrize("frequency", [1e8, [1e8, 1.3e8]], ids=["one", "two"])
def test_a_folder_holds_its_batch_in_volts(frequency, tmp_path):
    lab = lf.LabBackend(frequency, 2.4e9, full_scale=2e8)
    run = lf.start_calibration(lab, "amplitude")
    run.write_job(tmp_path / "job", range_v=0.75)
    batch = run.ask()
    written = player.sequences(tmp_path / "job")
    for (volts, shots), each in zip(written, batch.sequences, strict=True):
        np.testing.assert_allclose(volts, 0.75 * np.atleast_2d(batch.samples(each)), atol=1e-9)
        assert shots == each.shots
    assert run.job_name in (tmp_path / "job" / "README.txt").read_text()
    with pytest.raises(FileExistsError, match="must not exist yet"):
        run.write_job(tmp_path / "job")
    assert [each.name for each in tmp_path.iterdir()] == ["job"]


def test_volts_need_a_full_scale(tmp_path):
    with pytest.raises(ValueError, match="range_v must come with a lab that has a full_scale"):
        job_folder.write(tmp_path / "job", JOB, BATCH, False, 1.0)


@pytest.mark.parametrize(
    "contents",
    [
        TABLE.encode(),
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        b"# Fridge 3\n\nCount_1, Sequence, count_0, note\n2.0, 1, 0, late\n,,,\n1e0, 0, 2,",
    ],
)
def test_counts_as_people_save_them(contents, tmp_path):
    (path := tmp_path / f"{STEM}.csv").write_bytes(contents)
    assert read(path) == COUNTS


def test_heralded_counts_of_two_channels(tmp_path):
    batch = lf.Batch(1e9, [], [LabSequence((), 4, 3)], {"post_select": True}, 2)
    (path := tmp_path / f"{STEM}.csv").write_text("sequence,count_00_01,count_10_02\n0,2,1\n")
    assert read(path, batch) == [{("00", "01"): 2, ("10", "02"): 1}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "must have a header"),
        (TABLE[:-7], "none for 1"),
        (TABLE[:-2], "count_1 of sequence 1 must be a whole number"),
        (TABLE + "1,0,2\n", "several for 1"),
        (TABLE.replace("1,0,2", "2,0,2").replace("0,2,1", "1,2,1"), "none for 0 and one for 2"),
        (TABLE.replace("0,2,1", "0,2,0"), "sequence 0 must add up to its 3 shots, got 2"),
        (TABLE.replace("0,2,1", "0,4,-1"), "whole number"),
        (TABLE.replace("count_1", "count_0"), "each count once"),
        (TABLE.replace("count_1", "count_up"), "its counts must be"),
        (TABLE + "2,0,2,5\n", "one table"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(text, cause, tmp_path):
    (path := tmp_path / f"{STEM}.csv").write_text(text)
    with pytest.raises(ValueError, match=f"{STEM}.csv: .*{cause}"):
        read(path)


def test_the_results_of_another_job_are_refused(tmp_path):
    (path := tmp_path / "results-v1-002-abc123.csv").write_text(TABLE)
    with pytest.raises(ValueError, match=f"for another job, since job {JOB} needs {STEM}"):
        read(path)


def save_hdf5(path, shots):
    with h5py.File(path, "w") as file:
        file["run/shots"] = shots


def save_as_new_matlab(path, shots):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["shots"] = shots.T.astype(float)
        file["shots"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".npy", np.save),
        (".mat", lambda path, shots: savemat(path, {"shots": shots})),
        (".mat", save_as_new_matlab),
        (".h5", save_hdf5),
    ],
)
def test_single_shots(suffix, save, tmp_path):
    path = tmp_path / (STEM + suffix)
    save(path, SHOTS)
    assert [row.tolist() for row in read(path)] == [[0, 1, 0], [1, 1]]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="half written"):
        read(path)
    save(path, SHOTS.T)
    with pytest.raises(ValueError, match=r"shape \(2, 3\), got \(3, 2\)"):
        read(path)
    save(path, np.where(SHOTS, 1, np.nan))
    with pytest.raises(ValueError, match="sequence 0 must have every shot"):
        read(path)
