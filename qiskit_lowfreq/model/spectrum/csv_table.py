"""Finds the table in a text file, as labs and spreadsheets save it, and reads its numbers.

The `csv` module splits the lines. This module chooses the encoding, the separator, the header and
the decimal mark. What the columns mean is for `csv_file.py`.
"""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.files import text_encoding
from qiskit_lowfreq._utils.types import Array

# In order of preference: a file with tabs or semicolons may hold commas and spaces too.
_SEPARATORS = "\t;|, "
_COMMENT = re.compile(r"\s*(?:[#%!]+|//)")
_EMPTY = {"", "-", "--", "nan", "na", "n/a", "#n/a", "<na>", "none", "null"}
_UNIT_ALONE = re.compile(r"[(\[]?[kmg]?hz[)\]]?", re.IGNORECASE)
# The numbers that can be written with each decimal mark. The other mark may group thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}


class Row(NamedTuple):
    """The cells of one row, and the number of its line in the file, counted from 1."""

    line: int
    cells: list[str]


class Table(NamedTuple):
    """A table of text. Every row has a cell for each name, and a column with no name has ""."""

    names: list[str]
    rows: list[Row]
    separator: str

    def filled(self, column: int) -> list[str]:
        """The cells of a column that are not empty."""
        return [row.cells[column] for row in self.rows if not is_empty(row.cells[column])]

    def title(self, column: int) -> str:
        """How a message refers to a column: by its name in quotes, or else by its position."""
        name = self.names[column]
        return repr(name) if name and self.names.count(name) == 1 else str(column)

    def numbers(self, columns: Sequence[int], decimal: str | None) -> Array:
        """The values in some columns, of shape (rows, columns), with NaN for empty cells."""
        decimal = decimal or self._decimal_mark(columns)
        values = np.full((len(self.rows), len(columns)), np.nan)
        for index, row in enumerate(self.rows):
            for place, column in enumerate(columns):
                cell = row.cells[column]
                if is_empty(cell):
                    continue
                if not _NUMBERS[decimal].fullmatch(cell):
                    raise ValueError(
                        f"column {self.title(column)} must hold numbers with the decimal mark "
                        f"{decimal!r}, or empty cells, got {cell!r} in line {row.line}"
                    )
                values[index, place] = _value(cell, decimal)
        return values

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        cells = [cell for column in columns for cell in self.filled(column) if is_number(cell)]
        points, commas = (sum(bool(_NUMBERS[mark].fullmatch(c)) for c in cells) for mark in ".,")
        if points != commas:
            return "." if points > commas else ","
        # Only where semicolons separate the cells is a point likely to group thousands.
        doubtful = [c for c in cells if "," in c or ("." in c and self.separator == ";")]
        if doubtful:
            raise ValueError(
                f"the decimal mark must be clear, got numbers such as {doubtful[0]!r}; "
                "pass decimal=',' or decimal='.'"
            )
        return "."


