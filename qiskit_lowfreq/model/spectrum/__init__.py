"""Finds a fluxonium's EJ, EC and EL from its measured transition frequencies.

`fit.py` is the entry point. It checks the data (`points.py`), searches for every circuit that could
give them (`search.py`, on the energies of `levels.py`), fits each by least squares (`solution.py`),
and reports what the data fix and what they do not (`result.py`, `advice.py`, `plot.py`).
"""
