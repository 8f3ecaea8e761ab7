"""`PartnerDrive`: what a coupled qubit's gate plays on its partner's port.

Either port of a coupled pair moves both qubits, so each gate takes a pulse on both. A gate set
carries these, and so does each of its pulse gates. `gate_definition` reads them.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.pulse import Pulse


@dataclass(frozen=True)
class PartnerDrive:
    """The second half of a gate on a coupled pair. ``design_gates(chip)`` makes these.

    Both halves start together, and both ride on the carrier of the gate's own qubit. A CX belongs
    to its target, and the partner is its control.

    Attributes:
        gate: "x", "sx" or "cx".
        qubit: The index of the qubit whose gate this is.
        partner: The index of the other qubit of the pair.
        pulse: What the partner's port plays.
        virtual_z: The angle in radians of a virtual Z on the partner, after the gate.
        takes_turns: Whether the partner's own gates must wait while this one plays.
        cancellation: The filters that cancel the crosstalk of the partner's port, if the chip has
            any.

    Examples:
        >>> from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
        >>> pulse = lf.GateSet.rwa(100e6, 60e-9).x
        >>> drive = PartnerDrive("cx", qubit=1, partner=0, pulse=pulse, virtual_z=0.2)
        >>> drive.partner, drive.takes_turns
        (0, True)
    """

    gate: str
    qubit: int
    partner: int
    pulse: Pulse
    virtual_z: float = 0.0
    _: KW_ONLY
    takes_turns: bool = True
    cancellation: Cancellation | None = None

    def __post_init__(self) -> None:
        checks.choice("a partner drive's gate", self.gate, ("x", "sx", "cx"))
        checks.instance("a partner drive's pulse", self.pulse, Pulse)
        checks.instance("cancellation", self.cancellation, Cancellation, type(None))
        vars(self).update(
            qubit=checks.integer("a partner drive's qubit", self.qubit),
            partner=checks.integer("a partner drive's partner", self.partner),
            virtual_z=checks.real("virtual_z", self.virtual_z),
            takes_turns=checks.flag("takes_turns", self.takes_turns),
        )
        if self.qubit == self.partner:
            raise ValueError(f"a partner must be another qubit, got {self.qubit} twice")
