"""Experiments on random Clifford sequences.

`benchmarking` and `purity` measure a gate set's error, and `orbit` minimises it. `error_check` is
the benchmark with which a calibration ends. `cliffords` builds the sequences of the last three.
"""
