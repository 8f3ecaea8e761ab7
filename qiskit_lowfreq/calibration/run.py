"""A protocol as it runs. `Run` holds its place, and a `QubitLog` the counts of each of its qubits.

A step takes several jobs if shots are added, or if it is ORBIT. Its data then grow job by job, and
their metadata list each finished job. So the results can be saved between any two jobs, and
`Run.resume` rebuilds the protocol's state from them.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, timezone

from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq.calibration.findings import Findings
from qiskit_lowfreq.calibration.protocol import CLOSING_STEP, BadFit, CalibrationStep, Protocol
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.experiments.base import SequenceExperiment
from qiskit_lowfreq.pulses.gate_set import GateSet

_MOST_REPEATS = 256  # A step gets at most this many times the shots that were asked for.
_MOST_DETUNED_REPEATS = 16
# A recalibration's errors are small, so its fits find their way with this many times fewer shots.
_RECALIBRATION_SAVING = 6
_JOBS = "finished_jobs"  # In a step's metadata: the "circuits" and the "shots" of each.


class Run:
    """A protocol's place in its steps.

    Attributes:
        protocol: The protocol.
        step: The step to measure next, unless the run `has_ended`.
        logs: The log of each of the protocol's qubits.
    """

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.has_ended = False
        self._steps = protocol.steps()
        self.step = next(self._steps)
        self.logs = [QubitLog(self, position) for position in range(len(protocol.qubits))]

    def advance(self) -> None:
        """Send the protocol each qubit's analysed data, and take its next step or its findings."""
        for log in self.logs:
            log.finish_step()
        self.protocol.shots = self.logs[0].result.shots
        try:
            self.step = self._steps.send([log.result.data[-1] for log in self.logs])
        except BadFit as error:
            raise BadFit(self.protocol.explain(error)) from None
        except StopIteration as end:
            self.has_ended = True
            findings = end.value
        for position, progress in enumerate(self.protocol.progress()):
            log = self.logs[position]
            vars(log.result).update(vars(progress))
            if self.has_ended:
                log.close(findings[position], progress.latest_gates)
            log.result._finished_steps = len(log.result.data)

    def resume(self, earlier: Mapping[int, Calibration]) -> None:
        """Take over the saved data of an earlier run, given by qubit, in place of measuring again.

        Each analysis depends only on its own data, so the same steps lead to the same gates.
        """
        if any(qubit not in earlier for qubit in self.protocol.qubits):
            return
        saved = [earlier[qubit] for qubit in self.protocol.qubits]
        # A crash between saving two qubits leaves one a step ahead. That step is measured again.
        for recorded in zip(*map(_finished_steps, saved), strict=False):
            for log, (name, data) in zip(self.logs, recorded, strict=True):
                if self.has_ended or self.step.name != name:
                    raise ValueError(
                        f"a run to resume must have this release's steps, got {name!r} as step "
                        f"{len(log.result.steps) + 1}; start again from its latest_gates"
                    )
                log.record(data)
            self.advance()
        for log, own in zip(self.logs, saved, strict=True):
            if self.has_ended:
                log.result.time = own.time
            else:
                log.restore(own)


def _finished_steps(earlier: Calibration) -> list[tuple[str, ExperimentData]]:
    finished = list(zip(earlier.steps, earlier.data, strict=True))[: earlier._finished_steps]
    return finished if earlier.check is None else [*finished, (CLOSING_STEP, earlier.check)]


class QubitLog:
    """The counts of one qubit of a `Run`, and the shots that its signal needs.

    Attributes:
        result: The qubit's `Calibration`, which is filled in job by job.
    """

    def __init__(self, run: Run, position: int) -> None:
        self._run = run
        self._position = position
        self._settings = own = run.protocol.all_settings[position]
        self.result = Calibration(own.start, own.qubit, own.method, _settings=own)
        # What earlier steps needed for a faint signal. Later ones start with as many shots.
        self._least_shots = 0.0

    @property
    def step(self) -> CalibrationStep:
        """The pending step, which is the one that is being measured."""
        return self._run.step

    @property
    def experiment(self) -> SequenceExperiment:
        """This qubit's experiment in the pending step."""
        return self.step.experiments[self._position]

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
        return max(self.step.shots, round(self._least_shots * self._shot_factor()))

    @property
    def most_shots(self) -> int:
        """The shots per circuit beyond which none are added to the pending step."""
        repeats = _MOST_DETUNED_REPEATS if self.step.may_be_detuned else _MOST_REPEATS
        return repeats * max(self.step.shots, self._settings.shots)

    def _shot_factor(self) -> float:
        """Return how many times the shots of `calibrate` the pending step asks for, at least 1."""
        return max(1.0, self.step.shots / self._settings.shots)

    def record(self, data: ExperimentData, shots: int | None = None) -> None:
        """Add data to the pending step. `shots` marks them as those of one finished job."""
        job = {"circuits": len(data.data()), "shots": shots}
        if self.data is None:
            self.result.steps.append(self.step.name)
            self.result.data.append(data)
        else:
            self.data.add_data(data.data())
        if shots is not None:
            metadata = self.result.data[-1].metadata
            metadata[_JOBS] = [*metadata.get(_JOBS, []), job]

    def analyse(self) -> None:
        """Analyse all data of the pending step together."""
        self.experiment.analysis.run(self.data, replace_results=True).block_for_results()

    def restore(self, earlier: Calibration) -> None:
        """Take over the jobs that an earlier run had finished of the pending step."""
        if earlier.steps[self.result._finished_steps :] != [self.step.name]:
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
        return factor / _RECALIBRATION_SAVING if self._settings.is_recalibration else factor

    def finish_step(self) -> None:
        """Keep the shots that the pending step needed, and note if they were still too few.

        Raises:
            BadFit: If the step's job or its analysis failed.
        """
        if errors := self.result.data[-1].errors():
            raise BadFit(f"qubit {self.result.qubit}, {self.step.name}: {errors.strip()}")
        if not self.job_shots or self.step.orbit or self.step.may_be_detuned:
            return
        shots = sum(self.job_shots) / self._shot_factor()
        shortfall = self.shortfall()
        if len(self.job_shots) > 1:
            self._least_shots = shots
        # A signal that was faint only while the gain or the frequency was off must not make every
        # later step slow. The factor 2 keeps the noise of `shortfall` from costing further jobs.
        self._least_shots = min(self._least_shots, 2 * shots * shortfall)
        if shortfall > 1:
            self._run.protocol.note(
                "a step's signal stayed faint at the most shots that are added, so the gates may "
                "be less accurate than usual; raise shots",
                self._position,
            )

    def close(self, findings: Findings, gates: GateSet) -> None:
        """Finish the result with the final gates and their findings. The last step is the check."""
        result = self.result
        vars(result).update(vars(findings))
        result.gates = gates
        result.steps.pop()
        result.check = result.data.pop()
        result.notes = tuple(self._run.protocol.notes[self._position])
        result.time = datetime.now(timezone.utc)
