"""The Qiskit backend: its target, execution, readout and results."""
