"""A lab with secrets, which knows only samples and counts. It shares no code with the package.

A held converter, an amplifier, a cable, a filter and an echo drive the lowest levels of a whole
fluxonium in split steps. T1 and T2 act between blocks of steps.
"""

from dataclasses import dataclass, field

import numba
import numpy as np
from scipy import fft

from tests.lines import Line
from tests.untruncated import DELFT, fluxonium

BLOCK = 64  # Steps between two actions of T1 and T2.


@dataclass
class MockLab:
    circuit: tuple = DELFT
    drive: str = "charge"
    line: Line = field(default_factory=Line)
    rate: float = 2.4e9
    full_scale: float = 200e6
    gain: float = 0.7
    t1: float = 75e-6
    t2: float = 37e-6
    thermal: float = 0.0
    misread: tuple = (0.08, 0.11)
    compression: float = 0.0  # The share of the gain that is lost at full scale.
    drift: float = 0.0  # Hz for each million shots.
    levels: int = 4
    fine: int = 8
    seed: int = 0
    shots: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.energies, flux = fluxonium(*self.circuit, drive="flux", levels=self.levels)
        self.frequency = self.energies[1]
        self.couplings, self.basis = np.linalg.eigh(flux)

    def play(self, samples, shots):
        populations = np.zeros(self.levels, complex)
        populations[:2] = 1 - self.thermal, self.thermal
        state = self._evolve(samples, np.diag(populations), noisy=True)[0]
        ground = state[0, 0].real
        chance = ground * self.misread[0] + (1 - ground) * (1 - self.misread[1])
        ones = int(self.rng.binomial(shots, np.clip(chance, 0, 1)))
        self.shots += shots
        return {"0": shots - ones, "1": ones}

    def unitary(self, samples):
        """The qubit block in the frame of the idle qubit, with the lab's unknown delay in it."""
        return self._evolve(samples, np.eye(self.levels, dtype=complex), noisy=False)[1][:2, :2]

    def _evolve(self, samples, state, noisy):
        margin = round(6 * self.rate / self.frequency)
        samples = np.pad(samples, (margin, 3 * margin))
        samples = samples * (1 - self.compression * samples**2) * self.full_scale * self.gain
        count = fft.next_fast_len(len(samples), real=True)
        indices = np.arange(count * self.fine // 2 + 1)
        frequencies = indices * self.rate / count
        hold = np.sinc(frequencies / self.rate) / np.sinc(self.frequency / self.rate)
        response = hold * self.line.calibrated(frequencies, self.frequency)
        if self.drive == "charge":  # The flux drive that equals it.
            response = response * -1j * frequencies / self.frequency
        step = 1 / (self.rate * self.fine)
        spectrum = fft.fft(samples, count)[indices % count] * response
        kicks = 2 * np.pi / self.rate * fft.irfft(spectrum)

        energies = self.energies + self.drift * self.shots / 1e6 * (np.arange(self.levels) == 1)
        idle = self.basis.conj().T * np.exp(-2j * np.pi * energies * step) @ self.basis
        relaxed = noisy * BLOCK * step / self.t1
        dephased = noisy * BLOCK * step / self.t2
        state, product = _steps(
            kicks, self.couplings, self.basis, idle, state, relaxed, dephased, self.thermal
        )
        start = (0.5 - margin) / self.rate
        before, after = (
            np.exp(2j * np.pi * energies * time) for time in (start, start + len(kicks) * step)
        )
        gauge = np.ones(self.levels, complex)
        gauge[1] = 1j if self.drive == "charge" else 1
        return state, (after / gauge)[:, None] * product * gauge / before


@numba.njit(fastmath=True)
def _steps(kicks, couplings, basis, idle, state, relaxed, dephased, thermal):
    levels = len(couplings)
    product = np.eye(levels, dtype=np.complex128)
    kicked = product.copy()
    for first in range(0, len(kicks), BLOCK):
        block = basis.conj().T.copy()
        for kick in kicks[first : first + BLOCK]:
            for row in range(levels):
                phase = np.exp(-1j * kick * couplings[row])
                for column in range(levels):
                    kicked[row, column] = phase * block[row, column]
            for row in range(levels):
                for column in range(levels):
                    total = 0j
                    for inner in range(levels):
                        total += idle[row, inner] * kicked[inner, column]
                    block[row, column] = total
        block = basis @ block
        product = block @ product
        state = block @ state @ block.conj().T
        flow = relaxed * ((1 - thermal) * state[1, 1] - thermal * state[0, 0])
        state[0, 0] += flow
        state[1, 1] -= flow
        state[0, 1] *= 1 - dephased
        state[1, 0] *= 1 - dephased
    return state, product
