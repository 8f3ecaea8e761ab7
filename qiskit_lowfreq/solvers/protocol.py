"""What a solver must do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.pulse import Pulse

MOST_CYCLES = 2000


@dataclass(frozen=True)
class Drives:
    """A batch of drive signals: each pulse at each of its carrier phases.

    Attributes:
        pulses: Pulses of one duration.
        phases: Their carrier phases at t = 0, of shape (pulses, phases).
        frequency: The frame frequency in Hz.
    """

    pulses: Sequence[Pulse]
    phases: NDArray[np.float64]
    frequency: float

    def __post_init__(self) -> None:
        durations = {pulse.duration for pulse in self.pulses}
        if len(durations) != 1:
            raise ValueError(f"pulses in a batch must share one duration, got {sorted(durations)}")
        if self.duration * self.frequency > MOST_CYCLES:
            raise ValueError(
                f"duration must be at most {MOST_CYCLES} Larmor periods "
                f"({MOST_CYCLES / self.frequency:.3g} s) to be simulated, got {self.duration:g}"
            )

    @property
    def duration(self) -> float:
        """The pulses' duration in seconds."""
        return self.pulses[0].duration


class Solver(Protocol):
    """Evolves in the lab frame, with every entry of the result within `tolerance`."""

    def unitaries(
        self, qubit: Qubit, drives: Drives, tolerance: float, columns: int
    ) -> NDArray[np.complex128]:
        """The first columns of each propagator, of shape (pulses, phases, levels, columns)."""

    def channels(self, qubit: Qubit, drives: Drives, tolerance: float) -> NDArray[np.float64]:
        """Lindblad evolution on packed density matrices: (pulses, phases, levels^2, levels^2)."""
