"""Makes the gates for what has been learnt: a design for the qubit, then a polish for the line."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from uncertainties import UFloat

from qiskit_lowfreq.calibration.learning import polishing
from qiskit_lowfreq.calibration.settings import AUTO, Settings
from qiskit_lowfreq.design.gates import fitted, fitted_family
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.rough_circuit import design_model, drive_of
from qiskit_lowfreq.experiments.parameters import least_headroom, sent_peak
from qiskit_lowfreq.metrics.gate_error import gate_error
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.pulses.pulse import rwa_amplitude
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

# The paper's methods have no predistortion. These parameters of theirs are fitted through the line.
FITTED_PARAMETERS = {
    "amplitude": ["amplitude"],
    "quadrature": ["amplitude", "quadrature"],
    "chirp": ["amplitude", "chirp"],
    "full": ["amplitude", "quadrature", "detuning", "chirp"],
}
_SIGNIFICANT = 4  # Standard deviations.
_GOOD_DESIGN = 1e-6  # The error per pulse up to which "auto" stays with fixed pulses.
_HARMLESS = 2e-7  # What a change of the flux may add to the error before a new design is made.
_HARMFUL_TAIL = 5e-6  # The error per pulse from which "shaped" moves to zero area.
# Peaks, as shares of an uncorrected X's amplitude. Higher ones may saturate an amplifier.
_LOW_PEAK = 0.9  # What phase-resolved pulses aim for.
_SHAPED_PEAK = 1.05  # What "auto" allows a shaped pulse of zero area.
_LEAST_COMPRESSION = 0.01  # Less is left to the linear filter, which every export can hold.
SATURATING = 4 / 27  # Above this compression, a cubic's output cannot reach the peak.
_MOST_EXPANSION = 0.1  # A negative compression beyond this is not undone.


class Design(NamedTuple):
    """Gates for a perfect line.

    Attributes:
        gates: The pulses.
        method: As for `design_gates`.
        error: Their mean coherent error on the model that they were designed for.
        qubit: That model.
    """

    gates: GateSet
    method: str
    error: float
    qubit: Qubit


def is_significant(value: UFloat) -> bool:
    """Whether the counts show that a value is not zero."""
    return abs(value.nominal_value) > _SIGNIFICANT * value.std_dev


def over_gain(gates: GateSet, gain: float) -> GateSet:
    """Return the gates divided by a line's gain, so that they arrive at their present size."""
    pulses = {name: pulse._scaled(1 / gain) for name, pulse in gates.pulses.items()}
    return gates.replace(**pulses, rx=gates.rx and gates.rx.scaled(1 / gain))


