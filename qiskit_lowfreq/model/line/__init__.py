"""The signal chain from the samples to the qubit: the DAC, the drive line and its elements."""

from qiskit_lowfreq.model.line.drive_line import DriveLine

__all__ = ["DriveLine"]
