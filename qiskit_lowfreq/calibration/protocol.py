"""`Protocol`: the calibration of a tuple of qubits, as a generator that holds no backend.

A protocol yields a `CalibrationStep`, and is sent the analysed data of each of its qubits. Its next
step follows from its settings and those data alone. So its saved state is just the counts, and it
resumes by being sent them again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq.calibration.findings import Findings, Progress
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.base import SequenceExperiment
from qiskit_lowfreq.experiments.randomized.error_check import ErrorCheck
from qiskit_lowfreq.experiments.randomized.orbit import Orbit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.target_data import grid_of

T = TypeVar("T")

CLOSING_STEP = "error check"


class Hardware(NamedTuple):
    """All that a calibration knows of a backend.

    Attributes:
        target: The backend's Target, with its sample grid, full scales and coherence times.
        can_fix_phase: Whether a job can start every shot at one carrier phase.
        may_have_crosstalk: Whether one qubit's pulses may disturb another.
    """

    target: Target
    can_fix_phase: bool
    may_have_crosstalk: bool

    @classmethod
    def of(cls, backend: BackendV2) -> Hardware:
        """Describe any backend. One that does not declare crosstalk is taken to have none."""
        can_fix_phase = "carrier_phase" in dict(backend.options.items())
        return cls(backend.target, can_fix_phase, getattr(backend, "may_have_crosstalk", False))


class CalibrationStep(NamedTuple):
    """The experiments that a protocol's qubits play at the same time.

    Attributes:
        name: The step's name in `Calibration.steps`.
        experiments: One for each of the protocol's qubits, in their order.
        shots: The shots of each circuit, before the driver adds any for a faint signal.
        fixed_phase: Whether every shot starts at a carrier phase of 0.
        may_be_detuned: Whether a faint signal may be due to a frequency that is yet to be measured.
            The driver then adds few shots, and later steps do not start with them.
    """

    name: str
    experiments: Sequence[SequenceExperiment]
    shots: int
    fixed_phase: bool = False
    may_be_detuned: bool = False

    @property
    def orbit(self) -> Orbit | None:
        """The step's experiment if it is ORBIT, whose circuits depend on its earlier counts."""
        return self.experiments[0] if isinstance(self.experiments[0], Orbit) else None


Steps = Generator[CalibrationStep, Sequence[ExperimentData], T]


class BadFit(Exception):
    """A step's analysis is not to be trusted. The message says why."""


class Protocol(ABC):
    """The calibration of a tuple of qubits. Every sequence here has an entry for each, in order.

    Attributes:
        all_settings: The `Settings` of each qubit.
        qubits: The indices of the qubits.
        notes: For each qubit, what the calibration decided by itself, and why.
        shots: The shots that each qubit has taken so far. They are the clock for drift.
    """

    def __init__(self, all_settings: Sequence[Settings], hardware: Hardware) -> None:
        self.all_settings = all_settings
        self.hardware = hardware
        self.qubits = tuple(each.qubit for each in all_settings)
        self.grid = grid_of(hardware.target)
        self.notes: list[list[str]] = [[] for _ in all_settings]
        self.shots = 0
        self._rngs = [np.random.default_rng(each.sequence_seed) for each in all_settings]

    @abstractmethod
    def steps(self) -> Steps[Sequence[Findings]]:
        """Yield each step in turn, ending with `_check_step`, and return each qubit's findings.

        Raises:
            BadFit: If the data of a step cannot be used.
        """

    @abstractmethod
    def progress(self) -> Sequence[Progress]:
        """Return what is known of each qubit by now. After the last step, it is final."""

    def explain(self, error: BadFit) -> str:
        """Return the message for a `BadFit` that `steps` raised. It must name the qubit."""
        return str(error)

    def note(self, sentence: str, position: int = 0) -> None:
        """Add a sentence to the notes of `qubits[position]`, unless it is there already."""
        if sentence not in self.notes[position]:
            self.notes[position].append(sentence)

    def _check_step(self, gate_sets: Iterable[GateSet]) -> CalibrationStep:
        """Return the closing benchmark of each qubit's gates, on new random sequences."""
        checks = [
            ErrorCheck([own.qubit], gates, own.longest_sequence, int(rng.integers(2**31)))
            for own, gates, rng in zip(self.all_settings, gate_sets, self._rngs, strict=True)
        ]
        shots = self.all_settings[0].sequence_shots
        return CalibrationStep(CLOSING_STEP, checks, shots, self.hardware.can_fix_phase)
