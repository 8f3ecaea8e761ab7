"""A Rabi experiment over a wide range of amplitudes, with which a calibration starts.

It brings the amplitude near enough for `AmplitudeError` to refine it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.experiments.base import SequenceExperiment, candidate_gate, sequence
from qiskit_lowfreq.experiments.parameters import headroom
from qiskit_lowfreq.experiments.results import SIGNIFICANT, result, shortfall, signals
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet


class RoughAmplitude(SequenceExperiment):
    r"""Finds a gate's amplitude roughly, from a Rabi oscillation of X or of SX SX.

    The result "optimum" is the amplitude :math:`A_0` of the first maximum, in Hz. It comes from a
    least-squares fit over the amplitudes A, with a free offset b and contrast C:

    .. math::

        P(1) = b + C \sin^2 \frac{\pi A}{2 A_0}.

    Args:
        physical_qubits: A list of one qubit.
        gate: The gate to scan, "x" or "sx".
        gates: The gate set; by default the backend's.
        gains: At least five amplitudes to try, as multiples of the gate's. By default there are 13
            from 0.1 to 1.5, scaled down if the instrument's full scale requires it.
        backend: The backend to run on.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, t1=20e-6, t2=20e-6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 40e-9, "chirp"))
        >>> experiment = lf.experiments.RoughAmplitude([0], "x")
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("optimum", dataframe=True).iloc[0].value
        >>> round(found.nominal_value / 1e6)  # MHz.
        25
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gate: str = "x",
        gates: GateSet | None = None,
        gains: ArrayLike | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, RoughAmplitudeAnalysis(), gates, backend)
        self._gate = checks.choice("gate", gate, GATE_ANGLES)
        self._gains = None
        if gains is not None:
            listed = checks.vector("gains", gains)
            self._gains = sorted({checks.between("gains", gain, 0, 100) for gain in listed})
            checks.integer("the number of different gains", len(self._gains), 5)

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            One circuit for each gain.
        """
        pulse = self.gates.pulse(self._gate)
        angle = GATE_ANGLES[self._gate]
        nominal = pulse._parameter("amplitude")
        circuits = []
        if not nominal:
            raise ValueError(f"the {self._gate} gate must have an amplitude to scale, got 0")
        largest = min(1.5, headroom(pulse, self.gates, self._full_scale()))
        for gain in self._gains or np.linspace(largest / 15, largest, 13).tolist():
            candidate = pulse._with_parameter("amplitude", gain * nominal)
            gate = candidate_gate(candidate, angle, self.gates)
            circuits.append(sequence([gate] * round(math.pi / angle), amplitude=gain * nominal))
        return circuits

    def _metadata(self) -> dict[str, Any]:
        return {**super()._metadata(), "gate": self._gate}


class RoughAmplitudeAnalysis(BaseAnalysis):
    """Fits P(1) = offset + contrast sin^2(pi amplitude / (2 optimum)), for `RoughAmplitude`."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        (amplitudes,), values, noise = signals(experiment_data.data(), "amplitude")
        excited = (1 - values) / 2
        reach = amplitudes[np.abs(amplitudes).argmax()]
        # The model is linear but for the optimum, so a fine search finds the global minimum.
        trials = reach * np.geomspace(1.5 / len(amplitudes), 4, 2000)
        shapes = np.sin(np.pi / 2 * amplitudes / trials[:, None]) ** 2
        centred = shapes - shapes.mean(axis=1, keepdims=True)
        contrasts = np.clip(centred @ excited / (centred**2).sum(axis=1), -1, 1)
        curves = excited.mean() + contrasts[:, None] * centred
        squares = ((curves - excited) ** 2).sum(axis=1)
        best = int(squares.argmin())
        # Three parameters are fitted. Trials within one unit of chi-squared give the uncertainty.
        variance = max(squares[best] / (len(amplitudes) - 3), noise**2 / 4)
        plausible = trials[squares <= squares[best] + variance]
        spread = max(np.ptp(plausible) / 2, 1e-3 * abs(trials[best]))

        swing = float(np.ptp(curves[best]))
        # The swing is linear in the counts, and P(1) has half the noise of P(0) - P(1).
        swing_error = float(noise / 2 * np.ptp(shapes[best]) / np.linalg.norm(centred[best]))
        # Shot noise alone scatters a faint oscillation, so only the excess speaks against the fit.
        misfit = math.sqrt(squares[best] / len(amplitudes)) - noise / 2
        reason = None
        outside = False
        if swing < SIGNIFICANT * swing_error:
            reason = (
                f"the qubit hardly responds (a swing of {swing:.2g} beside shot noise of "
                f"{swing_error:.1g}); check the frequency, drive and readout, or raise shots"
            )
        elif misfit > 0.2 * swing:
            reason = "the response is not a Rabi oscillation; check the frequency"
        elif contrasts[best] < 0:
            reason = 'the undriven qubit reads as "1"; the readout labels look swapped'
        elif outside := bool(trials[best] / reach > 1):
            reason = "the first maximum lies beyond the largest amplitude"
        figure, axes = new_figure()
        axes.errorbar(amplitudes / 1e6, excited, noise / 2, fmt="o")
        axes.plot(amplitudes / 1e6, curves[best], "k-")
        title = "no optimum" if reason else f"optimum {trials[best] / 1e6:.4g} MHz"
        if gate := experiment_data.metadata.get("gate"):
            title = f"{gate.upper()} rough amplitude: {title}"
        axes.set(xlabel="amplitude (MHz)", ylabel="P(1)", title=title)
        more = shortfall(swing, swing_error, noise)
        extra = {"unit": "Hz", "outside": outside, "shortfall": more}
        return [result("optimum", trials[best], spread, reason, **extra)], [figure]
