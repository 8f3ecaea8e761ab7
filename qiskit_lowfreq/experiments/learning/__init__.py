"""Learns the drive line from counts, with the qubit as its own network analyser."""
