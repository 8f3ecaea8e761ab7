"""The short benchmark with which a calibration ends, and the judgement of its result.

`calibration.protocol` runs an `ErrorCheck`, and its `Verdict` gives the error in the report.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Instruction
from qiskit.circuit.library import RXGate, RZGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat, ufloat

from qiskit_lowfreq.experiments.base import rx_gate
from qiskit_lowfreq.experiments.randomized.cliffords import (
    EQUAL_X_AND_SX,
    SX_PER_CLIFFORD,
    X_INDEX,
    clifford_matrices,
    random_sequence,
)
from qiskit_lowfreq.experiments.randomized.purity import PurityRB
from qiskit_lowfreq.experiments.results import contrast_fault, find, signals
from qiskit_lowfreq.pulses.gate_set import GateSet

_SAMPLES = 6
_RESOLVED = 1e-4  # A smaller excess error is hidden by the scatter between sequences.
_VAGUEST_BOUND = 100  # Times the floor. With a higher upper bound, the check has shown nothing.
# In standard deviations: how far from zero a resolved error lies, and how far above it its bound.
_RESOLVED_SIGMAS = 2
_BOUND_SIGMAS = 3


class ErrorCheck(PurityRB):
    """A short `PurityRB` in which X is as frequent as SX, so that it gives their mean error.

    Each sequence starts at a random carrier phase of its own, and `calibrate` does not average its
    shots over the phase. An error that depends on the phase then counts as coherent. Averaging
    would lower the purity, and make that error look like decoherence.

    If the gate set has a family `rx`, one of its pulses follows each Clifford, at a random angle.
    """

    def __init__(
        self, physical_qubits: Sequence[int], gates: GateSet, longest: int, seed: int
    ) -> None:
        if gates.rx is not None:  # Its pulses double the time that a sequence takes.
            longest = max(longest // 2, 4)
        lengths = {1, 2, 4} if longest < 16 else {max(1, longest // 4**k) for k in range(5)}
        super().__init__(physical_qubits, {*lengths, longest}, gates, _SAMPLES, seed)

    def _body(
        self,
        cliffords: list[list[Instruction]],
        length: int,
        flipped: bool,
        rng: np.random.Generator,
    ) -> list[Instruction]:
        indices = random_sequence(length, rng, flipped, EQUAL_X_AND_SX)
        body: list[Instruction] = [RZGate(rng.uniform(0, 2 * math.pi))]
        if self.gates.rx is None:
            return body + [gate for index in indices for gate in cliffords[index]]

        matrices = clifford_matrices()
        product = np.eye(2)
        for index in indices[:-1]:  # The last Clifford would no longer invert the others.
            angle = rng.uniform(-math.pi, math.pi)
            body += [*cliffords[index], rx_gate(self.gates, angle)]
            product = RXGate(angle).to_matrix() @ matrices[index] @ product
        wanted = matrices[X_INDEX] if flipped else np.eye(2)
        angle, after, before = OneQubitEulerDecomposer("ZXZ").angles(wanted @ product.conj().T)
        return [*body, RZGate(before), rx_gate(self.gates, angle), RZGate(after)]

    def _shares(self) -> dict[str, float]:
        shares = {"x": SX_PER_CLIFFORD, "sx": SX_PER_CLIFFORD}
        # Each extra X is a Clifford too, and so has a pulse of the family after it.
        return shares if self.gates.rx is None else {**shares, "rx": 1 + EQUAL_X_AND_SX}


def not_negative(error: UFloat) -> UFloat:
    """Return a measured error, with an estimate that noise has made negative raised to zero."""
    return error if error.nominal_value >= 0 else ufloat(0.0, error.std_dev)


def is_resolved(error: UFloat) -> bool:
    """Return whether the counts tell a measured error from zero."""
    return bool(error.nominal_value > _RESOLVED_SIGMAS * error.std_dev)


def upper_bound(error: UFloat, coherence_limit: float | None = None) -> float:
    """Return a measured error plus three standard deviations, and no less than a known limit."""
    bound = not_negative(error).nominal_value + _BOUND_SIGMAS * error.std_dev
    return float(max(bound, coherence_limit or 0.0))


class Verdict(NamedTuple):
    """What an `ErrorCheck` found. All errors are average gate errors per pulse.

    Attributes:
        total: The total error, with its uncertainty. It is never negative.
        limit: The coherence limit of the Target's T1 and T2, or None if it gives neither.
        floor: That limit if there is one, or else the measured incoherent error.
        reason: Why the counts show no signal, or an empty string.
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
        floor = incoherent if limit is None else limit
        # Of the shortest sequences read along Z. Every other one ends in level 1.
        (_, samples, _), values, noise = signals(data.data(), "length", "sample", "basis")
        contrast = float(np.mean(values[0, :, 2] * (-1.0) ** samples))
        reason = contrast_fault(contrast, noise / math.sqrt(len(samples)))
        return cls(not_negative(total.value), limit, floor, reason or "")

    @property
    def has_room(self) -> bool:
        """Whether tuning could lower the error by an amount that counts can show."""
        return self.total.nominal_value - self.floor > max(self.floor / 2, _RESOLVED)

    @property
    def problem(self) -> str | None:
        """A message if the error could not be measured or is far above the floor, or else None."""
        if self.reason:
            return f"the error could not be measured: {self.reason}"
        allowed = max(self.floor, _RESOLVED)
        bound = upper_bound(self.total)
        if self.total.nominal_value - self.total.std_dev - self.floor > allowed:
            floor = "incoherent error" if self.limit is None else "coherence limit"
            found = f"{self.total:.1ueS}, far above the {floor} of {self.floor:.1e}"
            return f"the error per pulse is {found}"
        if not is_resolved(self.total) and bound > _VAGUEST_BOUND * allowed:
            return (
                f"the error could not be measured: the shots show only that it is below "
                f"{bound:.1e} per pulse; raise shots or longest_sequence"
            )
        return None
