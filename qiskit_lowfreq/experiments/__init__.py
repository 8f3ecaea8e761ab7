"""Calibration and benchmarking experiments for qiskit-experiments.

Candidate pulses travel inside the circuits, so these need only a backend's `target` and `run`.
"""

from qiskit_lowfreq.experiments.learning.line_scan import LineScan
from qiskit_lowfreq.experiments.phase_error_scan import PhaseErrorScan
from qiskit_lowfreq.experiments.pseudo_identity import AmplitudeError, PhaseError
from qiskit_lowfreq.experiments.ramsey import SignedRamsey
from qiskit_lowfreq.experiments.randomized.benchmarking import InterleavedRB, StandardRB
from qiskit_lowfreq.experiments.randomized.orbit import Orbit
from qiskit_lowfreq.experiments.randomized.purity import PurityRB
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitude

__all__ = [
    "AmplitudeError",
    "InterleavedRB",
    "LineScan",
    "Orbit",
    "PhaseError",
    "PhaseErrorScan",
    "PurityRB",
    "RoughAmplitude",
    "SignedRamsey",
    "StandardRB",
]
