"""The recalibration of gates that the paper's scans have tuned on an earlier day.

A drift of the gain is undone exactly by scaling the signal, and one of the frequency by moving the
frame. So nothing has to be scanned: one pseudo-identity measures each pulse's over-rotation, and
another looks whether its phase error is still zero. Only if it is not, `ScanProtocol`'s scans run.
"""

from __future__ import annotations

import math

from uncertainties import UFloat

from qiskit_lowfreq.calibration.protocol import MOST_MOVES, BadFit, Step, Steps
from qiskit_lowfreq.calibration.scan_protocol import PHASE_PARAMETERS, ScanProtocol, repetitions
from qiskit_lowfreq.calibration.settings import CHANGED_LINE_SHOTS
from qiskit_lowfreq.experiments.pseudo_identity import AmplitudeError, PhaseError
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES
from qiskit_lowfreq.pulses.phase_resolved import scaled
from qiskit_lowfreq.pulses.pulse import Pulse

# These three are in radians per gate. The angle is proportional to the gain to about a tenth, so a
# correction of the first size leaves an error below 1e-7.
_LAST_CORRECTION = 5e-3
_HARMLESS_TILT = 4e-4  # It costs an X 1e-7.
_LARGEST_DRIFT_TILT = 1e-2  # It costs an X 7e-5.
_SCANNED_TURN = 0.5  # A phase scan holds its zero if the tilts of its gates add up to this.
_SIGNIFICANT = 3  # Standard deviations.


class RescanProtocol(ScanProtocol):
    """Follows the frequency, trims each pulse's gain, and tunes its phase only if that is off."""

    def steps(self) -> Steps[None]:
        """Yield each experiment in turn. SX comes first, since it reads out every sequence."""
        yield from self._follow_frequency()
        for gate in reversed(self.gates.pulses):
            # The pulses share one gain, so what SX shows of it brings X close too.
            yield from self._trim(gate, list(self.gates.pulses) if gate == "sx" else [gate])
            yield from self._follow_phase(gate)
        self._judge((yield from self._check()))

    def _trim(self, gate: str, scaled_gates: list[str]) -> Steps[None]:
        """Scale these pulses until one gate has the right angle."""
        angle = GATE_ANGLES[gate]
        for _ in range(MOST_MOVES):
            excess = yield from self._signed_error(gate, "amplitude")
            factor = angle / (angle + excess.nominal_value)
            pulses = {name: scaled(self.gates.pulse(name), factor) for name in scaled_gates}
            self._adopt(self.gates.replace(**pulses), f"{gate} amplitude")
            if not _exceeds(excess, _LAST_CORRECTION):
                return
        raise BadFit(f"{gate} amplitude: it does not settle in {MOST_MOVES} rounds")

    def _follow_phase(self, gate: str) -> Steps[None]:
        """Tune the method's phase parameter again, if the gate's axis has tilted."""
        parameter = PHASE_PARAMETERS[self.method]
        pulse = self.gates.pulse(gate)
        # ORBIT has balanced these against the quadrature, and its optimum need not be untilted.
        is_from_orbit = self.method == "full" and isinstance(pulse, Pulse) and pulse.detuning != 0
        if parameter is None or is_from_orbit:
            return
        tilt = yield from self._signed_error(gate, "phase")
        if _exceeds(tilt, _LARGEST_DRIFT_TILT):
            self.notes.append(
                f"the axis of {gate} has tilted by {tilt.nominal_value:.2g} rad, so the line has "
                f"changed since the last calibration, and its {parameter} was found again"
            )
            self._shots = CHANGED_LINE_SHOTS * self.settings.shots
            yield from self._refine(gate)
        elif _exceeds(tilt, _HARMLESS_TILT):
            length = math.floor(_SCANNED_TURN / abs(tilt.nominal_value))
            yield from self._tune(gate, parameter, min(length, self.settings.longest_sequence))
            yield from self._trim(gate, [gate])

    def _signed_error(self, gate: str, kind: str) -> Steps[UFloat]:
        """Measure the over-rotation ("amplitude") or the tilt ("phase"), in radians per gate."""
        experiment = AmplitudeError if kind == "amplitude" else PhaseError
        length = self.settings.longest_sequence
        while True:
            name = f"{gate} {kind} error, {length} gates"
            unscanned = experiment(self.qubits, gate, self.gates, repetitions(gate, kind, length))
            found = find((yield Step(name, unscanned, self._shots)), "signed_error")
            if found.quality == "good":
                return found.value
            length //= 8  # The long sequences of a poor gate fade.
            if length < 4:
                raise BadFit(f"{name}: {found.reason}")


def _exceeds(value: UFloat, limit: float) -> bool:
    """Whether a measured value is larger in size than both a limit and its own noise."""
    return abs(value.nominal_value) > max(limit, _SIGNIFICANT * value.std_dev)
