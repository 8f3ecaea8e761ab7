"""`PulseKind`: what the rest of the package asks of a pulse, so that it need not ask which it is.

There are three kinds. A `Pulse` is fixed. A `PulseFamily` picks one by the gate's angle, and a
`PhaseResolvedPulse` picks one by the carrier phase at which the gate starts. So the fixed pulse
that any of them plays is ``pulse._at_angle(angle)._at_phase(phase).pulse``.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

from qiskit_lowfreq._utils.types import Array


class PulseKind:
    """The base of the three kinds of pulse. Its default methods are right for a fixed pulse."""

    _takes_angle: ClassVar[bool] = False  # Whether its signal depends on the gate's angle.
    _follows_phase: ClassVar[bool] = False  # Whether its envelopes depend on the carrier phase.

    @property
    def _phase_period(self) -> float:
        """A period of its envelopes in the carrier phase, in radians: pi or 2 pi."""
        return math.pi

    @property
    def _phase_multiple(self) -> int:
        """The multiple of its starting carrier phase that is a part of its virtual Z after it."""
        return 0

    def _at_angle(self, angle: float) -> Any:
        """The `Pulse` or `PhaseResolvedPulse` that it plays for an angle in radians."""
        return self

    def _members(self) -> list[Any]:
        """`_at_angle` at enough angles to show the range of its parameters."""
        return [self]

    def _advance_series(self, frequency: float) -> list[float]:
        """What it adds to the carrier phase at any angle, in a frame at `frequency` Hz.

        Returns:
            A Fourier series in the phase at which it starts, in radians. It includes the virtual
            Zs, except for `_phase_multiple`.
        """
        return [0.0]

    def _advances_by_angle(self, angles: Array, frequency: float) -> Array | float:
        """The carrier's phase gain beyond `_advance_series`, in radians, at each rotation angle."""
        return 0.0
