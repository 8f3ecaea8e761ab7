"""Reads a measured spectrum from a CSV file, for `fit_spectrum`.

`csv_table.py` finds the table. This module decides from its header which columns hold the bias, the
frequencies and the transitions, and in which unit. Where the header leaves a choice, it refuses the
file and says which argument settles the matter.
"""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.spectrum.csv_table import Table, is_empty, is_number, read_table

Transition = tuple[int, int]

_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_UNIT = re.compile(r"[kmg]?hz(?![a-z])", re.IGNORECASE)
_ONLY_IN_HZ = 1e8  # In any larger unit, this would be above the highest frequency.
_LEVEL_LETTERS = "gefh"
# A column is taken for frequencies only if its name has no other words than these, a unit and a
# transition. That leaves out "f01 error", "resonator frequency" and the two-photon "f02/2".
_FREQUENCY_WORDS = {"f", "fq", "freq", "freqs", "frequency", "frequencies", "nu", "peak"}
_FILLER_WORDS = {"qubit", "q", "transition", "measured", "in", "to"}
_BIAS_WORDS = {"bias", "flux", "current", "voltage", "coil", "phi", "phiext", "φ"}
_NOT_BIAS_WORDS = {"err", "error", "std", "sigma", "drive", "readout", "signal", "index"}
_LABEL_WORDS = {"transition", "transitions", "label", "labels", "assignment"}
_NO_LABEL = {"?", "unknown"}


class MeasuredSpectrum(NamedTuple):
    """The first three arguments of `fit_spectrum`.

    Attributes:
        bias: In the file's unit, of shape (points,).
        frequencies: In Hz, of shape (points,) or (points, columns), with NaN for empty cells.
        transitions: A pair of levels or None for each point, or for each column if there are
            several. It is None if the file names no transition.
    """

    bias: Array
    frequencies: Array
    transitions: list[Transition | None] | None


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str | int] | None = None,
    unit: str | None = None,
    decimal: str | None = None,
) -> MeasuredSpectrum:
    """Read transition frequencies against a bias from a CSV file.

    Args:
        path: The file.
        columns: The column of the bias, then those of the frequencies, and last any column of
            labels. Each is a name from the header or a position from 0. By default they are
            recognised by their names.
        unit: "Hz", "kHz", "MHz" or "GHz", for frequencies whose unit the header does not give.
        decimal: "." or ",", for a file whose numbers could be read with either.

    Returns:
        The points. Rows without a bias, or without any frequency, are left out.

    Raises:
        ValueError: If a cell cannot be read, or if the columns, the unit or the decimal mark are
            ambiguous. The message gives the line, or the argument to pass.
    """
    if unit is not None:
        checks.choice("unit", unit, _UNITS)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    try:
        return _spectrum(read_table(Path(path)), columns, unit, decimal)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _spectrum(
    table: Table, columns: Sequence[str | int] | None, unit: str | None, decimal: str | None
) -> MeasuredSpectrum:
    chosen = _recognised_columns(table) if columns is None else _given_columns(table, columns)
    bias_column, frequency_columns, label_column = chosen
    values = table.numbers([bias_column, *frequency_columns], decimal)
    bias = values[:, 0]
    in_hertz = [
        _in_hertz(table, column, values[:, place], unit)
        for place, column in enumerate(frequency_columns, start=1)
    ]
    frequencies = np.column_stack(in_hertz)
    kept = ~np.isnan(bias) & ~np.isnan(frequencies).all(axis=1)
    if not kept.any():
        raise ValueError("some row must have both a bias and a frequency, got none")

    transitions = [_transition(table.names[column]) for column in frequency_columns]
    if len(frequency_columns) == 1:
        frequencies = frequencies[:, 0]
        transitions = transitions * int(kept.sum())
    if label_column is not None:
        rows = [row for row, keep in zip(table.rows, kept, strict=True) if keep]
        transitions = [_label(row.cells[label_column], row.line) for row in rows]
    named = transitions if any(transitions) else None
    return MeasuredSpectrum(bias[kept], frequencies[kept], named)


