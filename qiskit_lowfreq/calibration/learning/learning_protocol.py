"""The calibration that learns the line, and designs the gates for it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.calibration.findings import LineFindings, Progress
from qiskit_lowfreq.calibration.learning import diagnosis
from qiskit_lowfreq.calibration.learning.gate_maker import (
    FITTED_PARAMETERS,
    GateMaker,
    is_significant,
    over_gain,
)
from qiskit_lowfreq.calibration.learning.polishing import model_errors
from qiskit_lowfreq.calibration.protocol import BadFit, CalibrationStep, Hardware, Steps
from qiskit_lowfreq.calibration.qubit_protocol import QubitProtocol
from qiskit_lowfreq.calibration.settings import AUTO, Settings
from qiskit_lowfreq.design.gates import checked_duration
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_scan import SEQUENCES, LineScan
from qiskit_lowfreq.experiments.learning.rough_circuit import drive_of
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet

_GROWTH = 3.5  # At most, so that each fit predicts the next sequences to well within a turn.
_GOOD_ERROR = 1e-5
_FEWEST_PERIODS = 0.5  # The gates have zero area, and no X of that kind is shorter.
_FARTHEST_MODEL = 1.5  # The ratio of its frequency to the qubit's, either way.
_PREDICTABLE = 0.01  # The error of a whole sequence that the model may leave unexplained.
_MOST_REPEATS = 4  # Of scans that the model could not explain.
_LATER_ECHOES = 3  # The factor by which the search for echoes then reaches further.
_FOLLOWED_DRIFT = 2  # Standard deviations. Following a smaller drift of the gain only adds noise.
_SCANS_WITH_FAMILY = 2  # The last ones. A family is slow to design, and early fits still change.
_RAMSEY_AGE = 2e3  # Hz by which the qubit may have moved between a scan and a Ramsey experiment.


class Trial(NamedTuple):
    """What a scan showed of the gates that it played. They were not fitted on its sequences.

    Attributes:
        gates: The gates that were played.
        error: Their coherent error per pulse.
        unexplained: The part of it that the model cannot explain, or 0 if that is not significant.
        middle: The run's shots when the scan was half done.
    """

    gates: GateSet
    error: UFloat
    unexplained: float
    middle: float


class LearningProtocol(QubitProtocol):
    """Finds the gain and the frequency, learns the line by `LineScan`s, and checks the gates.

    After each scan the gates are made anew from the fit, so the next scan can be longer.

    Attributes:
        line_fit: The line as it is learnt so far, or None before the first scan.
        frequency_drift: The frequency's change in Hz for a million shots, once measured twice.
    """

    def __init__(self, settings: Settings, hardware: Hardware) -> None:
        super().__init__(settings, hardware)
        start = settings.start
        frame = settings.frame_frequency
        if start.sx.duration * frame < _FEWEST_PERIODS:
            raise ValueError(
                f"start must last at least {_FEWEST_PERIODS} Larmor periods to learn the line, and "
                f"about 0.7 for good gates, got {start.sx.duration * frame:.3g}"
            )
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
        self._shots = settings.sequence_shots
        self._maker = GateMaker(settings, self._plain, self.grid)
        self.line_fit: LineFit | None = None
        self.frequency_drift: UFloat | None = None
        self._rough_gain = 1.0
        self._trials: list[Trial] = []
        self._is_fit_converged = True
        self._fitted_until = 0  # The run's shots at the end of the latest scan.
        self.gates = self._plain

    def steps(self) -> Steps[list[LineFindings]]:
        """Yield each step in turn, and return what the closing checks found."""
        optimum = yield from self._find_qubit(self._shots)
        return (yield from self._learn_from_scratch(optimum))

    def progress(self) -> list[Progress]:
        """Return the gates so far, with the frequency and the line as far as they are known."""
        return [Progress(self.gates, self.frequency, self.line_fit)]

    def _learn_from_scratch(self, optimum: float) -> Steps[list[LineFindings]]:
        """Learn the line from uncorrected pulses, given the amplitude of their SX in Hz."""
        self.line_fit = None
        self._rough_gain = self._plain.sx._parameter("amplitude") / optimum
        plain = self._plain.replace(frame_frequency=self.gates.frame_frequency)
        self._adopt(over_gain(plain, self._rough_gain), "gain")
        return (yield from self._learn_and_check())

    def usual_steps(self) -> list[CalibrationStep]:
        """Return the steps of a run in which nothing has to be repeated, for a preview."""
        lengths = [*self._learning_lengths(), self.settings.longest_sequence]
        scans = [self._scan_step(f"line, {length} pulses", length) for length in lengths]
        ramseys = [self._ramsey_step()] * (2 * self.settings.measure_frequency)
        check = self._check_step([self.gates])
        return [self._rough_step("sx", self._shots), *ramseys, *scans, check]

    @property
    def _fit(self) -> LineFit:
        assert self.line_fit is not None
        return self.line_fit

    def _lengths(self, first: int, growth: float) -> list[int]:
        """Return lengths up to the longest sequence, each at most `growth` times the last."""
        longest = self.settings.longest_sequence
        rounds = max(math.ceil(math.log(longest / first, growth) - 1e-9), 0)
        return [round(length) for length in np.geomspace(longest, first, rounds + 1)[::-1]]

    def _learning_lengths(self) -> list[int]:
        """Return each scan's length in pulses. The first is 2, since its gates may be far off."""
        return [2, *self._lengths(4, _GROWTH)]

    def _learn_and_check(self) -> Steps[list[LineFindings]]:
        length = yield from self._learn()
        if self.frequency is None:
            self._tune("line")
        else:
            yield from self._follow_frequency_again()
        trial = yield from self._scan("fresh sequences", length)
        trial = yield from self._better_of_earlier_gates(trial, length)
        return (yield from self._close(trial))

    def _learn(self) -> Steps[int]:
        """Scan and tune in turn. Returns the longest sequence that the model could follow."""
        lengths = self._learning_lengths()
        repeats = 0
        index = 0
        while True:
            name = f"line, {lengths[index]} pulses"
            trial = yield from self._scan(name, lengths[index])
            following = lengths[min(index + 1, len(lengths) - 1)]
            looks_later = bool(trial.unexplained) and not repeats and self.settings.reach is None
            if looks_later:
                self.line_fit = self._fit._reaching(_LATER_ECHOES * self._fit._model.latest_echo)
            if looks_later or trial.unexplained * following > _PREDICTABLE:
                repeats += 1
            else:
                index += 1
            if index == len(lengths):
                return lengths[-1]
            if repeats > _MOST_REPEATS:
                self.note(
                    f"learning stopped at {lengths[index]} pulses, since the model could not "
                    f"explain the counts in {repeats} scans"
                )
                return lengths[index]
            self._tune(name, with_family=index >= len(lengths) - _SCANS_WITH_FAMILY)

    def _scan_step(self, name: str, length: int, sequences: int = SEQUENCES) -> CalibrationStep:
        scan = LineScan(
            self.qubits,
            self.gates,
            length,
            sequences,
            int(self._rngs[0].integers(2**31)),
            earlier=self.line_fit,
            model=self.settings.model,
            gain=self._rough_gain,
            reach=self.settings.reach,
            shots_before=self.shots - self._fitted_until,
        )
        return CalibrationStep(name, [scan], self._shots, fixed_phase=True)

    def _scan(self, name: str, length: int, sequences: int = SEQUENCES) -> Steps[Trial]:
        """Play the present gates, and add the counts to the fit."""
        started = self.shots
        (data,) = yield self._scan_step(name, length, sequences)
        line = find(data, "line")
        error = find(data, "coherent_error")
        if error.quality != "good":
            raise BadFit(f"{name}: {error.reason}")
        self.line_fit = line.value
        self._is_fit_converged = line.converged
        self._fitted_until = self.shots
        unexplained = 0.0 if line.quality == "good" else find(data, "unexplained_error").value
        self._trials.append(Trial(self.gates, error.value, unexplained, (started + self.shots) / 2))
        return self._trials[-1]

    def _tune(self, step: str, with_family: bool = True) -> None:
        self._adopt(self._maker.gates(self._fit, self.gates.frame_frequency, with_family), step)

    def _tune_at(self, frequency: UFloat, step: str, shots_ahead: int = 0) -> None:
        """Make the gates for a measured frequency, and for the gain so many shots after the scan.

        A Ramsey experiment tells a detuning from a pulse's own phase better than a scan does.
        """
        detuning = frequency.nominal_value - self._fit._model.frequency
        fit = self._fit._given("detuning", detuning, math.hypot(frequency.std_dev, _RAMSEY_AGE))
        if abs(fit.gain_drift.nominal_value) > _FOLLOWED_DRIFT * fit.gain_drift.std_dev:
            taps = diagnosis.drifted(fit._parameters, shots_ahead).taps
            fit = replace(fit, _mean=fit._parameters._replace(taps=taps).vector())
        self._adopt(self._maker.gates(fit, frequency.nominal_value), step)

    def _follow_frequency_again(self) -> Steps[None]:
        assert self.frequency is not None
        first = self.frequency
        first_time = self._ramsey_time
        self.frequency = yield from self._ramsey("frequency again")
        self.frequency_drift = (self.frequency - first) * 1e6 / (self._ramsey_time - first_time)
        # The gates should be right when the checks are over, which take about two scans' shots.
        shots_ahead = self.shots - self._fitted_until + 2 * SEQUENCES * self._shots
        self._tune_at(self.frequency, "frequency again", shots_ahead)

    def _expected_error(self) -> float:
        """The coherent error per pulse that the present gates have on the learnt model."""
        fit = self._fit
        return float(model_errors(fit._model, [fit._parameters], self.gates, self.grid)[0])

    def _better_of_earlier_gates(self, trial: Trial, length: int) -> Steps[Trial]:
        """If earlier gates measured clearly better than the last, try them again."""
        has_family = trial.gates.rx is not None
        alike = [each for each in self._trials if (each.gates.rx is not None) == has_family]
        best = min(alike, key=lambda each: each.error.nominal_value + 3 * each.error.std_dev)
        gain = trial.error - best.error
        if trial.error.nominal_value < _GOOD_ERROR or gain.nominal_value <= 3 * gain.std_dev:
            return trial
        self.gates = best.gates
        again = yield from self._scan("earlier gates again", length)
        better = min(trial, again, key=lambda each: each.error.nominal_value)
        self.gates = better.gates
        return better

    def _close(self, trial: Trial) -> Steps[list[LineFindings]]:
        """Benchmark the gates, and judge them as they are when the run ends."""
        verdict = yield from self._check()
        fit = self.line_fit = self._fit._without_scans()
        design = self._maker.design
        assert design is not None
        if self.settings.method == AUTO and design.method == "phase_resolved":
            why = "stay poor at this length"
            if is_significant(fit._measured("longitudinal")):
                why = "cannot cancel the offset from half flux"
            self.note(f"the pulses are phase-resolved, because fixed ones {why}")
        if self.settings.any_angle and self.gates.rx is None:
            self.note(
                "phase-resolved pulses have no family, so other angles take two SX; move the bias "
                "to half flux or lengthen the gates, and calibrate again"
            )
        if not self._is_fit_converged:
            self.note("the last fit did not converge, so the line is less certain than stated")
        if not self._maker.converged:
            self.note("the tuning on the learnt line did not converge, so better gates may exist")
        if drive_of(self.settings.model) not in (None, fit.drive):
            self.note(f"the counts show a {fit.drive} drive, unlike the given model")

        times = [trial.middle, self.shots]
        cases = [diagnosis.drifted(fit._parameters, time - self._fitted_until) for time in times]
        then, now = model_errors(fit._model, cases, self.gates, self.grid)
        since = max(now - then, 0.0)
        error = trial.error + ufloat(since, max(since / 2, 1e-30))

        frequency_drift = self.frequency_drift or fit._measured("frequency_drift")
        problems = diagnosis.drift_problems(self.gates, fit.gain_drift, frequency_drift)
        # The paper's methods have an error of their own, which the closing check judges.
        allowed = _GOOD_ERROR + (3 * then if design.method in FITTED_PARAMETERS else 0.0)
        finding = verdict.problem
        if error.nominal_value - error.std_dev > allowed:
            finding = f"the coherent error per pulse is {error:.1ueS}"
        if finding and not problems and error.nominal_value > _GOOD_ERROR:
            cause = diagnosis.likeliest_cause(
                fit, self._maker, self.gates, self.grid, error.nominal_value, trial.unexplained
            )
            finding += f". The likeliest cause is that {cause}"
        if finding:
            problems.append(finding)
        return [
            LineFindings(verdict.total, verdict.limit, tuple(problems), error, self.frequency_drift)
        ]
