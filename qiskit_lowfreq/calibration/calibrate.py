"""`calibrate`, and what it shares with `recalibrate`: checkpoints, resuming, errors and warnings.

`settings` checks the arguments, a `Protocol` chooses the experiments, and `driver` runs them.
"""

from __future__ import annotations

import dataclasses
import os
import secrets
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.progress import progress_bar
from qiskit_lowfreq.calibration.crosstalk.protocol import CrosstalkProtocol
from qiskit_lowfreq.calibration.driver import drive, jobs
from qiskit_lowfreq.calibration.learning.learning_protocol import LearningProtocol
from qiskit_lowfreq.calibration.learning.relearning_protocol import RelearningProtocol
from qiskit_lowfreq.calibration.protocol import BadFit, Hardware, Protocol
from qiskit_lowfreq.calibration.qubit_protocol import QubitProtocol
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.rescan_protocol import RescanProtocol
from qiskit_lowfreq.calibration.run import Run
from qiskit_lowfreq.calibration.scan_protocol import ScanProtocol
from qiskit_lowfreq.calibration.settings import CROSSTALK, Settings, checked_settings
from qiskit_lowfreq.experiments.base import DEFAULT_SHOTS, warn_of_dropped_family
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet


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


@overload
def calibrate(
    backend: BackendV2,
    method: str = ...,
    start: GateSet | None = ...,
    qubit: int = ...,
    shots: int = ...,
    seed: int | None = ...,
    **options: Any,
) -> Calibration: ...


@overload
def calibrate(
    backend: BackendV2,
    method: str = ...,
    start: GateSet | Sequence[GateSet] | None = ...,
    qubit: Sequence[int] = ...,
    shots: int = ...,
    seed: int | None = ...,
    **options: Any,
) -> list[Calibration]: ...


