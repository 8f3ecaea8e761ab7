"""Simultaneous randomized benchmarking: each qubit's error alone, and while the others play."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Instruction, QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.database_service.device_component import Qubit as Component
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import (
    PulseExperiment,
    Seed,
    backend_gates,
    checked_seed,
    counts_list,
)
from qiskit_lowfreq.experiments.randomized.cliffords import clifford_gates, random_sequence
from qiskit_lowfreq.experiments.randomized.purity import fit_decay
from qiskit_lowfreq.experiments.results import contrast_fault, result, signals
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.pulse_gate import read_rotation

_TOGETHER = -1  # In place of the position of the one qubit that plays.
_RESAMPLES = 40
_MODES = ("alone", "together")


class SimultaneousRB(PulseExperiment):
    """Randomized benchmarking of each qubit alone, and of all the qubits at once.

    The qubits play their Cliffords in step. Where one plays alone, the others wait for as long as
    their pulses would have taken. Its sequences and its timing are then the same in both cases, so
    the difference is what the other qubits' pulses do to it.

    Each qubit has three results, which are average gate errors per Clifford: "EPC_alone",
    "EPC_together", and their difference "EPC_added". The column "components" names the qubit.

    Args:
        physical_qubits: A list of at least two qubits.
        lengths: At least three sequence lengths, in Cliffords.
        gates: A gate set for each of those qubits; by default the backend's.
        num_samples: The number of independent random sequences of each length, at least four.
        seed: The seed of the random sequences.
        backend: The backend to run on.

    Examples:
        Each of four sequences at three lengths is played by either qubit alone, and by both.

        >>> gates = [lf.GateSet.rwa(frequency, 40e-9) for frequency in (100e6, 140e6)]
        >>> experiment = lf.experiments.SimultaneousRB([0, 1], [1, 4, 16], gates, 4, seed=1)
        >>> len(experiment.circuits())
        36
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        lengths: Iterable[int],
        gates: Sequence[GateSet] | None = None,
        num_samples: int = 10,
        seed: Seed = None,
        backend: BackendV2 | None = None,
    ) -> None:
        qubits = [checks.integer("a qubit", each) for each in np.atleast_1d(physical_qubits)]
        if len(set(qubits)) < max(len(qubits), 2):
            raise ValueError(f"physical_qubits must list two or more qubits once, got {qubits}")
        super().__init__(qubits, SimultaneousAnalysis(), backend)
        self._use_gates(None)
        self._gate_sets = checks.for_each_qubit("gates", gates, len(qubits), GateSet, type(None))
        self._lengths = counts_list("lengths", lengths, fewest=3)
        self._store_arguments(lengths=self._lengths)
        self._samples = checks.integer("num_samples", num_samples, 4)
        self._seed = checked_seed(seed)

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            Each random sequence with each qubit alone, and then with all together.
        """
        return self._circuits_on(range(self.num_qubits))

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return self._circuits_on(self.physical_qubits)

    def _circuits_on(self, wires: Sequence[int]) -> list[QuantumCircuit]:
        rng = np.random.default_rng(self._seed)
        playing = [
            clifford_gates(gates or backend_gates(self.backend, qubit))
            for qubit, gates in zip(self.physical_qubits, self._gate_sets, strict=True)
        ]
        waiting = [list(map(self._as_delays, cliffords)) for cliffords in playing]
        positions = range(len(wires))
        circuits = []
        for sample in range(self._samples):
            for length in self._lengths:
                sequences = [random_sequence(length, rng, sample % 2 == 1) for _ in wires]
                for active in (*positions, _TOGETHER):
                    sets = [
                        (playing if active in (k, _TOGETHER) else waiting)[k] for k in positions
                    ]
                    metadata = {"length": length, "sample": sample, "active": active}
                    circuits.append(_in_step(wires, sets, sequences, metadata))
        return circuits

    def _as_delays(self, clifford: list[Instruction]) -> list[Instruction]:
        grid = self._grid()
        lengths = [read_rotation(gate).pulse.duration for gate in clifford if gate.name != "rz"]
        return [Delay(grid.pulse_samples(length)) for length in lengths]  # QPY keeps only dt.


def _in_step(
    wires: Sequence[int],
    cliffords: list[list[list[Instruction]]],
    sequences: list[list[int]],
    metadata: dict[str, int],
) -> QuantumCircuit:
    """A circuit in which each wire plays its sequence, with a barrier after each Clifford."""
    circuit = QuantumCircuit(max(wires) + 1, len(wires), metadata=metadata)
    qubits = tuple(circuit.qubits[wire] for wire in wires)
    barrier = CircuitInstruction(Barrier(len(wires)), qubits)
    for layer in zip(*sequences, strict=True):
        for qubit, own, index in zip(qubits, cliffords, layer, strict=True):
            for gate in own[index]:
                circuit._append(CircuitInstruction(gate, (qubit,)))
        circuit._append(barrier)
    circuit.measure(qubits, range(len(wires)))
    return circuit


class SimultaneousAnalysis(BaseAnalysis):
    """Fits each qubit's two decays. Its uncertainties come from a bootstrap over the sequences."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        qubits = experiment_data.metadata["physical_qubits"]
        figure, rows = new_figure(len(qubits), size=(6.4, 1 + 2.2 * len(qubits)), sharex=True)
        results = []
        for position, (qubit, axes) in enumerate(zip(qubits, rows, strict=True)):
            found = self._of_one_qubit(_marginal(experiment_data.data(), position), axes)
            for each in found:
                each.device_components = [Component(qubit)]
            results += found
            axes.set(ylabel=f"signal of qubit {qubit}")
        rows[-1].set(xlabel="Cliffords")
        return results, [figure]

    def _of_one_qubit(self, records: list[dict[str, Any]], axes: Any) -> list[AnalysisResultData]:
        (_, lengths, _), values, noise = signals(records, "mode", "length", "sample")
        halves = values[..., ::2], values[..., 1::2]  # They end in level 0, and in level 1.

        def means(upper: Any, lower: Any) -> Array:
            return (halves[0][..., upper].mean(axis=-1) - halves[1][..., lower].mean(axis=-1)) / 2

        def errors(of_means: Array) -> Array:
            rates = np.array([fit_decay(lengths, mean, noise)[1] for mean in of_means])
            alone, together = -np.expm1(-rates) / 2
            return np.array([alone, together, together - alone])

        rng = np.random.default_rng(0)
        sizes = [half.shape[-1] for half in halves]
        draws = [[rng.integers(size, size=size) for size in sizes] for _ in range(_RESAMPLES)]
        # With few samples, a plain bootstrap would understate the spread by this factor.
        correction = np.sqrt(min(sizes) / (min(sizes) - 1))
        spreads = correction * np.std([errors(means(*picks)) for picks in draws], axis=0)
        measured = means(slice(None), slice(None))
        found = np.maximum(errors(measured), 0.0)  # Noise can make a flat signal rise.

        reason = None
        fine = np.linspace(0, lengths[-1], 200)
        for mode, mean, error, spread in zip(_MODES, measured, found, spreads, strict=False):
            scale, rate = fit_decay(lengths, mean, noise)
            (line,) = axes.plot(fine, scale * np.exp(-rate * fine), label=f"{mode}: {error:.2e}")
            axes.plot(lengths, mean, "o", color=line.get_color())
            if fault := contrast_fault(scale, noise / np.sqrt(values.shape[-1])):
                reason = fault
            elif spread > error / 2:
                reason = "the decay is not resolved; use longer sequences or more samples"
        axes.legend(title="error per Clifford")
        names = [f"EPC_{mode}" for mode in (*_MODES, "added")]
        return [result(*each, reason) for each in zip(names, found, spreads, strict=True)]


def _marginal(records: list[dict[str, Any]], position: int) -> list[dict[str, Any]]:
    """The records in which one qubit plays, with only its own bit and with their "mode"."""
    own = []
    for record in records:
        metadata = record["metadata"]
        if metadata["active"] in (position, _TOGETHER):
            counts = {"0": 0, "1": 0}
            for bits, count in record["counts"].items():
                counts[bits[-1 - position]] += count
            mode = _MODES[metadata["active"] == _TOGETHER]
            own.append({"counts": counts, "metadata": {**metadata, "mode": mode}})
    return own
