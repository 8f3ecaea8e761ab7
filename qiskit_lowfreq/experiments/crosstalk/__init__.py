"""Experiments on qubits that play at the same time, and the model of what one feels of another."""
