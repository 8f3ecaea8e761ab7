"""The paper's calibration protocols, which scan one parameter at a time.

`calibrate` uses this protocol unless it learns the drive line. For each gate, a Rabi scan finds the
rough amplitude. Pseudo-identity scans then tune the amplitude and the method's phase parameter in
turn, with sequences that grow as the estimates settle. `driver` runs the steps.
"""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.calibration.findings import Findings
from qiskit_lowfreq.calibration.protocol import BadFit, CalibrationStep, Hardware, Steps
from qiskit_lowfreq.calibration.qubit_protocol import MOST_MOVES, QubitProtocol
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.parameters import headroom, one_radian
from qiskit_lowfreq.experiments.pseudo_identity import AmplitudeError, PhaseError
from qiskit_lowfreq.experiments.randomized.error_check import Verdict
from qiskit_lowfreq.experiments.randomized.orbit import Orbit
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse

PHASE_PARAMETERS = {
    "amplitude": None,
    "quadrature": "quadrature",
    "chirp": "chirp",
    "full": "quadrature",
    "phase_resolved": "quadrature",
}
_GROWTH = 4  # The factor by which the longest sequence grows from one round to the next.
_MOST_ROUNDS = 12
_FIRST_LENGTH = 4
# A round's largest correction is measured in radians, summed over its longest sequence. Below the
# first of these limits the sequences may grow. Below the second, at full length, tuning ends.
_MAY_GROW = 1.5
_SETTLED = 0.3
_LARGEST_MOVE = 0.7  # A scan's linear fit is extrapolated by at most this, in radians per gate.


