import os
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from shutil import copy
from threading import Timer

import numpy as np
import pytest
from distributed import Client, LocalCluster

import qiskit_lowfreq as lf
from qiskit_lowfreq.design.sweeps.chunks import run_chunks
from tests.reference import DATA

QUBIT, PULSE = lf.Qubit.two_level(80e6), lf.Pulse(40e-9, 25e6)
AXES = np.linspace(-1e-9, 1e-9, 20), np.linspace(-3e6, 3e6, 21)


def sweep(executor=None, pulse=PULSE, **options):
    return lf.phase_error_map(QUBIT, pulse, np.pi, *AXES, executor, **options).values


class Counting(Executor):
    """Runs at once, and is interrupted after so many chunks."""

    def __init__(self, limit=np.inf):
        self.count, self.limit = 0, limit

    def submit(self, function, *arguments):
        future = Future()
        self.count += 1
        if self.count <= self.limit:
            future.set_result(function(*arguments))
        else:
            Timer(0.5, lambda: future.cancelled() or future.set_exception(TimeoutError())).start()
        return future


def dying_once(marker, function, *arguments):
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return function(*arguments)
    time.sleep(0.2)
    os._exit(1)


def test_threads_and_forked_workers_give_the_serial_numbers():
    serial = sweep()
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("fork"))):
        with executor:
            np.testing.assert_array_equal(sweep(executor), serial)


@pytest.mark.long
def test_dask_gives_the_serial_numbers_also_when_a_worker_is_lost(tmp_path, published):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()

        class Fatal(Executor):
            def submit(self, function, *arguments):
                return executor.submit(dying_once, tmp_path / "died", function, *arguments)

        np.testing.assert_array_equal(sweep(Fatal()), sweep())
        assert (tmp_path / "died").exists()
        arguments = [published, QUBIT], [30e-9, 40e-9], "chirp"
        assert lf.budget_sweep(*arguments, client) == lf.budget_sweep(*arguments)


def failing_while(marker, index):
    time.sleep(0.05)
    if os.path.exists(marker):
        raise OSError("the disk is away")
    return np.array([float(index)])


def test_a_dask_sweep_can_be_retried_at_once(tmp_path):
    options = {
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    chunks = [(str(tmp_path / "away"), index) for index in range(12)]
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        for executor in (client, client.get_executor()):
            (tmp_path / "away").touch()
            with pytest.raises(OSError, match="away"):
                run_chunks("sweep", failing_while, chunks, executor, None, False)
            (tmp_path / "away").unlink()
            assert run_chunks("sweep", failing_while, chunks, executor, None, False) == list(
                range(12)
            )


def test_an_interrupted_sweep_resumes(tmp_path):
    with pytest.raises(TimeoutError):
        sweep(Counting(limit=3), checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    resumed = Counting()
    np.testing.assert_array_equal(sweep(resumed, checkpoint=tmp_path), sweep())
    assert resumed.count == 4


def test_chunks_of_other_inputs_or_versions_are_refused_and_damaged_ones_redone(tmp_path):
    expected = sweep(checkpoint=tmp_path)
    with pytest.raises(ValueError, match="must come from the same inputs"):
        sweep(pulse=PULSE.replace(amplitude=25e6 + 1e-6), checkpoint=tmp_path)
    chunk = tmp_path / "chunk-000002-v2.npz"
    chunk.write_bytes(chunk.read_bytes()[:300])
    with pytest.warns(lf.AccuracyWarning, match="damaged"):
        np.testing.assert_array_equal(sweep(checkpoint=tmp_path), expected)
    np.savez(chunk, version=3)
    with pytest.raises(ValueError, match="version of at most 2, got 3"):
        sweep(checkpoint=tmp_path)


def test_a_version_1_checkpoint_still_resumes(tmp_path):
    copy(DATA / "released" / "checkpoint_v1.npz", tmp_path / "chunk-000000.npz")
    executor, arguments = Counting(), (QUBIT, PULSE, np.pi, [0.0, 5e-10], [0.0])
    resumed = lf.phase_error_map(*arguments, executor, checkpoint=tmp_path)
    assert executor.count == 0
    np.testing.assert_allclose(resumed, lf.phase_error_map(*arguments), atol=1e-5)
