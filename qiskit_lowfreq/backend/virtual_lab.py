"""A simulated lab, which knows only the samples that it is given.

It stands in for the instruments and the device behind a `LabBackend`. Since it sees no gates, it
always solves the whole waveform, with the engine of `solvers/line/waveform.py`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.backend.assignment import warn_if_fixed
from qiskit_lowfreq.backend.batch import Batch
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.quasistatic import offset_rule
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import SAMPLE_RATE
from qiskit_lowfreq.simulation.sampling.readout import Readout, confusion
from qiskit_lowfreq.solvers.line import resolution
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform

_AIM = 2e-6  # The error allowed in an amplitude.
_PROBE_PERIODS = 3  # Of the qubit, on either side of a point at which the solver is tried.
_WEAKEST_DRIVE = 1e3  # In Hz. All weaker signals share one solver.


class VirtualLab:
    """A qubit behind a DAC and a line, for rehearsing your own waveforms and scripts.

    Its `play` fits `LabBackend`. Like an instrument it holds each sample, so give the line a
    low-pass filter as you would in a lab. Long runs of zeros cost nothing. To rehearse a drift,
    assign a new `qubit` or `readout`; the other arguments are fixed.

    Args:
        qubit: The device, with its T1, T2, quasi-static noise and thermal population.
        sample_rate: Samples per second.
        line: The drive line, which may start with an amplifier; perfect by default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes at the qubit's frequency.
            That is before any compression. Larger samples are clipped. Without it, samples are in
            Hz.
        bits: The DAC's resolution.
        readout: The assignment errors; none by default.
        seed: Makes the counts repeatable.

    Example:
        >>> lab = lf.VirtualLab(lf.presets.delft(), line=lf.DriveLine.lowpass(750e6), seed=1)
        >>> backend = lf.LabBackend(99.191e6, 2.4e9, lab.play, lf.design_gates(lab.qubit))
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> backend.run(circuit.measure_all(inplace=False), shots=70).result().get_counts()
        {'1': 70}
    """

    def __init__(
        self,
        qubit: Qubit,
        sample_rate: float = SAMPLE_RATE,
        *,
        line: DriveLine | None = None,
        full_scale: float | None = None,
        bits: int | None = None,
        readout: Readout | None = None,
        seed: int | None = None,
    ) -> None:
        rate = checks.sample_rate("sample_rate", sample_rate)
        self._converter = Converter(rate, bits=bits, full_scale=full_scale)
        self._connect(qubit, line)
        self.qubit = qubit
        self.readout = readout or Readout()
        self._rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "qubit":
            self._connect(value, self._path.line)
        elif name == "readout":
            checks.instance("readout", value, Readout)
        else:
            warn_if_fixed(self, VirtualLab, name)
        super().__setattr__(name, value)

    def play(self, samples: ArrayLike, shots: int) -> dict[str, int]:
        """Play the samples from thermal equilibrium, measure, and count.

        Args:
            samples: A flat array of the drive, as fractions of `full_scale` or else in Hz.
            shots: How many times to play the samples.

        Returns:
            Counts such as ``{"0": 90, "1": 10}``. Leaked population reads as 1.
        """
        shots = checks.integer("shots", shots, 1)
        chance = self.populations(samples) @ confusion(self.readout, classified=True)[:, 1]
        ones = int(self._rng.binomial(shots, min(float(chance), 1.0)))
        return {"0": shots - ones, "1": ones}

    def play_batch(self, batch: Batch) -> list[dict[str, int]]:
        """The counts of each sequence, for the `play_batch` of a `LabBackend`."""
        checks.instance("batch", batch, Batch)
        checks.choice("the batch's sample rate", batch.sample_rate, [self._converter.rate])
        return [self.play(batch.samples(sequence), sequence.shots) for sequence in batch.sequences]

    def populations(self, samples: ArrayLike) -> Array:
        """The exact populations after the samples, from thermal equilibrium and with all noise.

        Args:
            samples: As for `play`.

        Returns:
            An array of shape (3,): level 0, level 1, and all other levels together.
        """
        drive = self._in_hertz(samples)
        engine = self._engine(drive)
        levels = engine.hamiltonian.levels
        noise = Noise.of(self.qubit, engine.hamiltonian)
        populations = np.zeros(levels)
        offsets = offset_rule(self.qubit, len(drive) / self._converter.rate, _AIM, forgets=True)
        for offset, weight in zip(offsets.points, offsets.weights, strict=True):
            states = lane_array(1, levels**2)
            states[0, 0] = 1 - self.qubit.thermal_population
            states[0, levels + 1] = self.qubit.thermal_population
            times = (0, 0, len(drive))
            engine.detuned(offset).advance(_waveform(drive, LANES), noise, times, states)
            populations += weight * np.maximum(states[0, :: levels + 1, 0], 0.0)
        return np.array([populations[0], populations[1], populations[2:].sum()])

    def operator(self, samples: ArrayLike) -> ComplexArray:
        """The noise-free propagator on levels 0 and 1 in the lab frame, of shape (2, 2)."""
        drive = self._in_hertz(samples)
        return self._engine(drive).kets(_waveform(drive), 0, len(drive), 2)[0, :2]

    def _connect(self, qubit: Qubit, line: DriveLine | None) -> None:
        """Make the signal chain for this qubit, and drop the engines of any earlier one."""
        checks.instance("qubit", qubit, Qubit)
        chain = SignalChain.of(qubit.frequency, line, self._converter)
        chain.check_band(qubit.frequency / 2)
        # Released pickles hold these two attributes by name.
        self._path = chain
        self._engines: dict[tuple[int, int], tuple[Engine, float]] = {}

    def _in_hertz(self, samples: ArrayLike) -> Array:
        values = checks.reals("samples", samples)
        if values.ndim != 1:
            raise ValueError(f"samples must be a flat array, got shape {values.shape}")
        peak = np.abs(values).max(initial=0.0)
        full_scale = self._converter.full_scale
        if full_scale is None and 0 < peak <= 1:
            raise ValueError(f"samples must be in Hz without a full_scale, got a peak of {peak:g}")
        if full_scale is not None and peak > 100:
            raise ValueError(f"samples must be shares of full scale, got a peak of {peak:g}")
        return values * (full_scale or 1.0)

    def _engine(self, drive: Array) -> Engine:
        """An engine with enough levels and short enough steps for this signal.

        Signals share an engine if their peaks, and their largest second differences, lie in the
        same octaves. It is converged on the first such signal, around those two extremes.
        """
        held = self._converter.convert(drive)
        jumps = np.abs(np.diff(held, 2, prepend=[0, 0], append=[0, 0]))
        peak = float(np.abs(held).max(initial=0.0))
        octaves = (_octave(peak), _octave(jumps.max()))
        if octaves not in self._engines:
            reach = math.ceil(_PROBE_PERIODS * self._converter.rate / self.qubit.frequency)
            centres = np.abs(np.append(held, 0)).argmax(), jumps.argmax()
            probes = [_tapered(held, centre, reach) for centre in centres]
            self._engines[octaves] = self._converged(np.concatenate(probes), 2.0 ** octaves[0])
        engine, error = self._engines[octaves]
        resolution.warn_if_unresolved(engine, error)
        return engine

    def _converged(self, probe: Array, peak: float) -> tuple[Engine, float]:
        engine, error = resolution.converged_engine(
            self.qubit,
            self._path,
            self._converter.rate,
            lambda each: each.kets(_waveform(probe), 0, len(probe), 2),
            peak=peak,
            aim=_AIM,
            tolerance=_AIM / 10,
        )
        return replace(engine, tolerance=_AIM / 100), error


def _octave(drive: float) -> int:
    return math.ceil(math.log2(max(drive, _WEAKEST_DRIVE)))


def _tapered(drive: Array, centre: np.intp, reach: int) -> Array:
    """A piece of a signal, faded out on both sides so that cutting it adds no roughness."""
    piece = np.pad(drive, (reach, reach + 2))[centre : centre + 2 * reach + 1]
    return piece * np.hanning(len(piece))


def _waveform(drive: Array, drives: int = 1) -> Waveform:
    def render(first: int, stop: int) -> Array:
        return drive[None, first:stop, None]

    edges = np.flatnonzero(np.diff(drive != 0, prepend=False, append=False))
    return Waveform(render, edges[::2], edges[1::2], np.ones((drives, 1)))
