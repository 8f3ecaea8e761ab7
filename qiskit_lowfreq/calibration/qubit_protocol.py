"""The steps that all protocols for one qubit's own gates share: Rabi scans and Ramsey."""

from __future__ import annotations

from abc import abstractmethod

from uncertainties import UFloat

from qiskit_lowfreq.calibration.findings import Progress
from qiskit_lowfreq.calibration.protocol import BadFit, CalibrationStep, Hardware, Protocol, Steps
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.base import known_property
from qiskit_lowfreq.experiments.parameters import headroom, least_headroom
from qiskit_lowfreq.experiments.ramsey import SignedRamsey
from qiskit_lowfreq.experiments.randomized.error_check import Verdict
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitude
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.target_data import full_scale_of

MOST_MOVES = 5  # How often a scan is moved towards an optimum that lies outside it.
_LONGEST_DELAY = 15e-6
# A Rabi scan holds if the frequency was off by less than this many turns in one pulse.
_HARMLESS_TURNS = 0.15


class QubitProtocol(Protocol):
    """A `Protocol` whose tuple holds one qubit.

    Attributes:
        settings: That qubit's settings.
        gates: The gates as they are tuned so far.
        frequency: The measured frequency in Hz, or None until it is measured.
    """

    def __init__(self, settings: Settings, hardware: Hardware) -> None:
        super().__init__([settings], hardware)
        self.settings = settings
        self.full_scale = full_scale_of(hardware.target, settings.qubit)
        # The start's family and cancellation would keep the errors that are tuned out of X and SX.
        self.gates = settings.start.replace(
            frame_frequency=settings.frame_frequency, rx=None, cancellation=None
        )
        self.frequency: UFloat | None = None
        self._ramsey_time = 0  # The value of `shots` after the latest Ramsey experiment.
        self._ramsey_contrast = 0.0  # The contrast of the latest Ramsey fringe.

    @abstractmethod
    def usual_steps(self) -> list[CalibrationStep]:
        """Return what `steps` yields if nothing has to be repeated, for a preview."""

    def progress(self) -> list[Progress]:
        """Return the gates so far, and the frequency if it was measured."""
        return [Progress(self.gates, self.frequency)]

    def explain(self, error: BadFit) -> str:
        """Return the message with the qubit before it, and any advice after it."""
        return f"qubit {self.settings.qubit}, {error}{self.advice}"

    @property
    def advice(self) -> str:
        """What to add to the message of a failure: a wrong frequency can cause any of them."""
        if self.settings.measure_frequency:
            return ""
        return ". If the frequency may be off, pass measure_frequency=True"

    def _rough_step(self, gate: str, shots: int) -> CalibrationStep:
        scan = RoughAmplitude(self.qubits, gate, self.gates)
        may_be_detuned = self.settings.measure_frequency and self.frequency is None
        return CalibrationStep(
            f"{gate} rough amplitude", [scan], shots, may_be_detuned=may_be_detuned
        )

    def _rough(self, gate: str, shots: int) -> Steps[float]:
        """Find a gate's amplitude roughly by a Rabi scan, and return its first maximum in Hz.

        This must come first: repeated gates cannot tell an angle from that angle plus 2 pi.
        """
        for _ in range(MOST_MOVES):
            step = self._rough_step(gate, shots)
            (data,) = yield step
            found = find(data, "optimum")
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

    def _ramsey_step(self, name: str = "frequency") -> CalibrationStep:
        t2 = known_property(self.hardware.target, self.settings.qubit, "t2")
        longest = min(t2 or _LONGEST_DELAY, _LONGEST_DELAY)
        ramsey = SignedRamsey(self.qubits, self.gates, longest_delay=longest)
        return CalibrationStep(name, [ramsey], self.settings.sequence_shots)

    def _ramsey(self, name: str = "frequency") -> Steps[UFloat]:
        """Measure the qubit's frequency, and return it in Hz."""
        (data,) = yield self._ramsey_step(name)
        found = find(data, "frequency")
        self._ramsey_contrast = found.contrast
        self._ramsey_time = self.shots
        if found.quality != "good":
            raise BadFit(f"{name}: {found.reason}")
        return found.value

    def _follow_frequency(self) -> Steps[None]:
        self.frequency = yield from self._ramsey()
        self.gates = self.gates.replace(frame_frequency=self.frequency.nominal_value)

    def _check(self) -> Steps[Verdict]:
        """Benchmark the present gates, and return their error beside the coherence limit."""
        (data,) = yield self._check_step([self.gates])
        return Verdict.of(data)

    def _adopt(self, gates: GateSet, step: str) -> None:
        """Go on with these gates, or raise `BadFit` in the name of a step if they would clip."""
        room = least_headroom(gates, self.full_scale)
        if room < 1:
            raise BadFit(f"{step}: the gates need {1 / room:.0%} of full scale; lengthen them")
        self.gates = gates

    def _set(self, gate: str, parameter: str, value: float) -> None:
        pulse = self.gates.pulse(gate)._with_parameter(parameter, value)
        self.gates = self.gates.replace(**{gate: pulse})
