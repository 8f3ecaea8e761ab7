"""Solves whole waveforms as they arrive through a DAC and a drive line, tails included."""
