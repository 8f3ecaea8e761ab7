"""The recalibration of gates that the paper's scans have tuned on an earlier day.

A drift of the gain is undone exactly by scaling the signal, and one of the frequency by moving the
frame. So nothing has to be scanned: one pseudo-identity measures each pulse's over-rotation, and
another looks whether its phase error is still zero. Only if it is not, `ScanProtocol`'s scans run.
A gain that has changed by more than a drift is first found by a Rabi scan.
"""

from __future__ import annotations

import math
from typing import Any

from uncertainties import UFloat

from qiskit_lowfreq.calibration.findings import Findings
from qiskit_lowfreq.calibration.protocol import BadFit, CalibrationStep, Steps
from qiskit_lowfreq.calibration.qubit_protocol import MOST_MOVES
from qiskit_lowfreq.calibration.scan_protocol import PHASE_PARAMETERS, ScanProtocol, repetitions
from qiskit_lowfreq.calibration.settings import CHANGED_LINE_SHOTS
from qiskit_lowfreq.experiments.pseudo_identity import AmplitudeError, PhaseError
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES

# These three are in radians per gate. The angle is proportional to the gain to about a tenth, so a
# correction of the first size leaves an error below 1e-7.
_LAST_CORRECTION = 5e-3
_HARMLESS_TILT = 4e-4  # It costs an X 1e-7.
_LARGEST_DRIFT_TILT = 1e-2  # It costs an X 7e-5.
_SCANNED_TURN = 0.5  # A phase scan holds its zero if the tilts of its gates add up to this.
_LARGEST_GAIN_DRIFT = 0.15
_LEAST_RAMSEY_SHARE = 0.5  # Of the full contrast. An SX that turns by t gives sin(t)^2 of it.
_SIGNIFICANT = 3  # Standard deviations.


class RescanProtocol(ScanProtocol):
    """Follows the frequency, trims each pulse's gain, and tunes its phase only if that is off."""

    def steps(self) -> Steps[list[Findings]]:
        """Yield each experiment in turn. SX comes first, since it reads out every sequence."""
        # The pulses share one gain, so what SX shows of it brings X close too.
        pulses = list(self.gates.pulses)
        try:
            yield from self._follow_frequency()
            yield from self._trim("sx", pulses, is_near=False)
        except BadFit:
            yield from self._find_gain()
            yield from self._trim("sx", pulses)
        yield from self._follow_phase("sx")
        if self.gates.x is not None:
            yield from self._trim("x", ["x"])
            yield from self._follow_phase("x")
        return self._findings((yield from self._check()))

    def _find_gain(self) -> Steps[None]:
        """Scale the earlier pulses by what a Rabi scan finds, at today's frequency."""
        start = self.settings.start
        self.gates = self.gates.replace(**start.pulses)
        amplitude = yield from self._find_qubit(self._shots)
        factor = amplitude / start.sx._parameter("amplitude")
        pulses = {name: pulse._scaled(factor) for name, pulse in start.pulses.items()}
        self._adopt(self.gates.replace(**pulses), "gain")
        if abs(1 / factor - 1) > _LARGEST_GAIN_DRIFT:
            self.note(f"the gain is {1 / factor:.2g} times what it was, and was found again")

    def _trim(self, gate: str, scaled_gates: list[str], is_near: bool = True) -> Steps[None]:
        """Scale these pulses until one gate has the right angle.

        Repeated gates cannot tell an SX from any other multiple of pi / 2. So unless the angle is
        known to be near, this raises `BadFit` at any sign that the gain has more than drifted.
        """
        angle = GATE_ANGLES[gate]
        for _ in range(MOST_MOVES):
            found = yield from self._signed_error(gate, "amplitude")
            excess = found.value
            has_jumped = abs(excess.nominal_value) > _LARGEST_GAIN_DRIFT * angle
            was_faint = self._ramsey_contrast < _LEAST_RAMSEY_SHARE * found.contrast
            if not is_near and (has_jumped or was_faint):
                raise BadFit(f"{gate} amplitude: the gain has changed by more than a drift")
            factor = angle / (angle + excess.nominal_value)
            pulses = {name: self.gates.pulse(name)._scaled(factor) for name in scaled_gates}
            self._adopt(self.gates.replace(**pulses), f"{gate} amplitude")
            if not _exceeds(excess, _LAST_CORRECTION):
                return
        raise BadFit(f"{gate} amplitude: it does not settle in {MOST_MOVES} rounds")

    def _follow_phase(self, gate: str) -> Steps[None]:
        """Tune the method's phase parameter again, if the gate's axis has tilted."""
        parameter = PHASE_PARAMETERS[self.method]
        # ORBIT has balanced a detuning against the quadrature, and its optimum may be tilted.
        is_from_orbit = self.method == "full" and self.gates.pulse(gate)._parameter("detuning")
        if parameter is None or is_from_orbit:
            return
        tilt = (yield from self._signed_error(gate, "phase")).value
        if _exceeds(tilt, _LARGEST_DRIFT_TILT):
            self.note(
                f"the axis of {gate} has tilted by {tilt.nominal_value:.2g} rad, so the line has "
                f"changed since the last calibration, and its {parameter} was found again"
            )
            self._shots = CHANGED_LINE_SHOTS * self.settings.shots
            yield from self._refine(gate)
        elif _exceeds(tilt, _HARMLESS_TILT):
            length = math.floor(_SCANNED_TURN / abs(tilt.nominal_value))
            yield from self._tune(gate, parameter, min(length, self.settings.longest_sequence))
            yield from self._trim(gate, [gate])

    def _signed_error(self, gate: str, kind: str) -> Steps[Any]:
        """Measure the over-rotation ("amplitude") or the tilt ("phase").

        Returns the analysis result, whose `value` is in radians per gate.
        """
        experiment = AmplitudeError if kind == "amplitude" else PhaseError
        length = self.settings.longest_sequence
        while True:
            name = f"{gate} {kind} error, {length} gates"
            unscanned = experiment(self.qubits, gate, self.gates, repetitions(gate, kind, length))
            (data,) = yield CalibrationStep(name, [unscanned], self._shots)
            found = find(data, "signed_error")
            if found.quality == "good":
                return found
            length //= 8  # The long sequences of a poor gate fade.
            if length < 4:
                raise BadFit(f"{name}: {found.reason}")


def _exceeds(value: UFloat, limit: float) -> bool:
    """Whether a measured value is larger in size than both a limit and its own noise."""
    return abs(value.nominal_value) > max(limit, _SIGNIFICANT * value.std_dev)
