"""A lab with secrets, which knows only samples and counts. It shares no code with the package.

    samples -> amplifier -> DAC's hold -> `Line` -> the lowest levels of a fluxonium -> readout

A charge drive is solved as the flux drive that equals it, which needs few levels. The circuit is
solved in split-operator steps, and T1 and T2 act on its density matrix between blocks of steps.
The lab's clock is its count of shots.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numba
import numpy as np
from scipy import fft
from scipy.linalg import expm

from tests.lines import Line
from tests.untruncated import DELFT, fluxonium

BLOCK = 32  # Steps between two actions of T1 and T2.
TERMS = 10  # Of a step's Taylor series in its pulse area. An area of 0.5 is then exact to 3e-10.


@dataclass
class MockLab:
    """Pass `play` to the package, and judge the result by `unitary`.

    Attributes:
        circuit: EJ, EC and EL in GHz.
        flux_offset: The bias less half a flux quantum, in flux quanta.
        misread: The chances to read 0 as 1, and 1 as 0.
        compression: The share of the gain that the amplifier loses at `compression_at`.
        compression_at: A drive at the qubit in Hz, before that loss. By default it is full scale.
        drift: Of the qubit's frequency, in Hz for each million shots.
        gain_drift: The relative change of the gain for each million shots.
        t2_star: The 1/e time of the Gaussian decay from frequency noise that is fixed in a shot.
        held: Whether the DAC holds each sample. If not, it makes the band-limited signal.
        levels: Two are several times faster than four.
        fine: Steps for each sample. By default there are enough for the highest level.
        shots: All that were played so far.
        frequency: The qubit's in Hz, before any drift.
    """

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
    compression: float = 0.0
    drift: float = 0.0
    levels: int = 4
    fine: int | None = None
    seed: int = 0
    shots: int = 0
    flux_offset: float = 0.0
    compression_at: float | None = None
    gain_drift: float = 0.0
    t2_star: float = math.inf
    held: bool = True

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)
        self.energies, flux = fluxonium(*self.circuit, 0.5 + self.flux_offset, "flux", self.levels)
        self.frequency = self.energies[1]
        if self.fine is None:
            self.fine = math.ceil(max(40 * self.frequency, 1.5 * self.energies[-1]) / self.rate)
        self.step = 1 / (self.rate * self.fine)
        self._series = _kick_series(2 * np.pi * self.energies * self.step, flux)
        self._margin = round(6 * self.rate / self.frequency)  # Samples of silence at the start.

    @property
    def present_frequency(self):
        """The qubit's frequency in Hz after the shots so far."""
        return self.frequency + self.drift * self.shots / 1e6

    def play(self, samples, shots):
        """The counts. The measurement waits until the line has fallen silent."""
        areas = self._areas(samples)
        start = np.zeros((self.levels, self.levels), complex)
        start[0, 0] = 1 - self.thermal
        start[1, 1] = self.thermal
        ground = 0.0
        for offset, weight in zip(*self._frequency_noise(len(areas) * self.step), strict=True):
            blocks = _blocks(areas, self._step_series(offset), tuple(self.energies))
            losses = BLOCK * self.step / self.t1, BLOCK * self.step / self.t2
            ground += weight * _with_decay(blocks, start, *losses, self.thermal)[0, 0].real
        chance = ground * self.misread[0] + (1 - ground) * (1 - self.misread[1])
        ones = int(self.rng.binomial(shots, np.clip(chance, 0, 1)))
        self.shots += shots
        return {"0": shots - ones, "1": ones}

    def unitary(self, samples):
        """The qubit block in the frame of the idle qubit, without noise. The clock stands still."""
        areas = self._areas(samples)
        product = _product(_blocks(areas, self._step_series(0.0), tuple(self.energies)))[:2, :2]
        start = (0.5 - self._margin) / self.rate
        times = [start, start + len(areas) * self.step]
        before, after = np.exp(2j * np.pi * np.outer(times, [0, self.present_frequency]))
        gauge = np.array([1, 1j if self.drive == "charge" else 1])
        return (after / gauge)[:, None] * product * gauge / before

    def _amplified(self, samples):
        """The drive in Hz. The cubic amplifier stays at its largest output once it gets there."""
        drive = np.asarray(samples) * self.full_scale * self.gain
        if self.compression:
            stated_at = self.compression_at or self.full_scale * self.gain
            cubic = self.compression / stated_at**2
            saturation = 1 / math.sqrt(3 * cubic) if cubic > 0 else math.inf
            drive = np.clip(drive, -saturation, saturation)
            drive = drive * (1 - cubic * drive**2)
        return drive * (1 + self.gain_drift * self.shots / 1e6)

    def _areas(self, samples):
        """The flux drive that the qubit feels in each step, times the step, in radians."""
        length = len(samples) + 4 * self._margin + math.ceil(self.line.memory * self.rate)
        # Few sizes of transform, so that the line's response is seldom computed anew.
        unit = 2 ** (length.bit_length() - 3)
        count = unit * math.ceil(length / unit)
        padded = np.zeros(count)
        padded[self._margin : self._margin + len(samples)] = self._amplified(samples)
        response = _response(
            self.line, self.drive, self.held, self.frequency, self.rate, self.fine, count
        )
        areas = fft.irfft(np.resize(fft.fft(padded), len(response)) * response)
        return areas[: length * self.fine]

    def _frequency_noise(self, duration):
        """Gauss-Hermite nodes in Hz and their weights, enough for a fringe of this duration."""
        if self.t2_star == math.inf:
            return [0.0], [1.0]
        radians = math.sqrt(2) * duration / self.t2_star
        nodes, weights = _gauss_hermite(2 + math.ceil(1.5 * radians + radians**2 / 2))
        return nodes / (np.pi * self.t2_star), weights / weights.sum()

    def _step_series(self, offset):
        """The Taylor series of a kick and the idle step after it, as real numbers in rows."""
        energies = self.energies.copy()
        energies[1] = self.present_frequency + offset
        idle = np.exp(-2j * np.pi * energies * self.step)
        return (idle[:, None] * self._series).reshape(TERMS, -1).view(float)


