"""`recalibrate`: mends the drift since an earlier calibration, at a fraction of its cost.

It only turns the earlier results into `Settings`. Those choose a `RelearningProtocol` where the
line was learnt and a `RescanProtocol` elsewhere, and `calibrate`'s own machinery runs them.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

from qiskit.providers import BackendV2

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.documents import FilePath
from qiskit_lowfreq.calibration import file_format
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.running import run_protocols
from qiskit_lowfreq.calibration.settings import CROSSTALK, Settings, checked_settings
from qiskit_lowfreq.scheduling.target_data import grid_of

ResultOrPath = Calibration | FilePath

RECALIBRATION_SHOTS = 256


@overload
def recalibrate(backend: BackendV2, result: ResultOrPath, **options: Any) -> Calibration: ...


@overload
def recalibrate(
    backend: BackendV2, result: Sequence[ResultOrPath], **options: Any
) -> list[Calibration]: ...


def recalibrate(  # type: ignore[misc]
    backend: BackendV2,
    result: ResultOrPath | Sequence[ResultOrPath],
    *,
    shots: int = RECALIBRATION_SHOTS,
    seed: int | None = None,
    longest_sequence: int | None = None,
    progress: bool | None = None,
    resume: Calibration | Sequence[Calibration] | None = None,
    checkpoint: FilePath | None = None,
) -> Calibration | list[Calibration]:
    """Mend the drift since an earlier calibration, from few shots. The backend is not changed.

    It starts from the earlier gates, keeps their method, and first measures the qubit's frequency.

    - Where the line was learnt, a few short scans find the gain and the offset from half flux, and
      the gates are made anew. If the counts show that the line itself has changed, it is learnt
      again, which costs nearly as much as `calibrate`. A family `rx` is made anew too.
    - Otherwise each pulse is scaled until it has the right angle. Its corrections are kept, but the
      method's quadrature or chirp is tuned again if the pulse shows a phase error.

    A gain that has halved or doubled is found again by a Rabi scan. The result's `notes` say if
    more than drift was found. It ends with the same benchmark as `calibrate`, and can itself be
    recalibrated.

    Args:
        backend: The backend, as for `calibrate`. Its present gates play no part.
        result: A finished `Calibration` of any method, or the path of its saved file. A list gives
            one for each of several qubits, which are then recalibrated together.
        shots: The fewest for a circuit. The scans of a learnt line take two to four times as many,
            and those of a changed line eight times. Where the signal is too faint for a fit, more
            are added.
        seed: Makes a simulated run repeatable.
        longest_sequence: In gates; by default that of the earlier calibration.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.
        resume: The `results` of a recalibration that stopped, with the same arguments as then.
        checkpoint: A new file for this run, as for `calibrate`.

    Returns:
        A new `Calibration`, whose `gates` go to `backend.set_gates`; for a list of results, a list.

    Warns:
        AccuracyWarning: If a result is not `good`.

    Raises:
        ValueError: If an earlier result is unfinished.
        CalibrationError: If a fit is bad or the backend fails. It holds the run so far as
            `results`, and so does a KeyboardInterrupt.

    Examples:
        The qubit moves by 200 kHz after its calibration.

        >>> start = lf.GateSet.rwa(100e6, 80e-9).replace(x=None)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, 20e-6, 20e-6), start)
        >>> result = lf.calibrate(backend, "amplitude", seed=1, longest_sequence=4)
        >>> moved = lf.FluxoniumBackend(lf.Qubit.two_level(100.2e6, 20e-6, 20e-6), start)
        >>> round(lf.recalibrate(moved, result, seed=1).gates.frame_frequency / 1e6, 1)
        100.2
    """
    settings = recalibration_settings("result", result, backend, shots, seed, longest_sequence)
    results = run_protocols(backend, settings, progress, resume, checkpoint)
    return results if isinstance(result, list | tuple) else results[0]


def recalibration_settings(
    name: str,
    given: ResultOrPath | Sequence[ResultOrPath],
    backend: BackendV2,
    shots: int,
    seed: int | None,
    longest_sequence: int | None = None,
) -> list[Settings]:
    """The `Settings` of each qubit, from the earlier results that the argument `name` holds."""
    earlier = finished_results(name, given)
    qubits = [each.qubit for each in earlier]
    if len(set(qubits)) < len(qubits):
        raise ValueError(f"{name} must list one Calibration for each qubit, got qubits {qubits}")
    return [_settings_after(each, backend, shots, seed, longest_sequence) for each in earlier]


def finished_results(name: str, given: ResultOrPath | Sequence[ResultOrPath]) -> list[Calibration]:
    """Check one or more finished results, and read those that are given as paths.

    The counts in a file are not analysed again, which for a learnt line would take many seconds.
    """
    entries = list(given) if isinstance(given, list | tuple) else [given]
    checks.integer(f"len({name})", len(entries), 1)
    decode = partial(file_format.decode, analyse=False)
    results = []
    for entry in entries:
        checks.instance(name, entry, Calibration, str, os.PathLike)
        result: Any = entry
        if not isinstance(entry, Calibration):
            result = Calibration(**documents.load(entry, "Calibration", decode))  # type: ignore[arg-type]
        if result.check is None or result._settings is None:
            raise ValueError(
                f"{name} must be a finished calibration, got one of qubit {result.qubit} that "
                f"stopped after {result._finished_steps} steps; finish it by passing it as resume= "
                "to the call that started it"
            )
        results.append(result)
    return results


def _settings_after(
    earlier: Calibration, backend: BackendV2, shots: int, seed: int | None, longest: int | None
) -> Settings:
    """The settings that recalibrate one result. They hold none of its data or its own past."""
    then = earlier._settings
    assert then is not None
    if earlier.method == CROSSTALK:
        raise ValueError(
            'result must be of one qubit\'s own gates, got one of "crosstalk"; recalibrate the '
            'results that it started from, and then calibrate "crosstalk" again'
        )
    options = {name: getattr(then, name) for name in ("model", "learn_line", "reach", "any_angle")}
    options["longest_sequence"] = then.longest_sequence if longest is None else longest
    options.update(frame_frequency=earlier.gates.frame_frequency, measure_frequency=True)
    (settings,) = checked_settings(
        backend, earlier.method, earlier.gates, earlier.qubit, shots, seed, **options
    )
    line = earlier.line_fit
    rate = grid_of(backend.target).rate
    if line is not None and line._model.rate != rate:
        raise ValueError(
            f"backend must have the sample rate of {line._model.rate:g} at which the line was "
            f"learnt, got {rate:g}; calibrate it anew"
        )
    return replace(settings, is_recalibration=True, earlier_line=line)
