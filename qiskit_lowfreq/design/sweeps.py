"""Runs the chunks of a sweep here or on any executor, and keeps finished ones on disk."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq import _checks
from qiskit_lowfreq._compiled import thread_count, thread_map
from qiskit_lowfreq._files import replacing
from qiskit_lowfreq._progress import progress_bar

Chunk = tuple[Any, ...]
Result = NDArray[np.float64]
Directory = str | os.PathLike[str] | None

CHECKPOINT_VERSION = 1


def run_chunks(
    name: str,
    function: Callable[..., Result],
    chunks: Sequence[Chunk],
    executor: Executor | None,
    checkpoint: Directory,
    progress: bool | None,
) -> list[Result]:
    """`function(*chunk)` for each chunk, in order.

    `name` labels the progress bar and is part of a checkpoint's identity, so it must not change.
    With `progress` None, the bar shows on a terminal or in a notebook.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    store = None if checkpoint is None else _Checkpoint(checkpoint, _fingerprint((name, chunks)))
    results = store.load() if store else {}
    missing = {index: chunk for index, chunk in enumerate(chunks) if index not in results}
    with progress_bar(name, len(chunks), progress, initial=len(results)) as bar:
        for index, result in _compute(function, missing, executor):
            results[index] = result
            if store:
                store.save(index, result)
            bar.update()
    return [results[index] for index in range(len(chunks))]


def _compute(
    function: Callable[..., Result], chunks: dict[int, Chunk], executor: Executor | None
) -> Iterator[tuple[int, Result]]:
    if executor is None:
        indices, width = list(chunks), thread_count()
        for first in range(0, len(indices), width):
            batch = indices[first : first + width]
            yield from zip(batch, thread_map(lambda i: function(*chunks[i]), batch), strict=True)
        return
    if hasattr(executor, "get_executor"):  # A Dask client, whose own futures are of another kind.
        executor = executor.get_executor()
    futures = {executor.submit(function, *chunk): index for index, chunk in chunks.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


class _Checkpoint:
    """One NPZ file a chunk, each with the format version and a hash of the sweep's inputs."""

    def __init__(self, directory: str | os.PathLike[str], fingerprint: str) -> None:
        self.directory, self.fingerprint = Path(directory), fingerprint
        self.directory.mkdir(parents=True, exist_ok=True)

    def save(self, index: int, values: Result) -> None:
        with replacing(self.directory / f"chunk-{index:06d}.npz") as file:
            np.savez(
                file,
                version=CHECKPOINT_VERSION,
                inputs=self.fingerprint,
                index=index,
                values=values,
            )

    def load(self) -> dict[int, Result]:
        results = {}
        for path in sorted(self.directory.glob("chunk-*.npz")):
            try:
                with open(path, "rb") as file, np.load(file) as saved:
                    version = int(saved["version"])
                    if version == CHECKPOINT_VERSION:
                        inputs, index, values = (
                            saved[key] for key in ("inputs", "index", "values")
                        )
            except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
                _checks.warn(f"the checkpoint {path} is damaged, so its chunk is computed again")
                continue
            if version != CHECKPOINT_VERSION:
                raise ValueError(
                    f"checkpoint must have format version {CHECKPOINT_VERSION}, got {version} in "
                    f"{path}; upgrade qiskit-lowfreq"
                )
            if str(inputs) != self.fingerprint:
                raise ValueError(
                    f"checkpoint must come from the same inputs, got {path} from another sweep; "
                    "give each sweep a directory of its own"
                )
            results[int(index)] = values
        return results


def _fingerprint(value: Any) -> str:
    """A hash of nested tuples, arrays, numbers and dataclasses that is the same in any process."""
    if isinstance(value, np.ndarray):
        text = repr(value.tolist())
    elif isinstance(value, list | tuple):
        text = ",".join(map(_fingerprint, value))
    elif dataclasses.is_dataclass(value):
        # Fields at their defaults are left out, so that a new field orphans no checkpoint.
        fields = [(f, getattr(value, f.name)) for f in dataclasses.fields(value)]
        text = ",".join(
            f"{field.name}={_fingerprint(entry)}"
            for field, entry in fields
            if field.name[0] != "_"
            and (field.default is dataclasses.MISSING or entry != field.default)
        )
    else:
        text = repr(value)
    return hashlib.sha256(text.encode()).hexdigest()
