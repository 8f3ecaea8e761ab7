"""The progress of one qubit's calibration: its protocol, its result so far and its pending step.

A step takes several jobs if shots are added, or if it is ORBIT. Its data then grow job by job, and
their metadata list each finished job. `driver` plays the jobs, and a `Run` keeps their counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone

from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq.calibration.protocol import CLOSING_STEP, BadFit, Protocol, Step
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.experiments.randomized.orbit import Orbit

_MOST_REPEATS = 256  # A step gets at most this many times the shots that were asked for.
_MOST_DETUNED_REPEATS = 16
# A recalibration's errors are small, so its fits find their way with this many times fewer shots.
_RECALIBRATION_SAVING = 6
_JOBS = "finished_jobs"  # In a step's metadata: the "circuits" and the "shots" of each.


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
        repeats = _MOST_DETUNED_REPEATS if self.pending.may_be_detuned else _MOST_REPEATS
        return repeats * max(self.pending.shots, self._protocol.settings.shots)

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

    def forget_jobs(self) -> None:
        """Keep the data of the pending step to be looked at, but not for a resumed run to use."""
        if self.data is not None:
            self.data.metadata.pop(_JOBS, None)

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
        is_orbit = isinstance(self.pending.experiment, Orbit)
        if not self.job_shots or is_orbit or self.pending.may_be_detuned:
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


@contextmanager
def _naming(qubit: int, advice: str = "") -> Iterator[None]:
    """Put the qubit before the message of a `BadFit`, and any advice after it."""
    try:
        yield
    except BadFit as error:
        raise BadFit(f"qubit {qubit}, {error}{advice}") from None
