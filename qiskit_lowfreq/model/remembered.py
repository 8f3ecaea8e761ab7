"""Keeps the presets' spectra beside the compiled code, since importing scqubits takes seconds."""

from __future__ import annotations

import os
import zipfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np

from qiskit_lowfreq._files import replacing
from qiskit_lowfreq._version import __version__
from qiskit_lowfreq.model.qubit import Qubit


def remembered_fluxonium(EJ: float, EC: float, EL: float, levels: int) -> Qubit:
    """`Qubit.fluxonium`, from disk if these releases have computed it before."""
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__")
    releases = f"{__version__}-{metadata.version('scqubits')}"
    path = directory / f"fluxonium-{EJ}-{EC}-{EL}-{levels}-{releases}.npz"
    unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    with unreadable, open(path, "rb") as file, np.load(file) as saved:
        return Qubit(saved["energies"], saved["drive_matrix"])
    qubit = Qubit.fluxonium(EJ, EC, EL, levels=levels)
    with suppress(OSError):
        directory.mkdir(parents=True, exist_ok=True)
        with replacing(path) as output:
            np.savez(output, energies=qubit.energies, drive_matrix=qubit.drive_matrix)
    return qubit
