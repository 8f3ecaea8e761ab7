"""`Pulses`: one qubit's pulses with their start times and carrier phases.

This is what a schedule hands to `templates` to be rendered on a grid. It can also evaluate its own
signal at arbitrary times.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.pulses.rotation import Rotation


class Pulses(NamedTuple):
    """One qubit's pulses in time order, as arrays.

    Attributes:
        rotations: The distinct gates. A family counts as one, whatever its angles.
        indices: Which of them each pulse is.
        starts: The sample at which each pulse starts.
        phases: The running carrier phase there, in radians. The shape is (pulses,), or (pulses,
            signals) for several signals that differ only in their carrier phases.
        angles: The angle of each pulse that comes from a family, from 0 to pi, and 0 otherwise.
    """

    rotations: tuple[Rotation, ...]
    indices: IndexArray
    starts: IndexArray
    phases: Array
    angles: Array

    def expanded(self) -> Pulses:
        """The same pulses, with a fixed gate for each distinct angle in place of a family."""
        pairs = np.column_stack([self.indices, self.angles])
        kinds, indices = np.unique(pairs, axis=0, return_inverse=True)
        rotations = tuple(self.rotations[int(index)].at(angle) for index, angle in kinds.tolist())
        return self._replace(rotations=rotations, indices=indices.ravel())

    def at(self, times: Array, rate: float) -> ComplexArray:
        """The analytic signal in Hz without predistortion, at a flat array of times in seconds.

        `rate` is the number of samples per second in which `starts` is counted.
        """
        signal = np.zeros(len(times), dtype=complex)
        starts = self.starts / rate
        order = np.argsort(times)
        # Each pulse takes the times from its own start to that of the next pulse.
        edges = np.append(np.searchsorted(times[order], starts), len(times))
        for pulse in np.flatnonzero(np.diff(edges)):
            own = order[edges[pulse] : edges[pulse + 1]]
            rotation = self.rotations[self.indices[pulse]].at(self.angles[pulse])
            played = gate_signal(rotation, self.phases[pulse])
            signal[own] = played(times[own] - starts[pulse])
        return signal


def gate_signal(rotation: Rotation, phase: float) -> Callable[[Array], ComplexArray]:
    """A gate's analytic signal in Hz, as a function of the seconds since its start.

    `phase` is the running carrier phase at that start. The predistortion is left out.
    """
    z_before, pulse, _ = rotation.played._at_phase(phase)
    carrier = np.exp(1j * (phase + z_before))

    def signal(times: Array) -> ComplexArray:
        # A pulse is off from its end on, and it would refuse far later times as a wrong unit.
        within = np.minimum(times, pulse.duration)
        return carrier * pulse.analytic_signal(within, rotation.frame_frequency)

    return signal
