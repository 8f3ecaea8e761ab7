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
from qiskit_lowfreq.model.untruncated import UntruncatedModel


def cached_fluxonium(EJ: float, EC: float, EL: float) -> UntruncatedModel:
    """The untruncated model of a charge-driven fluxonium at half flux, for energies in GHz."""
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__")
    releases = f"{__version__}-{metadata.version('scqubits')}"
    path = directory / f"circuit-{EJ}-{EC}-{EL}-{releases}.npz"
    unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with unreadable, open(path, "rb") as file, np.load(file) as saved:
        return UntruncatedModel(saved["energies"], saved["drive_matrix"], saved["flux_matrix"])
    circuit = fluxonium_circuit(EJ, EC, EL, 0.5, "charge", cutoff=None, levels=None)
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        with replacing(path) as output:
            np.savez(output, **vars(circuit))
    return circuit
