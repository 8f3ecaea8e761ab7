"""Progress bars for the functions that take a `progress` argument."""

from __future__ import annotations

from typing import Any

from tqdm.auto import tqdm

from qiskit_lowfreq._utils import checks


def progress_bar(name: str, total: int | None, progress: bool | None, **options: Any) -> Any:
    """A tqdm bar. If `progress` is None, it is hidden when the output is not interactive."""
    hidden = None if progress is None else not checks.flag("progress", progress)
    return tqdm(desc=name, total=total, disable=hidden, leave=False, **options)
