"""The short benchmark with which a calibration ends, and the judgement of its result.

`calibration.protocol` runs an `ErrorCheck`, and its `Verdict` gives the error in the report.
"""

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
_RESOLVED = 1e-4  # A smaller excess error is hidden by the scatter between sequences.


class ErrorCheck(PurityRB):
    """A short `PurityRB` in which X is as frequent as SX, so that it gives their mean error.

    Each sequence starts at a random carrier phase of its own, and `calibrate` does not average its
    shots over the phase. An error that depends on the phase then counts as coherent. Averaging
    would lower the purity, and make that error look like decoherence.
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
    """What an `ErrorCheck` found. All errors are average gate errors per pulse.

    Attributes:
        total: The total error, with its uncertainty.
        limit: The coherence limit of the Target's T1 and T2, or None if it gives neither.
        floor: That limit if there is one, or else the measured incoherent error.
        reason: Why the fit cannot be trusted, or an empty string.
    """

    total: UFloat
    limit: float | None
    floor: float
    reason: str

    @classmethod
    def of(cls, data: ExperimentData) -> Verdict:
        """Return the verdict on the analysed data of an `ErrorCheck`."""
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
        """A message if the error could not be measured or is far above the floor, or else None."""
        if "no contrast" in self.reason:
            return f"the error could not be measured: {self.reason}"
        excess = self.total.nominal_value - self.total.std_dev - self.floor
        if excess <= max(self.floor, _RESOLVED):
            return None
        floor = "incoherent error" if self.limit is None else "coherence limit"
        return (
            f"the error per pulse is {self.total:.1ueS}, far above the {floor} of {self.floor:.1e}"
        )
