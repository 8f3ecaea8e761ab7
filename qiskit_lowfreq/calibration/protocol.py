"""What every calibration protocol shares.

A protocol is a generator: it yields a step, is sent its analysed data, and keeps its working gates.
So one driver can run several qubits side by side, and a run resumes by being sent its old data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.base import SequenceExperiment, known_property
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.parameters import (
    headroom,
    least_headroom,
)
from qiskit_lowfreq.experiments.ramsey import SignedRamsey
from qiskit_lowfreq.experiments.randomized.error_check import ErrorCheck, Verdict
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitude
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.target_data import full_scale_of, grid_of

T = TypeVar("T")

MOST_MOVES = 5
CLOSING_STEP = "error check"
# Where the sequences are random, more of them tell more than repeating each does.
RANDOM_SEQUENCE_SHOTS = 2048
_LONGEST_DELAY = 15e-6
# A Rabi scan holds if the frequency was off by less than this many turns in one pulse.
_HARMLESS_TURNS = 0.15


class Step(NamedTuple):
    """One experiment of a protocol.

    Attributes:
        name: What the summary calls it.
        experiment: The experiment.
        shots: For each circuit, before the driver adds any for a faint signal.
        fixed_phase: Whether every shot starts at a carrier phase of 0.
        may_be_detuned: Whether a faint signal may be due to a frequency that is yet to be measured.
            The driver then adds few shots, and later steps do not start with them.
    """

    name: str
    experiment: SequenceExperiment
    shots: int
    fixed_phase: bool = False
    may_be_detuned: bool = False


Steps = Generator[Step, ExperimentData, T]


class BadFit(Exception):
    """A step's analysis is not to be trusted. The message says why."""


