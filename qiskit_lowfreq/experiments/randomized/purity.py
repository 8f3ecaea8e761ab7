"""Purity benchmarking, which splits a gate set's error into an incoherent and a coherent part.

A coherent error only rotates the Bloch vector, while decoherence also shortens it. The split tells
whether better calibration could still lower the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2
from qiskit_experiments.framework import AnalysisResultData, BaseAnalysis, ExperimentData
from scipy.optimize import least_squares

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import (
    Seed,
    SequenceExperiment,
    checked_seed,
    counts_list,
    known_property,
    sequence,
)
from qiskit_lowfreq.experiments.randomized.cliffords import (
    PULSES_PER_CLIFFORD,
    SX_PER_CLIFFORD,
    X_PER_CLIFFORD,
    clifford_gates,
    random_sequence,
)
from qiskit_lowfreq.experiments.results import contrast_fault, result, signals
from qiskit_lowfreq.metrics.fidelity import coherence_limit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate
from qiskit_lowfreq.scheduling.target_data import gate_samples, grid_of

_RESAMPLES = 60


class PurityRB(SequenceExperiment):
    r"""Randomized benchmarking read in X, Y and Z, which separates coherent and incoherent errors.

    Both :math:`\langle Z \rangle` and the paper's normalised purity are fitted by :math:`A p^m`
    over the sequence length m. With n pulses in an average Clifford, the purity and the error per
    pulse are

    .. math::

        \sqrt{\langle X \rangle^2 + \langle Y \rangle^2 + \langle Z \rangle^2}
        \qquad \text{and} \qquad \frac{1 - p}{2 n}.

    All results are average gate errors per pulse:

    - "total_error" comes from the decay of :math:`\langle Z \rangle`, as in standard RB.
    - "incoherent_error" comes from the decay of the purity.
    - "coherent_error" is the first minus the second.
    - "coherence_limit" is 1 - F_decoh, Eq. (24) of the paper, if the Target gives T1 or T2.

    Args:
        physical_qubits: A list of one qubit.
        lengths: At least three sequence lengths, in Cliffords.
        gates: The gate set; by default the backend's.
        num_samples: The number of independent random sequences of each length, at least four.
        seed: The seed of the random sequences.
        backend: The backend to run on.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=2e-6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 40e-9, "chirp"))
        >>> experiment = lf.experiments.PurityRB([0], [1, 30, 100], num_samples=4, seed=1)
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("incoherent_error", dataframe=True).iloc[0].value
        >>> round(found.nominal_value, 2)  # The coherence limit is 40 ns / (2 T1).
        0.01
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        lengths: Iterable[int],
        gates: GateSet | None = None,
        num_samples: int = 10,
        seed: Seed = None,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, PurityAnalysis(), gates, backend)
        self._lengths = counts_list("lengths", lengths, fewest=3)
        self._store_arguments(lengths=self._lengths)
        self._samples = checks.integer("num_samples", num_samples, 4)
        self._seed = checked_seed(seed)

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            Three circuits for each random sequence. Every other sample ends in ``|1>``.
        """
        rng = np.random.default_rng(self._seed)
        cliffords = clifford_gates(self.gates)
        read = PulseGate.from_gate_set(self.gates, "sx")
        circuits = []
        endings = {"x": [RZGate(math.pi / 2), read], "y": [read], "z": []}
        for sample in range(self._samples):
            for length in self._lengths:
                body = self._body(cliffords, length, sample % 2 == 1, rng)
                circuits += [
                    sequence(body + ending, length=length, sample=sample, basis=basis)
                    for basis, ending in endings.items()
                ]
        return circuits

    def _body(
        self,
        cliffords: list[list[Instruction]],
        length: int,
        flipped: bool,
        rng: np.random.Generator,
    ) -> list[Instruction]:
        """Return a random sequence that ends in level 0, or in level 1 if it is `flipped`."""
        indices = random_sequence(length, rng, flipped)
        return [gate for index in indices for gate in cliffords[index]]

    def _shares(self) -> dict[str, float]:
        """Return how often each gate occurs for one unit of a sequence's length."""
        return {"x": X_PER_CLIFFORD, "sx": SX_PER_CLIFFORD}

    def _metadata(self) -> dict[str, Any]:
        target = self.backend.target
        limit = None
        shares = self._shares()
        pulses_in_an_x = len(self.gates.spelling("x"))
        pulses = sum(shares.values()) + shares["x"] * (pulses_in_an_x - 1)
        t1, t2 = (known_property(target, self.physical_qubits[0], n) for n in ("t1", "t2"))
        if t1 or t2:
            grid = grid_of(target)
            samples = sum(shares[name] * gate_samples(self.gates, name, grid) for name in shares)
            limit = coherence_limit(samples / grid.rate / pulses, t1, t2)
        return {**super()._metadata(), "coherence_limit": limit, "pulses_per_clifford": pulses}


