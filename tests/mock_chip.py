"""Mock labs on one clock, whose signals leak into each other. No code is the package's."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from tests.mock_lab import MockLab

OTHER_CIRCUIT = (4.7, 0.9, 0.54)  # About 140 MHz.


class _Qubit(MockLab):
    """A mock lab whose `samples` have one row for each channel of a chip."""

    def _areas(self, samples):
        length = samples.shape[1] + 4 * self._margin + math.ceil(30e-9 * self.rate)
        count = 2 ** math.ceil(math.log2(length))
        frequencies = np.arange(count * self.fine // 2 + 1) * self.rate / count
        spectrum = 0
        for row, source, (size, delay) in zip(samples, self.sources, self.leaks, strict=True):
            padded = np.zeros(count)
            padded[self._margin : self._margin + len(row)] = source._amplified(row)
            arrived = np.resize(fft.fft(padded), len(frequencies)) * source.line_at(frequencies)
            spectrum += size * np.exp(-2j * np.pi * frequencies * delay) * arrived
        as_flux = -1j * frequencies / self.frequency if self.drive == "charge" else 1
        return fft.irfft(2 * np.pi / self.rate * as_flux * spectrum)[: length * self.fine]

    def line_at(self, frequencies):
        key = len(frequencies), frequencies[1]
        if key not in self.known:
            hold = np.sinc(frequencies / self.rate) / np.sinc(self.frequency / self.rate)
            self.known[key] = hold * self.line.calibrated(frequencies, self.frequency)
        return self.known[key]


class MockChip:
    """Give it the options of a `MockLab` for each qubit, and (size, delay) by (source, victim)."""

    def __init__(self, options, leaks, seed=0):
        self.qubits = [_Qubit(**each, seed=[seed, index]) for index, each in enumerate(options)]
        self.rng = np.random.default_rng(seed)
        self.rate = self.qubits[0].rate
        self.full_scale = self.qubits[0].full_scale
        self.shots = 0
        for victim, qubit in enumerate(self.qubits):
            qubit.sources = self.qubits
            qubit.known = {}
            qubit.leaks = [
                leaks.get((source, victim), (float(source == victim), 0.0))
                for source in range(len(options))
            ]

    def play(self, samples, shots):
        """Counts with qubit 0 as the last digit."""
        huge = 10**15  # So many shots give each qubit's probability.
        chances = [qubit.play(samples, huge)["1"] / huge for qubit in self.qubits]
        joint = reduce(np.kron, [[1 - chance, chance] for chance in chances[::-1]])
        self.shots += shots
        counts = self.rng.multinomial(shots, joint).tolist()
        return {format(key, f"0{len(chances)}b"): count for key, count in enumerate(counts)}

    def unitaries(self, samples):
        """Each qubit's block in its idle frame, without noise."""
        return [qubit.unitary(samples) for qubit in self.qubits]