class Protocol(ABC):
    """One qubit's calibration.

    Attributes:
        gates: The working copy.
        verdict: The closing measurement of the error.
        problems: Why the result is not good.
        notes: What the protocol decided by itself, and why.
        frequency: The measured frequency in Hz.
        frequency_drift: Its change in a million shots, in Hz.
        shots: All that the run has taken so far. They are the clock for drift.
        line_fit: The learnt line.
        coherent_error: Of the final gates, where the line or the crosstalk was learnt.
        crosstalk: The leak from each other qubit.
    """

    is_joint = False  # Whether each step needs the data of all the run's qubits.

    def __init__(self, settings: Settings, backend: BackendV2) -> None:
        self.settings = settings
        self.qubits = [settings.qubit]
        self.full_scale = full_scale_of(backend.target, settings.qubit)
        self.grid = grid_of(backend.target)
        # The start's family and cancellation would keep the errors that are tuned out of X and SX.
        self.gates = settings.start.replace(
            frame_frequency=settings.frame_frequency, rx=None, cancellation=None
        )
        self.verdict: Verdict | None = None
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.frequency: UFloat | None = None
        self.frequency_drift: UFloat | None = None
        self.shots = 0
        self.line_fit: LineFit | None = None
        self.coherent_error: UFloat | None = None
        self.crosstalk: Any = None
        self._ramsey_time = 0  # The value of `shots` after the latest Ramsey experiment.
        self._ramsey_contrast = 0.0  # That of the latest Ramsey fringe.
        self._t2 = known_property(backend, settings.qubit, "t2")
        self._can_fix_phase = "carrier_phase" in dict(backend.options.items())
        self._rng = np.random.default_rng(settings.sequence_seed)

    @abstractmethod
    def steps(self) -> Steps[None]:
        """All experiments in turn."""

    @abstractmethod
    def usual_steps(self) -> list[Step]:
        """What `steps` yields if nothing has to be repeated, for a preview."""

    def share(self, data: ExperimentData) -> None:  # noqa: B027
        """Tell the other qubits' protocols of a step's data, before any of them goes on."""

    @property
    def advice(self) -> str:
        """What to add to the message of a failure: a wrong frequency can cause any of them."""
        if self.settings.measure_frequency or self.is_joint:
            return ""
        return ". If the frequency may be off, pass measure_frequency=True"

    def note(self, sentence: str) -> None:
        """Add a sentence to the `notes`, unless it is there already."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))

    def _rough_step(self, gate: str, shots: int) -> Step:
        scan = RoughAmplitude(self.qubits, gate, self.gates)
        may_be_detuned = self.settings.measure_frequency and self.frequency is None
        return Step(f"{gate} rough amplitude", scan, shots, may_be_detuned=may_be_detuned)

    def _rough(self, gate: str, shots: int) -> Steps[float]:
        """Only a scan can tell a start that is far off: a full turn too looks like no error.

        Returns the amplitude of the first maximum, in Hz.
        """
        for _ in range(MOST_MOVES):
            step = self._rough_step(gate, shots)
            found = find((yield step), "optimum")
            if found.quality != "good" and not found.outside:
                raise BadFit(f"{step.name}: {found.reason}")
            nominal = self.gates.pulse(gate)._parameter("amplitude")
            gain = min(found.value.nominal_value / nominal, 2.5)
            room = headroom(self.gates.pulse(gate), self.gates, self.full_scale)
            if gain > room and not (found.outside and room > 1.5):
                raise BadFit(
                    f"{step.name}: the gate needs {gain / room:.0%} of full scale or more; "
                    "check the frequency, or lengthen the gate"
                )
            gain = min(gain, room)
            if abs(gain - 1) > 0.1:
                self._set(gate, "amplitude", gain * nominal)
            if 0.6 < gain < 1.4:
                return found.value.nominal_value
        raise BadFit(
            f"{gate} rough amplitude: no first maximum found; check the frequency and full_scale"
        )

    def _find_qubit(self, shots: int) -> Steps[float]:
        """Find SX's amplitude and, if asked to, the frequency. Returns the amplitude in Hz.

        A Rabi scan needs the frequency roughly, and a Ramsey experiment needs an SX that reaches
        somewhere between the poles. The second is the weaker demand, so Ramsey is tried even if the
        scan fails. Both are then repeated on resonance.
        """
        if not self.settings.measure_frequency:
            return (yield from self._rough("sx", shots))
        start = self.gates
        try:
            amplitude = yield from self._rough("sx", shots)
        except BadFit as failed_scan:
            self.gates = start
            try:
                yield from self._follow_frequency()
            except BadFit:
                raise failed_scan from None
        else:
            yield from self._follow_frequency()
            offset = self.gates.frame_frequency - start.frame_frequency
            if abs(offset) * start.sx.duration < _HARMLESS_TURNS:
                return amplitude
        self.gates = start.replace(frame_frequency=self.gates.frame_frequency)
        amplitude = yield from self._rough("sx", shots)
        yield from self._follow_frequency()
        return amplitude

    def _ramsey_step(self, name: str = "frequency") -> Step:
        longest = min(self._t2 or _LONGEST_DELAY, _LONGEST_DELAY)
        ramsey = SignedRamsey(self.qubits, self.gates, longest_delay=longest)
        return Step(name, ramsey, min(self.settings.shots, RANDOM_SEQUENCE_SHOTS))

    def _ramsey(self, name: str = "frequency") -> Steps[UFloat]:
        found = find((yield self._ramsey_step(name)), "frequency")
        self._ramsey_contrast = found.contrast
        self._ramsey_time = self.shots
        if found.quality != "good":
            raise BadFit(f"{name}: {found.reason}")
        return found.value

    def _follow_frequency(self) -> Steps[None]:
        self.frequency = yield from self._ramsey()
        self.gates = self.gates.replace(frame_frequency=self.frequency.nominal_value)

    def _check_step(self) -> Step:
        check = ErrorCheck(self.qubits, self.gates, self.settings.longest_sequence, self._seed())
        shots = min(self.settings.shots, RANDOM_SEQUENCE_SHOTS)
        return Step(CLOSING_STEP, check, shots, self._can_fix_phase)

    def _check(self) -> Steps[Verdict]:
        self.verdict = Verdict.of((yield self._check_step()))
        return self.verdict

    def _adopt(self, gates: GateSet, step: str) -> None:
        room = least_headroom(gates, self.full_scale)
        if room < 1:
            raise BadFit(f"{step}: the gates need {1 / room:.0%} of full scale; lengthen them")
        self.gates = gates

    def _set(self, gate: str, parameter: str, value: float) -> None:
        pulse = self.gates.pulse(gate)._with_parameter(parameter, value)
        self.gates = self.gates.replace(**{gate: pulse})
