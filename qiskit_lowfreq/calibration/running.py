"""What every calibration does around its protocols: checkpoints, resuming, errors and warnings."""

from __future__ import annotations

import dataclasses
import os
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.progress import progress_bar
from qiskit_lowfreq.calibration.crosstalk.protocol import CrosstalkProtocol
from qiskit_lowfreq.calibration.driver import Jobs, drive, jobs
from qiskit_lowfreq.calibration.learning.learning_protocol import LearningProtocol
from qiskit_lowfreq.calibration.learning.relearning_protocol import RelearningProtocol
from qiskit_lowfreq.calibration.protocol import BadFit, Hardware, Protocol
from qiskit_lowfreq.calibration.qubit_protocol import QubitProtocol
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.rescan_protocol import RescanProtocol
from qiskit_lowfreq.calibration.run import Run
from qiskit_lowfreq.calibration.scan_protocol import ScanProtocol
from qiskit_lowfreq.calibration.settings import CROSSTALK, Settings


class CalibrationError(RuntimeError):
    """A calibration stopped. The backend's gates are not changed.

    Attributes:
        results: For each qubit, a `Calibration` with the data so far, the starting `gates`, and the
            `latest_gates`. Pass them to `calibrate` or `recalibrate` as `resume`.

    Examples:
        >>> def play(samples, shots):
        ...     raise OSError("the cable is out")
        >>> try:
        ...     lf.calibrate(lf.LabBackend(100e6, 2.4e9, play))
        ... except lf.CalibrationError as error:
        ...     print([result.good for result in error.results])
        [False]
    """

    def __init__(self, message: str, results: Sequence[Calibration] = ()) -> None:
        super().__init__(message)
        self.results = list(results)

    @property
    def data(self) -> list[ExperimentData]:
        """All data so far, that of the failed step included."""
        return [data for result in self.results for data in result.data]


def run_protocols(
    backend: BackendV2,
    settings: list[Settings],
    progress: bool | None,
    resume: Calibration | Sequence[Calibration] | None,
    checkpoint: str | os.PathLike[str] | None,
) -> list[Calibration]:
    """Run the protocol of each qubit's settings to its end. See `calibrate` for the rest."""

    def after_step(name: str) -> None:
        bar.set_postfix_str(name)
        bar.update()

    results, wanted = start_protocols(backend, settings, resume, checkpoint, after_step)
    doing = "recalibrating" if settings[0].is_recalibration else "calibrating"
    bar = progress_bar(f"{doing} by {settings[0].method}", None, progress)
    with bar, keeping(results):
        drive(backend, wanted)
    warn_of_poor(results)
    return results


def start_protocols(
    backend: BackendV2,
    settings: list[Settings],
    resume: Calibration | Sequence[Calibration] | None,
    checkpoint: str | os.PathLike[str] | None,
    after_step: Callable[[str], None] = lambda name: None,
) -> tuple[list[Calibration], Jobs]:
    """Start or resume the protocol of each qubit's settings, with nothing measured yet.

    Returns:
        Each qubit's result, and the generator of the jobs whose data will fill them in.
    """
    paths = _checkpoint_paths(checkpoint, settings)
    earlier = _earlier_runs(resume, paths, settings)
    settings = _with_drawn_seeds(settings, earlier)
    runs = list(map(Run, _protocols(settings, Hardware.of(backend))))
    for run in runs:
        run.resume(earlier)
    results = [log.result for run in runs for log in run.logs]

    def save() -> None:
        for path, result in zip(paths, results, strict=False):
            result.save(path)

    save()  # A path that cannot be written should fail before any lab time is spent.
    return results, jobs(runs, save, after_step)


@contextmanager
def keeping(results: list[Calibration]) -> Iterator[None]:
    """Turn a failure into a `CalibrationError` with the results so far. Ctrl-C gets them too."""
    try:
        with warnings.catch_warnings():
            # Where the frequency is measured, the frame is meant to leave the Target's.
            if settings_of(results)[0].measure_frequency:
                warnings.filterwarnings("ignore", "a pulse gate made for")
            yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = results
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, BadFit) else f"{type(error).__name__}: {error}"
        raise CalibrationError(f"the calibration stopped at {cause}", results) from error


