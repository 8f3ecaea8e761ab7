"""Plays a qubit's drive as one waveform from each event to the next, so that pulses may overlap.

This serves pulses that a line, a DAC or a predistortion spreads out, and those that leak in from
other qubits; `tabulated` serves the rest. A pulse that starts before a measurement, a reset or a CZ
acts before it in full, with its tail.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.scheduling.carrier import Carriers
from qiskit_lowfreq.scheduling.timeline import Segment
from qiskit_lowfreq.solvers.line.through_line import from_lab, to_lab
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform


class WholeWaveform:
    """Evolves one qubit through its segments. It has the methods of `TabulatedPulses`.

    `sources` are the qubits whose pulses reach it, where the engine has routes.
    """

    def __init__(self, engine: Engine, noise: Noise, qubit: int, sources: Sequence[int]) -> None:
        self.hamiltonian = engine.hamiltonian
        self.tolerance = engine.tolerance
        self._engine = engine
        self._noise = noise
        self._qubit = qubit
        self._sources = sources

    def advance(self, segment: Segment, carriers: Carriers, states: Array) -> None:
        """See `TabulatedPulses.advance`."""
        phases = segment.own_phases(carriers.phases(self._qubit))
        times = segment.start, segment.start + segment.noise_free, segment.end
        to_lab(self.hamiltonian, states, phases[0])
        self._engine.advance(self._waveform(segment, carriers), self._noise, times, states)
        from_lab(self.hamiltonian, states, phases[-1])

    def unitary(self, segment: Segment, carriers: Carriers) -> ComplexArray:
        """See `TabulatedPulses.unitary`."""
        phases = segment.own_phases(carriers.phases(self._qubit))
        levels = self.hamiltonian.levels
        waveform = self._waveform(segment, carriers)
        (lab,) = self._engine.kets(waveform, segment.start, segment.end, levels)
        ladder = 1j * np.arange(levels)
        return np.exp(ladder * phases[-1])[:, None] * lab * np.exp(-ladder * phases[0])

    def _waveform(self, segment: Segment, carriers: Carriers) -> Waveform:
        span = segment.start, segment.end
        if not self._engine.routes:
            return self._engine.waveform({0: carriers.pulses(self._qubit, *span)})
        return self._engine.waveform({each: carriers.pulses(each, *span) for each in self._sources})
