"""Calibration and benchmarking experiments, as subclasses of those of qiskit-experiments.

The pulses under test are stored in the circuits, as `PulseGate` instructions. An experiment
therefore needs only a backend's `target` and `run`, and works alike on a simulator and in a lab.
Each result has a quality of "good" or "bad". A bad result of this package's own analyses says why
in its column "reason". `calibrate` runs these experiments in sequence.
"""

from qiskit_lowfreq.experiments.crosstalk.simultaneous_rb import SimultaneousRB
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
    "SimultaneousRB",
    "StandardRB",
]
