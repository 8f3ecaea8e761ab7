"""The paper's calibration protocols, as generators.

A protocol yields an experiment, is sent its analysed data, and in the end returns the gates. So
one driver can run the protocols of several qubits side by side.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from qiskit_experiments.framework import BaseExperiment, ExperimentData

from qiskit_lowfreq import _checks
from qiskit_lowfreq.experiments.orbit import Orbit
from qiskit_lowfreq.experiments.parameters import (
    get_parameter,
    headroom,
    one_radian,
    with_parameter,
)
from qiskit_lowfreq.experiments.pseudo_identity import AmplitudeError, PhaseError
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitude
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import PhaseResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse

T = TypeVar("T")
Steps = Generator[tuple[str, BaseExperiment], ExperimentData, T]

_PHASE_PARAMETERS = {
    "amplitude": None,
    "quadrature": "quadrature",
    "chirp": "chirp",
    "full": "quadrature",
    "phase_resolved": "quadrature",
}
_GROWTH = 4  # Of the longest sequence from one round to the next.
_MOST_ROUNDS = 12
_MOST_MOVES = 5


class BadFit(Exception):
    """A step's analysis is not to be trusted. The message says why."""


@dataclass
class Protocol:
    """One qubit's calibration. `gates` is its working copy."""

    qubit: int
    gates: GateSet
    longest_sequence: int
    method: str
    budget: int
    seed: int | None
    full_scale: float

    def __post_init__(self) -> None:
        kind = PhaseResolvedPulse if self.method == "phase_resolved" else Pulse
        for name in self.gates.pulses:
            _checks.instance(
                f"for method {self.method!r}, start.{name}", getattr(self.gates, name), kind
            )
            self.gates = self.gates.replace(**{name: self._restricted(getattr(self.gates, name))})

    def steps(self) -> Steps[GateSet]:
        """All experiments in turn. SX comes first, since it reads out every sequence."""
        for gate in reversed(self.gates.pulses):
            yield from self._rough(gate)
            yield from self._refine(gate)
        if self.method == "full":
            orbit = Orbit([self.qubit], self.gates, budget=self.budget, seed=self.seed)
            tuned = find((yield "ORBIT", orbit), "gates")
            # Where the gates are already coherence-limited, ORBIT has nothing to find.
            if tuned.quality == "good":
                self.gates = tuned.value
        return self.gates

    def _restricted(self, pulse: Any) -> Any:
        """The pulse with the parameters that this protocol fixes."""
        if self.method == "phase_resolved":
            return pulse
        quadrature, chirp = 0.0, 0.0
        if self.method == "chirp":
            quadrature = 1 / (8 * math.pi * self.gates.frame_frequency)
            chirp = 0.0 if pulse.detuning else pulse.chirp
        elif self.method != "amplitude" and not (pulse.detuning or pulse.chirp):
            quadrature = pulse.quadrature
        return pulse.replace(quadrature=quadrature, detuning=0.0, chirp=chirp)

    def _rough(self, gate: str) -> Steps[None]:
        """Only a scan can tell a start that is far off: a full turn too looks like no error."""
        for _ in range(_MOST_MOVES):
            step = f"{gate} rough amplitude"
            found = find((yield step, RoughAmplitude([self.qubit], gate, self.gates)), "optimum")
            if found.quality != "good" and not found.outside:
                raise BadFit(f"{step}: {found.reason}")
            nominal = get_parameter(getattr(self.gates, gate), "amplitude")
            gain = min(found.value.nominal_value / nominal, 2.5)
            room = headroom(getattr(self.gates, gate), self.gates, self.full_scale)
            if gain > room and not (found.outside and room > 1.5):
                raise BadFit(
                    f"{step}: the gate needs {gain / room:.0%} of full scale or more; lengthen it"
                )
            gain = min(gain, room)
            if abs(gain - 1) > 0.1:
                self._set(gate, "amplitude", gain * nominal)
            if 0.6 < gain < 1.4:
                return
        raise BadFit(f"{gate} rough amplitude: no first maximum found")

    def _refine(self, gate: str) -> Steps[None]:
        """Alternate amplitude and phase, with longer sequences as the estimates settle."""
        phase = _PHASE_PARAMETERS[self.method]
        length, longest = 4, self.longest_sequence
        for _ in range(_MOST_ROUNDS):
            moves = []
            for parameter in filter(None, ["amplitude", phase]):
                move, usable = yield from self._tune(gate, parameter, length)
                moves.append(move)
                if usable < length / 2:
                    longest = max(usable, 4)
            # Each parameter shifts the other's zero, so go on only once both have nearly settled.
            if max(moves) * length < 1.5:
                if length >= longest and max(moves) * length < 0.3:
                    break
                length *= _GROWTH
            length = min(length, longest)
        else:
            raise BadFit(f"{gate}: amplitude and {phase} do not settle in {_MOST_ROUNDS} rounds")
        if phase:
            yield from self._tune(gate, "amplitude", length)

    def _tune(self, gate: str, parameter: str, length: int) -> Steps[tuple[float, int]]:
        """Scan one parameter with up to `length` gates, and move it to the zero.

        Returns the move in radians, and the longest sequence that gave a usable signal.
        """
        angle, step = GATE_ANGLES[gate], f"{gate} {parameter}, {length} gates"
        kind = AmplitudeError if parameter == "amplitude" else PhaseError
        unit = 4 if (kind, gate) == (AmplitudeError, "sx") else 2
        repetitions = sorted({max(1, length // unit // 2**k) for k in range(length.bit_length())})
        first = get_parameter(getattr(self.gates, gate), parameter)
        radian = one_radian(getattr(self.gates, gate), parameter, angle)
        half = radian * min(0.5 / length, 0.1) * (1 if kind is AmplitudeError else 2)
        for _ in range(_MOST_MOVES):
            centre = get_parameter(getattr(self.gates, gate), parameter)
            values = self._scan(gate, parameter, centre, half)
            experiment = kind([self.qubit], gate, self.gates, repetitions, parameter, values)
            found = find((yield step, experiment), "optimum")
            if found.quality != "good" and not found.outside:
                raise BadFit(f"{step}: {found.reason}")
            move = np.clip(found.value.nominal_value - centre, -0.7 * radian, 0.7 * radian)
            self._set(gate, parameter, centre + float(move))
            if not found.outside:
                usable = found.usable_repetitions * unit
                return abs(centre + move - first) / radian, int(usable)
        raise BadFit(f"{step}: {found.reason}")

    def _scan(self, gate: str, parameter: str, centre: float, half: float) -> list[float]:
        """Three values around `centre`, as widely spread as full scale allows."""
        pulse = getattr(self.gates, gate)

        def fits(value: float) -> bool:
            candidate = with_parameter(pulse, parameter, value)
            return headroom(candidate, self.gates, self.full_scale) >= 1

        if not fits(centre):
            raise BadFit(f"{gate} {parameter}: the gate needs more than full scale; lengthen it")
        ends = []
        for reach in (-half, half):
            while not fits(centre + reach):
                reach /= 2
            ends.append(centre + reach)
        return [ends[0], (ends[0] + ends[1]) / 2, ends[1]]

    def _set(self, gate: str, parameter: str, value: float) -> None:
        pulse = with_parameter(getattr(self.gates, gate), parameter, value)
        self.gates = self.gates.replace(**{gate: pulse})
