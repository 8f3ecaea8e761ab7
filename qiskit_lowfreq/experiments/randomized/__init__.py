"""Experiments on random Clifford sequences: benchmarks, and the ORBIT optimiser."""