_gauss_hermite = lru_cache(np.polynomial.hermite.hermgauss)


@lru_cache(maxsize=64)
def _response(line, drive, held, frequency, rate, fine, count):
    """From the spectrum of `count` samples in Hz, with its images, to that of the steps' areas."""
    frequencies = np.arange(count * fine // 2 + 1) * rate / count
    hold = np.sinc(frequencies / rate) / np.sinc(frequency / rate)
    converter = hold if held else frequencies < rate / 2
    as_flux = -1j * frequencies / frequency if drive == "charge" else 1
    return 2 * np.pi / rate * converter * line.calibrated(frequencies, frequency) * as_flux


def _kick_series(phases, flux):
    """The Taylor coefficients of exp(-i (a X + a^2 S)) in the area a: (TERMS, levels, levels).

    In second-order perturbation theory, a train of kicks has cot(p / 2) / 2 where a smooth drive
    has 1 / p, for a transition that turns by p in a step. S makes up the difference. For small p it
    is Takahashi and Imada's double commutator, which makes the steps good to fourth order.
    """
    levels = len(phases)
    gaps = phases - phases[:, None] + np.eye(levels)  # The diagonal is only kept from being zero.
    missing = (1 / gaps - 0.5 / np.tan(gaps / 2)) * (1 - np.eye(levels))
    shifts = -(flux * missing) @ flux
    shifts = (shifts + shifts.conj().T) / 2
    # With a nilpotent matrix in place of a, the exponential holds one coefficient in each block.
    area = np.eye(TERMS, k=-1)
    blocks = expm(-1j * (np.kron(area, flux) + np.kron(area @ area, shifts)))
    return np.ascontiguousarray(blocks[:, :levels]).reshape(TERMS, levels, levels)


@numba.njit(fastmath=True, cache=True)
def _blocks(areas, series, energies):
    """The unitary of each BLOCK steps. The tuple `energies` fixes the size at compile time."""
    levels = len(energies)
    blocks = np.zeros((-(-len(areas) // BLOCK), levels, levels), np.complex128)
    parts = np.empty(2 * levels * levels)
    step = parts.view(np.complex128).reshape(levels, levels)
    product = np.empty_like(step)
    for index in range(len(blocks)):
        block = blocks[index]
        for level in range(levels):
            block[level, level] = 1
        for area in areas[index * BLOCK : (index + 1) * BLOCK]:
            for part in range(2 * levels * levels):
                total = 0.0
                for term in range(TERMS - 1, -1, -1):
                    total = total * area + series[term, part]
                parts[part] = total
            for row in range(levels):
                for column in range(levels):
                    entry = 0j
                    for inner in range(levels):
                        entry += step[row, inner] * block[inner, column]
                    product[row, column] = entry
            for row in range(levels):
                for column in range(levels):
                    block[row, column] = product[row, column]
    return blocks


@numba.njit(cache=True)
def _product(blocks):
    product = blocks[0].copy()
    for index in range(1, len(blocks)):
        product = blocks[index] @ product
    return product


@numba.njit(fastmath=True, cache=True)
def _with_decay(blocks, start, relaxed, dephased, thermal):
    """The final density matrix, if each block ends with these shares lost to T1 and to T2."""
    levels = len(start)
    state = start.copy()
    half = start.copy()
    for block in blocks:
        for source, target in ((state, half), (half, state)):  # U rho U^+ = U (U rho)^+.
            for row in range(levels):
                for column in range(levels):
                    entry = 0j
                    for inner in range(levels):
                        entry += block[row, inner] * source[column, inner].conjugate()
                    target[row, column] = entry
        flow = relaxed * ((1 - thermal) * state[1, 1] - thermal * state[0, 0])
        state[0, 0] += flow
        state[1, 1] -= flow
        state[0, 1] *= 1 - dephased
        state[1, 0] *= 1 - dephased
    return state
