"""The model that is fitted to the counts: two levels behind a short digital filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.probes import Sent
from qiskit_lowfreq.experiments.learning.split_operator import Couplings, kicked
from qiskit_lowfreq.model import presets
from qiskit_lowfreq.model.gauge import fix_gauge
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.untruncated import UntruncatedModel

_STEPS_IN_A_PERIOD = 20  # At least.
_TAPS_IN_A_PERIOD = 11  # At least. The filter is then free up to 5.5 times the qubit's frequency.
_LEAD = 0.6  # Larmor periods. Taking out a filter's delay leaves a response that starts early.
_REACH = 16e-9  # Twice the way along 1.7 m of cable.
_REACH_IN_PERIODS = 2


class Signal(NamedTuple):
    """A sent signal on the model's time steps.

    Attributes:
        kicks: What the qubit would feel through a perfect line, in radians a step.
        start: The time of the first kick, in seconds.
        virtual_turn: As for `Sent`.
    """

    kicks: Array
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
        """In seconds: a whole number of samples, or a whole fraction of one."""
        samples = self.rate / (_STEPS_IN_A_PERIOD * self.frequency)
        return (math.floor(samples) if samples >= 1 else 1 / math.ceil(1 / samples)) / self.rate

    @property
    def spacing(self) -> float:
        """Between two taps, in seconds."""
        return self.step * math.floor(1 / (_TAPS_IN_A_PERIOD * self.frequency * self.step))

    @property
    def delays(self) -> Array:
        """Of each tap, in seconds."""
        lead = math.ceil(_LEAD / self.frequency / self.spacing)
        return np.arange(-lead, math.ceil(self.reach / self.spacing) + 1.0) * self.spacing

    def waves(self, frequencies: Array) -> ComplexArray:
        """Each tap's response: (..., taps)."""
        return np.exp(-2j * np.pi * np.multiply.outer(frequencies, self.delays))

    def signal(self, sent: Sent, room: float = 0.0) -> Signal:
        """With silence around it for the taps, and for `room` seconds more."""
        samples_in_a_step = self.step * self.rate
        block = max(1, round(samples_in_a_step))
        before = math.ceil(2 * self.rate / self.frequency)  # A band-limited signal starts early.
        after = before + math.ceil((np.ptp(self.delays) + room) * self.rate)
        count = block * fft.next_fast_len(math.ceil((before + len(sent.samples) + after) / block))
        spectrum = fft.rfft(np.pad(sent.samples, (before, 0)), count)
        if self.drive == "charge":
            spectrum *= -1j * fft.rfftfreq(count, 1 / self.rate) / self.frequency
        kicks = 2 * np.pi / self.rate * fft.irfft(spectrum, round(count / samples_in_a_step))
        return Signal(kicks, (0.5 - before) / self.rate, sent.virtual_turn)

    def filtered(self, signal: Signal, taps: Array) -> Signal:
        """The signal after the line."""
        stride = round(self.spacing / self.step)
        spread = np.kron(taps, np.eye(stride)[0])
        kicks = np.convolve(signal.kicks, spread)[: len(signal.kicks)]
        return Signal(kicks, signal.start + self.delays[0], signal.virtual_turn)

    def evolve(
        self, signal: Signal, taps: Array, delays: Array, stark: float
    ) -> tuple[ComplexArray, Array]:
        """The logical unitary through a filter with equally spaced delays, and its slopes.

        See `kicked`.
        """
        angular = 2 * math.pi * self.frequency
        quarter_turn = math.pi / 2 if self.drive == "charge" else 0.0
        azimuth = quarter_turn - angular * (signal.start + delays[0])
        couplings = Couplings(angular * self.step, azimuth, stark, self.longitudinal)
        stride = round((delays[1] - delays[0]) / self.step)
        unitary, slopes = kicked(signal.kicks, taps, stride, couplings)
        unitary[1] *= np.exp(1j * signal.virtual_turn)
        return unitary, slopes


def line_models(
    rough: Qubit | None, frequency: float, rate: float, reach: float | None
) -> list[LineModel]:
    """The one that a circuit's model gives, or else one for each kind of drive."""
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
    """A whole circuit at the measured frequency: the rough one, or else a typical one.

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
