"""Finds a fluxonium's EJ, EC and EL from its measured transition frequencies.

`fit.py` is the entry point. It checks the data (`points.py`), and searches for every circuit that
could give them (`search.py`, on the energies of `levels.py`). It fits each by least squares
(`solution.py`), without the strays (`strays.py`) and with a real device's departures from the model
(`departures.py`). It then finds the bare fluxonium that acts like the device (`half_flux.py`), and
reports what the data fix and what they do not (`result.py`, `advice.py`, `plot.py`).
"""
