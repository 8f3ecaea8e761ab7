"""Plays a track as one waveform from each event to the next, so that tails meet later pulses.

This serves pulses that a line, a DAC or a predistortion makes overlap; `tabulated` serves the
others. A tail that would reach past a measurement, a reset or a CZ acts before it.
"""

from __future__ import annotations

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.scheduling.timeline import Segment
from qiskit_lowfreq.scheduling.track import Track
from qiskit_lowfreq.solvers.line.through_line import from_lab, to_lab
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform


class WholeWaveform:
    """Evolves one qubit through its track's segments. It has the methods of `TabulatedPulses`."""

    def __init__(self, engine: Engine, noise: Noise, track: Track) -> None:
        self.hamiltonian = engine.hamiltonian
        self.tolerance = engine.tolerance
        self._engine = engine
        self._noise = noise
        self._track = track

    def advance(self, segment: Segment, phases: Array, states: Array) -> None:
        """See `TabulatedPulses.advance`."""
        times = segment.start, segment.start + segment.noise_free, segment.end
        to_lab(self.hamiltonian, states, phases[0])
        self._engine.advance(self._waveform(segment, phases), self._noise, times, states)
        from_lab(self.hamiltonian, states, phases[-1])

    def unitary(self, segment: Segment, phases: Array) -> ComplexArray:
        """See `TabulatedPulses.unitary`."""
        levels = self.hamiltonian.levels
        waveform = self._waveform(segment, phases[:, None])
        (lab,) = self._engine.kets(waveform, segment.start, segment.end, levels)
        ladder = 1j * np.arange(levels)
        return np.exp(ladder * phases[-1])[:, None] * lab * np.exp(-ladder * phases[0])

    def _waveform(self, segment: Segment, phases: Array) -> Waveform:
        rows = slice(segment.rows.start, segment.rows.stop - 1)  # The last row has no pulse.
        return self._engine.waveform(self._track.pulses(rows, phases[1:-1]))
