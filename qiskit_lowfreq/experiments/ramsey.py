"""A Ramsey experiment that gives the sign of the frequency error as well as its size.

`calibrate` uses it to move the gates' frame to the qubit's frequency.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Delay, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.design.pseudo_identity_geometry import fit_slope
from qiskit_lowfreq.experiments.base import SequenceExperiment, sequence
from qiskit_lowfreq.experiments.results import contrast_fault, result, shortfall, signals
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate

_AXES = (0.0, 2 * math.pi / 3, 4 * math.pi / 3)  # The fewest that cancel the readout's bias.
# The doubling starts from the delay in which an offset of `span` makes this many turns.
_FIRST_TURNS = 0.4
_PULSE_PHASE = 0.03  # Radians by which uncorrected pulses can shift the fringe at one delay.
# A pulse drives a qubit up to about this many turns off over its duration. Beyond that, a sin^2
# pulse leaves less contrast than a good fit needs.
_DRIVEN_TURNS = 1.5


class SignedRamsey(SequenceExperiment):
    r"""Measures the qubit's frequency with Ramsey delays that double, each read along three axes.

    Each circuit is SX, a delay :math:`\tau`, ``rz(a)`` and SX. For a qubit that is :math:`\Delta`
    above the gates' frame frequency, and a contrast C,

    .. math::

        P(0) - P(1) = -C \cos(a - 2 \pi \Delta \tau).

    Three values of a give the phase at each delay, and the shorter delays count the whole turns of
    the longer ones. The results are "offset", which is :math:`\Delta`, and "frequency", both in Hz.

    The delays start at a quarter of a pulse or less, so that no offset at which the pulses still
    drive the qubit is aliased. Where the sample grid is too coarse for that, the result is bad.

    Args:
        physical_qubits: A list of one qubit.
        gates: The gate set; by default the backend's. Its SX need only be roughly right.
        span: The largest offset that is expected, in Hz.
        longest_delay: The longest delay, in seconds, unless the span needs longer ones. Delays at
            which the fringe has faded are left out of the fit.
        backend: The backend to run on.

    Examples:
        The qubit lies 250 kHz above the gates' frame.

        >>> gates = lf.GateSet.rwa(100e6, 40e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100.25e6), gates)
        >>> experiment = lf.experiments.SignedRamsey([0])
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("offset", dataframe=True).iloc[0].value
        >>> round(found.nominal_value / 1e3, -1)
        250.0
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
        self._shortest = _FIRST_TURNS / checks.between("span (in Hz)", span, 1e3, 1e9)
        self._longest = checks.duration("longest_delay", longest_delay, 1.0, "e-6")

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            Three circuits for each delay, in ascending order from a delay of zero.
        """
        grid = self._grid()
        doublings = max(2, math.floor(math.log2(self._longest / self._shortest)))
        halvings = max(0, math.ceil(math.log2(4 * self._shortest / self.gates.sx.duration)))
        delays = [self._shortest * 2.0**k for k in range(-halvings, doublings + 1)]
        waits = {grid.delay_samples(delay) for delay in delays}
        pulse = PulseGate.from_gate_set(self.gates, "sx")
        return [
            sequence([pulse, Delay(wait), RZGate(axis), pulse], delay=wait / grid.rate, axis=axis)
            for wait in sorted({0, *waits})
            for axis in _AXES
        ]

    def _metadata(self) -> dict[str, Any]:
        frame = self.gates.frame_frequency
        return {
            **super()._metadata(),
            "frame_frequency": frame,
            "span": _FIRST_TURNS / self._shortest,
            "largest_driven_offset": min(_DRIVEN_TURNS / self.gates.sx.duration, frame),
        }


class RamseyAnalysis(BaseAnalysis):
    """Fits a line to the fringe's unwrapped phase. `SignedRamsey` lists the results."""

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
        # Data from earlier releases has neither a span nor the shorter delays.
        metadata = experiment_data.metadata
        resolving = delays[1:] > 0.99 * _FIRST_TURNS / metadata.get("span", math.inf)
        if not reason and np.count_nonzero(np.isfinite(slope.turns[resolving])) < 3:
            reason = "the fringe fades or does not turn steadily; is the frequency far off?"
        alias = offset - math.copysign(1 / delays[1], offset)
        if not reason and abs(alias) < metadata.get("largest_driven_offset", 0.0):
            reason = (
                f"a frequency offset of {alias / 1e6:.3g} MHz would look the same, since the "
                f"shortest delay is {delays[1] * 1e9:.3g} ns; use longer pulses or a finer grid"
            )

        figure, plot = new_figure()
        plot.plot(delays[1:] * 1e6, slope.turns / (2 * math.pi), "o")
        plot.plot(delays * 1e6, -offset * delays, "k-")
        title = f"the qubit is at {offset / 1e3:+.2f} $\\pm$ {spread / 1e3:.2f} kHz from the frame"
        plot.set(xlabel="delay ($\\mu$s)", ylabel="phase lead of the frame (turns)", title=title)
        frequency = metadata["frame_frequency"] + offset
        extra = {"contrast": contrast, "shortfall": shortfall(contrast, noise, noise)}
        return [
            result("frequency", frequency, spread, reason, unit="Hz", **extra),
            result("offset", offset, spread, reason, unit="Hz"),
        ], [figure]
