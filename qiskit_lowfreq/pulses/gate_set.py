"""`GateSet`: the X and SX pulses of one qubit, and the frame in which they are played.

A gate set holds all that the controller knows of a qubit. `design_gates` and `calibrate` make gate
sets, and the transpiler and the backends play them. Every other one-qubit gate is built from these
two pulses and virtual Z rotations, or from one pulse of the family `rx` if the set has one.
"""

from __future__ import annotations

import dataclasses
import math
import os
from dataclasses import KW_ONLY, dataclass
from typing import Any

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq.pulses import codec, summary
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_playable
from qiskit_lowfreq.pulses.predistortion import Predistortion, check_predistortion
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.pulses.pulse_family import PulseFamily, check_family
from qiskit_lowfreq.pulses.rotation import Rotation

GATE_ANGLES = {"x": math.pi, "sx": math.pi / 2}


@dataclass(frozen=True)
class GateSet:
    """The immutable pulses of one qubit, and the frame in which they are played.

    It prints as a table of the parameters that its pulses use, in nanoseconds and megahertz.

    Args:
        x: The pi pulse, or None to play X as two SX.
        sx: The pi / 2 pulse.
        frame_frequency: The qubit frequency that the controller assumes, in Hz. The carrier runs
            at this frequency between pulses, and the pulses' detunings are relative to it.
        predistortion: The filter through which these pulses are sent, to undo the drive line.
        rx: The `PulseFamily` that plays any other angle as one pulse, or None to use two SX.
        cancellation: What other ports play of these pulses, to undo their crosstalk. It ties the
            gate set to one qubit's index.
        cx: On a coupled pair, this port's pulse for the CX of which this qubit is the target.
        partner_drives: On a coupled pair, one `PartnerDrive` for each of X, SX and CX. They tie the
            gate set to the pair's indices.

    Examples:
        >>> lf.GateSet.rwa(100e6, 20e-9).x
        Pulse(duration=2e-08, amplitude=5e+07)
    """

    x: AnyPulse | None
    sx: AnyPulse
    frame_frequency: float
    _: KW_ONLY
    predistortion: Predistortion | None = None
    rx: PulseFamily | None = None
    cancellation: Cancellation | None = None
    cx: Pulse | None = None
    partner_drives: tuple[PartnerDrive, ...] = ()

    def __post_init__(self) -> None:
        frame = checks.frequency("frame_frequency", self.frame_frequency)
        vars(self).update(frame_frequency=frame)
        check_predistortion(self.predistortion)
        checks.instance("cancellation", self.cancellation, Cancellation, type(None))
        for name, pulse in self.pulses.items():
            check_playable(name, pulse, frame)
        if self.rx is not None:
            check_family("rx", self.rx, frame)
        if self.cx is not None or self.partner_drives:
            vars(self).update(partner_drives=tuple(self.partner_drives))
            self._check_partner_drives()

    def _check_partner_drives(self) -> None:
        own = self.pulses if self.cx is None else {**self.pulses, "cx": self.cx}
        drives = checks.one_or_many("partner_drives", self.partner_drives or [None], PartnerDrive)
        names = [drive.gate for drive in drives]
        if sorted(names) != sorted(own) or len({(d.qubit, d.partner) for d in drives}) > 1:
            raise ValueError(
                f"partner_drives must have one entry for each of {list(own)}, all on one pair, got "
                f"some for {names}"
            )
        for drive in drives:
            pulse = own[drive.gate]
            checks.instance(f"{drive.gate}, on a coupled pair,", pulse, Pulse)
            check_playable("a partner drive's pulse", drive.pulse, self.frame_frequency)
            if pulse.duration != drive.pulse.duration:
                raise ValueError(
                    f"{drive.gate} must last as long as its partner drive, "
                    f"{drive.pulse.duration:g} s, got {pulse.duration:g} s"
                )
        if self.rx is not None or self.predistortion is not None:
            raise ValueError(
                "gates of a coupled pair must have no rx and no predistortion, got one"
            )

    @classmethod
    def rwa(
        cls,
        frequency: float,
        duration: float,
        *,
        envelope: Envelope = SINE_SQUARED,
        any_angle: bool = False,
    ) -> GateSet:
        r"""Uncorrected pulses, which would be exact in the rotating-wave approximation.

        Under that approximation, Eq. (5) of the paper, the rotation angle is the area of I(t).

        .. math::

            \mathrm{amplitude} = \frac{\mathrm{angle}}{2 \pi T \int_0^1 e(u)\, du}

        Args:
            frequency: The qubit frequency in Hz, which becomes the frame frequency.
            duration: The length T of each pulse, in seconds.
            envelope: The pulses' shape e(u).
            any_angle: Whether the set also gets a family `rx` of such pulses.

        Returns:
            A gate set whose pulses have no quadrature, detuning or chirp.
        """
        duration = checks.duration("duration", duration)
        check_envelope(envelope)
        x, sx = (
            Pulse(duration, rwa_amplitude(duration, angle, envelope), envelope=envelope)
            for angle in GATE_ANGLES.values()
        )
        rx = None
        if checks.flag("any_angle", any_angle):
            rx = PulseFamily(duration, (x.amplitude,), envelope=envelope)
        return cls(x, sx, checks.frequency("frequency", frequency), rx=rx)

    @property
    def pulses(self) -> dict[str, AnyPulse]:
        """A dictionary of the pulses by name, with the keys "x" and "sx", or "sx" alone."""
        return {"sx": self.sx} if self.x is None else {"x": self.x, "sx": self.sx}

    @property
    def _names(self) -> list[str]:
        """The gates that the set can play: "x" and "sx", and "rx" and "cx" if it has them."""
        return [*GATE_ANGLES, *(name for name in ("rx", "cx") if getattr(self, name) is not None)]

    @property
    def _rotations(self) -> dict[str, Rotation]:
        """Each gate that has a pulse of its own, by its name."""
        own = [name for name in self._names if getattr(self, name) is not None]
        return {name: gate_rotation(self, name) for name in own}

    @property
    def _partners(self) -> set[int]:
        """The qubits to which this one is coupled, as far as its gates know."""
        return {drive.partner for drive in self.partner_drives}

    @property
    def _uses_other_ports(self) -> bool:
        return bool(self.partner_drives) or self.cancellation is not None

    def spelling(self, name: str) -> tuple[str, ...]:
        """The names of the pulses that are played for the gate "x" or "sx".

        Returns:
            ``(name,)``, or ``("sx", "sx")`` for "x" if this set has no X pulse.
        """
        name = checks.choice("name", name, GATE_ANGLES)
        return (name,) if name in self.pulses else ("sx", "sx")

    def pulse(self, name: str) -> AnyPulse:
        """The pulse named "x" or "sx".

        Returns:
            The gate's `Pulse` or `PhaseResolvedPulse`.

        Raises:
            ValueError: If "x" is asked of a set that plays X as two SX.
        """
        if len(self.spelling(name)) > 1:
            raise ValueError('gates must have an X pulse for this, got a set that plays "sx" twice')
        return self.pulses[name]

    def replace(self, **changes: Any) -> GateSet:
        """A copy with some of the constructor's arguments changed.

        Returns:
            A new `GateSet`. This one stays as it is.
        """
        return dataclasses.replace(self, **changes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the gate set to a versioned JSON file. An existing file is replaced atomically."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> GateSet:
        """Read a file that `save` wrote, in this release or an earlier one.

        Returns:
            The saved `GateSet`.
        """
        return documents.load(path, "GateSet", cls.__json_decode__)

    # qiskit-experiments looks for these two names when it serialises an experiment's arguments.
    def __json_encode__(self) -> dict[str, Any]:
        return codec.encode(
            {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        )

    @classmethod
    def __json_decode__(cls, document: Any) -> GateSet:
        return cls(**codec.decode(document))

    def __str__(self) -> str:
        return summary.as_text(self._rotations)

    def _repr_html_(self) -> str:
        return summary.as_html(self._rotations)


def gate_rotation(gates: GateSet, name: str) -> Rotation:
    """The rotation that is a gate set's "x", "sx" or "cx", or its family "rx" at the angle pi."""
    checks.instance("gates", gates, GateSet)
    if name == "rx" and gates.rx is not None:
        return played_as(gates, gates.rx, math.pi)
    if name == "cx" and gates.cx is not None:
        own_half = played_as(gates, gates.cx, math.pi)
    else:
        own_half = played_as(gates, gates.pulse(name), GATE_ANGLES[name])
    drives = {drive.gate: drive for drive in gates.partner_drives}
    return own_half._replace(partner_drive=drives.get(name))


def played_as(gates: GateSet, pulse: AnyPulse | PulseFamily, angle: float) -> Rotation:
    """The rotation that plays any pulse in a gate set's frame, and through its filters."""
    frame = gates.frame_frequency
    return Rotation(pulse, angle, frame, 0.0, None, gates.predistortion, gates.cancellation)


def gate_rotations(gates: GateSet, name: str) -> list[Rotation]:
    """The rotations that a gate set plays for one of its gates: one, or two SX for an X."""
    checks.instance("gates", gates, GateSet)
    spelling = gates.spelling(name) if name in GATE_ANGLES else [name]
    return [gate_rotation(gates, each) for each in spelling]


def gate_duration(gates: GateSet, name: str) -> float:
    """The length in seconds of the one or two pulses that are played for "x", "sx" or "rx"."""
    return sum(rotation.pulse.duration for rotation in gate_rotations(gates, name))


def check_lone_gates(gates: GateSet) -> None:
    """Refuse anything but the gate set of a lone qubit, where one qubit's model is to judge it."""
    checks.instance("gates", gates, GateSet)
    if gates.partner_drives:
        raise ValueError(
            "gates must be those of a lone qubit, got ones of a coupled pair; the Target of a "
            "FluxoniumBackend of the chip has their errors"
        )
