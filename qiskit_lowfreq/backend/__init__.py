"""The Qiskit backends, which accept circuits and return results.

`FluxoniumBackend` simulates the qubits, and `LabBackend` sends samples to a function that drives
real hardware. `VirtualLab` is a simulated stand-in for such hardware. What the two backends share,
the Target and the gate sets, is in `base`.
"""
