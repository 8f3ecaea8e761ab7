"""Writes one job as a folder of plain text files, for software that knows nothing of Python."""

from __future__ import annotations

import json
import os
import tempfile
import textwrap
from pathlib import Path

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import FilePath
from qiskit_lowfreq.backend.batch import Batch
from qiskit_lowfreq.offline.result_files import count_columns, file_stem, shots_shape

FORMAT = "qiskit-lowfreq job"
VERSION = 1

_UNITS = {"V": "volts", "full scale": "shares of the instrument's range", "Hz": "Hz of drive"}


def write(
    folder: FilePath, name: str, batch: Batch, has_full_scale: bool, range_v: float | None
) -> None:
    """Write a batch into a new folder, which appears whole or not at all.

    Args:
        folder: The folder to make.
        name: The job's name.
        batch: The job.
        has_full_scale: Whether its samples are shares of full scale. They are otherwise in Hz.
        range_v: The volts that a sample of 1 stands for, or None to write the samples as they are.
    """
    checks.instance("folder", folder, str, os.PathLike)
    target = Path(folder)
    if target.exists():
        raise FileExistsError(f"folder must not exist yet, got {folder}")
    unit, scale = "full scale" if has_full_scale else "Hz", 1.0
    if range_v is not None:
        if not has_full_scale:
            raise ValueError(f"range_v must come with a lab that has a full_scale, got {range_v}")
        unit, scale = "V", checked_range(range_v)

    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial", dir=target.parent) as scratch:
        partial = Path(scratch, name)
        (partial / "waveforms").mkdir(parents=True)
        for index, waveform in enumerate(batch.waveforms):
            np.savetxt(partial / "waveforms" / f"{index}.csv", scale * waveform.T, "%.9g", ",")
        _write_tables(partial, batch)
        description = {
            "format": FORMAT,
            "version": VERSION,
            "job": name,
            "results": file_stem(name),
            "sample_rate_hz": batch.sample_rate,
            "unit": unit,
            "channels": batch.channels or 1,
            "options": dict(batch.options),
        }
        (partial / "job.json").write_text(json.dumps(description, indent=2) + "\n")
        (partial / "README.txt").write_text(_instructions(name, batch, unit))
        partial.rename(target)


def checked_range(range_v: float) -> float:
    """An instrument's largest output in volts."""
    return checks.between("range_v (in volts)", range_v, 1e-9, 1e3)


def _write_tables(folder: Path, batch: Batch) -> None:
    numbered = list(enumerate(batch.sequences))
    tables = {
        "sequences.csv": (
            "sequence,samples,shots",
            [(index, each.length, each.shots) for index, each in numbered],
        ),
        "plays.csv": (
            "sequence,first_sample,waveform",
            [(index, *play) for index, each in numbered for play in each.plays],
        ),
    }
    for file, (header, rows) in tables.items():
        np.savetxt(folder / file, np.reshape(rows, (-1, 3)), "%d", ",", header=header, comments="")


def _instructions(name: str, batch: Batch, unit: str) -> str:
    stem = file_stem(name)
    is_heralded = bool(batch.options.get("post_select"))
    rate = f"{batch.sample_rate:.12g}"
    paragraphs = [
        f"Job {name}: {len(batch.sequences)} sequences, at {rate} samples per second.",
        "HOW TO PLAY IT",
        "Each row of sequences.csv is a sequence, with its length in samples and its number of "
        "shots. Its output is zero, except where a row of plays.csv puts a waveform into it. "
        "Sequences, samples and waveforms are all counted from 0.",
        "Waveform N is waveforms/N.csv, with a line for each sample and a column for each "
        f"channel, in {_UNITS[unit]}. It is the whole signal, carrier included. Play it with no "
        "mixer, and do not pad, stretch or rescale it.",
        "For each shot, let the qubit relax, play the sequence, and measure at its end. "
        + "Also measure once just before the sequence. " * is_heralded
        + "Any further settings, such as rep_delay in seconds, are the options in job.json.",
        "WHAT TO SEND BACK",
        f"Put one file into this folder. For counts, name it {stem}.csv. Give it a row for each "
        "sequence, whose counts add up to its shots, below this header:",
        ",".join(["sequence", *count_columns(batch)]),
        "A column's name gives the outcome that it counts."
        + " The last digit is channel 0." * bool(batch.channels)
        + " The first measurement comes before the final one." * is_heralded,
        f"For single shots, name it {stem}.npy, .mat or .h5 instead. It holds one array of the "
        f"shape {shots_shape(batch)}, with a row for each sequence. Each entry is the level that "
        "was found: 0, 1, or 2 for any higher one. Where a sequence has fewer shots than the "
        "longest, the rest of its row is not read.",
    ]
    wrapped = [
        textwrap.fill(each, 88, break_on_hyphens=False, break_long_words=False)
        for each in paragraphs
    ]
    return "\n\n".join(wrapped) + "\n"
