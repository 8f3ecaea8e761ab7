"""The command `qiskit-lowfreq`. It imports the package's work only once it knows the task."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

_TASKS = {
    "calibrate": "read any results that have come, and write the next job or the gates",
    "fit-spectrum": "fit a qubit to a measured spectrum, and save it as the model",
    "design": "design gates on the model",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Do the task that the command line names. Returns 0, or 1 after printing why it failed."""
    parser = argparse.ArgumentParser(
        prog="qiskit-lowfreq",
        description="Fit a fluxonium, and design and calibrate its gates, from a lab's TOML file.",
    )
    subparsers = parser.add_subparsers(dest="task", required=True)
    for name, purpose in _TASKS.items():
        task = subparsers.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        task.add_argument("lab", type=Path, help="the lab's TOML file")
    chosen = parser.parse_args(arguments)

    from qiskit_lowfreq.calibration.running import CalibrationError
    from qiskit_lowfreq.offline import tasks
    from qiskit_lowfreq.offline.lab_file import LabFile

    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            getattr(tasks, chosen.task.replace("-", "_"))(LabFile.load(chosen.lab))
        except (CalibrationError, OSError, TypeError, ValueError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
    return 0


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
