"""Progress bars."""

from __future__ import annotations

from typing import Any

from tqdm.auto import tqdm

from qiskit_lowfreq._utils import checks


def progress_bar(name: str, total: int | None, progress: bool | None, **options: Any) -> Any:
    """A tqdm bar; with `progress` None it hides itself where the output is a file."""
    hidden = None if progress is None else not checks.flag("progress", progress)
    return tqdm(desc=name, total=total, disable=hidden, leave=False, **options)
