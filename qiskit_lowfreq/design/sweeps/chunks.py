"""Runs the chunks of a sweep here or on any executor, and keeps finished ones on disk."""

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
    """`function(*chunk)` for each chunk, in order.

    `name` labels the progress bar and is part of a checkpoint's identity, so it must not change.
    With `progress` None, the bar shows on a terminal or in a notebook. `corrected` is as for
    `Checkpoint`.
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
