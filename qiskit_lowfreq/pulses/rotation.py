"""A pulse together with the rotation that it stands for, and its forms in saved circuits.

A `Rotation` is the content of a `PulseGate`, without Qiskit. QPY keeps only a gate's name, label
and parameters, so a rotation is saved as text, or by earlier releases as a list of floats.
"""

from __future__ import annotations

import json
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.pulses import codec
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse
from qiskit_lowfreq.pulses.predistortion import Predistortion
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.pulse_family import PulseFamily

# QPY files hold these layouts, so one never changes: a new one takes a new number.
# Layouts 1 and 2 are float parameters: layout, angle, axis, frame frequency, duration, taper, ...
_FIXED = 1.0  # ... amplitude, quadrature, detuning, chirp, and the pairs of `shape`.
_PHASE_RESOLVED = 2.0  # ... period, terms in a series, and the rows of `table()`.
_TEXT = 3  # JSON, with the pulse as in a gate-set file.
_EXTENDED = 4  # The same, with any of the additions of a gate-set file's version 3.
_REFLECTING = 5  # The same, with a pulse that reflects the carrier phase.
TEXT_PREFIX = "lowfreq"


class Rotation(NamedTuple):
    """A pulse, and what it is meant to do.

    Attributes:
        pulse: The pulse, or the family from which the angle picks it.
        angle: In radians. With a family it lies from -pi to pi.
        frame_frequency: In Hz.
        axis: The azimuth of the axis, in radians.
        qubit: The qubit whose own X, SX or RX this was when it was lowered, if any.
        predistortion: The filter through which the pulse is sent, if any.
        cancellation: What other ports play of the pulse, if anything.
        partner_drive: On a coupled pair, what the partner's port plays. It also marks a CX.
    """

    pulse: AnyPulse | PulseFamily
    angle: float
    frame_frequency: float
    axis: float = 0.0
    qubit: int | None = None
    predistortion: Predistortion | None = None
    cancellation: Cancellation | None = None
    partner_drive: PartnerDrive | None = None

    @property
    def is_cx(self) -> bool:
        """Whether the rotation is that of a CX's target, and so depends on the partner."""
        return self.partner_drive is not None and self.partner_drive.gate == "cx"

    @property
    def made_for(self) -> tuple[int, ...]:
        """The only qubits that can play this rotation, any control first; empty if all can."""
        if (drive := self.partner_drive) is not None:
            return (drive.partner, drive.qubit) if self.is_cx else (drive.qubit,)
        return () if self.cancellation is None else (self.cancellation.qubit,)

    @property
    def amplifier(self) -> Amplifier | None:
        """The amplifier that the predistortion undoes, if any."""
        return None if self.predistortion is None else self.predistortion.amplifier

    @property
    def played(self) -> AnyPulse:
        """The pulse itself, or the family's pulse at this rotation's angle."""
        return self.pulse._at_angle(self.angle)

    def at(self, angle: float) -> Rotation:
        """A family's fixed pulse for this angle. Any other rotation is returned as it is."""
        if not self.pulse._takes_angle:
            return self
        return self._replace(pulse=self.pulse._at_angle(angle), angle=angle)

    def members(self, count: int = 16) -> list[Rotation]:
        """This rotation, or a family's fixed pulses at `count` evenly spaced angles up to pi."""
        count = count if self.pulse._takes_angle else 1
        return [self.at(math.pi * step / count) for step in range(1, count + 1)]

    def inverse(self) -> Rotation:
        """The same pulse about the opposite axis. A CX is its own inverse."""
        if self.is_cx:
            return self
        return self._replace(axis=self.axis - math.pi if self.axis > 0 else self.axis + math.pi)


@lru_cache(maxsize=1024)
def rotation_text(rotation: Rotation) -> str:
    """The rotation as JSON text after `TEXT_PREFIX`, in the oldest layout that holds it."""
    extras = rotation.amplifier, rotation.cancellation, rotation.partner_drive
    plain = not any(extras) and not rotation.pulse._takes_angle
    layout = _TEXT if plain else _EXTENDED
    document = {
        "layout": _REFLECTING if rotation.pulse._phase_multiple else layout,
        "pulse": codec.encode_pulse(rotation.pulse),
        "angle_rad": rotation.angle,
        "frame_frequency_hz": rotation.frame_frequency,
        "axis_rad": rotation.axis,
        "qubit": rotation.qubit,
    }
    if rotation.predistortion is not None:
        document["predistortion"] = codec.encode_predistortion(rotation.predistortion)
    if rotation.cancellation is not None:
        document["cancellation"] = codec.encode_cancellation(rotation.cancellation)
    if rotation.partner_drive is not None:
        document["partner_drive"] = codec.encode_partner_drive(rotation.partner_drive)
    return TEXT_PREFIX + json.dumps(document, separators=(",", ":"))


@lru_cache(maxsize=1024)
def rotation_from_text(text: str) -> Rotation:
    """Rebuild the `Rotation` that `rotation_text` wrote. A newer layout raises a ValueError."""
    document = json.loads(text.removeprefix(TEXT_PREFIX))
    if document["layout"] not in (_TEXT, _EXTENDED, _REFLECTING):
        raise ValueError(
            f"a pulse gate must have a layout of at most {_REFLECTING}, got {document['layout']}; "
            "upgrade qiskit-lowfreq"
        )
    return Rotation(
        codec.decode_pulse("a pulse gate", document["pulse"]),
        document["angle_rad"],
        document["frame_frequency_hz"],
        document["axis_rad"],
        document["qubit"],
        codec.decode_predistortion(document.get("predistortion")),
        codec.decode_cancellation(document.get("cancellation")),
        document.get("partner_drive") and codec.decode_partner_drive(document["partner_drive"]),
    )


@lru_cache(maxsize=1024)
def rotation_from_parameters(parameters: tuple[float, ...]) -> Rotation:
    """The rotation that a gate's float parameters describe, in layout 1 or 2."""
    if len(parameters) < 10 or parameters[0] not in (_FIXED, _PHASE_RESOLVED):
        raise ValueError(
            f"a pulse gate must come from PulseGate in this or an earlier release, got the "
            f"parameters {list(parameters)}"
        )
    values = checks.vector("params", parameters).tolist()
    layout, angle, axis, frame, duration, taper, *rest = values
    pulse: AnyPulse
    if layout == _FIXED:
        amplitude, quadrature, detuning, chirp, *pairs = rest
        shape = tuple(zip(pairs[::2], pairs[1::2], strict=True))
        pulse = Pulse(duration, amplitude, quadrature, detuning, chirp, taper=taper, shape=shape)
    else:
        period, terms, *rows = rest
        table = np.reshape(rows, (-1, math.floor(terms)))
        pulse = PhaseResolvedPulse.from_table(duration, taper, period, table)
    return Rotation(pulse, angle, frame, axis)
