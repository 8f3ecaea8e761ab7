"""What happens to the qubits: pulses along a timeline, and the branches of measurements."""