class PurityAnalysis(BaseAnalysis):
    """Fits the decays of `PurityRB`. Its uncertainties come from a bootstrap over the sequences."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        (lengths, samples, _), values, noise = signals(
            experiment_data.data(), "length", "sample", "basis"
        )
        rng = np.random.default_rng(0)
        # Each sample is replaced by one that ends in the same state.
        ends = samples.astype(int) % 2
        shape = (_RESAMPLES, len(lengths), len(samples))
        picks = (2 * rng.integers((len(samples) - ends + 1) // 2, size=shape) + ends)[..., None]
        fits = _decays(lengths, values, noise)[1]
        resampled = np.array(
            [
                _decays(lengths, np.take_along_axis(values, pick, 1), noise)[1][:, 1]
                for pick in picks
            ]
        )
        # Noise can make a flat signal rise, but no error is negative.
        errors = np.maximum(_errors_per_pulse(fits[:, 1], experiment_data), 0.0)
        coherent = max(errors[0] - errors[1], 0.0)
        spreads = _errors_per_pulse(resampled, experiment_data)
        reason = contrast_fault(fits[:, 0].min(), noise / math.sqrt(len(samples)))
        if not reason and spreads[:, 0].std() > errors[0] / 2:
            reason = "the decay is not resolved; use longer sequences or more samples"
        results = [
            result("total_error", errors[0], spreads[:, 0].std(), reason),
            result("incoherent_error", errors[1], spreads[:, 1].std(), reason),
            result("coherent_error", coherent, np.diff(spreads).std(), reason),
        ]
        if (limit := experiment_data.metadata["coherence_limit"]) is not None:
            results.append(AnalysisResultData("coherence_limit", limit, quality="good"))
        figure, axes = new_figure()
        plot_decays(experiment_data, axes)
        return results, [figure]


def plot_decays(data: ExperimentData, axes: Any) -> None:
    """Draw the decays of <Z> and of the purity, beside the coherence limit."""
    (lengths, _, _), values, noise = signals(data.data(), "length", "sample", "basis")
    means, fits = _decays(lengths, values, noise)
    fine = np.linspace(0, lengths[-1], 200)
    for name, mean, (scale, rate) in zip(("<Z>", "purity"), means, fits, strict=True):
        label = f"{name}: {_errors_per_pulse(rate, data):.2e}" if rate > 0 else f"{name}: no decay"
        (line,) = axes.plot(fine, scale * np.exp(-rate * fine), label=label)
        axes.plot(lengths, mean, "o", color=line.get_color())
    if (limit := data.metadata["coherence_limit"]) is not None:
        curve = fits[1, 0] * (1 - 2 * limit * _pulses_per_clifford(data)) ** fine
        axes.plot(fine, curve, "k:", label=f"coherence limit: {limit:.2e}")
    axes.set(xlabel="Cliffords", ylabel="signal")
    axes.legend(title="error per pulse")


def _pulses_per_clifford(data: ExperimentData) -> float:
    return data.metadata.get("pulses_per_clifford", PULSES_PER_CLIFFORD)


def _errors_per_pulse(rates: Array, data: ExperimentData) -> Array:
    """Convert decay rates per Clifford to errors per pulse, (1 - exp(-rate)) / (2 pulses)."""
    return -np.expm1(-rates) / 2 / _pulses_per_clifford(data)


def _decays(lengths: NDArray[Any], values: Array, noise: float) -> tuple[Array, Array]:
    """Fit scale exp(-rate length) to the mean <Z> and to the mean purity, by least squares.

    `values` is P(0) - P(1), of shape (lengths, samples, 3), with the bases in the order x, y, z.

    Returns:
        The means, of shape (2, lengths), and the (scale, rate) of each fit, of shape (2, 2). In
        both, <Z> comes first.
    """
    # Sequences that end in |0> and in |1> cancel but for the readout's bias. The short ones,
    # which scatter least, show it best.
    halves = values[:, ::2], values[:, 1::2]
    scatter = noise**2 + sum(half.var(axis=1).mean(axis=-1) for half in halves)
    bias = np.average(sum(half.mean(axis=(1, 2)) for half in halves) / 2, weights=1 / scatter)
    bloch = (values - bias) * (-1.0) ** np.arange(values.shape[1])[:, None]
    squares = (bloch**2 - (1 - values**2) * noise**2).sum(axis=-1)  # Less the shot noise's share.
    means = np.array([bloch[..., 2].mean(axis=1), np.sqrt(np.maximum(squares, 0)).mean(axis=1)])
    return means, np.array([fit_decay(lengths, mean, noise) for mean in means])


def fit_decay(lengths: NDArray[Any], mean: Array, noise: float) -> Array:
    """Return the scale and the rate of scale exp(-rate length), fitted to a mean signal."""
    x = lengths / lengths[-1]
    # The scatter between sequences grows with the loss, so the early points count for more.
    weights = 1 / (noise + 0.3 * np.maximum.accumulate(mean[0] - mean))
    guess = math.log(max(mean[0], noise) / max(mean[-1], noise))
    fit = least_squares(
        lambda p: (p[0] * np.exp(-p[1] * x) - mean) * weights, [mean[0], guess], method="lm"
    )
    return fit.x / [1, lengths[-1]]
