"""Runs the independent pieces of a sweep, called chunks, in threads or on any executor.

The error maps and the budget sweeps both go through `run_chunks`, which also shows their progress
and keeps their checkpoints.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

from qiskit_lowfreq._utils.compiled import thread_count, thread_map
from qiskit_lowfreq._utils.progress import progress_bar
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.sweeps.checkpoints import Checkpoint

Chunk = tuple[Any, ...]
Result = Array
Directory = str | os.PathLike[str] | None


def run_chunks(
    name: str,
    function: Callable[..., Result],
    chunks: Sequence[Chunk],
    executor: Executor | None,
    checkpoint: Directory,
    progress: bool | None,
    corrected: bool = False,
) -> list[Result]:
    """Return ``[function(*chunk) for chunk in chunks]``, reusing what a checkpoint holds.

    Args:
        name: The label of the progress bar. It enters a checkpoint's hash, so it must not change
            between releases.
        function: Computes one chunk's array. An executor may need to pickle it.
        chunks: The arguments of each call.
        executor: A `concurrent.futures.Executor`, a Dask client, or None for local threads.
        checkpoint: The directory of a `Checkpoint`, or None.
        progress: Whether to show a progress bar. None shows it on a terminal or in a notebook.
        corrected: Whether saved chunks of format 1 hold values that have since been corrected.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    store = None if checkpoint is None else Checkpoint(checkpoint, (name, chunks), corrected)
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
    """Yield each chunk's index and result. With an executor, they come as they finish."""
    if executor is None:
        indices = list(chunks)
        width = thread_count()
        for first in range(0, len(indices), width):
            batch = indices[first : first + width]
            yield from zip(batch, thread_map(lambda i: function(*chunks[i]), batch), strict=True)
        return
    if hasattr(executor, "get_executor"):  # A Dask client, whose own futures are of another kind.
        executor = executor.get_executor()
    # Dask names a task by its arguments, and a retry would find the cancelled task of that name.
    attempt = uuid.uuid4().hex
    futures = {
        executor.submit(_call, attempt, function, *chunk): index for index, chunk in chunks.items()
    }
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _call(attempt: str, function: Callable[..., Result], *chunk: Any) -> Result:
    return function(*chunk)
