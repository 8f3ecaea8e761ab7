"""The experiment that learns the line."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import SequenceExperiment, sequence
from qiskit_lowfreq.experiments.learning.line_fit import CONTRAST, Counts, LineFit
from qiskit_lowfreq.experiments.learning.line_model import line_models
from qiskit_lowfreq.experiments.learning.probes import Probe, send
from qiskit_lowfreq.experiments.results import contrast_fault, result, tallies
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

_SIGNIFICANT = 5  # Standard deviations of chi-squared.
_TOLERATED = 1e-6  # The error a pulse that the model may leave unexplained.


class LineScan(SequenceExperiment):
    """Plays random sequences at known carrier phases, and fits the drive line to the counts.

    The result "line" is a `LineFit`, which is bad if the model cannot explain the counts.
    "chi_squared" is for each circuit, and "unexplained_error" is its excess as an error a pulse.
    "coherent_error" is that of the gates that were played, from the scatter about ideal gates.

    Start with two pulses, and then pass each result as `earlier` to a scan that is up to four
    times as long. The gates' frame must be the qubit's frequency.

    Args:
        physical_qubits: A list of one qubit.
        gates: The pulses to probe with; by default the backend's.
        length: Pulses in a sequence.
        num_samples: The number of sequences.
        seed: For the sequences.
        earlier: What earlier scans have learnt. Without it, the next three set the start.
        model: A rough `Qubit`. Without a circuit's model, the counts decide the kind of drive.
        gain: The drive that arrives over the drive that is asked for, to within a quarter.
        reach: The latest echo to allow for, in seconds; by default 16 ns or two Larmor periods.
        backend: The backend.
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gates: GateSet | None = None,
        length: int = 2,
        num_samples: int = 56,
        seed: int | None = None,
        *,
        earlier: LineFit | None = None,
        model: Qubit | None = None,
        gain: float = 1.0,
        reach: float | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, LineAnalysis(), gates, backend)
        checks.instance("earlier", earlier, LineFit, type(None))
        checks.instance("model", model, Qubit, type(None))
        self._length = checks.integer("length", length, 1, 10**5)
        self._samples = checks.integer("num_samples", num_samples, 10)
        self._seed = None if seed is None else checks.integer("seed", seed)
        self._earlier = earlier
        self._rough_model = model
        self._gain = checks.between("gain", gain, 1e-3, 1e3)
        self._reach = None if reach is None else checks.duration("reach", reach, 1e-5)

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.update_options(shots=2048, carrier_phase=0.0)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """One for each sequence. Its first virtual Z sets its carrier phase."""
        rng = np.random.default_rng(self._seed)
        gates = self.gates
        probes = [Probe.random(self._length, gates, rng) for _ in range(self._samples)]
        return [
            sequence(probe.instructions(gates, self._grid()), sample=index, probe=probe.text())
            for index, probe in enumerate(probes)
        ]

    def _finalize(self) -> None:
        super()._finalize()
        checks.choice("carrier_phase", self.run_options.carrier_phase, [0.0])

    def _metadata(self) -> dict[str, Any]:
        frame = self.gates.frame_frequency
        if self._earlier is None:
            models = line_models(self._rough_model, frame, self._grid().rate, self._reach)
            priors = [LineFit._prior(model, self._gain) for model in models]
        else:
            checks.choice("the gates' frame_frequency", frame, [self._earlier._model.frequency])
            priors = [self._earlier]
        return {
            **super()._metadata(),
            "gates": self.gates.__json_encode__(),
            "grid": dataclasses.asdict(self._grid()),
            "priors": [prior.__json_encode__() for prior in priors],
        }


class LineAnalysis(BaseAnalysis):
    """See `LineScan`."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        metadata = experiment_data.metadata
        gates = GateSet.__json_decode__(metadata["gates"])
        grid = SampleGrid(**metadata["grid"])
        records = experiment_data.data()
        (samples,), zeros, shots = tallies(records, "sample")
        texts = {record["metadata"]["sample"]: record["metadata"]["probe"] for record in records}
        probes = [Probe.from_text(texts[sample]) for sample in samples]
        sent = send(probes, gates, grid)
        periods = np.array([len(each.samples) for each in sent]) / grid.rate * gates.frame_frequency

        candidates = []
        for prior in map(LineFit.__json_decode__, metadata["priors"]):
            signals = [prior._model.signal(each) for each in sent]
            counts = Counts(signals, periods, 2 * zeros / shots - 1, shots)
            candidates.append((*prior._updated(counts), counts))
        fit, chi_squared, counts = min(candidates, key=lambda candidate: candidate[1])

        length = len(probes[0].rows)
        contrasts = fit._contrasts(periods)
        ideal = fit._readings(np.array([_height(probe) for probe in probes]), periods)
        excess = (counts.values - ideal) ** 2 - (1 - counts.values**2) / shots
        coherent = _as_error(excess.mean(), contrasts, length)
        spread = _as_error(excess.mean() + excess.std() / len(excess) ** 0.5, contrasts, length)
        per_circuit = chi_squared / len(probes)
        unexplained = _as_error((per_circuit - 1) * np.mean(counts.noise**2), contrasts, length)

        reason = contrast_fault(fit._mean[CONTRAST], float(shots.min() ** -0.5))
        significant = per_circuit > 1 + _SIGNIFICANT * math.sqrt(2 / len(probes))
        if not reason and significant and unexplained > _TOLERATED:
            reason = (
                f"the model cannot explain the counts of {length} pulses (chi-squared "
                f"{per_circuit:.1f} a circuit); suspect an amplifier that compresses, an echo "
                f"later than reach={fit._model.reach:.3g} s, or a qubit that drifts"
            )
        quality = "bad" if reason else "good"
        return [
            AnalysisResultData("line", fit, quality=quality, extra={"reason": reason or ""}),
            result("chi_squared", per_circuit, math.sqrt(2 / len(probes))),
            AnalysisResultData("unexplained_error", max(unexplained, 0.0)),
            result("coherent_error", max(coherent, 0.0), spread - coherent, reason),
        ], [_figure(fit, counts, ideal, length)]


def _height(probe: Probe) -> float:
    return 2 * abs(probe.ideal()[0, 0]) ** 2 - 1


def _as_error(variance: float, contrasts: Array, length: int) -> float:
    """The error a pulse that scatters the values of random sequences by this variance.

    Random errors leave a share p = exp(-2 length error) of the ideal Bloch vector, and the mean
    square distance of z from its ideal value is then 2 (1 - p) / 3.
    """
    lost = 1.5 * variance / np.mean(contrasts**2)
    return -math.log(max(1 - lost, 1e-3)) / (2 * length)


def _figure(fit: LineFit, counts: Counts, ideal: Array, length: int) -> Any:
    figure, axes = new_figure(1, 3, size=(11, 3.6))
    axes[0].plot(ideal, counts.values, "o", color="0.7", label="ideal gates")
    axes[0].plot(fit._predicted(counts)[0], counts.values, ".", label="learnt model")
    axes[0].set(xlabel="predicted P(0) - P(1)", ylabel="measured", title=f"{length} pulses")
    axes[0].legend()
    fit.plot(axes[1:])
    axes[1].set(xlabel="frequency (MHz)")
    return figure
