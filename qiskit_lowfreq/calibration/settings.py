"""Checks the arguments of `calibrate` and `preview_calibration`, and fills in their defaults.

The result is one `Settings` for each qubit. A protocol reads them, and a `Calibration` keeps them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.experiments.base import backend_gates, known_property
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.methods import checked_method

AUTO = "auto"
CROSSTALK = "crosstalk"
CHANGED_LINE_SHOTS = 8  # The factor on a recalibration's shots once the line has to be found again.
_LONGEST_SEQUENCE = 512
_RANDOM_SEQUENCE_SHOTS = 2048


@dataclass(frozen=True)
class Settings:
    """The arguments of `calibrate` for one qubit. A run can resume only under equal settings.

    `recalibrate` sets `is_recalibration`. Its `start` and `earlier_line` are the earlier result's.
    A run without a `seed` gets a `drawn_seed`, which is saved so that it resumes with the same
    random sequences.
    """

    qubit: int
    method: str
    start: GateSet
    shots: int
    seed: int | None
    frame_frequency: float
    longest_sequence: int
    budget: int
    model: Qubit | None
    measure_frequency: bool
    learn_line: bool
    reach: float | None
    is_recalibration: bool = False
    earlier_line: LineFit | None = None
    any_angle: bool = False
    drawn_seed: int | None = None

    @property
    def sequence_shots(self) -> int:
        """The shots of a random sequence. More sequences tell more than repeating each does."""
        return min(self.shots, _RANDOM_SEQUENCE_SHOTS)

    @property
    def sequence_seed(self) -> int | None:
        """The seed of the random sequences: the one that was given, or else the one drawn."""
        return self.drawn_seed if self.seed is None else self.seed


def checked_settings(
    backend: BackendV2,
    method: str,
    start: GateSet | Sequence[GateSet] | None,
    qubit: int | Sequence[int],
    shots: int,
    seed: int | None = None,
    *,
    frame_frequency: float | None = None,
    longest_sequence: int | None = None,
    budget: int = 5000,
    model: Qubit | Sequence[Qubit] | None = None,
    measure_frequency: bool | None = None,
    learn_line: bool | None = None,
    reach: float | None = None,
    any_angle: bool | None = None,
) -> list[Settings]:
    """Return the `Settings` of each qubit. The arguments are those of `calibrate`."""
    checks.instance("backend", backend, BackendV2)
    method = checked_method(method, AUTO, CROSSTALK)
    is_crosstalk = method == CROSSTALK
    if is_crosstalk:
        unused = [frame_frequency, model, measure_frequency, learn_line, any_angle]
        _check_crosstalk_arguments(qubit, unused)
    needs_line = method in (AUTO, "shaped")
    learns = needs_line if learn_line is None else checks.flag("learn_line", learn_line)
    if not (learns or is_crosstalk) and (needs_line or model is not None or reach is not None):
        raise ValueError(
            'learn_line must be True for "auto" and "shaped", and with a model or a reach, got '
            f"{learn_line}"
        )
    can_give_family = learns and method != "phase_resolved"
    if any_angle is not None and checks.flag("any_angle", any_angle) and not can_give_family:
        raise ValueError(
            'any_angle must come with fixed pulses through a learnt line ("auto", "shaped", or a '
            f"method of the paper with learn_line=True), got {method!r} with learn_line={learns}"
        )
    if measure_frequency is None:
        measure_frequency = learns
    common: dict[str, Any] = {
        "method": method,
        "shots": checks.integer("shots", shots, 1),
        "seed": None if seed is None else checks.integer("seed", seed),
        "budget": checks.integer("budget", budget, 600),
        "measure_frequency": checks.flag("measure_frequency", measure_frequency),
        "learn_line": learns,
        "reach": None if reach is None else checks.duration("reach", reach, 1e-5),
    }

    last = backend.target.num_qubits - 1
    qubits = [checks.integer("qubit", each, 0, last) for each in np.atleast_1d(qubit).tolist()]
    if start is None:
        start = [backend_gates(backend, each) for each in qubits]
    starts = checks.one_or_many("start", start, GateSet)
    if not len(starts) == len(set(qubits)) == len(qubits) > 0:
        raise ValueError(f"qubit must list different qubits, one for each start, got {qubit}")
    models = [None] * len(qubits) if model is None else checks.one_or_many("model", model, Qubit)
    if len(models) != len(qubits):
        raise ValueError(f"model must list one Qubit for each of {qubit}, got {len(models)}")

    settings = []
    for index, gates, own_model in zip(qubits, starts, models, strict=True):
        frame = gates.frame_frequency if is_crosstalk else frame_frequency
        if frame is None:
            frame = known_property(backend.target, index, "frequency") or gates.frame_frequency
        longest = longest_sequence
        if longest is None:
            longest = _coherent_gates(gates, known_property(backend.target, index, "t2"))
        keeps_family = (can_give_family or is_crosstalk) and gates.rx is not None
        own = Settings(
            qubit=index,
            start=gates,
            frame_frequency=checks.frequency("frame_frequency", frame),
            longest_sequence=checks.integer("longest_sequence", longest, 4, 10**5),
            model=own_model,
            any_angle=keeps_family if any_angle is None else bool(any_angle),
            **common,
        )
        settings.append(own)
    return settings


def _check_crosstalk_arguments(qubit: int | Sequence[int], unused: list[Any]) -> None:
    if np.size(qubit) < 2:
        raise ValueError(f'qubit must list at least two qubits for "crosstalk", got {qubit}')
    if any(each is not None for each in unused):
        raise ValueError(
            "frame_frequency, model, measure_frequency, learn_line and any_angle must be left out "
            f'for "crosstalk", which keeps each qubit\'s own gates as they are, got {unused}'
        )


def _coherent_gates(gates: GateSet, t2: float | None) -> int:
    """Return the number of gates that last half of T2, kept from 4 to `_LONGEST_SEQUENCE`."""
    longest_pulse = max(pulse.duration for pulse in gates.pulses.values())
    return int(np.clip((t2 or np.inf) / (2 * longest_pulse), 4, _LONGEST_SEQUENCE))
