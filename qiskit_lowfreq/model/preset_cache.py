"""Caches the presets' spectra on disk, because importing scqubits takes seconds.

The files lie with Numba's compiled code. Their names hold the versions of this package and of
scqubits. A file that is missing or damaged is computed again.
"""

from __future__ import annotations

import os
import zipfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np

from qiskit_lowfreq._utils.files import replacing
from qiskit_lowfreq._version import __version__
from qiskit_lowfreq.model.circuit import fluxonium_circuit
from qiskit_lowfreq.model.untruncated import CircuitParameters, UntruncatedModel

_ARRAYS = ("energies", "drive_matrix", "flux_matrix")


def cached_fluxonium(EJ: float, EC: float, EL: float) -> UntruncatedModel:
    """The untruncated model of a charge-driven fluxonium at half flux, for energies in GHz."""
    parameters = CircuitParameters(EJ, EC, EL, 0.5, "charge")
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__")
    releases = f"{__version__}-{metadata.version('scqubits')}"
    path = directory / f"circuit-{EJ}-{EC}-{EL}-{releases}.npz"
    unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with unreadable, open(path, "rb") as file, np.load(file) as saved:
        return UntruncatedModel(**{name: saved[name] for name in _ARRAYS}, parameters=parameters)
    circuit = fluxonium_circuit(parameters)
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        with replacing(path) as output:
            np.savez(output, **{name: getattr(circuit, name) for name in _ARRAYS})
    return circuit