class ScanProtocol(QubitProtocol):
    """Finds each gate's rough amplitude, and then scans its amplitude and its phase in turn."""

    def __init__(self, settings: Settings, hardware: Hardware) -> None:
        super().__init__(settings, hardware)
        self.method = settings.method
        kind = PhaseResolvedPulse if self.method == "phase_resolved" else Pulse
        if self.method != "amplitude":  # Every kind of pulse has an amplitude.
            for name, pulse in self.gates.pulses.items():
                checks.instance(f"for method {self.method!r}, start.{name}", pulse, kind)
        self._shots = settings.shots

    def steps(self) -> Steps[list[Findings]]:
        """Yield each experiment in turn. SX comes first, since it reads out every sequence."""
        self._restrict()
        yield from self._find_qubit(self.settings.shots)
        self._restrict()  # The prescribed quadrature follows the measured frequency.
        yield from self._refine("sx")
        if self.gates.x is not None:
            yield from self._rough("x", self.settings.shots)
            yield from self._refine("x")
        verdict = yield from self._check()
        if self.method == "full" and verdict.has_room:
            (data,) = yield self._orbit_step()
            tuned = find(data, "gates")
            if tuned.quality == "good":
                self.gates = tuned.value
            verdict = yield from self._check()
        return self._findings(verdict)

    def _findings(self, verdict: Verdict) -> list[Findings]:
        """Return the closing benchmark's result, with a remedy if it shows a problem."""
        problem = f'{verdict.problem}; try longer gates, or method="auto"{self.advice}'
        return [Findings(verdict.total, verdict.limit, (problem,) if verdict.problem else ())]

    def usual_steps(self) -> list[CalibrationStep]:
        """Return the steps of a run in which nothing has to be repeated, for a preview."""
        longest = self.settings.longest_sequence
        rounds = math.ceil(math.log(longest / _FIRST_LENGTH, _GROWTH))
        lengths = [min(_FIRST_LENGTH * _GROWTH**k, longest) for k in range(rounds + 1)]
        phase = PHASE_PARAMETERS[self.method]
        parameters = ["amplitude", phase] if phase else ["amplitude"]
        scans = [(parameter, length) for length in lengths for parameter in parameters]
        scans += [("amplitude", longest)] * bool(phase)
        steps = [self._ramsey_step()] * self.settings.measure_frequency
        for gate in self.gates.pulses:
            steps.append(self._rough_step(gate, self.settings.shots))
            steps += [self._scan_step(gate, parameter, length) for parameter, length in scans]
        if self.method == "full":
            steps += [self._check_step([self.gates]), self._orbit_step()]
        return [*steps, self._check_step([self.gates])]

    def _orbit_step(self) -> CalibrationStep:
        settings = self.settings
        orbit = Orbit(self.qubits, self.gates, budget=settings.budget, seed=settings.sequence_seed)
        return CalibrationStep("ORBIT", [orbit], settings.shots)

    def _restrict(self) -> None:
        pulses = {name: self._restricted(pulse) for name, pulse in self.gates.pulses.items()}
        self.gates = self.gates.replace(**pulses)

    def _restricted(self, pulse: AnyPulse) -> AnyPulse:
        """Return the pulse with the values that the method prescribes for its untuned parameters.

        Corrections that were fitted together with a shape, a taper or a predistortion are kept,
        since no scan could find them again.
        """
        if pulse._follows_phase or pulse.shape:
            return pulse
        pulse = cast(Pulse, pulse)
        corrected = pulse.quadrature or pulse.detuning or pulse.chirp
        if corrected and (pulse.taper or self.gates.predistortion is not None):
            return pulse
        quadrature = 0.0
        chirp = 0.0
        if self.method == "chirp":
            quadrature = 1 / (8 * math.pi * self.gates.frame_frequency)
            chirp = 0.0 if pulse.detuning else pulse.chirp
        elif self.method != "amplitude" and not (pulse.detuning or pulse.chirp):
            quadrature = pulse.quadrature
        return pulse.replace(quadrature=quadrature, detuning=0.0, chirp=chirp)

    def _refine(self, gate: str) -> Steps[None]:
        """Alternate amplitude and phase, with longer sequences as the estimates settle."""
        phase = PHASE_PARAMETERS[self.method]
        length = _FIRST_LENGTH
        longest = self.settings.longest_sequence
        for _ in range(_MOST_ROUNDS):
            moves = []
            for parameter in filter(None, ["amplitude", phase]):
                move, usable = yield from self._tune(gate, parameter, length)
                moves.append(move)
                if usable < length / 2:
                    longest = max(usable, 4)
            # Each parameter shifts the other's zero, so go on only once both have nearly settled.
            if max(moves) * length < _MAY_GROW:
                if length >= longest and max(moves) * length < _SETTLED:
                    break
                length *= _GROWTH
            length = min(length, longest)
        else:
            raise BadFit(f"{gate}: amplitude and {phase} do not settle in {_MOST_ROUNDS} rounds")
        if phase:
            yield from self._tune(gate, "amplitude", length)

    def _tune(self, gate: str, parameter: str, length: int) -> Steps[tuple[float, int]]:
        """Scan one parameter with up to `length` gates, and set it to the zero of the error.

        If the zero lies far outside the scan, the scan is moved towards it and repeated.

        Returns:
            The size of the correction in radians per gate, and the number of gates in the longest
            sequence that gave a usable signal.
        """
        first = self.gates.pulse(gate)._parameter(parameter)
        radian = one_radian(self.gates.pulse(gate), parameter, GATE_ANGLES[gate])
        for _ in range(MOST_MOVES):
            centre = self.gates.pulse(gate)._parameter(parameter)
            step = self._scan_step(gate, parameter, length)
            (data,) = yield step
            found = find(data, "optimum")
            if found.quality != "good" and not found.outside:
                break
            farthest = _LARGEST_MOVE * radian
            move = np.clip(found.value.nominal_value - centre, -farthest, farthest)
            self._set(gate, parameter, centre + float(move))
            if not found.outside:
                usable = found.usable_repetitions * _gates_in_a_repetition(gate, parameter)
                return abs(centre + move - first) / radian, int(usable)
        raise BadFit(f"{step.name}: {found.reason}")

    def _scan_step(self, gate: str, parameter: str, length: int) -> CalibrationStep:
        pulse = self.gates.pulse(gate)
        kind = AmplitudeError if parameter == "amplitude" else PhaseError
        radians = min(0.5 / length, 0.1) * (1 if kind is AmplitudeError else 2)
        half = radians * one_radian(pulse, parameter, GATE_ANGLES[gate])
        values = self._scan(gate, parameter, pulse._parameter(parameter), half)
        counts = repetitions(gate, parameter, length)
        experiment = kind(self.qubits, gate, self.gates, counts, parameter, values)
        return CalibrationStep(f"{gate} {parameter}, {length} gates", [experiment], self._shots)

    def _scan(self, gate: str, parameter: str, centre: float, half: float) -> list[float]:
        """Return three values within `half` of `centre`, or closer where the pulse would clip."""
        pulse = getattr(self.gates, gate)

        def fits(value: float) -> bool:
            candidate = pulse._with_parameter(parameter, value)
            return headroom(candidate, self.gates, self.full_scale) >= 1

        if not fits(centre):
            raise BadFit(f"{gate} {parameter}: the gate needs more than full scale; lengthen it")
        ends = []
        for reach in (-half, half):
            while not fits(centre + reach):
                reach /= 2
            ends.append(centre + reach)
        return [ends[0], (ends[0] + ends[1]) / 2, ends[1]]


def repetitions(gate: str, parameter: str, length: int) -> list[int]:
    """Return numbers of pseudo-identities that double, up to `length` gates."""
    most = length // _gates_in_a_repetition(gate, parameter)
    return sorted({max(1, most // 2**k) for k in range(length.bit_length())})


def _gates_in_a_repetition(gate: str, parameter: str) -> int:
    return 4 if (gate, parameter) == ("sx", "amplitude") else 2
