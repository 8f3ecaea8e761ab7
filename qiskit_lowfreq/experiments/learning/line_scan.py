"""The experiment that learns the line, and measures the coherent error of the gates that it plays.

It is one step of the calibration that learns the line. `inference` does the fit.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Delay, QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData
from scipy.stats import chi2, norm

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import SequenceExperiment, sequence
from qiskit_lowfreq.experiments.learning.inference import Fitted, fit_scan
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.priors import first_prior
from qiskit_lowfreq.experiments.learning.probes import Probe, Scan
from qiskit_lowfreq.experiments.learning.rough_circuit import line_models
from qiskit_lowfreq.experiments.parameters import sent_peak
from qiskit_lowfreq.experiments.results import contrast_fault, flagged, result, tallies
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

SEQUENCES = 56
_SIGNIFICANT = 5  # Standard deviations of chi-squared.
_TOLERATED = 1e-6  # The error per pulse that the model may leave unexplained.


class LineScan(SequenceExperiment):
    """Plays random sequences at known carrier phases, and fits the drive line to the counts.

    The result "line" is a `LineFit`, which is bad if the model cannot explain the counts. Its
    column "converged" is false if the fit stopped at its limit of iterations.
    "chi_squared" is for each circuit, and "unexplained_error" is its excess as an error per pulse.
    "coherent_error" is that of the gates that were played, from the scatter about ideal gates.

    The model holds an amplifier's compression, the line with up to four late echoes, the kind of
    drive, the offset from half flux, and a steady drift of the gain and of the frequency.

    Start with two pulses, and then pass each result as `earlier` to a scan that is up to four
    times as long. The gates' frame must be within about 100 kHz of the qubit's frequency.

    Args:
        physical_qubits: A list of one qubit.
        gates: The pulses to probe with; by default the backend's. If they have a family `rx`,
            half of the pulses are its own, at random angles.
        length: The number of pulses in a sequence.
        num_samples: The number of sequences.
        seed: The seed of the random sequences.
        earlier: What earlier scans have learnt. Without it, `model`, `gain` and `reach` set
            the prior.
        model: A rough `Qubit`, for the upper levels. The counts decide the kind of drive.
        gain: The drive that arrives over the drive that is asked for, to within a quarter.
        reach: The latest echo to allow for, in seconds; by default 100 ns.
        shots_before: The shots that other experiments took since `earlier`, which time the drift.
        backend: The backend to run on.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(100e6, 20e-9))
        >>> experiment = lf.experiments.LineScan([0], length=2, num_samples=40, seed=1)
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("line", dataframe=True).iloc[0].value
        >>> round(found.gain, 1)
        1.0
    """

    _shots_before = 0  # For pickles of release 0.2.

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gates: GateSet | None = None,
        length: int = 2,
        num_samples: int = SEQUENCES,
        seed: int | None = None,
        *,
        earlier: LineFit | None = None,
        model: Qubit | None = None,
        gain: float = 1.0,
        reach: float | None = None,
        shots_before: int = 0,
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
        self._shots_before = checks.integer("shots_before", shots_before)

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.update_options(shots=2048, carrier_phase=0.0)
        return options

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            One circuit for each sequence. Its first virtual Z sets its carrier phase.
        """
        rng = np.random.default_rng(self._seed)
        gates = self.gates
        probes = [Probe.random(self._length, gates, rng) for _ in range(self._samples)]
        grid = self._grid()
        # The model lets every echo arrive before the measurement, so the lab must too.
        echoes = Delay(grid.delay_samples(self._starts()[0]._model.delays[-1]))
        return [
            sequence([*probe.instructions(gates, grid), echoes], sample=index, probe=probe.text())
            for index, probe in enumerate(probes)
        ]

    def _finalize(self) -> None:
        super()._finalize()
        checks.choice("carrier_phase", self.run_options.carrier_phase, [0.0])

    def _starts(self) -> list[LineFit]:
        """What is known before this scan: the earlier fit, or a prior for each kind of drive."""
        frame = self.gates.frame_frequency
        if self._earlier is not None:
            earlier = self._earlier._model.frequency
            checks.between("the gates' frame_frequency", frame, 0.9 * earlier, 1.1 * earlier)
            return [self._earlier]
        models = line_models(self._rough_model, frame, self._grid().rate, self._reach)
        return [first_prior(model, self._gain, sent_peak(self.gates)) for model in models]

    def _metadata(self) -> dict[str, Any]:
        return {
            **super()._metadata(),
            "gates": self.gates.__json_encode__(),
            "grid": dataclasses.asdict(self._grid()),
            "priors": [start.__json_encode__() for start in self._starts()],
            "shots_before": self._shots_before,
        }


