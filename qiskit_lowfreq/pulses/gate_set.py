"""The X and SX pulses of one qubit."""

from __future__ import annotations

import dataclasses
import math
import os
from dataclasses import KW_ONLY, dataclass
from typing import Any

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.display import html_table
from qiskit_lowfreq.pulses import codec
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_playable
from qiskit_lowfreq.pulses.predistortion import Predistortion, check_predistortion
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude

GATE_ANGLES = {"x": math.pi, "sx": math.pi / 2}


@dataclass(frozen=True)
class GateSet:
    """The immutable pulses of one qubit, and the frame in which they are played.

    Args:
        x: The pi pulse, or None to play X as two SX.
        sx: The pi / 2 pulse.
        frame_frequency: What the controller takes the qubit frequency to be, in Hz. The carrier
            runs at this frequency between pulses, and detunings count from it.
        predistortion: The filter through which these pulses are sent, to undo the drive line.

    Example:
        >>> lf.GateSet.rwa(100e6, 20e-9).x
        Pulse(duration=2e-08, amplitude=5e+07)
    """

    x: AnyPulse | None
    sx: AnyPulse
    frame_frequency: float
    _: KW_ONLY
    predistortion: Predistortion | None = None

    def __post_init__(self) -> None:
        frame = checks.frequency("frame_frequency", self.frame_frequency)
        vars(self).update(frame_frequency=frame)
        check_predistortion(self.predistortion)
        for name, pulse in self.pulses.items():
            check_playable(name, pulse, frame)

    @classmethod
    def rwa(
        cls, frequency: float, duration: float, *, envelope: Envelope = SINE_SQUARED
    ) -> GateSet:
        """Uncorrected pulses, which would be exact in the rotating-wave approximation.

        Under that approximation, Eq. (5) of the paper, a pulse turns by the area of I(t):

            amplitude = angle / (2 pi envelope.area duration)

        Args:
            frequency: The qubit frequency in Hz, which becomes the frame's.
            duration: Of each pulse, in seconds.
            envelope: The pulses' shape.
        """
        duration = checks.duration("duration", duration)
        check_envelope(envelope)
        x, sx = (
            Pulse(duration, rwa_amplitude(duration, angle, envelope), envelope=envelope)
            for angle in GATE_ANGLES.values()
        )
        return cls(x, sx, checks.frequency("frequency", frequency))

    @property
    def pulses(self) -> dict[str, AnyPulse]:
        """The pulses by name: "x" and "sx", or "sx" alone."""
        return {"sx": self.sx} if self.x is None else {"x": self.x, "sx": self.sx}

    def spelling(self, name: str) -> tuple[str, ...]:
        """The names of the pulses that are played for the gate "x" or "sx"."""
        name = checks.choice("name", name, GATE_ANGLES)
        return (name,) if name in self.pulses else ("sx", "sx")

    def pulse(self, name: str) -> AnyPulse:
        """The pulse "x" or "sx", or an error if this set has no X pulse."""
        if len(self.spelling(name)) > 1:
            raise ValueError('gates must have an X pulse for this, got a set that plays "sx" twice')
        return self.pulses[name]

    def replace(self, **changes: Any) -> GateSet:
        """A copy with `x`, `sx`, `frame_frequency` or `predistortion` changed."""
        return dataclasses.replace(self, **changes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. An existing file is replaced whole or not at all."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> GateSet:
        """Read a file written by `save`."""
        return documents.load(path, "GateSet", cls.__json_decode__)

    # qiskit-experiments looks for these two names when it serialises an experiment's arguments.
    def __json_encode__(self) -> dict[str, Any]:
        return codec.encode(self.x, self.sx, self.frame_frequency, self.predistortion)

    @classmethod
    def __json_decode__(cls, document: Any) -> GateSet:
        return cls(**codec.decode(document))

    def __str__(self) -> str:
        x = "two SX" if self.x is None else self.x
        text = f"GateSet at {self.frame_frequency / 1e6:.6f} MHz\n  x:  {x}\n  sx: {self.sx}"
        if self.predistortion is not None:
            text += f"\n  sent through {self.predistortion}"
        return text

    def _repr_html_(self) -> str:
        rows = [("x", "two SX")] if self.x is None else []
        rows += [(name, repr(pulse)) for name, pulse in self.pulses.items()]
        if self.predistortion is not None:
            rows.append(("sent through", repr(self.predistortion)))
        return html_table(
            f"GateSet at {self.frame_frequency / 1e6:.6f} MHz", ["gate", "pulse"], rows
        )


def gate_duration(gates: GateSet, name: str) -> float:
    """The length in seconds of the one or two pulses that are played for "x" or "sx"."""
    return sum(gates.pulse(played).duration for played in gates.spelling(name))
