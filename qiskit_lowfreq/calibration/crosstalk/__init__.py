"""Learns the leaks between qubits from counts, and cancels them."""
