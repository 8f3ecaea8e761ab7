"""Runs the calibration protocols of one or more qubits on a backend, one job at a time.

A `Protocol` only says which experiment comes next, and takes in its analysed data. This module runs
those experiments, joins those of several qubits into one job, and adds shots where a signal is too
faint. It also replays saved data when a calibration resumes. `run_protocols` calls `drive`.

A step takes several jobs if shots are added, or if it is ORBIT. Its data then grow job by job, and
their metadata list each finished job. The next job follows from those data and the seed alone, so a
resumed run asks for the very job that was cut off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from functools import partial
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData, ParallelExperiment

from qiskit_lowfreq.calibration.protocol import CLOSING_STEP, BadFit, Protocol, Step
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.experiments.base import SequenceExperiment
from qiskit_lowfreq.experiments.randomized.orbit import Orbit, OrbitJob

_MOST_REPEATS = 256  # A step gets at most this many times the shots that were asked for.
# A recalibration's errors are small, so its fits find their way with this many times fewer shots.
_RECALIBRATION_SAVING = 6
_JOBS = "finished_jobs"  # In a step's metadata: the "circuits" and the "shots" of each.

# Runs one experiment for each qubit as one job, with so many shots, and records the counts.
Play = Callable[[Sequence[SequenceExperiment], int], None]


class Run:
    """The progress of one qubit's calibration.

    Attributes:
        result: The `Calibration`, which is filled in step by step.
        pending: The next step to measure, or None once the protocol has ended.
    """

    def __init__(self, protocol: Protocol) -> None:
        settings = protocol.settings
        self.result = Calibration(
            settings.start, settings.qubit, settings.method, _settings=settings
        )
        # What earlier steps needed for a faint signal. Later ones start with as many shots.
        self._least_shots = 0.0
        self._protocol = protocol
        self.is_joint = protocol.is_joint
        self._steps = protocol.steps()
        self.pending: Step | None = next(self._steps)

    @property
    def data(self) -> ExperimentData | None:
        """The data of the pending step so far, or None before its first job."""
        result = self.result
        return result.data[-1] if len(result.data) > result._finished_steps else None

    @property
    def job_shots(self) -> list[int]:
        """The shots per circuit of each job that the pending step has finished."""
        jobs = [] if self.data is None else self.data.metadata.get(_JOBS, [])
        return [job["shots"] for job in jobs]

    @property
    def first_shots(self) -> int:
        """The shots per circuit with which the pending step starts."""
        assert self.pending is not None
        return max(self.pending.shots, round(self._least_shots * self._shot_factor()))

    @property
    def most_shots(self) -> int:
        """The shots per circuit beyond which none are added to the pending step."""
        assert self.pending is not None
        return _MOST_REPEATS * max(self.pending.shots, self._protocol.settings.shots)

    def _shot_factor(self) -> float:
        """Return how many times the shots of `calibrate` the pending step asks for, at least 1."""
        assert self.pending is not None
        return max(1.0, self.pending.shots / self._protocol.settings.shots)

    def record(self, data: ExperimentData, shots: int | None = None) -> None:
        """Add data to the pending step. `shots` marks them as those of one finished job."""
        assert self.pending is not None
        job = {"circuits": len(data.data()), "shots": shots}
        if self.data is None:
            self.result.steps.append(self.pending.name)
            self.result.data.append(data)
        else:
            self.data.add_data(data.data())
        if shots is not None:
            metadata = self.result.data[-1].metadata
            metadata[_JOBS] = [*metadata.get(_JOBS, []), job]

    def analyse(self) -> None:
        """Analyse all data of the pending step together."""
        assert self.pending is not None
        self.pending.experiment.analysis.run(self.data, replace_results=True).block_for_results()

    def restore(self, earlier: Calibration) -> None:
        """Take over the jobs that an earlier run had finished of the pending step."""
        assert self.pending is not None
        if earlier.steps[self.result._finished_steps :] != [self.pending.name]:
            return
        saved = earlier.data[-1]
        if jobs := saved.metadata.get(_JOBS):
            data = ExperimentData()
            data.experiment_type = saved.experiment_type
            data.metadata.update(saved.metadata)
            # Any further records are of the job that was cut off, which is played again whole.
            data.add_data(saved.data()[: sum(job["circuits"] for job in jobs)])
            self.record(data)

    def discard(self) -> None:
        """Drop the data of the pending step, so that it starts again."""
        del self.result.steps[self.result._finished_steps :]
        del self.result.data[self.result._finished_steps :]

    def shortfall(self) -> float:
        """Return the factor by which the analysed data of the pending step ask for more shots."""
        table = self.result.data[-1].analysis_results(dataframe=True)
        if "shortfall" not in table:
            return 1.0
        factor = float(table["shortfall"].dropna().max())
        is_recalibration = self._protocol.settings.is_recalibration
        return factor / _RECALIBRATION_SAVING if is_recalibration else factor

    def _note_shots(self) -> None:
        """Keep the shots that the pending step needed, and say so if they were still too few."""
        assert self.pending is not None
        if not self.job_shots or isinstance(self.pending.experiment, Orbit):
            return
        shots = sum(self.job_shots) / self._shot_factor()
        shortfall = self.shortfall()
        if len(self.job_shots) > 1:
            self._least_shots = shots
        # A signal that was faint only while the gain or the frequency was off must not make every
        # later step slow. The factor 2 keeps the noise of `shortfall` from costing further jobs.
        self._least_shots = min(self._least_shots, 2 * shots * shortfall)
        if shortfall > 1:
            self._protocol.note(
                "a step's signal stayed faint at the most shots that are added, so the gates may "
                "be less accurate than usual; raise shots"
            )

    def share(self) -> None:
        """Check the data that were recorded last, and show them to the other qubits' protocols."""
        result = self.result
        with _naming(result.qubit):
            if errors := result.data[-1].errors():
                raise BadFit(f"{result.steps[-1]}: {errors.strip()}")
            self._protocol.share(result.data[-1])

    def advance(self) -> None:
        """Give the protocol the data that were recorded last, and take its next step."""
        result = self.result
        self._protocol.shots = result.shots
        self._note_shots()
        with _naming(result.qubit, self._protocol.advice):
            self.pending = None
            with suppress(StopIteration):
                self.pending = self._steps.send(result.data[-1])
        result.latest_gates = self._protocol.gates
        result.frequency = self._protocol.frequency
        result.line_fit = self._protocol.line_fit
        if self.pending is None:
            self._close()
        result._finished_steps = len(result.data)

    def _close(self) -> None:
        """Copy the final gates and the closing benchmark's findings into the result."""
        result = self.result
        verdict = self._protocol.verdict
        assert verdict is not None and result.steps[-1] == CLOSING_STEP
        result.gates = self._protocol.gates
        result.steps.pop()
        result.check = result.data.pop()
        result.error = verdict.total
        result.coherence_limit = verdict.limit
        result.coherent_error = self._protocol.coherent_error
        result.crosstalk = self._protocol.crosstalk
        result.problems = tuple(self._protocol.problems)
        result.notes = tuple(self._protocol.notes)
        result.frequency_drift = self._protocol.frequency_drift
        result.time = datetime.now(timezone.utc)

    def recall(self, name: str, data: ExperimentData) -> None:
        """Record a step of an earlier run, in place of measuring the pending one."""
        if self.pending is None or self.pending.name != name:
            raise ValueError(
                f"a run to resume must have this release's steps, got {name!r} as step "
                f"{len(self.result.steps) + 1}; start again from its latest_gates"
            )
        self.record(data)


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
                if run.data is not None:
                    run.data.metadata.pop(_JOBS, None)
            raise
        finally:
            save()
        after_step(first.name)


def _advance(runs: Sequence[Run]) -> None:
    for run in runs:
        run.share()
    for run in runs:
        run.advance()


@contextmanager
def _naming(qubit: int, advice: str = "") -> Iterator[None]:
    """Put the qubit before the message of a `BadFit`, and any advice after it."""
    try:
        yield
    except BadFit as error:
        raise BadFit(f"qubit {qubit}, {error}{advice}") from None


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