def warn_of_poor(results: list[Calibration]) -> None:
    """Warn of each finished result that is not good, or lacks a family that was asked for."""
    for result, asked in zip(results, settings_of(results), strict=True):
        if asked.any_angle and result.gates.rx is None:
            checks.warn(f"the gates of qubit {result.qubit} have no rx: {'; '.join(result.notes)}")
        if not result.good:
            found = ". Also, ".join(result.problems)
            checks.warn(f"the calibration of qubit {result.qubit} is not good: {found}")


def settings_of(results: list[Calibration]) -> list[Settings]:
    """The settings with which each result's run was started."""
    return [each._settings for each in results if each._settings is not None]


def _protocols(settings: list[Settings], hardware: Hardware) -> Sequence[Protocol]:
    """Return one protocol for all the qubits if their crosstalk is asked for, or else one each."""
    if settings[0].method == CROSSTALK:
        return [CrosstalkProtocol(settings, hardware)]
    return [qubit_protocol(each, hardware) for each in settings]


def qubit_protocol(settings: Settings, hardware: Hardware) -> QubitProtocol:
    """Return the protocol that calibrates or recalibrates one qubit's own gates."""
    if settings.is_recalibration:
        return (RelearningProtocol if settings.learn_line else RescanProtocol)(settings, hardware)
    return (LearningProtocol if settings.learn_line else ScanProtocol)(settings, hardware)


def _checkpoint_paths(
    checkpoint: str | os.PathLike[str] | None, settings: list[Settings]
) -> list[Path]:
    if checkpoint is None:
        return []
    checks.instance("checkpoint", checkpoint, str, os.PathLike)
    path = Path(checkpoint)
    if len(settings) == 1:
        return [path]
    return [path.with_stem(f"{path.stem}-{each.qubit}") for each in settings]


def _earlier_runs(
    resume: Calibration | Sequence[Calibration] | None, paths: list[Path], settings: list[Settings]
) -> dict[int, Calibration]:
    """Return the given or saved results to go on from, by qubit. Their settings must be these."""
    saved = [Calibration.load(path) for path in paths if path.exists()]
    if saved and all(each.check is not None for each in saved):
        raise ValueError(
            f"checkpoint must not hold a finished calibration, got {paths[0]}; read it with "
            "Calibration.load, or name a new file to calibrate again"
        )
    given = [] if resume is None else checks.one_or_many("resume", resume, Calibration)
    wanted = {each.qubit: each for each in settings}
    for earlier in [*saved, *given]:
        if earlier.qubit not in wanted or earlier._settings is None:
            raise ValueError(
                f"a run must resume on its own qubit, got one of qubit {earlier.qubit} for "
                f"{list(wanted)}"
            )
        _check_same_settings(earlier._settings, wanted[earlier.qubit])
    return {earlier.qubit: earlier for earlier in [*saved, *given]}


def _with_drawn_seeds(settings: list[Settings], earlier: dict[int, Calibration]) -> list[Settings]:
    """Give unseeded settings the seed that their earlier run drew, or else a new one."""
    if settings[0].seed is not None:
        return settings
    kept = {qubit: run._settings and run._settings.drawn_seed for qubit, run in earlier.items()}
    return [
        dataclasses.replace(each, drawn_seed=kept.get(each.qubit) or 1 + secrets.randbits(32))
        for each in settings
    ]


def _check_same_settings(earlier: Settings, wanted: Settings) -> None:
    if earlier.is_recalibration != wanted.is_recalibration:
        function = "recalibrate" if earlier.is_recalibration else "calibrate"
        raise ValueError(f"a run must resume in the function that started it, which is {function}")
    for field in dataclasses.fields(Settings):
        then, now = getattr(earlier, field.name), getattr(wanted, field.name)
        if then != now and field.name != "drawn_seed":
            raise ValueError(f"{field.name} must be {then!r} as in the run to resume, got {now!r}")
