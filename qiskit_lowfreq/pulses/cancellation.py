"""`Cancellation`: the copies of a qubit's pulses that other ports play, to undo its crosstalk.

A gate set carries it, and so does each of its pulse gates. `gate_definition` reads it.
"""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.predistortion import Predistortion


@dataclass(frozen=True, repr=False)
class Cancellation:
    """The filters through which each port plays one qubit's pulses, so that no other feels them.

    ``design_gates(chip)`` and ``calibrate(lab, "crosstalk", ...)`` make these, as
    `GateSet.cancellation`.

    Attributes:
        qubit: The index of the qubit whose pulses these are.
        own: The filter on that qubit's own port, ahead of the gate's predistortion. It makes up for
            what leaks back from the other ports.
        others: Pairs of another port's index and its whole filter, with that port's predistortion.

    Examples:
        >>> qubits = [lf.Qubit.two_level(100e6), lf.Qubit.two_level(130e6)]
        >>> chip = lf.Chip(qubits, crosstalk={(0, 1): 0.05, (1, 0): 0.05})
        >>> cancellation = lf.design_gates(chip, 40e-9)[0].cancellation
        >>> cancellation.qubit, [port for port, _ in cancellation.others]
        (0, [1])
    """

    qubit: int
    own: Predistortion
    others: tuple[tuple[int, Predistortion], ...]

    def __post_init__(self) -> None:
        qubit = checks.integer("cancellation.qubit", self.qubit)
        others = tuple((checks.integer("a port", port), each) for port, each in self.others)
        for each in (self.own, *dict(others).values()):
            checks.instance("a cancellation's filter", each, Predistortion)
        vars(self).update(qubit=qubit, others=others)
        if len(set(self.ports)) < len(self.ports):
            raise ValueError(f"a cancellation must list each port once, got {self.ports}")

    @property
    def ports(self) -> tuple[int, ...]:
        """The indices of all the ports that play the pulses, the qubit's own first."""
        return self.qubit, *(port for port, _ in self.others)

    def __repr__(self) -> str:
        return f"Cancellation(of qubit {self.qubit}, on ports {list(self.ports[1:])})"
