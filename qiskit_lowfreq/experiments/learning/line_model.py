"""The model that is fitted to the counts: two levels behind a short digital filter.

`LineFit` adjusts the filter's taps until this model predicts what the probes measured. The qubit is
solved by split-operator steps, which also give the derivatives that the fit needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.probes import Sent
from qiskit_lowfreq.model import presets
from qiskit_lowfreq.model.gauge import fix_gauge
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.untruncated import UntruncatedModel
from qiskit_lowfreq.solvers.gradients.split_operator import (
    Couplings,
    TwoLevelGradient,
    two_level_gradient,
)

_STEPS_IN_A_PERIOD = 20  # At least.
_TAPS_IN_A_PERIOD = 11  # At least. The filter is then free up to 5.5 times the qubit's frequency.
_LEAD = 0.6  # Larmor periods. Taking out a filter's delay leaves a response that starts early.
_REACH = 16e-9  # Twice the way along 1.7 m of cable.
_REACH_IN_PERIODS = 2


class Signal(NamedTuple):
    """A sent signal on the model's time steps.

    Attributes:
        areas: The drive that the qubit feels, times the time step, in radians.
        start: The time of the first step, in seconds.
        virtual_turn: As for `Sent`.
    """

    areas: Array
    start: float
    virtual_turn: float


@dataclass(frozen=True)
class LineModel:
    """All that is fixed during a fit.

    A heavy fluxonium is two levels to 1e-4, once a charge drive is seen as the flux drive by its
    slope. One Stark shift stands for the rest of the upper levels.

    Attributes:
        frequency: The qubit's, in Hz.
        rate: The instrument's samples per second.
        reach: The delay of the last tap, in seconds.
        drive: "charge" or "flux".
        stark: As for `Couplings`, before the fit.
        longitudinal: As for `Couplings`.
    """

    frequency: float
    rate: float
    reach: float
    drive: str
    stark: float = 0.0
    longitudinal: float = 0.0

    @property
    def step(self) -> float:
        """The time step in seconds: a whole number of samples, or a whole fraction of one."""
        samples = self.rate / (_STEPS_IN_A_PERIOD * self.frequency)
        return (math.floor(samples) if samples >= 1 else 1 / math.ceil(1 / samples)) / self.rate

    @property
    def spacing(self) -> float:
        """The time between two taps, in seconds."""
        return self.step * math.floor(1 / (_TAPS_IN_A_PERIOD * self.frequency * self.step))

    @property
    def delays(self) -> Array:
        """The delay of each tap, in seconds."""
        lead = math.ceil(_LEAD / self.frequency / self.spacing)
        return np.arange(-lead, math.ceil(self.reach / self.spacing) + 1.0) * self.spacing

    def waves(self, frequencies: Array) -> ComplexArray:
        """Each tap's response exp(-i 2 pi f delay) at frequencies in Hz: (..., taps)."""
        return np.exp(-2j * np.pi * np.multiply.outer(frequencies, self.delays))

    def signal(self, sent: Sent, room: float = 0.0) -> Signal:
        """The sent samples on the model's time steps, as they would arrive through a perfect line.

        They are resampled by FFT, with silence around them for the taps and `room` seconds more.
        """
        samples_in_a_step = self.step * self.rate
        block = max(1, round(samples_in_a_step))
        before = math.ceil(2 * self.rate / self.frequency)  # A band-limited signal starts early.
        after = before + math.ceil((np.ptp(self.delays) + room) * self.rate)
        count = block * fft.next_fast_len(math.ceil((before + len(sent.samples) + after) / block))
        spectrum = fft.rfft(np.pad(sent.samples, (before, 0)), count)
        if self.drive == "charge":
            spectrum *= -1j * fft.rfftfreq(count, 1 / self.rate) / self.frequency
        areas = 2 * np.pi / self.rate * fft.irfft(spectrum, round(count / samples_in_a_step))
        return Signal(areas, (0.5 - before) / self.rate, sent.virtual_turn)

    def filtered(self, signal: Signal, taps: Array, delays: Array | None = None) -> Signal:
        """The signal after a filter, whose equally spaced delays are the model's by default."""
        delays = self.delays if delays is None else delays
        areas = _convolved(signal.areas, taps, self._stride(delays))
        return Signal(areas, signal.start + delays[0], signal.virtual_turn)

    def gradient(self, arrived: Signal, stark: float) -> TwoLevelGradient:
        """The logical unitary under a signal at the qubit, and its derivatives.

        They are those by the signal in each time step, by `stark` and by `longitudinal`.
        """
        angular = 2 * math.pi * self.frequency
        quarter_turn = math.pi / 2 if self.drive == "charge" else 0.0
        azimuth = quarter_turn - angular * arrived.start
        couplings = Couplings(angular * self.step, azimuth, stark, self.longitudinal)
        gradient = two_level_gradient(arrived.areas, couplings)
        gradient.unitary[1] *= np.exp(1j * arrived.virtual_turn)
        return gradient

    def evolve(
        self, signal: Signal, taps: Array, delays: Array, stark: float
    ) -> tuple[ComplexArray, Array]:
        """The logical unitary through a filter with equally spaced delays, and its derivatives.

        Returns:
            The unitary, of shape (2, 2), and the rotation vectors of `TwoLevelGradient` for each
            tap and last for `stark`, of shape (taps + 1, 3).
        """
        gradient = self.gradient(self.filtered(signal, taps, delays), stark)
        slopes = np.empty((len(taps) + 1, 3))
        slopes[:-1] = _by_taps(gradient.by_signal, signal.areas, len(taps), self._stride(delays))
        slopes[-1] = gradient.by_stark
        return gradient.unitary, slopes

    def _stride(self, delays: Array) -> int:
        """The time steps between two taps."""
        return round((delays[1] - delays[0]) / self.step)


