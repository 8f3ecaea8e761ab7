"""Runs the calibration protocols of one or more qubits on a backend, one job at a time.

A `Protocol` only says which experiment comes next, and takes in its analysed data. This module runs
those experiments, joins those of several qubits into one job, and adds shots where a signal is too
faint. It also replays saved data when a calibration resumes. `run_protocols` calls `drive`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData, ParallelExperiment

from qiskit_lowfreq.calibration.protocol import CLOSING_STEP, BadFit, Protocol, Step
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.experiments.randomized.orbit import Orbit

_MOST_REPEATS = 256  # A step gets at most this many times the shots that were asked for.
# A recalibration's errors are small, so its fits find their way with this many times fewer shots.
_RECALIBRATION_SAVING = 6


class Run:
    """The progress of one qubit's calibration.

    Attributes:
        result: The `Calibration`, which is filled in step by step.
        least_shots: The shots per circuit that an earlier step needed for a faint signal. Later
            steps start with at least as many.
        pending: The next step to measure, or None once the protocol has ended.
    """

    def __init__(self, protocol: Protocol) -> None:
        settings = protocol.settings
        self.result = Calibration(
            settings.start, settings.qubit, settings.method, _settings=settings
        )
        self.least_shots = 0
        self._protocol = protocol
        self.is_joint = protocol.is_joint
        self._steps = protocol.steps()
        self.pending: Step | None = next(self._steps)

    def record(self, data: ExperimentData) -> None:
        """Add the pending step's data to the result, so they are kept even if its fit fails."""
        assert self.pending is not None
        self.result.steps.append(self.pending.name)
        self.result.data.append(data)

    def shortfall(self) -> float:
        """Return the factor by which the data that were recorded last ask for more shots."""
        table = self.result.data[-1].analysis_results(dataframe=True)
        factor = float(table["shortfall"].dropna().max()) if "shortfall" in table else 1.0
        is_recalibration = self._protocol.settings.is_recalibration
        return factor / _RECALIBRATION_SAVING if is_recalibration else factor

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
        with _naming(result.qubit):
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
        shots = _shots_per_circuit(data)
        if shots > self.pending.shots:
            self.least_shots = shots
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


def _finished_steps(earlier: Calibration | None) -> list[tuple[str, ExperimentData]]:
    if earlier is None:
        return []
    finished = list(zip(earlier.steps, earlier.data, strict=True))[: earlier._finished_steps]
    return finished if earlier.check is None else [*finished, (CLOSING_STEP, earlier.check)]


def drive(
    backend: BackendV2, runs: Sequence[Run], seed: int | None, after_step: Callable[[str], None]
) -> None:
    """Advance every run to its end, and call `after_step` with the name of each finished step.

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
        done = sum(len(run.result.data) for run in runs)
        rng = None if seed is None else np.random.default_rng([seed, done])
        _measure(backend, batch, rng)
        _advance([run for run, _ in batch])
        after_step(batch[0][1].name)


def _advance(runs: Sequence[Run]) -> None:
    for run in runs:
        run.share()
    for run in runs:
        run.advance()


@contextmanager
def _naming(qubit: int) -> Iterator[None]:
    try:
        yield
    except BadFit as error:
        raise BadFit(f"qubit {qubit}, {error}") from None


def _measure(
    backend: BackendV2, batch: list[tuple[Run, Step]], rng: np.random.Generator | None
) -> None:
    """Record one step of each run, with more shots for as long as a fit asks for them."""
    steps = [step for _, step in batch]
    shots = max(max(step.shots, run.least_shots) for run, step in batch)
    most = _MOST_REPEATS * max(step.shots for step in steps)
    try:
        datasets = _run(backend, steps, shots, rng)
    except BaseException as error:
        if (partial := getattr(error, "experiment_data", None)) is not None:
            batch[0][0].record(partial)
        raise
    for (run, _), data in zip(batch, datasets, strict=True):
        run.record(data)

    while (factor := max(run.shortfall() for run, _ in batch)) > 1 and shots < most:
        wanted = min(math.ceil(shots * max(factor, 2)), most)
        extras = _run(backend, steps, wanted - shots, rng)
        shots = wanted
        for (run, step), data, extra in zip(batch, datasets, extras, strict=True):
            run.least_shots = shots
            data.add_data(extra.data())
            step.experiment.analysis.run(data, replace_results=True).block_for_results()


def _run(
    backend: BackendV2, steps: list[Step], shots: int, rng: np.random.Generator | None
) -> list[ExperimentData]:
    """Run the steps as one job, and return the analysed data of each."""
    options: dict[str, Any] = {"shots": shots}
    if rng is not None:
        options["seed_simulator"] = int(rng.integers(2**31))
    if steps[0].fixed_phase:
        options["carrier_phase"] = 0.0
    experiments = [step.experiment for step in steps]
    if len(experiments) == 1:
        return [experiments[0].run(backend, **options).block_for_results()]
    parallel = ParallelExperiment(experiments, backend, flatten_results=False)
    return parallel.run(backend_run=True, **options).block_for_results().child_data()


def _shots_per_circuit(data: ExperimentData) -> int:
    """Return the first circuit's shots, including any that were added later; 0 for ORBIT."""
    records = data.data()
    if data.experiment_type == "Orbit":
        return 0
    own = [record for record in records if record["metadata"] == records[0]["metadata"]]
    return sum(sum(record["counts"].values()) for record in own)