class GateMaker:
    """Keeps a design for as long as it serves, since making one takes seconds.

    Attributes:
        design: The design from which the latest gates were made.
        error_at_half_flux: The error of the first method's design, for a qubit at half flux.
        family_error: The error of the latest family `rx` at its worst angle, or 0 without one.
        converged: Whether the fits that tuned the latest gates on the learnt line converged.
    """

    def __init__(self, settings: Settings, plain: GateSet, grid: SampleGrid) -> None:
        self.design: Design | None = None
        self.error_at_half_flux = math.inf
        self.family_error = 0.0
        self.converged = True
        self._any_angle = settings.any_angle
        self._rough_model = settings.model
        self._plain = plain
        self._grid = grid
        is_auto = settings.method == AUTO
        self._methods = ["shaped", "phase_resolved"] if is_auto else [settings.method]
        self._too_poor: set[str] = set()
        self._needs_zero_area = False

    def gates(self, fit: LineFit, frame: float, with_family: bool = True) -> GateSet:
        """The best gates for a fit, in a frame of this frequency in Hz.

        They have a family `rx` only if the settings ask for one and the pulses are fixed.
        """
        if not is_significant(fit._measured("longitudinal")):
            fit = fit._given("longitudinal", 0.0)
        if not self._needs_zero_area and self._tail_does_harm(fit, frame):
            self._ask_for_zero_area(fit)
        return self._made(fit, frame, with_family)

    def _made(self, fit: LineFit, frame: float, with_family: bool) -> GateSet:
        self.design = self._design(fit, frame)
        self.converged = True
        family = None
        self.family_error = 0.0
        if with_family and self._any_angle and self.design.method != "phase_resolved":
            request = self._request(self.design.qubit, self.design.method, "x")
            family, self.family_error = fitted_family(self.design.qubit, request)
        gates = over_gain(self.design.gates.replace(rx=family, frame_frequency=frame), fit.gain)
        if self.design.method in FITTED_PARAMETERS:
            return self._polish(fit, gates, FITTED_PARAMETERS[self.design.method])
        peak = sent_peak(gates)
        compression = fit.compression(peak)
        if not is_significant(compression) or abs(compression.nominal_value) < _LEAST_COMPRESSION:
            return self._polish(fit._given("compression", 0.0), gates)
        return self._through_amplifier(fit, gates, compression.nominal_value, peak)

    def _tail_does_harm(self, fit: LineFit, frame: float) -> bool:
        """Whether a flux drive's line has a tail that calls for pulses of zero area.

        A flux-driven qubit feels a pulse's net area. A bias tee or a lossy cable spreads that area
        over a long time, which no short filter could undo.
        """
        if fit.drive != "flux" or not _has_long_tail(fit):
            return False
        if self._methods != ["shaped"]:
            return True
        # Shaped pulses of zero area can peak so high that they cost more than a faint tail does.
        gates = self._made(fit, frame, with_family=False)
        (error,) = polishing.model_errors(fit._model, [fit._parameters], gates, self._grid)
        return bool(error > _HARMFUL_TAIL)

    def _ask_for_zero_area(self, fit: LineFit) -> None:
        self._needs_zero_area = True
        if self.design and self.design.method == "shaped":
            self.design = None
        # Shaped pulses of zero area peak higher than phase-resolved ones.
        if len(self._methods) > 1 and is_significant(fit._measured("compression")):
            self._too_poor.add("shaped")

    def _polish(self, fit: LineFit, gates: GateSet, names: list[str] | None = None) -> GateSet:
        """Tune the named pulse parameters on the learnt line, or with none a predistortion."""
        case = fit._model, fit._parameters, gates, self._grid
        if names is None:
            polished = polishing.with_predistortion(*case)
        else:
            polished = polishing.with_fitted_parameters(*case, names)
        self.converged &= polished.converged
        return polished.gates

    def _through_amplifier(
        self, fit: LineFit, gates: GateSet, compression: float, peak: float
    ) -> GateSet:
        """The gates with the compression undone, or with fitted amplitudes if it saturates."""
        linear = self._polish(fit, gates)
        assert linear.predistortion is not None
        if -_MOST_EXPANSION < compression < SATURATING:
            predistortion = replace(linear.predistortion, amplifier=Amplifier(compression, peak))
            undone = linear.replace(predistortion=predistortion)
            if least_headroom(undone, math.inf) >= 1:
                return undone
        return self._polish(fit, linear, ["amplitude"])

    def _design(self, fit: LineFit, frame: float) -> Design:
        """The simplest design that serves at the fitted offset from half flux."""
        # The polish takes up the drift of one run.
        frequency = frame if self.design is None else self.design.gates.frame_frequency
        longitudinal = fit._parameters.longitudinal
        qubit = design_model(self._rough_model, frequency, fit.drive, longitudinal)
        # The pulses for half flux come first, unless they have already proved too poor.
        if self._methods[0] not in self._too_poor:
            at_half_flux = design_model(self._rough_model, frequency, fit.drive, 0.0)
            simplest = self._designed(at_half_flux, self._methods[0])
            self.error_at_half_flux = simplest.error
            allowed = _GOOD_DESIGN if len(self._methods) > 1 else 1.2 * simplest.error + _HARMLESS
            if _error(qubit, simplest.gates) < allowed:
                return simplest
        latest = self.design
        if latest and _error(qubit, latest.gates) < 1.2 * latest.error + _HARMLESS:
            return latest

        for method in self._methods[:-1]:
            if method not in self._too_poor:
                design = self._designed(qubit, method)
                if design.error < _GOOD_DESIGN:
                    return design
                self._too_poor.add(method)
        return self._designed(qubit, self._methods[-1])

    def _designed(self, qubit: Qubit, method: str) -> Design:
        pulses = {name: self._pulse(qubit, method, name) for name in self._plain.pulses}
        gates = GateSet(pulses.get("x"), pulses["sx"], qubit.frequency)
        return Design(gates, method, _error(qubit, gates), qubit)

    def _pulse(self, qubit: Qubit, method: str, name: str) -> AnyPulse:
        request = self._request(qubit, method, name)
        if method == "phase_resolved":
            uncorrected_x = rwa_amplitude(request.duration, math.pi, request.envelope)
            pulse, error = fitted(qubit, replace(request, preferred_peak=_LOW_PEAK * uncorrected_x))
            if error < _HARMLESS:
                return pulse
        return fitted(qubit, request)[0]

    def _request(self, qubit: Qubit, method: str, name: str) -> Request:
        duration = self._plain.sx.duration
        envelope = self._plain.sx.envelope
        request = Request(duration, GATE_ANGLES[name], method, envelope)
        uncorrected_x = rwa_amplitude(duration, math.pi, envelope)
        if method == "shaped":
            # Below the Nyquist frequency, with room for a detuning of one turn over the pulse.
            room = self._grid.rate / 2 - qubit.frequency - 1 / duration
            request = replace(request, max_bandwidth=max(room, 1 / duration))
            if self._needs_zero_area:
                limit = _SHAPED_PEAK * uncorrected_x if len(self._methods) > 1 else None
                request = replace(request, zero_area=True, max_peak=limit)
        if method == "phase_resolved":
            # Zero area costs these pulses nothing, and off half flux they need it on any line.
            request = replace(request, zero_area=drive_of(qubit) == "flux")
        return request


def _has_long_tail(fit: LineFit) -> bool:
    """Whether the line's response runs on past the taps that are always fitted."""
    model = fit._model
    periods_beyond = (model.delays - model.reach - model.spacing) * model.frequency
    return bool(fit._taps[(periods_beyond > 0) & (periods_beyond < 0.5)].any())


def _error(qubit: Qubit, gates: GateSet) -> float:
    errors = [gate_error(qubit, pulse, GATE_ANGLES[name]) for name, pulse in gates.pulses.items()]
    return sum(errors) / len(errors)
