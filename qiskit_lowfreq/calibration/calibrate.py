"""`calibrate`: finds the gates of one or more qubits from their counts.

`settings` checks the arguments, a `Protocol` chooses the experiments, and `running` takes them to
their end.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from qiskit.providers import BackendV2

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.running import CalibrationError as CalibrationError
from qiskit_lowfreq.calibration.running import run_protocols
from qiskit_lowfreq.calibration.settings import CROSSTALK, Settings, checked_settings
from qiskit_lowfreq.experiments.base import DEFAULT_SHOTS, warn_of_dropped_family
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet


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
    check_start(settings, any_angle)
    results = run_protocols(backend, settings, progress, resume, checkpoint)
    return results if np.ndim(qubit) else results[0]


def check_start(settings: list[Settings], any_angle: bool | None) -> None:
    """Refuse starting gates that cannot be calibrated, and warn of what the method will drop."""
    method = settings[0].method
    if any(each.start._partners for each in settings):
        raise ValueError(
            "start must be the gates of a lone qubit, got those of a coupled pair, which cannot "
            "be calibrated from counts yet"
        )
    is_scanned = method != CROSSTALK and not settings[0].learn_line
    pulses = [pulse for each in settings for pulse in each.start.pulses.values()]
    if is_scanned and any(pulse._phase_multiple for pulse in pulses):
        raise ValueError(
            'method must learn the line, as "auto" does, for an X that reflects the carrier phase, '
            f"since repeating that X does not amplify its errors, got {method!r}"
        )
    loses_family = any(each.start.rx is not None and not each.any_angle for each in settings)
    if loses_family and any_angle is None:
        warn_of_dropped_family(f"the method {method!r}")
    if method != CROSSTALK and any(each.start.cancellation for each in settings):
        checks.warn(
            f"the method {method!r} tunes a qubit on its own, so its gates cancel no crosstalk; "
            'calibrate "crosstalk" again afterwards'
        )
