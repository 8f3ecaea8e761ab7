"""Plots of devices, pulses, schedules and calibrations. Each returns a matplotlib `Figure`."""

from qiskit_lowfreq.plots.chip import crosstalk
from qiskit_lowfreq.plots.device import potential
from qiskit_lowfreq.plots.gate_action import bloch_path, error_against_phase
from qiskit_lowfreq.plots.history import calibration_history
from qiskit_lowfreq.plots.signals import pulse, schedule

__all__ = [
    "bloch_path",
    "calibration_history",
    "crosstalk",
    "error_against_phase",
    "potential",
    "pulse",
    "schedule",
]
