"""`CalibrationRun`: a calibration that hands out its jobs, and waits to be told their results.

It takes the same jobs as `calibrate`, and plays each on a `LabBackend` whose function repeats what
the run has been told. The first batch for which that function has no results is the one to ask for.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.documents import FilePath
from qiskit_lowfreq.backend.batch import Batch
from qiskit_lowfreq.backend.lab import LabBackend, LabError
from qiskit_lowfreq.backend.readings import Discriminate, as_returned, one_for_each
from qiskit_lowfreq.calibration.calibrate import check_start
from qiskit_lowfreq.calibration.driver import Job, Jobs, play
from qiskit_lowfreq.calibration.recalibrate import (
    RECALIBRATION_SHOTS,
    ResultOrPath,
    recalibration_settings,
)
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.running import (
    CalibrationError,
    keeping,
    settings_of,
    start_protocols,
    warn_of_poor,
)
from qiskit_lowfreq.calibration.settings import Settings, checked_settings
from qiskit_lowfreq.experiments.base import DEFAULT_SHOTS
from qiskit_lowfreq.offline import job_folder, result_files, run_file
from qiskit_lowfreq.pulses.gate_set import GateSet

_SAME_CHECKSUM = 1e-5  # Waveforms that differ by this share make gates that differ by 1e-10.


def start_calibration(
    backend: LabBackend,
    method: str | None = None,
    start: GateSet | Sequence[GateSet] | None = None,
    qubit: int | Sequence[int] | None = None,
    shots: int | None = None,
    seed: int | None = None,
    *,
    earlier: ResultOrPath | Sequence[ResultOrPath] | None = None,
    progress: bool | None = None,
    resume: Calibration | Sequence[Calibration] | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> CalibrationRun:
    """Start a calibration whose jobs you play yourself, whenever and wherever you like.

    The arguments and their defaults are those of `calibrate`, and with one seed and the same counts
    the gates are the same too.

    Args:
        backend: A `LabBackend`. It needs no function, and any that it has is not called.
        method: As for `calibrate`; "chirp" by default.
        start: As for `calibrate`.
        qubit: As for `calibrate`; 0 by default.
        shots: As for `calibrate`, or with `earlier` as for `recalibrate`.
        seed: Fixes the random sequences.
        earlier: A finished `Calibration` or its file, or a list of them, to `recalibrate`. It takes
            the place of `method`, `start` and `qubit`.
        progress: It has no effect, since each call takes one step at most.
        resume: As for `calibrate`.
        checkpoint: As for `calibrate`. Only `CalibrationRun.save` keeps a job that is half told.
        **options: The other keyword arguments of `calibrate`, or of `recalibrate`.

    Returns:
        A `CalibrationRun`, at its first job.

    Examples:
        >>> lab = lf.LabBackend(100e6, 2.4e9, full_scale=150e6)
        >>> run = lf.start_calibration(lab, "chirp", shots=700)
        >>> run.ask().sequences[0].shots
        100
    """
    checks.instance("backend", backend, LabBackend)
    if earlier is None:
        qubit = 0 if qubit is None else qubit
        method = "chirp" if method is None else method
        shots = DEFAULT_SHOTS if shots is None else shots
        settings = checked_settings(backend, method, start, qubit, shots, seed, **options)
        check_start(settings, options.get("any_angle"))
        is_list = bool(np.ndim(qubit))
    else:
        if any(each is not None for each in (method, start, qubit)):
            raise ValueError(
                "method, start and qubit must be left out with earlier, which sets them, got "
                f"{method!r}, {start!r} and {qubit!r}"
            )
        shots = RECALIBRATION_SHOTS if shots is None else shots
        settings = recalibration_settings("earlier", earlier, backend, shots, seed, **options)
        is_list = isinstance(earlier, list | tuple)
    return CalibrationRun(backend, settings, is_list, resume, checkpoint)


class _NotTold(Exception):
    """The results of a batch have yet to come."""


class CalibrationRun:
    """A calibration between two of its jobs. Make one with `start_calibration` or `load`.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, 20e-6, 20e-6)
        >>> hardware = lf.VirtualLab(qubit, seed=1)
        >>> lab = lf.LabBackend(100e6, 2.4e9, gates=lf.GateSet.rwa(100e6, 80e-9).replace(x=None))
        >>> run = lf.start_calibration(lab, "amplitude", seed=1, longest_sequence=4)
        >>> batch = run.ask()
        >>> run.tell(hardware.play_batch(batch))
        >>> run.ask() is batch
        False
    """

    def __init__(
        self,
        lab: LabBackend,
        settings: list[Settings],
        is_list: bool,
        resume: Calibration | Sequence[Calibration] | None = None,
        checkpoint: FilePath | None = None,
    ) -> None:
        self._description = run_file.encode_lab(lab)
        self._lab = run_file.decode_lab(self._description, play_batch=self._repeat)
        self._reader = lab._reader(False, self._lab.options.post_select)
        self._is_list = is_list
        self._checkpoint = checkpoint
        self._name = secrets.token_hex(3)  # It keeps the jobs of two runs apart.
        self._number = 1
        self._told: list[list[dict[str, int]]] = []  # For each told batch of the pending job.
        self._to_repeat: Iterator[list[dict[str, int]]] = iter(())
        self._batch: Batch | None = None
        self._has_changed = False
        self._job: Job | None = None
        self._jobs: Jobs | None
        self._results, self._jobs = start_protocols(self._lab, settings, resume, checkpoint)

    @property
    def job_name(self) -> str:
        """The name of the job that `ask` gives, such as "003-5f2c9a". It starts with its number."""
        return f"{self._number:03}-{self._name}"

    @property
    def result(self) -> Calibration | list[Calibration]:
        """What `calibrate` would return. Until the run has ended, it raises a ValueError."""
        if self._pending() is not None:
            raise ValueError(
                f"a run must have ended to have a result, but it waits for job {self.job_name}"
            )
        return list(self._results) if self._is_list else self._results[0]

    def ask(self) -> Batch | None:
        """Get the next job. It stays the same until `tell` answers it.

        Returns:
            The `Batch` to play, or None once the run has ended.
        """
        self._has_changed = False
        return self._pending()

    def tell(self, results: Iterable[Any]) -> None:
        """Answer the job that `ask` gives, and work out the next one.

        Args:
            results: One result for each of the batch's sequences, in their order, in any form that
                the function of a `LabBackend` may return.

        Warns:
            AccuracyWarning: If this ends the run, and a result is not `good`.

        Raises:
            ValueError: If the results do not fit the job. The run is then unchanged.
            CalibrationError: If they cannot be fitted. `ask` then gives that step again, to be
                measured once the lab is mended.
        """
        batch = self._awaited()
        each = one_for_each(results, len(batch.sequences), "results must hold")
        self._told.append(list(map(self._reader.counts, each)))
        self._number += 1
        self._batch = None
        try:
            has_ended = self._pending() is None
        except CalibrationError:
            if _is_alike(self._pending(), _checksum(batch)):
                self._number -= 1  # It is the same job, which mended results may still answer.
            raise
        if has_ended:
            warn_of_poor(self._results)

    def write_job(self, folder: FilePath, range_v: float | None = None) -> None:
        """Write the job that `ask` gives as plain files, which any software can read.

        Args:
            folder: A folder that does not exist yet. It gets the waveforms, the tables of the
                sequences, and a text that says how to play them and what to send back.
            range_v: The instrument's largest output in volts, which makes the lab's `full_scale`.
                With it the waveforms are in volts, and without it in the unit of the `Batch`.
        """
        self.ask()
        has_full_scale = all(self._lab._full_scales)
        job_folder.write(folder, self.job_name, self._awaited(), has_full_scale, range_v)

    def read_results(self, path: FilePath) -> None:
        """Read the file of results that a written job asks for, and `tell` them.

        Args:
            path: A CSV file of counts, or the levels of single shots in a NumPy, MATLAB or HDF5
                file. Its name must be the one that the job's text gives.

        Raises:
            ValueError: If the file is for another job, is incomplete, or does not fit the job. The
                run is then unchanged.
        """
        self.tell(result_files.read(path, self.job_name, self._awaited()))

    def save(self, path: FilePath) -> None:
        """Write the whole run as versioned JSON. A file is replaced whole or not at all.

        Args:
            path: The file to write.
        """
        checksum = None if self._batch is None else _checksum(self._batch)
        state = self._description, self._results, self._is_list, self._told
        saved = run_file.SavedRun(*state, self._name, self._number, checksum)
        documents.save(path, run_file.encode(saved))

    @classmethod
    def load(
        cls, path: FilePath, *, discriminate: Discriminate | Sequence[Discriminate] | None = None
    ) -> CalibrationRun:
        """Read a file written by `save`. That repeats the fits so far, which takes a while.

        Args:
            path: The file to read.
            discriminate: The lab's function for IQ points, if it had one. A file cannot hold it.

        Returns:
            The run, at the job where it was saved.

        Warns:
            AccuracyWarning: If the run now asks for other waveforms than it did, as it may after an
                upgrade. That job then has a new name, and must be played again.
        """
        saved = documents.load(path, "CalibrationRun", run_file.decode)
        lab = run_file.decode_lab(saved.lab, discriminate=discriminate)
        run = cls(lab, settings_of(saved.results), saved.is_list, saved.results)
        run._name, run._number, run._told = saved.name, saved.number, saved.told
        batch = run._pending()
        if saved.checksum is not None and batch and not _is_alike(batch, saved.checksum):
            run._told, run._batch, run._has_changed = [], None, True
            run._number += 1
            checks.warn(f"the run in {path} now asks for other waveforms, as job {run.job_name}")
        return run

    def _awaited(self) -> Batch:
        """The batch that results would answer."""
        batch = self._pending()
        if batch is None:
            raise ValueError("a run must not have ended to take results; see its result")
        if self._has_changed:
            raise ValueError(
                "results must be for the job that the run asks for now, which changed when it was "
                "loaded; ask again, and play that job"
            )
        return batch

    def _pending(self) -> Batch | None:
        """Analyse all that has been told, and return the batch that is then wanted, if any."""
        if self._jobs is None:
            settings = settings_of(self._results)
            started = start_protocols(self._lab, settings, self._results, self._checkpoint)
            self._results, self._jobs = started
        try:
            with keeping(self._results):
                self._go_on(self._jobs)
        except BaseException:
            # A generator does not survive an exception, so the next call resumes from the results.
            self._jobs = self._job = None
            raise
        return self._batch

    def _go_on(self, jobs: Jobs) -> None:
        self._job = self._job or next(jobs, None)
        while self._job is not None and self._batch is None:
            self._to_repeat = iter(self._told)
            try:
                datasets = play(self._lab, self._job)
            except LabError as error:
                if isinstance(error.__cause__, _NotTold):
                    return
                self._told = []
                raise
            self._told = []
            try:
                self._job = jobs.send(datasets)
            except StopIteration:
                self._job = None

    def _repeat(self, batch: Batch) -> list[dict[Any, int]]:
        told = next(self._to_repeat, None)
        if told is None:
            self._batch = batch
            raise _NotTold
        return list(map(as_returned, told))


def _is_alike(batch: Batch | None, checksum: float) -> bool:
    return batch is not None and abs(_checksum(batch) - checksum) < _SAME_CHECKSUM


def _checksum(batch: Batch) -> float:
    """A number that changes by about as much as the waveforms do, relative to their size."""
    samples = np.concatenate([np.zeros(0), *(each.ravel() for each in batch.waveforms)])
    size = float(np.linalg.norm(samples)) or 1.0
    weights = np.sin(np.arange(len(samples), dtype=float) ** 2)  # They are as good as random.
    timing = sum(each.length + each.shots for each in batch.sequences)
    return float(weights @ samples / size + np.log(size) + timing)
