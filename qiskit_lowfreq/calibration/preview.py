"""Estimates the jobs, shots and time that a calibration will take, before it runs.

It builds the circuits of the protocol's usual steps, and adds up their lengths.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.providers import BackendV2

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.calibration.protocol import Hardware
from qiskit_lowfreq.calibration.running import qubit_protocol
from qiskit_lowfreq.calibration.settings import CROSSTALK, checked_settings
from qiskit_lowfreq.experiments.base import DEFAULT_SHOTS, known_property
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.timeline import lay_out

_RELAXATION_TIMES = 5  # After these, under 1% of the last shot's state is left.
_USUAL_T1 = 100e-6


@dataclass(frozen=True)
class Preview:
    """The cost of a calibration in which no step has to be repeated or given more shots.

    Attributes:
        jobs: The number of calls of the backend's `run`.
        circuits: The total number of circuits.
        shots: The total number of shots.
        seconds: The time on the qubit, in seconds. It includes the wait between shots, but not the
            time for uploads and fits.

    Examples:
        >>> print(Preview(jobs=12, circuits=900, shots=1_200_000, seconds=480.0))
        about 12 jobs, 900 circuits, 1.20 million shots and 8.0 minutes in the lab
    """

    jobs: int
    circuits: int
    shots: int
    seconds: float

    def __str__(self) -> str:
        return (
            f"about {self.jobs} jobs, {self.circuits} circuits, {self.shots / 1e6:.2f} million "
            f"shots and {self.seconds / 60:.1f} minutes in the lab"
        )


def preview_calibration(
    backend: BackendV2,
    method: str = "chirp",
    start: GateSet | None = None,
    qubit: int = 0,
    shots: int = DEFAULT_SHOTS,
    *,
    rep_delay: float | None = None,
    **options: Any,
) -> Preview:
    """Count what `calibrate` would run on one qubit. Nothing is measured.

    Args:
        backend: The backend, of which only the Target and the options are read.
        method: The protocol, as for `calibrate`.
        start: The gates to start from; by default the backend's.
        qubit: The index of the qubit.
        shots: The shots of each circuit, as for `calibrate`.
        rep_delay: The wait between two shots, in seconds. By default it is five times the Target's
            T1, or 500 us if that is not known.
        **options: The keyword arguments of `calibrate` that choose its steps, such as
            `longest_sequence` or `learn_line`.

    Returns:
        A `Preview`. For the method "full" it includes ORBIT, which `calibrate` skips if there is
        nothing to gain. Where the line is learnt, a scan that the model cannot explain is repeated,
        which is not included.

    Examples:
        >>> backend = lf.FluxoniumBackend(lf.presets.delft())
        >>> lf.preview_calibration(backend, "auto").shots < 1.5e6
        True
    """
    if method == CROSSTALK:
        raise ValueError(
            'method must be for one qubit to have a preview, got "crosstalk"; that takes about 1.2 '
            "million shots for a pair, and 0.6 million more for each further qubit"
        )
    qubit = checks.integer("qubit", qubit)
    (settings,) = checked_settings(backend, method, start, qubit, shots, **options)
    if rep_delay is None:
        rep_delay = _RELAXATION_TIMES * (known_property(backend.target, qubit, "t1") or _USUAL_T1)
    rep_delay = checks.between("rep_delay (in seconds)", rep_delay, 0, 1)

    jobs = circuit_count = shot_count = 0
    seconds = 0.0
    for step in qubit_protocol(settings, Hardware.of(backend)).usual_steps():
        (experiment,) = step.experiments
        experiment.backend = backend
        circuits = experiment._transpiled_circuits()
        timelines = [lay_out(circuit, backend.target) for circuit in circuits]
        length = sum(each.samples / each.grid.rate for each in timelines) / len(timelines)
        own_jobs, count = step.orbit._size() if step.orbit else (1, len(circuits))
        jobs += own_jobs
        circuit_count += count
        shot_count += count * step.shots
        seconds += count * step.shots * (length + rep_delay)
    return Preview(jobs, circuit_count, shot_count, seconds)
