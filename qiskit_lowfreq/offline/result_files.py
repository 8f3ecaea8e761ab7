"""Reads the results of one job from a file: a table of counts, or an array of single shots.

An array has no room for a label, so the file's name carries the job and the format's version.
"""

from __future__ import annotations

import io
import itertools
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.io import loadmat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import FilePath
from qiskit_lowfreq._utils.files import text_encoding
from qiskit_lowfreq.backend.batch import Batch

VERSION = 1
SUFFIXES = (".csv", ".npy", ".mat", ".h5", ".hdf5")

_HDF5_MAT = b"MATLAB 7.3"


def file_stem(job: str) -> str:
    """The name, without its suffix, of the file that answers a job."""
    return f"results-v{VERSION}-{job}"


def count_columns(batch: Batch, levels: str = "01") -> dict[str, Any]:
    """The name of each column of counts, and the key that its outcome has in a lab's counts."""
    digits = ["".join(each) for each in itertools.product(levels, repeat=batch.channels or 1)]
    if batch.options.get("post_select"):
        return {f"count_{a}_{b}": (a, b) for a, b in itertools.product(digits, repeat=2)}
    return {f"count_{each}": each for each in digits}


def shots_shape(batch: Batch) -> tuple[int, ...]:
    """(sequences, shots), and then any axes for the two measurements and for the channels."""
    measurements = [2] if batch.options.get("post_select") else []
    channels = [batch.channels] if batch.channels else []
    most_shots = max(each.shots for each in batch.sequences)
    return len(batch.sequences), most_shots, *measurements, *channels


def read(path: FilePath, job: str, batch: Batch) -> list[Any]:
    """The result of each of a job's sequences, in a form that `CalibrationRun.tell` takes."""
    checks.instance("path", path, str, os.PathLike)
    file = Path(path)
    try:
        suffix = checks.choice("its suffix", file.suffix.lower(), SUFFIXES)
        if file.stem.lower() != file_stem(job):
            raise ValueError(f"they are for another job, since job {job} needs {file_stem(job)}")
        if suffix == ".csv":
            return _counts(_table(file), batch)
        return _levels(_array(file, suffix), batch)
    except ValueError as error:
        raise ValueError(f"cannot take the results in {path}: {error}") from None


def _table(file: Path) -> pd.DataFrame:
    """The cells below the header as text, without empty rows and columns."""
    contents = file.read_bytes()
    lines = contents.decode(text_encoding(contents), errors="replace").splitlines()
    is_header = [bool(re.search("sequence.*count_|count_.*sequence", each, re.I)) for each in lines]
    if not any(is_header):
        raise ValueError("it must have a header with the columns sequence and count_..., got none")
    text = "\n".join(lines[is_header.index(True) :])
    separator = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        cells = pd.read_csv(
            io.StringIO(text), sep=separator, header=None, dtype=str, skipinitialspace=True
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"it must be one table ({str(error).strip()})") from None
    cells = cells.dropna(how="all").dropna(axis=1, how="all").fillna("")
    return cells.iloc[1:].set_axis(cells.iloc[0].str.strip().str.lower(), axis=1)


def _counts(table: pd.DataFrame, batch: Batch) -> list[dict[Any, int]]:
    known = count_columns(batch, "012")
    columns = [name for name in table if name.startswith("count_")]
    if table.columns[table.columns != ""].has_duplicates or "sequence" not in table:
        raise ValueError(f"it must name sequence and each count once, got {list(table)}")
    if not set(columns) <= set(known):
        raise ValueError(f"its counts must be {list(count_columns(batch))}, got {columns}")
    numbers = [_whole_number("sequence", each) for each in table["sequence"]]
    times = Counter(numbers)
    wanted = range(len(batch.sequences))
    faults = {
        "none for": [each for each in wanted if not times[each]],
        "several for": [each for each in wanted if times[each] > 1],
        "one for": sorted(set(times) - set(wanted)),
    }
    if found := [f"{fault} {_listed(each)}" for fault, each in faults.items() if each]:
        raise ValueError(
            f"it must have one row for each sequence from 0 to {wanted[-1]}, got "
            f"{' and '.join(found)}; is it complete?"
        )
    results = {}
    for number, row in zip(numbers, table[columns].to_dict("records"), strict=True):
        where = f"of sequence {number}"
        counts = {known[name]: _whole_number(f"{name} {where}", row[name]) for name in columns}
        shots = batch.sequences[number].shots
        if sum(counts.values()) != shots:
            raise ValueError(
                f"the counts {where} must add up to its {shots} shots, got "
                f"{sum(counts.values())}; is the file complete?"
            )
        results[number] = counts
    return [results[number] for number in wanted]


def _whole_number(name: str, cell: str) -> int:
    value = pd.to_numeric(cell.strip(), errors="coerce")
    if not (np.isfinite(value) and value >= 0 and value % 1 == 0):
        raise ValueError(f"{name} must be a whole number with no separator, got {cell!r}")
    return int(value)


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:5])) + f" and {len(numbers) - 5} more" * (len(numbers) > 5)


def _array(file: Path, suffix: str) -> NDArray[Any]:
    """The one array that a NumPy, MATLAB or HDF5 file holds."""
    with open(file, "rb") as opened:
        is_hdf5 = suffix in (".h5", ".hdf5") or opened.read(len(_HDF5_MAT)) == _HDF5_MAT
    read_hdf5 = _hdf5_reader() if is_hdf5 else None
    try:
        if read_hdf5:
            arrays = read_hdf5(file)
        elif suffix == ".mat":
            arrays = {name: each for name, each in loadmat(file).items() if name[:2] != "__"}
        else:
            arrays = {file.name: np.load(file, allow_pickle=False)}
    except Exception as error:  # Each library has errors of its own for a file that is cut short.
        raise ValueError(f"it is half written or damaged ({error})") from None
    if len(arrays) != 1:
        raise ValueError(f"it must hold one array, got {list(arrays)}")
    return np.asarray(*arrays.values())


def _hdf5_reader() -> Any:
    try:
        import h5py
    except ImportError:
        raise ValueError('HDF5 needs h5py; run pip install "qiskit-lowfreq[hdf5]"') from None

    def arrays_in(file: Path) -> dict[str, NDArray[Any]]:
        arrays = {}

        def collect(name: str, entry: Any) -> None:
            if isinstance(entry, h5py.Dataset):
                arrays[name] = entry[()].T if "MATLAB_class" in entry.attrs else entry[()]

        with h5py.File(file) as opened:
            opened.visititems(collect)
        return arrays

    return arrays_in


def _levels(shots: NDArray[Any], batch: Batch) -> list[NDArray[Any]]:
    if shots.shape != shots_shape(batch):
        raise ValueError(f"its array must have the shape {shots_shape(batch)}, got {shots.shape}")
    rows = [row[: each.shots] for row, each in zip(shots, batch.sequences, strict=True)]
    if shots.dtype.kind not in "biufc":
        raise ValueError(f"its array must hold numbers, got {shots.dtype}")
    for number, row in enumerate(rows):
        if not np.isfinite(row).all():
            raise ValueError(f"sequence {number} must have every shot, got NaN; is it complete?")
    return rows
