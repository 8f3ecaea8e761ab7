"""Which signal each port plays, where a qubit's gates use other ports than its own.

A schedule lists the gates by qubit, and an instrument needs them by port. `sent` splits one gate
into plain rotations, each with one pulse and one filter, and `on_port` collects those of a port.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.predistortion import in_series
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses


@lru_cache(maxsize=4096)
def sent(rotation: Rotation, qubit: int) -> tuple[tuple[int, Rotation], ...]:
    """Each signal that is sent for a gate on this qubit, as its port and a plain rotation."""
    if rotation.partner_drive is not None:
        halves = _halves(rotation, rotation.partner_drive, qubit)
        return tuple(signal for port, half in halves for signal in sent(half, port))
    cancellation = rotation.cancellation
    plain = rotation._replace(cancellation=None)
    if cancellation is None:
        return ((qubit, plain),)
    if cancellation.qubit != qubit:
        raise ValueError(
            f"gates that cancel the crosstalk of qubit {cancellation.qubit} must be played on that "
            f"qubit, got qubit {qubit}; use gates.replace(cancellation=None) elsewhere"
        )
    filters = [(qubit, in_series(cancellation.own, rotation.predistortion)), *cancellation.others]
    return tuple((port, plain._replace(predistortion=each)) for port, each in filters)


def _halves(rotation: Rotation, drive: PartnerDrive, qubit: int) -> list[tuple[int, Rotation]]:
    """A gate of a coupled pair as two gates that each have one pulse, with their ports."""
    if drive.qubit != qubit:
        raise ValueError(
            f"gates for qubit {drive.qubit} of a coupled pair must be played on that qubit, got "
            f"qubit {qubit}"
        )
    own = rotation._replace(partner_drive=None)
    partners = own._replace(pulse=drive.pulse, cancellation=drive.cancellation)
    return [(qubit, own), (drive.partner, partners)]


def ports_of(rotation: Rotation, qubit: int) -> set[int]:
    """The ports that play something for a gate on this qubit."""
    return {port for port, _ in sent(rotation, qubit)}


def for_partner(pulses: Pulses, partner: int) -> Pulses:
    """What one qubit's gates want on its partner's port, before any filter. It may be nothing."""
    drives = [each.partner_drive for each in pulses.rotations]
    own = {k: drive.pulse for k, drive in enumerate(drives) if drive and drive.partner == partner}
    rotations = [
        each._replace(pulse=own.get(k, each.pulse)) for k, each in enumerate(pulses.rotations)
    ]
    rows = np.isin(pulses.indices, list(own))
    _, indices, starts, phases, angles = pulses
    return Pulses(tuple(rotations), indices[rows], starts[rows], phases[rows], angles[rows])


def on_port(by_qubit: Mapping[int, Pulses], port: int) -> Pulses:
    """All that a port plays for some qubits' pulses, as plain rotations in time order.

    Pulses of different qubits may overlap, and their signals then add up.
    """
    rotations: list[Rotation] = []
    is_own: list[bool] = []
    nothing = next(iter(by_qubit.values()))
    parts = [tuple(column[:0] for column in nothing[1:])]
    for qubit, pulses in by_qubit.items():
        for index, rotation in enumerate(pulses.rotations):
            for plain in [each for own, each in sent(rotation, qubit) if own == port]:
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
