"""Plays a track as one waveform from each event to the next, so that tails meet later pulses.

A tail that would reach past a measurement, a reset or a CZ acts before it.
"""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._types import Array, ComplexArray
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers.through_line import from_lab, pulse_waveform, to_lab
from qiskit_lowfreq.solvers.waveform import Engine, Waveform
from qiskit_lowfreq.transpiler.timeline import Stretch
from qiskit_lowfreq.transpiler.track import Track


class WholeWaveform:
    """Has the methods of `TabulatedPulses`."""

    def __init__(self, engine: Engine, noise: Noise, track: Track) -> None:
        self.hamiltonian = engine.hamiltonian
        self.tolerance = engine.tolerance
        self._engine = engine
        self._noise = noise
        self._track = track

    def advance(self, stretch: Stretch, phases: Array, states: Array) -> None:
        """See `TabulatedPulses.advance`."""
        times = stretch.start, stretch.start + stretch.noise_free, stretch.end
        to_lab(self.hamiltonian, states, phases[0])
        self._engine.advance(self._waveform(stretch, phases), self._noise, times, states)
        from_lab(self.hamiltonian, states, phases[-1])

    def unitary(self, stretch: Stretch, phases: Array) -> ComplexArray:
        """See `TabulatedPulses.unitary`."""
        levels = self.hamiltonian.levels
        waveform = self._waveform(stretch, phases[:, None])
        (lab,) = self._engine.kets(waveform, stretch.start, stretch.end, levels)
        ladder = 1j * np.arange(levels)
        return np.exp(ladder * phases[-1])[:, None] * lab * np.exp(-ladder * phases[0])

    def _waveform(self, stretch: Stretch, phases: Array) -> Waveform:
        track = self._track
        pulses = slice(stretch.rows.start, stretch.rows.stop - 1)
        return pulse_waveform(
            self._engine, track.rotations, track.plays[pulses], track.starts[pulses], phases[1:-1]
        )
