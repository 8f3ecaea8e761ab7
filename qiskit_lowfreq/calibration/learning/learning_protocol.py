"""The calibration that learns the line, and designs the gates for it."""

from __future__ import annotations

import math

from qiskit.providers import BackendV2
from uncertainties import UFloat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.calibration.learning import polishing
from qiskit_lowfreq.calibration.protocol import (
    RANDOM_SEQUENCE_SHOTS,
    BadFit,
    Protocol,
    Step,
    Steps,
)
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.design.gates import checked_duration, design_gates
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import design_model
from qiskit_lowfreq.experiments.learning.line_scan import LineScan
from qiskit_lowfreq.experiments.parameters import get_parameter, headroom, scaled
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet

_FITTED = {
    "amplitude": ["amplitude"],
    "quadrature": ["amplitude", "quadrature"],
    "chirp": ["amplitude", "chirp"],
    "full": ["amplitude", "quadrature", "detuning", "chirp"],
}
_GROWTH = 3.5  # At most, so that each fit predicts the next sequences to well within a turn.
_GOOD_ERROR = 1e-5
_HARMLESS_DRIFT = 1e-7  # As an error a pulse.
_FARTHEST_MODEL = 1.5  # The ratio of its frequency to the qubit's, either way.


class LearningProtocol(Protocol):
    """Gain, frequency, ever longer `LineScan`s with ever better gates, and then the checks."""

    def __init__(self, settings: Settings, backend: BackendV2) -> None:
        super().__init__(settings, backend)
        start = settings.start
        frame = settings.frame_frequency
        duration = checked_duration(Qubit.two_level(frame), start.sx.duration)
        if start.x is not None and start.x.duration != duration:
            raise ValueError(
                f"start must have one duration to learn the line, got {start.x.duration:g} s for "
                f"x and {duration:g} s for sx"
            )
        if settings.model is not None:
            bounds = frame / _FARTHEST_MODEL, frame * _FARTHEST_MODEL
            checks.between("model.frequency (the qubit's)", settings.model.frequency, *bounds)
        plain = GateSet.rwa(frame, duration, envelope=start.sx.envelope)
        self._plain = plain.replace(x=None) if start.x is None else plain
        self._shots = min(settings.shots, RANDOM_SEQUENCE_SHOTS)
        self.gates = self._plain

    def steps(self) -> Steps[None]:
        """See `Protocol`."""
        optimum = yield from self._rough("sx", self._shots)
        if self.settings.measure_frequency:
            yield from self._follow_frequency()
        gain = get_parameter(self._plain.sx, "amplitude") / optimum
        self._adopt(_over_gain(self._plain, gain), "gain")

        designed = None
        for length in self._lengths():
            step = self._scan_step(f"line, {length} pulses", length, gain)
            found = find((yield step), "line")
            fit = self.line_fit = found.value
            designed = designed or self._design(fit)
            self._adopt(self._through(fit, designed), step.name)
            if found.quality != "good":
                self.problems.append(found.reason)
                break
        else:
            yield from self._check_on_fresh_sequences(fit)

        if self.frequency is not None:
            self._judge_drift((yield from self._ramsey("frequency again")) - self.frequency)
        yield from self._check()

    def usual_steps(self) -> list[Step]:
        """See `Protocol`."""
        lengths = [*self._lengths(), self.settings.longest_sequence]
        scans = [self._scan_step(f"line, {length} pulses", length) for length in lengths]
        ramseys = [self._ramsey_step()] * (2 * self.settings.measure_frequency)
        return [self._rough_step("sx", self._shots), *ramseys, *scans, self._check_step()]

    def _lengths(self) -> list[int]:
        """Two pulses that are still uncorrected, and then from four designed ones up."""
        longest = self.settings.longest_sequence
        rounds = math.ceil(math.log(longest / 4, _GROWTH))
        return [2, *(round(4 * (longest / 4) ** (k / max(rounds, 1))) for k in range(rounds + 1))]

    def _scan_step(self, name: str, length: int, gain: float = 1.0) -> Step:
        scan = LineScan(
            self.qubits,
            self.gates,
            length,
            seed=self._seed(),
            earlier=self.line_fit,
            model=self.settings.model,
            gain=gain,
            reach=self.settings.reach,
        )
        return Step(name, scan, self._shots, fixed_phase=True)

    def _design(self, fit: LineFit) -> GateSet:
        """The gates for a perfect line."""
        frame = self.gates.frame_frequency
        duration = self._plain.sx.duration
        # Below the Nyquist frequency, with room for a detuning of one turn over the pulse.
        bandwidth = max(self.grid.rate / 2 - frame - 1 / duration, 1 / duration)
        return design_gates(
            design_model(self.settings.model, frame, fit.drive),
            duration,
            self.settings.method,
            envelope=self._plain.sx.envelope,
            max_bandwidth=bandwidth if self.settings.method == "shaped" else None,
            x_as_two_sx=self._plain.x is None,
        )

    def _through(self, fit: LineFit, designed: GateSet) -> GateSet:
        """The designed gates, made good through the line as it is now known."""
        gates = _over_gain(designed, fit.gain).replace(frame_frequency=self.gates.frame_frequency)
        if self.settings.method in _FITTED:
            parameters = _FITTED[self.settings.method]
            return polishing.with_fitted_parameters(fit, gates, self.grid, parameters)
        return polishing.with_predistortion(fit, gates, self.grid)

    def _adopt(self, gates: GateSet, step: str) -> None:
        gates = gates.replace(frame_frequency=self.gates.frame_frequency)
        room = min(headroom(pulse, gates, self.full_scale) for pulse in gates.pulses.values())
        if room < 1:
            raise BadFit(f"{step}: the gates need {1 / room:.0%} of full scale; lengthen them")
        self.gates = gates

    def _check_on_fresh_sequences(self, fit: LineFit) -> Steps[None]:
        """The gates do not change after this, so its figure is one that they were not fitted on."""
        data = yield self._scan_step("fresh sequences", self.settings.longest_sequence)
        found = find(data, "line")
        if found.quality != "good":
            self.problems.append(found.reason)
            return
        self.line_fit = found.value
        measured = self.coherent_error = find(data, "coherent_error").value
        # The paper's methods have an error of their own, which the closing check judges.
        own = polishing.model_error(fit, self.gates, self.grid)
        allowed = _GOOD_ERROR + (3 * own if self.settings.method in _FITTED else 0.0)
        if measured.nominal_value - measured.std_dev > allowed:
            self.problems.append(
                f"the coherent error a pulse is {measured:.1ueS}, where the learnt model gives "
                f"{own:.1e}; try more shots or longer gates"
            )

    def _judge_drift(self, drift: UFloat) -> None:
        error = (2 * math.pi * drift.nominal_value * self.gates.sx.duration) ** 2 / 6
        if abs(drift.nominal_value) > 4 * drift.std_dev and error > _HARMLESS_DRIFT:
            self.problems.append(f"the qubit drifted by {drift / 1e3:.1uS} kHz during the run")


def _over_gain(gates: GateSet, gain: float) -> GateSet:
    return gates.replace(**{name: scaled(pulse, 1 / gain) for name, pulse in gates.pulses.items()})
