"""`GateDefinition`: what a gate plays on which ports, its virtual Zs, and whom it blocks.

X, SX, rx, a gate with a cancellation and a CX are all that. Gate sets and circuits store a gate as
a `Rotation`, in which a `Cancellation` and a `PartnerDrive` nest as they do in saved files.
`define` is the one place that reads those two. The scheduler, the solvers and the exports read its
result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq.pulses.predistortion import in_series
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses


class PortPulse(NamedTuple):
    """One pulse on one port. Its `rotation` has at most a predistortion, and uses no other port."""

    port: int
    rotation: Rotation


@dataclass(frozen=True)
class GateDefinition:
    """A gate as it is played on one qubit of a chip. Make one with `define` or `alone`.

    All of its pulses start together, and follow the running carrier phase of `qubit`.

    Attributes:
        rotation: The gate as it is stored, with its own pulse, its angle and its frame.
        qubit: The qubit that it rotates, on whose track it is listed.
        controls: The qubits that must be in level 1 for it to do so. Only a CX has one.
        wanted: The pulse that is meant to arrive on each port, with no filter.
        sent: The filtered pulses that the ports play to that end. A port may have several.
        virtual_zs: Other qubits, each with the angle in radians of a virtual Z after the gate.
        blocks: The other qubits whose gates must wait while this one plays.
    """

    rotation: Rotation
    qubit: int
    # The rest follows from those two.
    controls: tuple[int, ...] = field(compare=False)
    wanted: tuple[PortPulse, ...] = field(compare=False)
    sent: tuple[PortPulse, ...] = field(compare=False)
    virtual_zs: tuple[tuple[int, float], ...] = field(compare=False)
    blocks: tuple[int, ...] = field(compare=False)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits of its instruction, in Qiskit's order: any controls, and then `qubit`."""
        return *self.controls, self.qubit

    @property
    def ports(self) -> set[int]:
        """The indices of the ports that play any signal for this gate."""
        return {each.port for each in self.sent}

    @property
    def duration(self) -> float:
        """The length of its pulses in seconds, without the tails of their filters."""
        return self.rotation.pulse.duration

    @property
    def phase_multiple(self) -> int:
        """The multiple of the starting carrier phase c that `qubit` gets as a virtual Z.

        It is -2 for a gate that reflects the carrier phase, and otherwise 0.
        """
        return self.rotation.pulse._phase_multiple

    def at(self, angle: float) -> GateDefinition:
        """A family's gate at one angle, in radians. Any other gate stays as it is."""
        rotation = self.rotation.at(angle)
        return self if rotation is self.rotation else define(rotation, self.qubit)


@lru_cache(maxsize=4096)
def define(rotation: Rotation, qubit: int) -> GateDefinition:
    """The definition of a stored gate that is played on `qubit`.

    Raises:
        ValueError: If the gate uses other ports, and was made for another qubit.
    """
    own = rotation._replace(partner_drive=None)
    on_ports = [PortPulse(qubit, own)]
    virtual_zs: tuple[tuple[int, float], ...] = ()
    controls: tuple[int, ...] = ()
    blocks: tuple[int, ...] = ()
    if (drive := rotation.partner_drive) is not None:
        if drive.qubit != qubit:
            raise ValueError(
                f"gates for qubit {drive.qubit} of a coupled pair must be played on that qubit, "
                f"got qubit {qubit}"
            )
        partners = own._replace(pulse=drive.pulse, cancellation=drive.cancellation)
        on_ports.append(PortPulse(drive.partner, partners))
        virtual_zs = ((drive.partner, drive.virtual_z),)
        controls = (drive.partner,) if rotation.is_cx else ()
        blocks = (drive.partner,) if drive.takes_turns else ()
    wanted = tuple(
        PortPulse(port, each._replace(predistortion=None, cancellation=None))
        for port, each in on_ports
    )
    sent = tuple(copy for each in on_ports for copy in _with_cancelling_copies(each))
    return GateDefinition(rotation, qubit, controls, wanted, sent, virtual_zs, blocks)


def alone(rotation: Rotation) -> GateDefinition:
    """The gate as a lone qubit plays it: as qubit 0, and with nothing on any other port."""
    return define(rotation._replace(qubit=None, cancellation=None, partner_drive=None), 0)


def _with_cancelling_copies(pulse: PortPulse) -> list[PortPulse]:
    """A port's pulse, and the copies with which other ports cancel its crosstalk."""
    port, rotation = pulse
    cancellation = rotation.cancellation
    if cancellation is None:
        return [pulse]
    if cancellation.qubit != port:
        raise ValueError(
            f"gates that cancel the crosstalk of qubit {cancellation.qubit} must be played on that "
            f"qubit, got qubit {port}; use gates.replace(cancellation=None) elsewhere"
        )
    filters = [(port, in_series(cancellation.own, rotation.predistortion)), *cancellation.others]
    plain = rotation._replace(cancellation=None)
    return [PortPulse(each, plain._replace(predistortion=taps)) for each, taps in filters]


def on_port(by_qubit: Mapping[int, Pulses], port: int, filtered: bool = True) -> Pulses:
    """All that a port plays for some qubits' gates, as pulses that use no other port.

    Args:
        by_qubit: Each qubit's gates, as a schedule lists them.
        port: The index of the port.
        filtered: Whether to give the pulses that are `sent`, or those that are `wanted`.

    Returns:
        The pulses in time order. Those of different qubits may overlap, and then add up.
    """
    rotations: list[Rotation] = []
    is_own: list[bool] = []
    nothing = next(iter(by_qubit.values()))
    parts = [tuple(column[:0] for column in nothing[1:])]
    for qubit, pulses in by_qubit.items():
        for index, rotation in enumerate(pulses.rotations):
            gate = define(rotation, qubit)
            on_ports = gate.sent if filtered else gate.wanted
            for plain in [each.rotation for each in on_ports if each.port == port]:
                rows = pulses.indices == index
                indices = np.full(np.count_nonzero(rows), len(rotations))
                parts.append((indices, *(column[rows] for column in pulses[2:])))
                rotations.append(plain)
                is_own.append(qubit == port)
    indices, starts, phases, angles = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(starts, kind="stable")
    agreed = _with_own_amplifier(rotations, is_own)
    return Pulses(agreed, indices[order], starts[order], phases[order], angles[order])


def _with_own_amplifier(rotations: list[Rotation], is_own: list[bool]) -> tuple[Rotation, ...]:
    """The rotations, with other qubits' signals undoing the amplifier as the port's own gates do.

    Those gates may have been recalibrated since the cancellation was found.
    """
    if not any(is_own):
        return tuple(rotations)
    amplifier = rotations[is_own.index(True)].amplifier
    return tuple(
        each
        if own or each.predistortion is None or each.amplifier == amplifier
        else each._replace(predistortion=replace(each.predistortion, amplifier=amplifier))
        for each, own in zip(rotations, is_own, strict=True)
    )
