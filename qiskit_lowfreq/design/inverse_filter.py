"""Finds the short filter that undoes a signal chain at the frequencies that a gate set uses.

`design_gates` fits shaped and phase-resolved pulses on a perfect wire, and then gives the gate set
this filter as its predistortion. The taps come from linear least squares with Tikhonov
regularisation. A line's amplifier needs no fit, since the predistortion holds its exact inverse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.gate_set_error import CHECK_ANGLES, family_rotations
from qiskit_lowfreq.model.line.amplifier import Amplifier, largest_output
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.timing import SAMPLE_RATE
from qiskit_lowfreq.pulses.gate_definition import alone
from qiskit_lowfreq.pulses.gate_set import GateSet, gate_rotation
from qiskit_lowfreq.pulses.phase_resolved import bandwidth
from qiskit_lowfreq.pulses.predistortion import Predistortion
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.pulses.templates import Sampling, peak_in_a_train, template

_TAPS_IN_A_PERIOD = 20  # At least.
_LEAD = 1.0  # Larmor periods before the undelayed tap.
_SHORTEST_TAIL = 1.5
_USUAL_TAIL = 12.0  # A longer tail is tried only where the line's memory is longer.
_LONGEST_TAIL = 100.0
_AIM = 6e-4  # For the weighted mismatch, which then adds an error near 5e-8.
_REGULARISATION = 2e-4
_PHASES = fourier.grid(8, math.pi)
_WEIGHED_ANGLES = np.array([0.7, 1.0]) * math.pi  # A family's smaller pulses resemble SX.


@one_blas_thread()
def design_predistortion(
    chain: SignalChain, gates: GateSet, by_slope: bool, full_scale: float | None = None
) -> Predistortion:
    """The regularised inverse of a signal chain, with the shortest tail that serves.

    With P the filter's response and H the chain's, it minimises the mismatch |P H - 1|, weighted by
    the pulses' spectrum and by how much the qubit feels each frequency. A small pull towards P = 1
    limits the gain where that weight is low.

    Args:
        chain: The DAC and the line.
        gates: The pulses to be played.
        by_slope: Whether the qubit feels the drive's slope, as with a charge drive.
        full_scale: The largest signal that may be sent, in Hz.

    Returns:
        The filter, to be set as the gate set's `predistortion`.

    Raises:
        ValueError: If undoing the chain needs a signal beyond `full_scale`, or an output beyond
            the amplifier's saturation.
    """
    for rotation in gate_set_rotations(gates):
        chain.check_band(bandwidth(rotation.played))
    problem = _FilterFit(chain, gates.replace(predistortion=None), by_slope)
    # Where even the longest tail misses the aim, settle for nearly what that one reaches.
    _, least_mismatch = problem.solve(problem.longest_tail, _REGULARISATION)
    aim = max(_AIM, 1.2 * least_mismatch)
    tail = _SHORTEST_TAIL
    predistortion, mismatch = problem.solve(tail, _REGULARISATION)
    while mismatch > aim and tail < problem.longest_tail:
        tail = min(1.5 * tail, problem.longest_tail)
        predistortion, mismatch = problem.solve(tail, _REGULARISATION)

    regularisation = _REGULARISATION
    amplifier = chain.amplifier
    largest = largest_output(amplifier, math.inf if full_scale is None else full_scale)
    while math.isfinite(largest) and problem.peak(predistortion) > largest:
        regularisation *= 2
        if regularisation > 1:
            needed = problem.peak(problem.solve(tail, _REGULARISATION)[0])
            raise _no_room(needed, amplifier, full_scale)
        predistortion, _ = problem.solve(tail, regularisation)
    return replace(predistortion, amplifier=amplifier)


def gate_set_rotations(gates: GateSet, angles: Array = CHECK_ANGLES) -> list[Rotation]:
    """The X and SX of a gate set, and its family's pulses at `angles` if it has one."""
    fixed = [gate_rotation(gates, name) for name in gates.pulses]
    return fixed if gates.rx is None else fixed + family_rotations(gates, angles)


def _no_room(needed: float, amplifier: Amplifier | None, full_scale: float | None) -> ValueError:
    """The error for a filtered signal whose peak of `needed` Hz cannot be played."""
    if amplifier is not None:
        if needed > amplifier.saturation:
            return ValueError(
                "the amplifier's saturation must leave room to undo the line, which takes a peak "
                f"of {needed:.4g} Hz, got {amplifier.saturation:.4g}; use a longer duration"
            )
        needed = float(amplifier.inverse(needed))
    return ValueError(
        "full_scale must leave room to undo the line, which takes a peak of "
        f"{needed:.4g} Hz, got {full_scale:g}"
    )


