"""Imports, threads, forks, caches and a read-only installation."""

import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import qiskit_lowfreq as lf
from qiskit_lowfreq._utils import cache
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq.solvers.dyson import kernel
from tests import reference


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize(
    ("use", "absent"),
    [
        ("", "scqubits matplotlib qiskit_experiments qiskit numba"),
        (
            "lf.design_gates(lf.Qubit.two_level(1e8)); lf.theory; lf.plots; lf.error_budget",
            "scqubits matplotlib qiskit",
        ),
        (
            "lf.FluxoniumBackend(lf.Qubit.two_level(1e8)); lf.export",
            "scqubits matplotlib qiskit_experiments",
        ),
    ],
)
def test_heavy_packages_load_only_when_needed(use, absent):
    loaded = python(f"import sys, qiskit_lowfreq as lf\n{use}\nprint(*sys.modules)").split()
    assert not set(absent.split()) & set(loaded)


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(lf, name).__doc__ for name in lf.__all__)
    with pytest.raises(AttributeError, match="no attribute 'Qbit'"):
        _ = lf.Qbit


@pytest.mark.parametrize("name", ["presets", "theory", "plots", "export", "experiments"])
def test_a_public_module_imports_by_its_name(name):
    assert importlib.import_module(f"qiskit_lowfreq.{name}") is getattr(lf, name)


def counts(seed):
    qubit = lf.presets.delft_as_published().replace(t1=(50 + seed % 2) * 1e-6)
    circuits = [reference.random_circuit(seed, 30).measure_all(inplace=False)] * 2
    return lf.FluxoniumBackend(qubit).run(circuits, seed_simulator=seed).result().get_counts()


def test_threads_run_jobs_at_once():
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(counts, range(12)))
    assert together == [counts(seed) for seed in range(12)]


def test_forked_workers_run_jobs():
    expected = [counts(seed) for seed in (20, 21, 22)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(counts, [20, 21, 22]).get(timeout=120) == expected


def test_a_fork_does_not_wait_for_a_table_that_its_parent_is_computing():
    parent, started, release = os.getpid(), threading.Event(), threading.Event()

    @cache.BoundedCache
    def table(key):
        if os.getpid() == parent:
            started.set()
            release.wait()
        return (np.zeros(1),)

    thread = threading.Thread(target=table, args=(1,))
    thread.start()
    started.wait()
    child = multiprocessing.get_context("fork").Process(target=table, args=(1,), daemon=True)
    child.start()
    child.join(30)
    release.set()
    assert child.exitcode == 0


def test_the_cache_is_bounded_in_bytes():
    computed = []

    @cache.BoundedCache
    def table(key):
        computed.append(key)
        return (np.empty(cache.MOST_BYTES // 3, np.uint8),)

    for key in (1, 2, 1, 3, 4, 1):
        table(key)
    assert computed == [1, 2, 3, 4, 1]


@pytest.mark.long
def test_it_runs_where_nothing_can_be_cached(tmp_path):
    # Files in place of the directories stop root too, which permissions would not.
    package = tmp_path / "qiskit_lowfreq"
    shutil.copytree(Path(lf.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for directory in {path.parent for path in package.rglob("*.py")}:
        (directory / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    call = "lf.gate_error(lf.Qubit.two_level(80e6), lf.Pulse(25e-9, 40e6), 3.14159)"
    code = f"import qiskit_lowfreq as lf; print(lf.__file__, {call})"
    file, error = python(code, cwd=tmp_path, env=environment).split()
    assert Path(file).parent == package and float(error) == pytest.approx(0.00827, rel=1e-3)


def test_blas_is_held_to_one_thread_while_we_solve_and_then_restored(monkeypatch):
    def blas_threads():
        libraries = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in libraries if "numpy" in each["filepath"]}

    seen = []
    evolve = kernel.evolve
    monkeypatch.setattr(kernel, "evolve", lambda *a: seen.append(blas_threads()) or evolve(*a))
    qubit = lf.Qubit.two_level(91e6, t1=1e-4)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        lf.FluxoniumBackend(qubit).probabilities(reference.circuit_of("x", "sx"))
        assert blas_threads() == before
    assert seen
    assert all(threads <= {1} for threads in seen)


def test_blas_is_restored_when_calls_in_two_threads_overlap():
    entered, leave = threading.Event(), threading.Event()

    def outlast():
        with one_blas_thread():
            entered.set()
            leave.wait()

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        other = threading.Thread(target=outlast)
        with one_blas_thread():
            other.start()
            entered.wait()
        leave.set()
        other.join()
        assert threadpoolctl.threadpool_info() == before
