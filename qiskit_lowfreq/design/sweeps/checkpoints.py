"""Keeps the finished chunks of a sweep on disk, so that an interrupted sweep can resume.

Each chunk is one NPZ file. It holds a hash of the sweep's inputs, so that the results of another
sweep are never mistaken for this one's.
"""

from __future__ import annotations

import dataclasses
import hashlib
import os
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.files import replacing
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.line.elements import KINDS as LINE_ELEMENTS
from qiskit_lowfreq.model.qubit import Qubit

VERSION = 2


class _Saved(NamedTuple):
    version: int
    inputs: str
    position: int
    values: Array


class Checkpoint:
    """A directory that holds the finished chunks of one sweep.

    Formats 1 and 2 hold the same arrays. Release 0.1 wrote format 1, and truncated every circuit to
    a fixed number of levels. Its files are never overwritten, and they are used unless this release
    would give other values for the same call.

    Args:
        directory: The directory, which is made if it does not exist.
        inputs: Nested tuples of everything that the values depend on.
        corrected: Whether the values differ from those of format 1 for any reason other than an
            untruncated qubit among the inputs.
    """

    def __init__(
        self, directory: str | os.PathLike[str], inputs: Any, corrected: bool = False
    ) -> None:
        self._directory = Path(directory)
        self._fingerprint = _fingerprint(inputs)
        self._corrected = corrected or _holds_untruncated_qubit(inputs)
        self._directory.mkdir(parents=True, exist_ok=True)

    def save(self, index: int, values: Array) -> None:
        """Write the values of the chunk with this index, atomically."""
        with replacing(self._directory / f"chunk-{index:06d}-v{VERSION}.npz") as file:
            np.savez(file, version=VERSION, inputs=self._fingerprint, index=index, values=values)

    def load(self) -> dict[int, Array]:
        """The values of each finished chunk, by its index."""
        results = {}
        outdated = 0
        for path in sorted(self._directory.glob("chunk-*.npz")):
            saved = _read(path)
            if saved is None:
                checks.warn(f"the checkpoint {path} is damaged, so its chunk is computed again")
            elif saved.version == 1 and self._corrected:
                outdated += 1
            elif saved.inputs == self._fingerprint:
                results[saved.position] = saved.values
            else:
                raise ValueError(
                    f"checkpoint must come from the same inputs, got {path} from another sweep; "
                    "give each sweep a directory of its own"
                )
        if outdated and not results:
            checks.warn(
                f"the {outdated} chunk(s) in {self._directory} are from release 0.1, whose values "
                "have since been corrected, as by no longer truncating a circuit; they stay on "
                "disk, and the sweep is computed again"
            )
        return results


def _read(path: Path) -> _Saved | None:
    """A chunk's contents, or None if it is damaged."""
    try:
        with open(path, "rb") as file, np.load(file) as saved:
            version = int(saved["version"])
            if version <= VERSION:
                return _Saved(version, str(saved["inputs"]), int(saved["index"]), saved["values"])
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        return None
    raise ValueError(
        f"checkpoint must have a format version of at most {VERSION}, got {version} in {path}; "
        "upgrade qiskit-lowfreq"
    )


def _holds_untruncated_qubit(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_untruncated_qubit, value))
    return isinstance(value, Qubit) and value._untruncated


def _fingerprint(value: Any) -> str:
    """A hash of nested tuples, arrays, numbers and dataclasses that is the same in any process."""
    if isinstance(value, np.ndarray):
        text = repr(value.tolist())
    elif isinstance(value, list | tuple):
        text = ",".join(map(_fingerprint, value))
    elif dataclasses.is_dataclass(value):
        # Fields at their defaults are left out, so that old checkpoints survive a new field.
        fields = [(f, getattr(value, f.name)) for f in dataclasses.fields(value)]
        text = ",".join(
            f"{field.name}={_fingerprint(entry)}"
            for field, entry in fields
            if field.name[0] != "_"
            and (field.default is dataclasses.MISSING or entry != field.default)
        )
        if _holds_untruncated_qubit(value):
            text += ",whole circuit"  # Saved checkpoints depend on this exact text.
        elif type(value) in LINE_ELEMENTS.values():
            text += type(value).__name__  # A low-pass and a high-pass have the same fields.
    else:
        text = repr(value)
    return hashlib.sha256(text.encode()).hexdigest()
