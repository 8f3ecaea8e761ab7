"""A Ramsey experiment that gives the sign of the frequency error too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Delay, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from qiskit_lowfreq import _checks
from qiskit_lowfreq._figures import new_figure
from qiskit_lowfreq.design.pseudo_identity_geometry import fit_slope
from qiskit_lowfreq.experiments.base import SequenceExperiment, sequence
from qiskit_lowfreq.experiments.results import contrast_fault, result, shortfall, signals
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.transpiler.pulse_gate import PulseGate

_AXES = (0.0, 2 * math.pi / 3, 4 * math.pi / 3)  # The fewest that cancel the readout's bias.
_FIRST_TURNS = 0.4  # What the shortest delay turns by at the edge of the span.
_PULSE_PHASE = 0.03  # Radians by which uncorrected pulses can shift the fringe at one delay.


class SignedRamsey(SequenceExperiment):
    """Measures the qubit's frequency with delays that double, each read along three axes.

    The results are "frequency", and "offset", which is that less the gates' frame, both in Hz.

    Args:
        physical_qubits: A list of one qubit.
        gates: The gate set; by default the backend's. Its SX need only be roughly right.
        span: The largest offset that can be found, in Hz.
        longest_delay: In seconds. Delays at which the fringe has faded are left out of the fit.
        backend: The backend.
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gates: GateSet | None = None,
        span: float = 4e6,
        longest_delay: float = 15e-6,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, RamseyAnalysis(), gates, backend)
        self._shortest = _FIRST_TURNS / _checks.between("span (in Hz)", span, 1e3, 1e9)
        self._longest = _checks.duration("longest_delay", longest_delay, 1.0, "e-6")

    def circuits(self) -> list[QuantumCircuit]:
        """Three circuits for each delay, from none up."""
        grid = self._grid()
        doublings = max(2, math.floor(math.log2(self._longest / self._shortest)))
        waits = {grid.delay_samples(self._shortest * 2**k) for k in range(doublings + 1)}
        pulse = PulseGate.from_gate_set(self.gates, "sx")
        return [
            sequence([pulse, Delay(wait), RZGate(axis), pulse], delay=wait / grid.rate, axis=axis)
            for wait in sorted({0, *waits})
            for axis in _AXES
        ]

    def _metadata(self) -> dict[str, Any]:
        return {**super()._metadata(), "frame_frequency": self.gates.frame_frequency}


class RamseyAnalysis(BaseAnalysis):
    """See `SignedRamsey`."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        (delays, axes), values, noise = signals(experiment_data.data(), "delay", "axis")
        # P(0) - P(1) is -contrast cos(turn + axis).
        phasors = -2 * values @ np.exp(-1j * axes) / len(axes)
        contrast = abs(phasors[0])
        turns = np.angle(phasors[1:] / phasors[0])
        scatter = math.hypot(noise * math.sqrt(2), _PULSE_PHASE * contrast)
        slope = fit_slope(delays[1:], turns, np.abs(phasors[1:]), scatter)
        offset = -slope.value / (2 * math.pi)
        spread = slope.error / (2 * math.pi)
        reason = contrast_fault(contrast, noise)
        if not reason and np.count_nonzero(np.isfinite(slope.turns)) < 3:
            reason = "the fringe fades or does not turn steadily; is the qubit within the span?"

        figure, plot = new_figure()
        plot.plot(delays[1:] * 1e6, slope.turns / (2 * math.pi), "o")
        plot.plot(delays * 1e6, -offset * delays, "k-")
        title = f"the qubit is at {offset / 1e3:+.2f} $\\pm$ {spread / 1e3:.2f} kHz from the frame"
        plot.set(xlabel="delay ($\\mu$s)", ylabel="turns of the frame ahead", title=title)
        frequency = experiment_data.metadata["frame_frequency"] + offset
        more = shortfall(contrast, noise)
        return [
            result("frequency", frequency, spread, reason, unit="Hz", shortfall=more),
            result("offset", offset, spread, reason, unit="Hz"),
        ], [figure]
