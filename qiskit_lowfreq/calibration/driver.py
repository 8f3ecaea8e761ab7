"""Turns the steps of calibration protocols into jobs, and plays those on a backend.

`jobs` is a generator that yields each `Job` and is sent its data. It joins the steps of several
protocols into one job, adds shots where a signal is too faint, and splits ORBIT into generations.
Only `play` touches a backend.

The next job follows from the recorded jobs and the seed alone, so a resumed run asks for the very
job that was cut off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData, ParallelExperiment

from qiskit_lowfreq.calibration.run import QubitLog, Run
from qiskit_lowfreq.experiments.base import SequenceExperiment
from qiskit_lowfreq.experiments.randomized.orbit import Orbit, OrbitJob
from qiskit_lowfreq.scheduling.target_data import full_scale_of


class Job(NamedTuple):
    """Experiments on different qubits that are played at once, and the options for `run`."""

    experiments: Sequence[SequenceExperiment]
    options: dict[str, Any]


# Each job is answered by the data of each of its experiments, as `experiment.run` returns them.
Jobs = Generator[Job, Sequence[ExperimentData], None]
Ask = Callable[[Sequence[SequenceExperiment], int], Jobs]  # `_ask`, given all but its last two.


def drive(backend: BackendV2, wanted: Jobs) -> None:
    """Play every job that a generator from `jobs` yields, and send it the data or the failure."""
    with suppress(StopIteration):
        job = next(wanted)
        while True:
            try:
                datasets = play(backend, job)
            except BaseException as error:
                wanted.throw(error)  # It records any partial data, and raises the error again.
            job = wanted.send(datasets)


def play(backend: BackendV2, job: Job) -> Sequence[ExperimentData]:
    """Run one job on a backend, and return the analysed data of each of its experiments."""
    if len(job.experiments) == 1:
        return [job.experiments[0].run(backend, **job.options).block_for_results()]
    parallel = ParallelExperiment(list(job.experiments), flatten_results=False)
    return parallel.run(backend, backend_run=True, **job.options).block_for_results().child_data()


def jobs(runs: Sequence[Run], save: Callable[[], None], after_step: Callable[[str], None]) -> Jobs:
    """Yield the jobs that take every run to its end, and record their data in the runs' results.

    Args:
        runs: The runs of protocols on different qubits of one backend, with one seed.
        save: Called after each job and each step, when the results are ready to be saved.
        after_step: Called with the name of each finished step.
    """
    hardware = runs[0].protocol.hardware
    seed = runs[0].protocol.all_settings[0].seed
    while waiting := [run for run in runs if not run.has_ended]:
        going = waiting[:1] if hardware.may_have_crosstalk else _sharing_a_job(waiting)
        logs = [log for run in going for log in run.logs]
        if any(log.job_shots != logs[0].job_shots for log in logs):
            for log in logs:  # The earlier run stopped between saving one qubit and the next.
                log.discard()
        done = sum(log.result._finished_steps for run in runs for log in run.logs)
        ask = partial(_ask, logs, None if seed is None else [seed, done], save)
        step = going[0].step
        if step.orbit is None:
            yield from _measure(logs, ask)
        else:
            full_scale = full_scale_of(hardware.target, logs[0].result.qubit)
            yield from _measure_orbit(logs[0], step.orbit, full_scale, ask)
        try:
            for run in going:
                run.advance()
        except Exception:
            # Counts that led nowhere are measured again on resuming, once the lab is mended.
            for log in logs:
                log.forget_jobs()
            raise
        finally:
            save()
        after_step(step.name)


def _sharing_a_job(waiting: list[Run]) -> list[Run]:
    """Return the runs whose next steps go into one job: those that treat the carrier phase alike.

    ORBIT makes its circuits as it goes, so it waits for the others and runs alone.
    """
    ready = [run for run in waiting if run.step.orbit is None]
    return [run for run in ready if run.step.fixed_phase == ready[0].step.fixed_phase] or waiting[
        :1
    ]


def _measure(logs: list[QubitLog], ask: Ask) -> Jobs:
    """Finish the pending step of each qubit, with more shots for as long as a fit asks for them."""
    experiments = [log.experiment for log in logs]
    if logs[0].job_shots:
        for log in logs:
            log.analyse()
    else:
        yield from ask(experiments, max(log.first_shots for log in logs))

    most = max(log.most_shots for log in logs)
    while (factor := max(log.shortfall() for log in logs)) > 1:
        shots = sum(logs[0].job_shots)
        if shots >= most:
            return
        yield from ask(experiments, min(math.ceil(shots * max(factor, 2)), most) - shots)
        for log in logs:
            log.analyse()


def _measure_orbit(log: QubitLog, orbit: Orbit, full_scale: float, ask: Ask) -> Jobs:
    """Finish an ORBIT step, one job for each generation. Recorded jobs are not asked for again."""
    counts: list[dict[str, int]] = []
    for number, circuits in enumerate(orbit._batches(counts, full_scale)):
        if number == len(log.job_shots):
            yield from ask([OrbitJob(orbit, circuits)], log.first_shots)
        records = log.result.data[-1].data()[len(counts) :]
        counts += [record["counts"] for record in records[: len(circuits)]]
    log.analyse()


def _ask(
    logs: Sequence[QubitLog],
    entropy: list[int] | None,
    save: Callable[[], None],
    experiments: Sequence[SequenceExperiment],
    shots: int,
) -> Jobs:
    """Yield one job with an experiment for each qubit, and record the data that answer it.

    `entropy` seeds a simulator. It is the same for all jobs of a step, which draw from it in turn.
    """
    first = logs[0]
    options: dict[str, Any] = {"shots": shots}
    if entropy is not None:
        seeds = np.random.default_rng(entropy).integers(2**31, size=len(first.job_shots) + 1)
        options["seed_simulator"] = int(seeds[-1])
    if first.step.fixed_phase:
        options["carrier_phase"] = 0.0
    try:
        datasets = yield Job(experiments, options)
    except BaseException as error:
        if (unfinished := getattr(error, "experiment_data", None)) is not None:
            first.record(unfinished)
        raise
    for log, data in zip(logs, datasets, strict=True):
        log.record(data, shots)
    save()
