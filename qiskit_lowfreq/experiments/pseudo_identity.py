"""Experiments that amplify a gate's amplitude or phase error by repeating a pseudo-identity.

A pseudo-identity is a short sequence that does nothing if the gate is perfect, and otherwise
rotates the qubit by a small angle. `pseudo_identity_analysis` finds that angle from the counts, and
`design.pseudo_identity_geometry` relates it to the gate's error.
"""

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
from qiskit_lowfreq.experiments.parameters import UNITS
from qiskit_lowfreq.experiments.pseudo_identity_analysis import PseudoIdentityAnalysis
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate

REPETITIONS = (1, 2, 3, 4, 6, 8, 12, 16, 20)


def checked_repetitions(repetitions: Iterable[int]) -> list[int]:
    """Return the sorted repetitions, preceded by the powers of two below the smallest.

    Without those short sequences, the fit could not count the whole turns of the longer ones.
    """
    counts = counts_list("repetitions", repetitions)
    return [2**k for k in range((counts[0] - 1).bit_length())] + counts


def pseudo_identity_circuits(
    geometry: Geometry, pulse: AnyPulse, gates: GateSet, repetitions: Sequence[int], **metadata: Any
) -> list[QuantumCircuit]:
    """Return three circuits for each number of repetitions, with the bases "+", "-" and "z".

    The first two read in opposite directions along Y for an amplitude error, or along X for a phase
    error. Their difference cancels the readout's bias and the errors of the SX that changes the
    basis. The third reads along Z.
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
        self._store_arguments(repetitions=self._repetitions)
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
        """Build the experiment's circuits.

        Returns:
            Three circuits for each number of repetitions and each scanned value.
        """
        gates = self.gates
        geometry = Geometry(self._kind, GATE_ANGLES[self._gate])
        pulse = gates.pulse(self._gate)
        circuits = []
        for value in self._values:
            candidate = pulse._with_parameter(self._parameter, value) if self._parameter else pulse
            circuits += pseudo_identity_circuits(
                geometry, candidate, gates, self._repetitions, value=value
            )
        return circuits

    def _metadata(self) -> dict[str, Any]:
        own = {"kind": self._kind, "gate": self._gate, "parameter": self._parameter}
        return {**super()._metadata(), **own}


class AmplitudeError(_PseudoIdentity):
    r"""Measures a gate's over-rotation, by repeating X X or SX SX SX SX and reading in Y and Z.

    If each gate over-rotates by :math:`\delta`, then n repetitions of g gates each give

    .. math::

        \langle Y \rangle = -\sin(n g \delta), \qquad \langle Z \rangle = \cos(n g \delta).

    Without a scan, the results are "signed_error", which is :math:`\delta` in radians, and
    "max_minus_min", the paper's metric: the range of P(1), read in Y, over the repetitions. With a
    scan, the result "optimum" is the value at which the signed error vanishes. Its columns
    "signed_errors" and "max_minus_min" hold both measures for each value in "scanned".

    One repetition cannot show a whole extra turn, so the amplitude must be within 50% of the right
    one. `RoughAmplitude` finds it from further off.

    Args:
        physical_qubits: A list of one qubit.
        gate: The gate to test, "x" or "sx".
        gates: The gate set; by default the backend's.
        repetitions: The numbers of repetitions n. Each sequence's estimate is needed to count the
            whole turns of the next, so the powers of two below the smallest are added.
        parameter: What to scan, if anything: "amplitude", "quadrature", "detuning" or "chirp".
        values: At least three values of that parameter, in Hz for the amplitude and the detuning,
            and in seconds for the others.
        backend: The backend to run on.

    Examples:
        An X whose amplitude is 1% too large over-rotates by about 0.03 radians.

        >>> qubit = lf.presets.delft()
        >>> gates = lf.design_gates(qubit, method="chirp")
        >>> backend = lf.FluxoniumBackend(qubit, gates)
        >>> strong = gates.replace(x=gates.x.replace(amplitude=1.01 * gates.x.amplitude))
        >>> experiment = lf.experiments.AmplitudeError([0], "x", strong)
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> row = data.analysis_results("signed_error", dataframe=True).iloc[0]
        >>> round(row.value.nominal_value, 2), row.quality
        (0.03, 'good')
    """

    _kind = "amplitude"


class PhaseError(_PseudoIdentity):
    r"""Measures the tilt of a gate's axis by repeating X Z X Z or SX Z SX Z, read in X and Z.

    If the axis of a rotation by :math:`\theta` is tilted by a small angle :math:`\epsilon` towards
    +Z, each repetition rotates the qubit by

    .. math::

        4 \epsilon \sin(\theta / 2).

    The arguments and results are those of `AmplitudeError`. Here "signed_error" is
    :math:`\epsilon`, in radians.

    Examples:
        The axis of an uncorrected X of four Larmor periods is tilted.

        >>> gates = lf.GateSet.rwa(100e6, 40e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> experiment = lf.experiments.PhaseError([0], "x", repetitions=[1, 2, 4])
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("signed_error", dataframe=True).iloc[0].value
        >>> round(abs(found.nominal_value), 2)
        0.05
    """

    _kind = "phase"