def is_empty(cell: str) -> bool:
    """Whether a cell is blank, or holds a usual sign for a missing value, such as NaN."""
    return cell.lower() in _EMPTY


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark. "01" is not: it names a transition."""
    if re.fullmatch(r"0\d", cell):
        return False
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def read_table(path: Path) -> Table:
    """The table in a file, without its comments, its blank lines and any lines above its header."""
    lines = _lines(path)
    uncommented = ["" if _COMMENT.match(line) else line for line in lines]
    separator, rows = _split_by_best_separator(uncommented)
    headers, rows = _divide(rows)
    names = _names(headers) or _commented_names(lines, rows, separator)
    # A script that appends to its file may write the header again.
    rows = [row for row in rows if all(row.cells != header.cells for header in headers[-2:])]
    names = names or [""] * max(len(row.cells) for row in rows)
    return Table(names, [_fitted(row, len(names), separator) for row in rows], separator)


def _value(cell: str, decimal: str) -> float:
    thousands = "," if decimal == "." else "."
    return float(cell.replace(thousands, "").replace(decimal, "."))


def _lines(path: Path) -> list[str]:
    data = path.read_bytes()
    try:
        text = data.decode(text_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # As Excel saves it on Windows.
    if "\0" in text:
        raise ValueError("the file must be text, got binary data; export it as a CSV")
    # This turns subscripts into digits, and no-break spaces into spaces.
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.split(r"\r\n|\r|\n", text)


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    """The rows that are not blank."""
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        lines = [re.sub(r" +(?=[(\[])", "", " ".join(line.split())) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [row for row in rows if any(row.cells)]


def _has_two_numbers(row: Row) -> bool:
    return sum(map(is_number, row.cells)) >= 2


def _is_text(cell: str) -> bool:
    return not (is_empty(cell) or is_number(cell))


def _split_by_best_separator(lines: Sequence[str]) -> tuple[str, list[Row]]:
    """The first separator that gives rows of numbers, preferring one that leaves no text there."""
    splits = {}
    for separator in _SEPARATORS:
        with suppress(csv.Error):  # Quotes are out of place under a wrong separator.
            splits[separator] = _split(lines, separator)
    points = {key: list(filter(_has_two_numbers, rows)) for key, rows in splits.items()}
    most = max(map(len, points.values()), default=0)
    if most == 0:
        raise ValueError(
            "the file must have a row for each point, with a bias and a frequency as plain "
            "numbers and with every quote closed, got no such row"
        )

    def leaves_text(separator: str) -> bool:
        return any(_is_text(cell) for row in points[separator] for cell in row.cells)

    plausible = [separator for separator in points if 2 * len(points[separator]) > most]
    best = min(plausible, key=leaves_text)
    return best, splits[best]


def _divide(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows down to the header, and the rows of data after it."""
    positions = [str(position) for position in range(len(rows[0].cells))]
    if rows[0].cells in (positions, ["", *positions[:-1]]) and len(rows) > 1:
        return [], rows[1:]  # pandas numbers the columns that have no names.

    points = list(filter(_has_two_numbers, rows))
    typical = points[len(points) // 2].cells
    numeric = [column for column, cell in enumerate(typical) if not _is_text(cell)]
    start = 0
    for index, row in enumerate(rows):
        cells = [row.cells[column] for column in numeric if column < len(row.cells)]
        texts = sum(map(_is_text, cells))
        numbers = sum(map(is_number, cells))
        if (numbers >= 2 and not texts) or row.cells is typical:
            break
        if texts > numbers:
            start = index + 1
    return rows[:start], rows[start:]


def _names(headers: list[Row]) -> list[str]:
    """The names in the last row above the data, joined to the row before if it holds only units."""
    if not headers or len(headers[-1].cells) < 2:
        return []
    last = headers[-1].cells
    above = headers[-2].cells if len(headers) > 1 else []
    if len(above) == len(last) and any(map(_UNIT_ALONE.fullmatch, last)):
        return [f"{name} {unit}".strip() for name, unit in zip(above, last, strict=True)]
    return last


def _commented_names(lines: Sequence[str], rows: list[Row], separator: str) -> list[str]:
    """The names in the last comment above the data, which is where `numpy.savetxt` puts them."""
    comments = [line for line in lines[: rows[0].line] if _COMMENT.match(line)]
    if not comments:
        return []
    header = _COMMENT.sub("", comments[-1], count=1)
    for candidate in (separator, *_SEPARATORS):
        with suppress(csv.Error):
            for row in _split([header], candidate):
                if len(row.cells) == len(rows[0].cells):
                    return row.cells
    return []


def _fitted(row: Row, width: int, separator: str) -> Row:
    """The row with exactly `width` cells. Only empty cells at its end may be added or dropped."""
    missing = width - len(row.cells)
    # Between spaces, nothing shows which of the cells is the missing one.
    if any(row.cells[width:]) or (missing > 0 and separator == " "):
        raise ValueError(
            f"each row must have {width} cells, separated by {separator!r}, "
            f"got {len(row.cells)} in line {row.line}"
        )
    return Row(row.line, row.cells[:width] + [""] * missing)
