"""The benchmark with which a calibration ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Instruction
from qiskit.circuit.library import RZGate
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq.experiments.randomized.cliffords import EQUAL_X_AND_SX
from qiskit_lowfreq.experiments.randomized.purity import PurityRB
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.pulses.gate_set import GateSet

_SAMPLES = 6
_RESOLVED = 1e-4  # An excess below this is lost among the sequences.


class ErrorCheck(PurityRB):
    """A short `PurityRB` with X as frequent as SX, so that it gives their mean error.

    Each sequence starts at a random carrier phase of its own. With the shots not averaged over the
    phase, an error that depends on it then shows as the coherent error that it is.
    """

    _extra_x = EQUAL_X_AND_SX

    def __init__(
        self, physical_qubits: Sequence[int], gates: GateSet, longest: int, seed: int
    ) -> None:
        lengths = {1, 2, 4} if longest < 16 else {max(1, longest // 4**k) for k in range(5)}
        super().__init__(physical_qubits, {*lengths, longest}, gates, _SAMPLES, seed)

    def _opening(self, rng: np.random.Generator) -> list[Instruction]:
        return [RZGate(rng.uniform(0, 2 * math.pi))]


class Verdict(NamedTuple):
    """What an `ErrorCheck` found, as errors a pulse.

    Attributes:
        total: The whole error.
        limit: The coherence limit of the Target's T1 and T2, if it gives them.
        floor: That limit, or else the measured incoherent error.
        reason: Why the fit is not to be trusted, or an empty string.
    """

    total: UFloat
    limit: float | None
    floor: float
    reason: str

    @classmethod
    def of(cls, data: ExperimentData) -> Verdict:
        """From the analysed data."""
        total = find(data, "total_error")
        limit = data.metadata["coherence_limit"]
        incoherent = max(find(data, "incoherent_error").value.nominal_value, 0.0)
        return cls(total.value, limit, incoherent if limit is None else limit, total.reason)

    @property
    def has_room(self) -> bool:
        """Whether tuning could lower the error by an amount that counts can show."""
        return self.total.nominal_value - self.floor > max(self.floor / 2, _RESOLVED)

    @property
    def problem(self) -> str | None:
        """What is wrong, if anything."""
        if "no contrast" in self.reason:
            return f"the error could not be measured: {self.reason}"
        excess = self.total.nominal_value - self.total.std_dev - self.floor
        if excess <= max(self.floor, _RESOLVED):
            return None
        floor = "incoherent error" if self.limit is None else "coherence limit"
        return (
            f"the error a pulse is {self.total:.1ueS}, far above the {floor} of {self.floor:.1e}; "
            'try longer gates, or method="shaped"'
        )