class _FilterFit:
    """The linear least-squares problem for the taps, on a fixed grid of frequencies."""

    def __init__(self, chain: SignalChain, gates: GateSet, by_slope: bool) -> None:
        self.gates = gates
        self.period = 1 / chain.frequency
        self.spacing = tap_spacing(chain)
        _, memory = chain.memory()
        _, memory_of_a_wire = SignalChain(chain.frequency).memory()
        echoes = 2 * (memory - memory_of_a_wire) / self.period
        self.longest_tail = min(max(_USUAL_TAIL, echoes), _LONGEST_TAIL)
        count = math.ceil(2 * (self.longest_tail + _LEAD) * self.period / self.spacing)
        self.frequencies = (np.arange(count) + 0.5) / (2 * self.spacing * count)
        self.response = chain.response(self.frequencies)
        self.weights = spectrum_weights(gates, self.frequencies, [chain.frequency], by_slope)
        if chain.converter is not None:
            self.weights[self.frequencies > chain.converter.rate / 2] = 0.0

    def solve(self, tail: float, regularisation: float) -> tuple[Predistortion, float]:
        """The best filter with a tail of so many Larmor periods, and the mismatch that is left."""
        lead = math.ceil(_LEAD * self.period / self.spacing)
        delays = np.arange(-lead, math.ceil(tail * self.period / self.spacing) + 1) * self.spacing
        response = self.weights * self.response
        wanted = self.weights * (1 - self.response)
        taps, mismatch = fit_taps(self.frequencies, response, wanted, delays, regularisation)
        taps[lead] += 1
        return Predistortion(tuple(taps), self.spacing, lead), mismatch

    def peak(self, predistortion: Predistortion) -> float:
        """A bound on the signal, with the tails of the pulses on either side added."""
        gates = self.gates.replace(predistortion=predistortion)
        return max(map(peak_in_a_train, gate_set_rotations(gates)))


def fit_taps(
    frequencies: Array,
    response: ComplexArray,
    wanted: ComplexArray,
    delays: ArrayLike,
    regularisation: float,
) -> tuple[Array, float]:
    """The real taps of a filter F that minimise |F response - wanted|, and that mismatch.

    `response` and `wanted` hold weighted values at `frequencies` in Hz. `delays` is in seconds.
    """
    design = response[:, None] * np.exp(-2j * np.pi * np.multiply.outer(frequencies, delays))
    # By Parseval's theorem, a pull on F at all frequencies is one on the taps.
    normal = (design.conj().T @ design).real + regularisation**2 * np.eye(design.shape[1])
    taps = np.linalg.solve(normal, (design.conj().T @ wanted).real).astype(float)
    return taps, float(np.linalg.norm(design @ taps - wanted))


def spectrum_weights(
    gates: GateSet, frequencies: Array, feeling: Sequence[float], by_slope: bool
) -> Array:
    """How much each frequency counts in a filter's mismatch, scaled to a norm of 1.

    Args:
        gates: The pulses that are filtered.
        frequencies: In Hz: the middles of equal bins from 0 to the filter's Nyquist frequency.
        feeling: The frequencies in Hz of the qubits that the pulses may reach.
        by_slope: Whether those qubits feel the drive's slope.

    Returns:
        A weight for each frequency: the pulses' spectrum, times the qubits' sensitivity to it.
    """
    rate = 2 * (frequencies[0] + frequencies[-1])
    power = np.zeros(len(frequencies))
    for rotation in gate_set_rotations(gates, _WEIGHED_ANGLES):
        plain = alone(rotation).wanted[0].rotation
        signals = template(plain, Sampling(rate)).at(_PHASES)[..., 0].real
        waves = np.exp(-2j * np.pi * np.outer(np.arange(signals.shape[1]) / rate, frequencies))
        # During a pulse a qubit feels about the pulse's own band, and little beyond it.
        detunings = np.abs(np.subtract.outer(frequencies, feeling)).min(axis=1)
        felt = 1 / (1 + (detunings * rotation.pulse.duration / 2) ** 2)
        power += (np.abs(signals @ waves) ** 2).mean(axis=0) * felt**2
    weights = np.sqrt(power) * (frequencies if by_slope else 1.0)
    return weights / np.linalg.norm(weights)


def tap_spacing(chain: SignalChain) -> float:
    """The time between two taps, in seconds.

    It is whole samples where that is fine enough, so that an instrument's own filter could play it.
    """
    rate = SAMPLE_RATE if chain.converter is None else chain.converter.rate
    samples = rate / (_TAPS_IN_A_PERIOD * chain.frequency)
    if samples >= 1 or chain.converter is not None:
        return max(1, math.floor(samples)) / rate
    return 1 / (rate * math.ceil(1 / samples))
