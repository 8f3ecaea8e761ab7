"""Random sequences on several qubits at once, whose counts give the leaks between them.

Each sequence would leave its qubit on the equator, where <Z> shows any stray rotation to first
order, and with its sign. A few end at the poles instead, and give the readout's contrast. Each
qubit has a `CrosstalkScan` of its own, and a `ParallelExperiment` plays them together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Delay, Instruction, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import SequenceExperiment, sequence
from qiskit_lowfreq.experiments.results import contrast_fault, result, shortfall, tallies
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.scheduling.pulse_gate import gates_for
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import gate_samples

_QUARTER = math.pi / 2


def random_circuit(
    gates: GateSet, grid: SampleGrid, samples: int, ideal_z: int, rng: np.random.Generator
) -> QuantumCircuit:
    """Random rz, X and SX that last `samples` samples, and then leave <Z> at -1, 0 or 1.

    A delay at the start fills what the pulses do not, so that all qubits finish together. The
    metadata hold `ideal_z` and the number of "pulses".
    """
    closing_pulses = 2 if ideal_z else 1
    free = samples - closing_pulses * gate_samples(gates, "sx", grid)
    pulses = {name: gates_for(gates, name) for name in GATE_ANGLES}
    body: list[Instruction] = []
    unitary = np.eye(2, dtype=complex)
    while free >= gate_samples(gates, name := str(rng.choice(list(GATE_ANGLES))), grid):
        turn = rng.uniform(0, math.tau)
        body += [RZGate(turn), *pulses[name]]
        unitary = rx(GATE_ANGLES[name]) @ RZGate(turn).to_matrix() @ unitary
        free -= gate_samples(gates, name, grid)
    if ideal_z:
        wanted = unitary.conj().T if ideal_z > 0 else rx(math.pi) @ unitary.conj().T
        angle, _, before = OneQubitEulerDecomposer("ZXZ").angles(wanted)
        body += [RZGate(before - _QUARTER), *pulses["sx"], RZGate(math.pi - angle)]
    else:
        # SX turns y into z, so the Bloch vector is first brought into the xz plane.
        azimuth = np.angle(unitary[1, 0]) - np.angle(unitary[0, 0])
        body.append(RZGate(math.pi * rng.integers(2) - azimuth))
    body += pulses["sx"]
    count = sum(each.name != "rz" for each in body)
    return sequence([Delay(free / grid.rate, "s"), *body], ideal_z=ideal_z, pulses=count)


class CrosstalkScan(SequenceExperiment):
    """One qubit's part of a scan: circuits from `random_circuit`, numbered in their metadata."""

    def __init__(
        self, physical_qubits: Sequence[int], gates: GateSet, circuits: list[QuantumCircuit]
    ) -> None:
        super().__init__(physical_qubits, CrosstalkAnalysis(), gates, None)
        self._circuits = circuits

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits that were given."""
        return self._circuits


class Deviations(NamedTuple):
    """How far the sequences that should end on the equator miss it.

    Attributes:
        values: Each one's <Z>, with the readout's offset and contrast taken out.
        variance: The mean variance of a value from shot noise.
        metadata: The metadata of each sequence's circuit.
        contrast: Half the difference in the measured <Z> between the poles.
        noise: An upper bound on the shot noise of one circuit's measured <Z>.
    """

    values: Array
    variance: float
    metadata: list[dict[str, Any]]
    contrast: float
    noise: float

    @classmethod
    def of(cls, data: ExperimentData) -> Deviations:
        """Return the deviations that the counts of a `CrosstalkScan` show."""
        records = data.data()
        (numbers,), zeros, shots = tallies(records, "number")
        by_number = {record["metadata"]["number"]: record["metadata"] for record in records}
        metadata = [by_number[number] for number in numbers]
        ideal = np.array([each["ideal_z"] for each in metadata])
        measured = 2 * zeros / shots - 1
        upper, lower = (measured[ideal == pole].mean() for pole in (1, -1))
        contrast = float(upper - lower) / 2
        noise = float(shots.min() ** -0.5)
        scale = max(contrast, noise)  # A smaller contrast makes the result bad.
        on_equator = measured[ideal == 0]
        # Their own mean gives the offset, since the stray rotations have random signs.
        values = (on_equator - on_equator.mean()) / scale
        variance = float(np.mean((1 - on_equator**2) / np.maximum(shots[ideal == 0] - 1, 1)))
        kept = [each for each in metadata if not each["ideal_z"]]
        return cls(values, variance / scale**2, kept, contrast, noise)


class CrosstalkAnalysis(BaseAnalysis):
    """Gives "error_together": the coherent error of a pulse while the other qubits play too.

    It needs no model. An error e in each of n pulses adds up to a rotation whose mean square is
    6 n e, and a third of that shows in <Z>.
    """

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        values, variance, metadata, contrast, noise = Deviations.of(experiment_data)
        count = len(values)
        pulses = np.mean([each["pulses"] for each in metadata])
        squares = values**2 * count / (count - 1)
        error = max(squares.mean() - variance, 0.0) / (2 * pulses)
        # A Gaussian's square has a spread of sqrt(2) times its mean.
        spread = max(squares.std(), math.sqrt(2) * squares.mean(), math.sqrt(2) * variance)
        uncertainty = spread / math.sqrt(count) / (2 * pulses)
        reason = contrast_fault(contrast, noise)
        extra = {"shortfall": shortfall(contrast, noise, noise)}
        return [result("error_together", error, uncertainty, reason, **extra)], []
