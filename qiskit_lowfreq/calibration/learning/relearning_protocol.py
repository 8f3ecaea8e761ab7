"""The recalibration of gates whose line was learnt on an earlier day.

While the line is the same, only the gain, the frequency and the flux are unknown. A few short scans
find those, with the earlier fit as their prior. If their counts contradict it, the line is learnt
again.
"""

from __future__ import annotations

from qiskit.providers import BackendV2

from qiskit_lowfreq.calibration.learning.learning_protocol import LearningProtocol, Trial
from qiskit_lowfreq.calibration.protocol import Step, Steps
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.learning.priors import changed_line_prior, next_day_prior
from qiskit_lowfreq.experiments.learning.rough_circuit import LATEST_ECHO
from qiskit_lowfreq.experiments.parameters import sent_peak

_SHOTS = 640
_SEQUENCES = 28
_FRESH_SEQUENCES = 48
_FIRST_LENGTH = 8  # A gain that is 5% off turns these by under half a radian.
_GROWTH = 8  # With so few unknowns, each scan predicts far longer ones.
_RESTORED_ERROR = 3e-6


class RelearningProtocol(LearningProtocol):
    """Frequency, a few `LineScan`s from the earlier fit, and the checks."""

    def __init__(self, settings: Settings, backend: BackendV2) -> None:
        super().__init__(settings, backend)
        assert settings.earlier_line is not None
        self._earlier = settings.earlier_line._reaching(settings.reach or LATEST_ECHO)
        self._usual_shots = self._shots
        self._shots = min(self._shots, _SHOTS)
        self.gates = settings.start

    def steps(self) -> Steps[None]:
        """See `Protocol`."""
        yield from self._follow_frequency()
        assert self.frequency is not None
        frequency = self.frequency.nominal_value
        peak = sent_peak(self.gates)
        self.line_fit = next_day_prior(self._earlier, frequency, peak)
        if trial := (yield from self._follow_drift()):
            yield from self._close(trial)
            return

        self.notes.append("the line has changed since the last calibration, and was learnt again")
        self.line_fit = changed_line_prior(self._earlier, frequency, peak)
        self.gates = self.settings.start.replace(frame_frequency=frequency)
        self._shots = self._usual_shots
        yield from self._learn_and_check()

    def usual_steps(self) -> list[Step]:
        """See `Protocol`."""
        scans = [self._scan_step("drift", length, _SEQUENCES) for length in self._drift_lengths()]
        fresh = self._scan_step("fresh", self.settings.longest_sequence, _FRESH_SEQUENCES)
        return [self._ramsey_step(), *scans, fresh, self._check_step()]

    def _drift_lengths(self) -> list[int]:
        return self._lengths(_FIRST_LENGTH, _GROWTH)

    def _follow_drift(self) -> Steps[Trial | None]:
        """Returns the fresh sequences' trial, or None if the line is not what it was."""
        assert self.frequency is not None
        for length in self._drift_lengths():
            name = f"drift, {length} pulses"
            trial = yield from self._scan(name, length, _SEQUENCES)
            if trial.unexplained or self._fit._echoes:
                return None
            self._tune_at(self.frequency, name)
        trial = yield from self._scan("fresh sequences", length, _FRESH_SEQUENCES)
        excess = trial.error.nominal_value - 2 * trial.error.std_dev - self._expected_error()
        return None if trial.unexplained or excess > _RESTORED_ERROR else trial