class LineAnalysis(BaseAnalysis):
    """Fits the line to the counts of all scans so far. `LineScan` lists the results."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        scan = _scan_of(experiment_data)
        starts = [LineFit.__json_decode__(each) for each in experiment_data.metadata["priors"]]
        fitted = fit_scan(starts, scan)
        parameters = fitted.fit._parameters
        length = len(scan.probes[0].rows)
        contrasts = parameters.contrasts(fitted.periods)

        ideal = parameters.bias + contrasts * np.array([_height(probe) for probe in scan.probes])
        scatter, scatter_spread = _excess_variance(scan, ideal)
        coherent = _as_error(scatter, contrasts, length)
        spread = _as_error(scatter + scatter_spread, contrasts, length) - coherent

        chi_squared = float(np.mean(((fitted.predicted - scan.values) / fitted.noise) ** 2))
        chi_squared_spread = math.sqrt(2 / len(scan.probes))
        unexplained = _as_error(_excess_variance(scan, fitted.predicted)[0], contrasts, length)

        faint = contrast_fault(parameters.contrast, fitted.fit._measured("contrast").std_dev)
        reason = faint
        significant = chi_squared > 1 + _SIGNIFICANT * chi_squared_spread
        if not reason and significant and unexplained > _TOLERATED:
            reason = (
                f"the model cannot explain the counts of {length} pulses (chi-squared "
                f"{chi_squared:.1f} a circuit, or an error of {unexplained:.0e} per pulse)"
            )
        return [
            flagged("line", fitted.fit, reason, converged=fitted.converged),
            result("chi_squared", chi_squared, chi_squared_spread),
            AnalysisResultData("unexplained_error", unexplained),
            result("coherent_error", coherent, spread, faint),
        ], [_figure(fitted, scan, ideal, length)]


def _scan_of(data: ExperimentData) -> Scan:
    records = data.data()
    (samples,), zeros, shots = tallies(records, "sample")
    texts = {record["metadata"]["sample"]: record["metadata"]["probe"] for record in records}
    return Scan(
        GateSet.__json_decode__(data.metadata["gates"]),
        SampleGrid(**data.metadata["grid"]),
        [Probe.from_text(texts[sample]) for sample in samples],
        zeros,
        shots,
        data.metadata.get("shots_before", 0),  # Data of release 0.2 has none.
    )


def _height(probe: Probe) -> float:
    """The z of the Bloch vector that perfect gates would leave."""
    return 2 * abs(probe.ideal()[0, 0]) ** 2 - 1


def _excess_variance(scan: Scan, expected: Array) -> tuple[float, float]:
    """How far the values scatter about the expected ones beyond shot noise, and its uncertainty.

    A sum of squares is skewed: a low estimate comes with a low standard error. So the uncertainty
    is a third of the way to the upper bound that three standard deviations stand for.
    """
    squares = (scan.values - expected) ** 2
    shot_variance = float(np.mean((1 - scan.values**2) / scan.shots))
    excess = max(float(squares.mean()) - shot_variance, 0.0)
    # Satterthwaite's degrees of freedom, which fall if a few sequences make most of the sum.
    freedom = len(squares) * min(1.0, 2 * squares.mean() ** 2 / max(squares.var(), 1e-30))
    widening = freedom / chi2.ppf(norm.cdf(-3), freedom) - 1
    return excess, (excess + shot_variance) * widening / 3


def _as_error(variance: float, contrasts: Array, length: int) -> float:
    """The error per pulse that scatters the values of random sequences by this variance.

    Random errors leave a share p = exp(-2 length error) of the ideal Bloch vector, and the mean
    square distance of z from its ideal value is then 2 (1 - p) / 3.
    """
    lost = 1.5 * variance / np.mean(contrasts**2)
    return -math.log(max(1 - lost, 1e-3)) / (2 * length)


def _figure(fitted: Fitted, scan: Scan, ideal: Array, length: int) -> Any:
    figure, axes = new_figure(1, 3, size=(11, 3.6))
    axes[0].plot(ideal, scan.values, "o", color="0.7", label="ideal gates")
    axes[0].plot(fitted.predicted, scan.values, ".", label="learnt model")
    axes[0].set(xlabel="predicted P(0) - P(1)", ylabel="measured", title=f"{length} pulses")
    axes[0].legend()
    fitted.fit.plot(axes[1:])
    axes[1].set(xlabel="frequency (MHz)")
    return figure