def _words(name: str) -> list[str]:
    """The runs of letters and of digits in a name, in lower case and without a frequency unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub(" ", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def _other_words(name: str) -> list[str]:
    """The words of a name, apart from those that only say that it is a frequency."""
    return [word for word in _words(name) if word not in _FREQUENCY_WORDS | _FILLER_WORDS]


def _transition(name: str) -> Transition | None:
    """The levels that a name such as "f01 (GHz)", "0->2" or "f_ge" gives, the lower one first."""
    levels = "".join(_other_words(name))
    if re.fullmatch(r"\d\d", levels) and not re.search(r"\d\s*[./]\s*\d", name):
        lower, upper = sorted(map(int, levels))
    elif re.fullmatch(f"f?[{_LEVEL_LETTERS}]{{2}}", levels):
        lower, upper = sorted(map(_LEVEL_LETTERS.index, levels[-2:]))
    else:
        return None
    return (lower, upper) if lower < upper else None


def _label(cell: str, line: int) -> Transition | None:
    if is_empty(cell) or cell.lower() in _NO_LABEL:
        return None
    transition = _transition(cell)
    if transition is None:
        raise ValueError(
            f"a label must name two levels, as 'f01' or '0-2' do, or be empty, got {cell!r} in "
            f"line {line}; to fit without labels, pass columns=[bias, frequency] with their names"
        )
    return transition


def _is_frequency_name(name: str) -> bool:
    says_frequency = bool(_UNIT.search(name) or _FREQUENCY_WORDS.intersection(_words(name)))
    return _transition(name) is not None or (says_frequency and not _other_words(name))


def _is_label_name(name: str) -> bool:
    return bool(_LABEL_WORDS.intersection(_words(name))) and not _is_frequency_name(name)


def _has_numbers(table: Table, column: int) -> bool:
    return any(map(is_number, table.filled(column)))


def _recognised_columns(table: Table) -> tuple[int, list[int], int | None]:
    """The positions of the bias, of the frequencies and of any labels, going by their names."""
    names = table.names
    numeric = [column for column in range(len(names)) if _has_numbers(table, column)]
    frequencies = [column for column in numeric if _is_frequency_name(names[column])]
    transitions = {_transition(names[column]) for column in frequencies}
    each_has_its_own = None not in transitions and len(transitions) == len(frequencies)
    if not frequencies or not (len(frequencies) == 1 or each_has_its_own):
        raise _ambiguous(table, "the frequencies", frequencies)
    frequencies.sort(key=lambda column: _transition(names[column]) or ())

    labels = [column for column, name in enumerate(names) if _is_label_name(name)]
    if each_has_its_own and len(frequencies) > 1:
        labels = []
    if len(labels) > 1:
        raise _ambiguous(table, "the labels", labels)

    others = [column for column in numeric if column not in frequencies + labels]
    biases = _bias_candidates(table, others)
    if len(biases) != 1:
        raise _ambiguous(table, "the bias", biases)
    return biases[0], frequencies, labels[0] if labels else None


def _bias_candidates(table: Table, columns: list[int]) -> list[int]:
    """The columns that are named like a bias, or else all that could be one."""

    def could_be_bias(column: int) -> bool:
        name = table.names[column]
        is_something_else = _NOT_BIAS_WORDS.intersection(_words(name)) or _UNIT.search(name)
        return len(set(table.filled(column))) > 1 and not is_something_else

    def is_pandas_index(column: int) -> bool:
        is_unnamed = _words(table.names[column])[:1] in ([], ["unnamed"])
        return is_unnamed and all(cell.isdigit() for cell in table.filled(column))

    possible = [c for c in columns if could_be_bias(c) and not is_pandas_index(c)]
    named = [c for c in possible if _BIAS_WORDS.intersection(_words(table.names[c]))]
    return named or possible


def _titles(table: Table, columns: Sequence[int] | None = None) -> str:
    return ", ".join(map(table.title, range(len(table.names)) if columns is None else columns))


def _ambiguous(table: Table, what: str, candidates: list[int]) -> ValueError:
    found = f"the candidates {_titles(table, candidates)}" if candidates else "no candidate"
    return ValueError(
        f"the header must show which column holds {what}, got {found}; pass "
        f"columns=[bias, frequency, ...], choosing from {_titles(table)}"
    )


def _given_columns(table: Table, columns: Sequence[str | int]) -> tuple[int, list[int], int | None]:
    """The positions of the bias, of the frequencies and of any labels, from the user's list."""
    checks.instance("columns", columns, list, tuple)
    positions = [_position(table, column) for column in columns]
    if len(positions) < 2 or len(set(positions)) < len(positions):
        raise ValueError(f"columns must list the bias and then other columns, got {columns!r}")
    bias, *frequencies = positions
    last = frequencies[-1]
    holds_labels = any(map(_transition, table.filled(last))) and not _has_numbers(table, last)
    if len(frequencies) == 2 and (holds_labels or _is_label_name(table.names[last])):
        return bias, frequencies[:1], last
    return bias, frequencies, None


def _position(table: Table, column: str | int) -> int:
    if not isinstance(column, str):
        return checks.integer("a position in columns", column, 0, len(table.names) - 1)
    wanted = unicodedata.normalize("NFKC", column).strip()  # As the header was.
    matches = [place for place, name in enumerate(table.names) if name == wanted]
    if len(matches) != 1:
        raise ValueError(f"columns must be chosen from {_titles(table)}, got {column!r}")
    return matches[0]


def _in_hertz(table: Table, column: int, values: Array, unit: str | None) -> Array:
    """A column's frequencies in Hz, by the unit in its name or else the given one."""
    title = table.title(column)
    written = {found.lower() for found in _UNIT.findall(table.names[column])}
    units = [name for name in _UNITS if name.lower() in written]
    if unit is not None and units and unit not in units:
        raise ValueError(f"unit must agree with the name of column {title}, got {unit!r}")
    if unit is None and len(units) == 1:
        unit = units[0]
    if unit is None and not units and np.any(values > _ONLY_IN_HZ):
        unit = "Hz"
    if unit is None:
        raise ValueError(
            f"the name of column {title} must give its unit; pass unit='GHz', 'MHz', 'kHz' or 'Hz'"
        )

    hertz = values * _UNITS[unit]
    outside = (hertz < checks.LOWEST_FREQUENCY) | (hertz > checks.HIGHEST_FREQUENCY)
    if outside.any():
        row = table.rows[int(np.argmax(outside))]
        raise ValueError(
            f"column {title} must hold frequencies from {checks.LOWEST_FREQUENCY:g} to "
            f"{checks.HIGHEST_FREQUENCY:g} Hz, got {row.cells[column]} {unit} in line {row.line}; "
            "check the unit, and leave the cell of a missing point empty"
        )
    return hertz
