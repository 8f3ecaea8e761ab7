"""Runs the calibration protocols of one or more qubits on a backend, one job at a time.

A `Protocol` only says which experiment comes next, and takes in its analysed data. This module runs
those experiments, joins those of several qubits into one job, and adds shots where a signal is too
faint. It also replays saved data when a calibration resumes. `run_protocols` calls `drive`.

The next job follows from the recorded jobs and the seed alone, so a resumed run asks for the very
job that was cut off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData, ParallelExperiment

from qiskit_lowfreq.calibration.protocol import CLOSING_STEP, Step
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.run import Run
from qiskit_lowfreq.experiments.base import SequenceExperiment
from qiskit_lowfreq.experiments.randomized.orbit import Orbit, OrbitJob

# Runs one experiment for each qubit as one job, with so many shots, and records the counts.
Play = Callable[[Sequence[SequenceExperiment], int], None]


def replay(runs: Sequence[Run], earlier: Mapping[int, Calibration]) -> None:
    """Give the runs the saved data of earlier ones, by qubit, in place of measuring again.

    Each analysis depends only on its own data, so the same steps lead to the same gates.
    """
    histories = [_finished_steps(earlier.get(run.result.qubit)) for run in runs]
    count = (min if runs[0].is_joint else max)(map(len, histories))
    for step in range(count):
        going = [pair for pair in zip(runs, histories, strict=True) if step < len(pair[1])]
        for run, history in going:
            run.recall(*history[step])
        _advance([run for run, _ in going])
    for run in runs:
        if run.pending is None:
            run.result.time = earlier[run.result.qubit].time
        elif (own := earlier.get(run.result.qubit)) is not None:
            run.restore(own)


def _finished_steps(earlier: Calibration | None) -> list[tuple[str, ExperimentData]]:
    if earlier is None:
        return []
    finished = list(zip(earlier.steps, earlier.data, strict=True))[: earlier._finished_steps]
    return finished if earlier.check is None else [*finished, (CLOSING_STEP, earlier.check)]


def drive(
    backend: BackendV2,
    runs: Sequence[Run],
    seed: int | None,
    save: Callable[[], None],
    after_step: Callable[[str], None],
) -> None:
    """Advance every run to its end.

    `save` is called after each job and each step, and `after_step` with each finished step's name.

    The next steps of several qubits share a job if they treat the carrier phase alike. Where one
    qubit's pulses may disturb another, the qubits take turns, unless that is what is measured.
    """
    take_turns = getattr(backend, "_shares_signals", False) and not runs[0].is_joint
    while waiting := [(run, run.pending) for run in runs if run.pending is not None]:
        # ORBIT makes its circuits as it goes, so it waits for the others and runs alone.
        sharing = [(run, step) for run, step in waiting if not isinstance(step.experiment, Orbit)]
        batch = [
            (run, step) for run, step in sharing if step.fixed_phase == sharing[0][1].fixed_phase
        ]
        batch = waiting[:1] if take_turns or not batch else batch
        going = [run for run, _ in batch]
        if any(run.job_shots != going[0].job_shots for run in going):
            for run in going:  # The earlier run stopped between saving one qubit and the next.
                run.discard()
        done = sum(run.result._finished_steps for run in runs)
        play = partial(_play, backend, going, None if seed is None else [seed, done], save)
        first = batch[0][1]
        if isinstance(first.experiment, Orbit):
            first.experiment.backend = backend
            _measure_orbit(going[0], first.experiment, play)
        else:
            _measure(batch, play)
        try:
            _advance(going)
        except Exception:
            # Counts that led nowhere are measured again on resuming, once the lab is mended.
            for run in going:
                run.forget_jobs()
            raise
        finally:
            save()
        after_step(first.name)


def _advance(runs: Sequence[Run]) -> None:
    for run in runs:
        run.share()
    for run in runs:
        run.advance()


def _measure(batch: list[tuple[Run, Step]], play: Play) -> None:
    """Finish one step of each run, with more shots for as long as a fit asks for them."""
    runs = [run for run, _ in batch]
    experiments = [step.experiment for _, step in batch]
    if runs[0].job_shots:
        for run in runs:
            run.analyse()
    else:
        play(experiments, max(run.first_shots for run in runs))

    most = max(run.most_shots for run in runs)
    while (factor := max(run.shortfall() for run in runs)) > 1:
        shots = sum(runs[0].job_shots)
        if shots >= most:
            return
        play(experiments, min(math.ceil(shots * max(factor, 2)), most) - shots)
        for run in runs:
            run.analyse()


def _measure_orbit(run: Run, orbit: Orbit, play: Play) -> None:
    """Finish an ORBIT step, one job for each generation. Jobs that it has are not played again."""
    counts: list[dict[str, int]] = []
    for number, circuits in enumerate(orbit._batches(counts)):
        if number == len(run.job_shots):
            play([OrbitJob(orbit, circuits)], run.first_shots)
        records = run.result.data[-1].data()[len(counts) :]
        counts += [record["counts"] for record in records[: len(circuits)]]
    run.analyse()


def _play(
    backend: BackendV2,
    runs: Sequence[Run],
    entropy: list[int] | None,
    save: Callable[[], None],
    experiments: Sequence[SequenceExperiment],
    shots: int,
) -> None:
    """Run one experiment for each run as one job, and record its data.

    `entropy` seeds a simulator. It is the same for all jobs of a step, which draw from it in turn.
    """
    first = runs[0]
    assert first.pending is not None
    options: dict[str, Any] = {"shots": shots}
    if entropy is not None:
        seeds = np.random.default_rng(entropy).integers(2**31, size=len(first.job_shots) + 1)
        options["seed_simulator"] = int(seeds[-1])
    if first.pending.fixed_phase:
        options["carrier_phase"] = 0.0
    try:
        if len(experiments) == 1:
            datasets = [experiments[0].run(backend, **options).block_for_results()]
        else:
            parallel = ParallelExperiment(list(experiments), backend, flatten_results=False)
            datasets = parallel.run(backend_run=True, **options).block_for_results().child_data()
    except BaseException as error:
        if (unfinished := getattr(error, "experiment_data", None)) is not None:
            first.record(unfinished)
        raise
    for run, data in zip(runs, datasets, strict=True):
        run.record(data, shots)
    save()
