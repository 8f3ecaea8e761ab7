"""Experiments that amplify a gate's amplitude or phase error by repeating a pseudo-identity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.pseudo_identity_geometry import Geometry
from qiskit_lowfreq.experiments.base import (
    SequenceExperiment,
    candidate_gate,
    counts_list,
    sequence,
)
from qiskit_lowfreq.experiments.parameters import UNITS, with_parameter
from qiskit_lowfreq.experiments.pseudo_identity_analysis import PseudoIdentityAnalysis
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate

REPETITIONS = (1, 2, 3, 4, 6, 8, 12, 16, 20)


def checked_repetitions(repetitions: Iterable[int]) -> list[int]:
    """The repetitions, after the powers of two below them, without which whole turns are missed."""
    counts = counts_list("repetitions", repetitions)
    return [2**k for k in range((counts[0] - 1).bit_length())] + counts


def pseudo_identity_circuits(
    geometry: Geometry, pulse: AnyPulse, gates: GateSet, repetitions: Sequence[int], **metadata: Any
) -> list[QuantumCircuit]:
    """Each sequence read three ways: along Y or X, against it, and along Z.

    The difference of the first two is free of readout bias and of the reading pulse's own errors.
    """
    gate = candidate_gate(pulse, geometry.angle, gates)
    read = PulseGate.from_gate_set(gates, "sx")
    phase = geometry.kind == "phase"
    unit = [gate, RZGate(math.pi)] * 2 if phase else [gate] * geometry.gates
    turn = math.pi / 2 if phase else 0.0
    endings = {"+": [RZGate(turn), read], "-": [RZGate(turn + math.pi), read], "z": []}
    return [
        sequence(unit * count + ending, repetitions=count, basis=basis, **metadata)
        for count in repetitions
        for basis, ending in endings.items()
    ]


class _PseudoIdentity(SequenceExperiment):
    _kind: ClassVar[str]

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gate: str = "x",
        gates: GateSet | None = None,
        repetitions: Iterable[int] = REPETITIONS,
        parameter: str | None = None,
        values: ArrayLike | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, PseudoIdentityAnalysis(), gates, backend)
        self._gate = checks.choice("gate", gate, GATE_ANGLES)
        self._repetitions = checked_repetitions(repetitions)
        self._remember(repetitions=self._repetitions)
        if (parameter is None) != (values is None):
            raise ValueError(
                f"parameter and values must come together, got {parameter!r} and {values!r}"
            )
        self._parameter = (
            None if parameter is None else checks.choice("parameter", parameter, UNITS)
        )
        self._values = [0.0]
        if values is not None:
            self._values = sorted(set(checks.vector("values", values).tolist()))
            checks.integer("the number of different values", len(self._values), 3)

    def circuits(self) -> list[QuantumCircuit]:
        """Three circuits for each number of repetitions and each value."""
        gates = self.gates
        geometry = Geometry(self._kind, GATE_ANGLES[self._gate])
        pulse = gates.pulse(self._gate)
        circuits = []
        for value in self._values:
            candidate = with_parameter(pulse, self._parameter, value) if self._parameter else pulse
            circuits += pseudo_identity_circuits(
                geometry, candidate, gates, self._repetitions, value=value
            )
        return circuits

    def _metadata(self) -> dict[str, Any]:
        own = {"kind": self._kind, "gate": self._gate, "parameter": self._parameter}
        return {**super()._metadata(), **own}


class AmplitudeError(_PseudoIdentity):
    """Repeats X X, or SX SX SX SX, and reads in Y.

    Without a scan, the results are "signed_error", the over-rotation of one gate in radians, and
    "max_minus_min", the paper's metric. With one, "optimum" is the value at which the signed error
    vanishes, and its extra columns hold both for each value.

    One repetition cannot show a whole extra turn, so the amplitude must be within 50% of the right
    one. `RoughAmplitude` finds it from further off.

    Args:
        physical_qubits: A list of one qubit.
        gate: "x" or "sx".
        gates: The gate set; by default the backend's.
        repetitions: Each estimate tells the next how many whole turns it has made, so the powers
            of two below the smallest are added.
        parameter: What to scan, if anything: "amplitude", "quadrature", "detuning" or "chirp".
        values: At least three values of it, in Hz or seconds.
        backend: The backend.
    """

    _kind = "amplitude"


class PhaseError(_PseudoIdentity):
    """Repeats X Z X Z, or SX Z SX Z, and reads in X.

    Arguments and results are those of `AmplitudeError`. The signed error is the tilt of the
    gate's axis towards +Z, in radians.
    """

    _kind = "phase"
