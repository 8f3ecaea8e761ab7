"""The carrier-phase rules. The logical state is exp(i j c) times the lab state's level j.

    idle for t    c += 2 pi frame_frequency t
    rz(a)         c += a
    pulse         plays at c, then c += w_d T - theta(T)

A phase-resolved pulse is resolved at c, and its two virtual Zs then count as rz.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.pulses.phase_resolved import PhaseResolvedPulse, resolve
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track


def carrier_phases(track: Track, first_phases: Array) -> Array:
    """c in [-pi, pi] after each row's wait and virtual Z: (rows, first phases)."""
    resolved = [r.pulse for r in track.rotations if isinstance(r.pulse, PhaseResolvedPulse)]
    terms = max((len(pulse.amplitude) for pulse in resolved), default=1)
    advances = np.zeros((len(track.rotations), terms))
    harmonics = np.ones(len(track.rotations))
    for index, (pulse, _, frame, *_) in enumerate(track.rotations):
        advances[index, 0] = resolve(pulse, 0.0).pulse.carrier_advance(frame)
        if isinstance(pulse, PhaseResolvedPulse):
            advances[index, : len(pulse.amplitude)] += np.add(pulse.z_before, pulse.z_after)
            harmonics[index] = 2 * math.pi / pulse.period
    gaps = 2 * math.pi * (track.frames * track.waits % 1) + track.turns
    return _accumulate(track.plays, gaps, advances, harmonics, first_phases)


def phases_from_start(track: Track, first_phases: Array) -> Array:
    """The first phases, and then the `carrier_phases`: (rows + 1, first phases)."""
    return np.vstack([first_phases, carrier_phases(track, first_phases)])


@compiled
def _accumulate(
    plays: IndexArray, gaps: Array, advances: Array, harmonics: Array, first_phases: Array
) -> Array:
    """Each pulse advances the phase by a Fourier series in the phase at which it is played."""
    phases = np.empty((len(plays), len(first_phases)))
    running = first_phases.copy()
    for row in range(len(plays)):
        play = plays[row]
        for lane in range(len(running)):
            phase = running[lane] + gaps[row]
            phase -= 2 * np.pi * np.rint(phase / (2 * np.pi))
            phases[row, lane] = running[lane] = phase
            if play == NO_PULSE:
                continue
            running[lane] += advances[play, 0]
            if advances.shape[1] > 1:
                wave = first = np.exp(1j * harmonics[play] * phase)
                for term in range(1, advances.shape[1], 2):
                    running[lane] += advances[play, term] * wave.real
                    running[lane] += advances[play, term + 1] * wave.imag
                    wave *= first
    return phases