def calibrate(  # type: ignore[misc]
    backend: BackendV2,
    method: str = "chirp",
    start: GateSet | Sequence[GateSet] | None = None,
    qubit: int | Sequence[int] = 0,
    shots: int = DEFAULT_SHOTS,
    seed: int | None = None,
    *,
    frame_frequency: float | None = None,
    longest_sequence: int | None = None,
    budget: int = 5000,
    progress: bool | None = None,
    model: Qubit | Sequence[Qubit] | None = None,
    measure_frequency: bool | None = None,
    learn_line: bool | None = None,
    reach: float | None = None,
    any_angle: bool | None = None,
    resume: Calibration | Sequence[Calibration] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Calibration | list[Calibration]:
    """Calibrate X and SX from measured counts alone. The backend is not changed.

    Args:
        backend: Any backend that plays pulse gates. Only its `target`, `options` and `run` are
            used,
            and its `may_have_crosstalk` if it has one.
        method: The protocol. Each starts with a rough amplitude scan, and ends with a benchmark.
            P1 to P4 first reset the corrections of a plain pulse to the paper's. Shaped, tapered
            and predistorted gates keep all that the method does not tune.

            - "auto": the simplest gates that reach the coherence limit. It learns the drive line,
              the kind of drive, the offset from half flux and the amplifier's compression. The
              pulses are shaped, or phase-resolved where those would not do, as `notes` then says.
            - "amplitude" (P1): the amplitude alone.
            - "quadrature" (P2): the quadrature at zero detuning, and the amplitude before and
              after.
            - "chirp" (P3): the same for the chirp, at a quadrature of 1 / (4 w_d).
            - "full" (P4): P2 and then, if there is room to gain, `Orbit`. Its result is kept only
              if it measures better.
            - "shaped": learns the drive line, designs shaped gates, and predistorts them.
            - "phase_resolved": the overall amplitude and quadrature of a phase-resolved start.
            - "crosstalk": starts from good gates on a list of qubits, and learns the leaks between
              them. It makes no amplitude scan, and only adds a cancellation to the gates.
        start: The gates to start from, which set the durations; by default the backend's. A list
            gives one for each qubit.
        qubit: A qubit, or a list of them to calibrate together in a `ParallelExperiment`. On a
            backend that may have crosstalk they take turns, except in the method "crosstalk".
        shots: For each circuit. Random sequences and Ramsey take at most 2048. Where the signal
            is too faint for a fit, more are added.
        seed: Makes a simulated run repeatable. A run resumes with or without one.
        frame_frequency: The qubit frequency in Hz. By default it is the Target's, or failing that
            the start's.
        longest_sequence: In gates. By default 512, or as many as last half of the Target's T2.
        budget: The most circuits for ORBIT.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.
        model: A rough `Qubit` for learning the line, or one for each qubit. It gives the upper
            levels; without it, those of a heavy fluxonium are assumed. The counts decide the kind
            of drive and the offset from half flux.
        measure_frequency: Whether to measure the frequency. It is found from as far off as the
            start's SX still drives the qubit, which is 20 MHz for pulses of up to 40 ns. By default
            it is measured only where the line is learnt.
        learn_line: Whether to find the gates through a learnt line, as "auto" and "shaped" always
            do. Any method then starts from uncorrected pulses, and the carrier's phase must be
            locked to the samples.
        reach: The latest echo that is searched for, in seconds. By default it is 100 ns, and the
            search goes three times as far if the counts cannot be explained. For "crosstalk" it is
            how much later or earlier than a qubit's own pulses a leak may come; 8 ns by default.
        any_angle: Whether the gates get a family `rx`, which plays any angle as one pulse. It comes
            from the learnt line, so it takes no further shots. The closing checks then include
            random angles. By default a start that has a family gets a new one, if the method can
            give it. Phase-resolved pulses have no family.
        resume: The `results` of a run that stopped, with the same arguments as then. Its finished
            jobs are not measured again, and it goes on with the very job that was cut off.
        checkpoint: A file in which the run is saved after each job, and from which it resumes if
            it exists. With several qubits, each one's index is added to the name.

    Returns:
        A `Calibration`, whose `gates` go to `backend.set_gates`; for a list of qubits, a list.
        On a later day, pass it or its saved file to `recalibrate`.

    Warns:
        AccuracyWarning: If a result is not `good`, or lacks a family `rx` that was asked for or
            that its start had. Also if it lacks the cancellation of its start.

    Raises:
        CalibrationError: If a fit is bad or the backend fails. It holds the run so far as
            `results`, and so does a KeyboardInterrupt.

    Examples:
        The sequences are short here, so that it runs quickly.

        >>> start = lf.GateSet.rwa(100e6, 80e-9).replace(x=None)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, 20e-6, 20e-6), start)
        >>> result = lf.calibrate(backend, "amplitude", seed=1, longest_sequence=4)
        >>> result.good
        True
        >>> backend.set_gates(result.gates)
    """
    settings = checked_settings(
        backend,
        method,
        start,
        qubit,
        shots,
        seed,
        frame_frequency=frame_frequency,
        longest_sequence=longest_sequence,
        budget=budget,
        model=model,
        measure_frequency=measure_frequency,
        learn_line=learn_line,
        reach=reach,
        any_angle=any_angle,
    )
    if any(each.start._partners for each in settings):
        raise ValueError(
            "start must be the gates of a lone qubit, got those of a coupled pair, which cannot "
            "be calibrated from counts yet"
        )
    loses_family = any(each.start.rx is not None and not each.any_angle for each in settings)
    if loses_family and any_angle is None:
        warn_of_dropped_family(f"the method {method!r}")
    if method != CROSSTALK and any(each.start.cancellation for each in settings):
        checks.warn(
            f"the method {method!r} tunes a qubit on its own, so its gates cancel no crosstalk; "
            'calibrate "crosstalk" again afterwards'
        )
    results = run_protocols(backend, settings, progress, resume, checkpoint)
    return results if np.ndim(qubit) else results[0]


def run_protocols(
    backend: BackendV2,
    settings: list[Settings],
    progress: bool | None,
    resume: Calibration | Sequence[Calibration] | None,
    checkpoint: str | os.PathLike[str] | None,
) -> list[Calibration]:
    """Run the protocol of each qubit's settings to its end. See `calibrate` for the rest."""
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

    def after_step(name: str) -> None:
        bar.set_postfix_str(name)
        bar.update()

    save()  # A path that cannot be written should fail before any lab time is spent.
    doing = "recalibrating" if settings[0].is_recalibration else "calibrating"
    bar = progress_bar(f"{doing} by {settings[0].method}", None, progress)
    try:
        with bar, warnings.catch_warnings():
            if settings[0].measure_frequency:  # The frame is then meant to leave the Target's.
                warnings.filterwarnings("ignore", "a pulse gate made for")
            drive(backend, jobs(runs, save, after_step))
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["results"] = results
        raise
    except Exception as error:
        cause = str(error) if isinstance(error, BadFit) else f"{type(error).__name__}: {error}"
        raise CalibrationError(f"the calibration stopped at {cause}", results) from error
    for result, asked in zip(results, settings, strict=True):
        if asked.any_angle and result.gates.rx is None:
            checks.warn(f"the gates of qubit {result.qubit} have no rx: {'; '.join(result.notes)}")
        if not result.good:
            found = ". Also, ".join(result.problems)
            checks.warn(f"the calibration of qubit {result.qubit} is not good: {found}")
    return results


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
