"""The recalibration of gates whose line was learnt on an earlier day.

While the line is the same, only the gain, the frequency and the flux are unknown. A few short scans
find those, with the earlier fit as their prior. If their counts contradict it, the line is learnt
again.
"""

from __future__ import annotations

from qiskit_lowfreq.calibration.findings import LineFindings
from qiskit_lowfreq.calibration.learning.learning_protocol import LearningProtocol, Trial
from qiskit_lowfreq.calibration.protocol import BadFit, Hardware, Steps
from qiskit_lowfreq.calibration.settings import CHANGED_LINE_SHOTS, Settings
from qiskit_lowfreq.experiments.learning.priors import changed_line_prior, next_day_prior
from qiskit_lowfreq.experiments.learning.rough_circuit import LATEST_ECHO
from qiskit_lowfreq.experiments.parameters import sent_peak

# The factors on the shots that were asked for.
_DRIFT_SHOTS = 2
_FRESH_SHOTS = 4
_DRIFT_SEQUENCES = 36
_FRESH_SEQUENCES = 48
_FIRST_LENGTH = 8  # A gain that is 5% off turns these by under half a radian.
_GROWTH = 8  # With so few unknowns, each scan predicts far longer ones.
_RESTORED_ERROR = 3e-6
# The model's taps and its gain belong to one frequency, and serve within this share of it.
_FARTHEST_FREQUENCY = 0.08


class RelearningProtocol(LearningProtocol):
    """Measures the frequency, updates the earlier fit by a few scans, and checks the gates."""

    def __init__(self, settings: Settings, hardware: Hardware) -> None:
        super().__init__(settings, hardware)
        assert settings.earlier_line is not None
        self._latest_echo = settings.reach or LATEST_ECHO
        self._earlier = settings.earlier_line._reaching(self._latest_echo)
        self._peak = sent_peak(settings.start)
        self.gates = settings.start

    def steps(self) -> Steps[list[LineFindings]]:
        """Yield each step in turn, and return what the closing checks found."""
        try:
            yield from self._follow_frequency()
            trial = None if self._has_moved() else (yield from self._follow_drift())
        except BadFit:
            # Yesterday's gates may be too far off to give a signal. If the fault is the readout's,
            # the Rabi scan that comes next says so.
            trial = None
        return (yield from self._learn_again() if trial is None else self._close(trial))

    def _has_moved(self) -> bool:
        """Whether the qubit is too far from the frequency at which the line was learnt."""
        ratio = self.gates.frame_frequency / self._earlier._model.frequency
        return abs(ratio - 1) > _FARTHEST_FREQUENCY

    def _follow_drift(self) -> Steps[Trial | None]:
        """Return the fresh sequences' trial, or None if the line is not what it was."""
        assert self.frequency is not None
        self.line_fit = next_day_prior(self._earlier, self.frequency.nominal_value, self._peak)
        self._shots = _DRIFT_SHOTS * self.settings.shots
        for length in self._lengths(_FIRST_LENGTH, _GROWTH):
            name = f"drift, {length} pulses"
            trial = yield from self._scan(name, length, _DRIFT_SEQUENCES)
            if trial.unexplained or self._fit._echoes:
                return None
            self._tune_at(self.frequency, name)

        self._shots = _FRESH_SHOTS * self.settings.shots
        trial = yield from self._scan("fresh sequences", length, _FRESH_SEQUENCES)
        excess = trial.error.nominal_value - 2 * trial.error.std_dev - self._expected_error()
        return None if trial.unexplained or excess > _RESTORED_ERROR else trial

    def _learn_again(self) -> Steps[list[LineFindings]]:
        """Learn the line as on the first day, but start from the earlier one at today's gain."""
        self._shots = CHANGED_LINE_SHOTS * self.settings.shots
        self._trials.clear()
        self.gates = self._plain.replace(frame_frequency=self.gates.frame_frequency)
        if self.frequency is None:
            optimum = yield from self._find_qubit(self._shots)
        else:
            optimum = yield from self._rough("sx", self._shots)
        frequency = self.gates.frame_frequency
        if self._has_moved():
            self.note(f"the qubit has moved to {frequency / 1e6:.4g} MHz, so all was learnt again")
            return (yield from self._learn_from_scratch(optimum))

        gain = self._plain.sx._parameter("amplitude") / optimum
        self.note(
            "the line has changed since the last calibration, and was learnt again; its gain is "
            f"about {gain / self._earlier.gain:.2g} times what it was"
        )
        peak = self._peak * self._earlier.gain / gain
        self.line_fit = changed_line_prior(self._earlier, frequency, peak, gain, self._latest_echo)
        self._tune("gain", with_family=False)
        return (yield from self._learn_and_check())
