"""What a protocol has found for one qubit: its `Progress`, and at its end its own `Findings`.

Each field has the name of the `Calibration` attribute that it fills, and is described there.
"""

from __future__ import annotations

from dataclasses import dataclass

from uncertainties import UFloat

from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.pulses.gate_set import GateSet


@dataclass(frozen=True)
class Progress:
    """What is known after any step, and so is kept if a run stops."""

    latest_gates: GateSet
    frequency: UFloat | None = None
    line_fit: LineFit | None = None


@dataclass(frozen=True)
class Findings:
    """What every protocol ends with: the closing benchmark's result, and any problems."""

    error: UFloat
    coherence_limit: float | None
    problems: tuple[str, ...]


@dataclass(frozen=True)
class LineFindings(Findings):
    """What a protocol that learns the drive line ends with."""

    coherent_error: UFloat
    frequency_drift: UFloat | None
