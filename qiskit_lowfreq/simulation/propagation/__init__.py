"""What a qubit's pulses and waits do to its state between two measurements, resets or CZs."""