@compiled
def _convolved(areas: Array, taps: Array, stride: int) -> Array:
    """sum_k taps[k] areas[n - k stride], for as many steps n as there are areas."""
    result = np.zeros(len(areas))
    for tap, weight in enumerate(taps):
        delayed = result[tap * stride :]
        for step in range(len(delayed)):
            delayed[step] += weight * areas[step]
    return result


@compiled
def _by_taps(by_signal: Array, areas: Array, taps: int, stride: int) -> Array:
    """The chain rule through `_convolved`: a tap moves each step by the area that it delays."""
    slopes = np.empty((taps, 3))
    for tap in range(taps):
        for component in range(3):
            delayed = by_signal[component, tap * stride :]
            slopes[tap, component] = np.dot(delayed, areas[: len(delayed)])
    return slopes


def line_models(
    rough: Qubit | None, frequency: float, rate: float, reach: float | None
) -> list[LineModel]:
    """The models to try: the one that a rough circuit implies, or one for each kind of drive."""
    reach = reach or max(_REACH, _REACH_IN_PERIODS / frequency)
    circuit = None if rough is None else rough._circuit
    if circuit is None:
        return [LineModel(frequency, rate, reach, drive) for drive in ("charge", "flux")]
    drive = "flux" if circuit.flux_matrix is None else "charge"
    coupling = circuit.drive_matrix if circuit.flux_matrix is None else circuit.flux_matrix
    # Second-order perturbation theory: each upper level pushes a qubit level down.
    energies = circuit.energies / circuit.energies[1]
    pushes = np.abs(coupling[:2, 2:]) ** 2 / (energies[2:] - energies[:2, None])
    stark = float(pushes[0].sum() - pushes[1].sum())
    longitudinal = float((coupling[1, 1] - coupling[0, 0]).real)
    return [LineModel(frequency, rate, reach, drive, stark, longitudinal)]


def design_model(rough: Qubit | None, frequency: float, drive: str) -> Qubit:
    """An untruncated model at the measured frequency: the rough one, or else a typical one.

    Scaling EJ, EC and EL together scales every energy, and keeps the matrix elements.
    """
    circuit = None if rough is None else rough._circuit
    if circuit is None:
        circuit = presets.delft()._circuit
        assert circuit is not None and circuit.flux_matrix is not None
        if drive == "flux":
            matrix = fix_gauge(circuit.flux_matrix, len(circuit.energies))
            circuit = UntruncatedModel(circuit.energies, matrix)
    energies = circuit.energies * (frequency / circuit.energies[1])
    return Qubit._from_circuit(replace(circuit, energies=energies))
