"""Reads Touchstone files of versions 1, 2.0 and 2.1, as the IBIS Open Forum specifies them.

`DriveLine.from_touchstone` calls `read_transmission`, and puts the file's name before any error.
scikit-rf 2.3 is not used, because it silently misreads some valid files, such as triangular
matrices and the admittances of version 1.
"""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.files import text_encoding
from qiskit_lowfreq._utils.types import Array, ComplexArray

# Analysers write a perfect match as -inf dB.
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf(inity)?")
_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FORMATS = ("db", "ma", "ri")
# For each port, 1 if the matrix gives its voltage, and -1 if it gives its current.
_PORT_SIGNS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_KEYWORDS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "network data",
    "noise data",
)
_NOISE_COLUMNS = 5


@dataclass
class _Options:
    """The option line, with the specification's defaults."""

    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    resistances: list[float] = field(default_factory=lambda: [50.0])


@dataclass
class _Contents:
    """A file's parts, in lower case.

    Attributes:
        options: The first option line. The specification says to ignore any others.
        keywords: The words that follow each keyword of version 2, up to the next keyword.
        rows: The numbers of each line that follows no keyword, by line number.
    """

    options: _Options
    keywords: dict[str, list[str]]
    rows: dict[int, list[float]]


def read_transmission(
    path: str | os.PathLike[str], ports: tuple[int, int] | None = None
) -> tuple[Array, ComplexArray]:
    """Read the S-parameter from ``ports[0]`` to ``ports[1]``, counted from 1; by default S21.

    Returns:
        The frequencies in Hz and the complex transmission, each of shape (points,).
    """
    contents = _parse(_text(Path(path).read_bytes()))
    if contents.keywords:
        frequencies, matrices = _version_2_network(contents)
    else:
        frequencies, matrices = _version_1_network(contents, Path(path).suffix)
    source, destination = _port_indices(ports, matrices.shape[1])
    if contents.options.parameter != "s":
        matrices = _scattering(matrices, contents)
    return frequencies * _UNITS[contents.options.unit], matrices[:, destination, source]


def _text(contents: bytes) -> str:
    if text_encoding(contents) == "utf-16":
        text = contents.decode("utf-16")
    else:
        text = contents.decode("utf-8-sig", errors="replace")  # Only comments go beyond ASCII.
    return text.replace("\x1a", "")  # DOS's end-of-file mark.


def _parse(text: str) -> _Contents:
    options = None
    keywords: dict[str, list[str]] = {}
    rows = {}
    keyword = None
    for number, whole in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        line = " ".join(whole.partition("!")[0].lower().split())
        if keyword == "begin information":  # Free text, which may hold keywords of its own.
            if line.startswith("[end information]"):
                keyword = None
        elif line.startswith("#"):
            options = options or _option_line(line)
        elif line.startswith("["):
            keyword, _, arguments = line[1:].partition("]")
            if keyword == "end":
                break
            if keyword != "begin information":
                _check_keyword(keyword, keywords, number)
                keywords[keyword] = arguments.split()
        elif keyword is not None:
            if keyword == "network data":
                _numbers(line.split(), f"line {number}")
            keywords[keyword] += line.split()
        elif line:
            rows[number] = _numbers(line.split(), f"line {number}")
    if options is None:
        raise ValueError('it must state its units in an option line, such as "# MHz S DB R 50"')
    return _Contents(options, keywords, rows)


def _check_keyword(keyword: str, earlier: dict[str, list[str]], number: int) -> None:
    if keyword == "mixed-mode order":
        raise ValueError(f"it must be single-ended, got [Mixed-Mode Order] in line {number}")
    if keyword not in _KEYWORDS:
        raise ValueError(f"line {number} must hold a known keyword, got [{keyword[:40]}]")
    if keyword in earlier:
        raise ValueError(
            f"[{keyword.title()}] must appear only once, got it again in line {number}"
        )


def _numbers(words: list[str], place: str) -> list[float]:
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise ValueError(f"{place} must hold numbers only, got {word[:40]!r}")
    return [float(word) for word in words]


def _option_line(line: str) -> _Options:
    """Parse the line that starts with "#". Its fields are optional, and may come in any order."""
    words = line[1:].split()
    found: dict[str, str] = {}
    resistances = []
    choices = {"unit": _UNITS, "parameter": ["s", *_PORT_SIGNS], "format": _FORMATS}
    while words:
        word = words.pop(0)
        name = next((name for name in choices if word in choices[name]), None)
        if name is not None and name not in found:
            found[name] = word
        elif word == "r":
            # scikit-rf leaves the number out where it lists the ports' impedances in comments.
            while words and _NUMBER.fullmatch(words[0]):  # Version 1.1 has one for each port.
                resistances.append(float(words.pop(0)))
        else:
            raise ValueError(
                "its option line must name a unit, a parameter, a format and a resistance at most "
                f'once each, as in "# MHz S DB R 50", got {word[:40]!r}'
            )
    return _Options(**found, resistances=resistances or [50.0])


def _version_1_network(contents: _Contents, suffix: str) -> tuple[Array, ComplexArray]:
    """The frequencies in the file's unit, and the matrix at each."""
    records = _version_1_records(contents.rows)
    if not records:
        raise ValueError("it must hold network data, got none")
    if named := re.fullmatch(r"\.[syzgh]([1-9][0-9]*)p", suffix.lower()):
        count = int(named[1])
    else:
        first = next(iter(records.values()))
        count = max(1, round(math.sqrt(len(first) // 2)))
    width = 1 + 2 * count**2

    table: list[list[float]] = []
    in_noise_data = False
    for number, record in records.items():
        # Noise data follows a two-port's network data, and starts where the frequency stops rising.
        if count == 2 and table and len(record) == _NOISE_COLUMNS and record[0] <= table[-1][0]:
            in_noise_data = True
        expected = _NOISE_COLUMNS if in_noise_data else width
        if len(record) != expected:
            kind = "noise data" if in_noise_data else f"a {count}-port file"
            raise ValueError(
                f"{kind} must have {expected} numbers for each frequency, got {len(record)} from "
                f"line {number}"
            )
        if not in_noise_data:
            table.append(record)
    frequencies, entries = _columns(np.array(table), contents.options)
    matrices = entries.reshape(-1, count, count)
    # Two-ports alone are written column by column.
    return frequencies, matrices.transpose(0, 2, 1) if count == 2 else matrices


def _version_1_records(rows: dict[int, list[float]]) -> dict[int, list[float]]:
    """The numbers of each frequency, by the line where they start.

    Entries come in pairs, so a line holds a frequency if it has an odd count of numbers.
    """
    records: dict[int, list[float]] = {}
    start = 0
    for number, row in rows.items():
        if len(row) % 2 or not records:
            start = number
        records.setdefault(start, []).extend(row)
    return records


def _version_2_network(contents: _Contents) -> tuple[Array, ComplexArray]:
    """The frequencies in the file's unit, and the matrix at each."""
    keywords = {"matrix format": ["full"], **contents.keywords}
    _argument(keywords, "version", r"2\.[01]", "2.0 or 2.1")
    if contents.rows or "network data" not in keywords:
        raise ValueError("its numbers must follow the keyword [Network Data]")
    count = int(_argument(keywords, "number of ports", r"0*[1-9]\d*", "a whole number"))
    length = int(_argument(keywords, "number of frequencies", r"0*[1-9]\d*", "a whole number"))
    layout = _argument(keywords, "matrix format", "full|upper|lower", "Full, Upper or Lower")

    width = 1 + (2 * count**2 if layout == "full" else count * (count + 1))
    numbers = np.array(keywords["network data"], dtype=float)
    if len(numbers) != length * width:
        raise ValueError(
            f"[Network Data] must hold {width} numbers for each of {length} frequencies, got "
            f"{len(numbers)} in all"
        )
    frequencies, entries = _columns(numbers.reshape(length, width), contents.options)
    if layout != "full":
        rows, columns = np.triu_indices(count) if layout == "upper" else np.tril_indices(count)
        symmetric = np.empty((length, count, count), dtype=complex)
        symmetric[:, rows, columns] = entries
        symmetric[:, columns, rows] = entries
        return frequencies, symmetric
    matrices = entries.reshape(length, count, count)
    if count == 2:
        order = _argument(keywords, "two-port data order", "12_21|21_12", "12_21 or 21_12")
        if order == "21_12":
            matrices = matrices.transpose(0, 2, 1)
    return frequencies, matrices


def _argument(keywords: dict[str, list[str]], keyword: str, pattern: str, rule: str) -> str:
    argument = " ".join(keywords.get(keyword, []))
    if not re.fullmatch(pattern, argument):
        got = repr(argument[:40]) if argument else "none"
        raise ValueError(f"[{keyword.title()}] must be given as {rule}, got {got}")
    return argument


def _columns(table: Array, options: _Options) -> tuple[Array, ComplexArray]:
    """The frequencies, and a row of complex entries for each."""
    frequencies = table[:, 0]
    first = table[:, 1::2]
    second = table[:, 2::2]
    if options.format == "db":
        with np.errstate(over="ignore"):
            first = 10 ** (first / 20)
    if not all(np.isfinite(part).all() for part in (frequencies, first, second)):
        raise ValueError("its numbers must be finite, except for a magnitude of -inf dB")
    falls = np.flatnonzero(np.diff(frequencies) <= 0)
    if len(falls):
        before, after = frequencies[falls[0] : falls[0] + 2]
        raise ValueError(
            f"its frequencies must ascend without repeats, got {after:g} after {before:g}"
        )
    if options.format == "ri":
        return frequencies, first + 1j * second
    return frequencies, first.astype(complex) * np.exp(1j * np.radians(second))


def _port_indices(ports: tuple[int, int] | None, count: int) -> tuple[int, int]:
    if count < 2:
        raise ValueError(f"it must describe two ports or more, got {count}")
    if ports is None:
        if count > 2:
            raise ValueError(
                f"ports must name the input and the output among its {count} ports, such as "
                "ports=(1, 2) for S21"
            )
        return 0, 1
    if np.shape(ports) != (2,) or ports[0] == ports[1]:
        raise ValueError(f"ports must be an input and a different output, got {ports!r}")
    source, destination = (checks.integer("ports", port, 1, count) for port in ports)
    return source - 1, destination - 1


def _scattering(matrices: ComplexArray, contents: _Contents) -> ComplexArray:
    """The S matrices of Z, Y, H or G matrices.

    With a port's normalised voltage a + b and current a - b, the normalised matrix M maps
    a - sign b to a + sign b. So S = sign (M + 1)^-1 (M - 1).
    """
    parameter = contents.options.parameter
    count = matrices.shape[1]
    if parameter in "hg" and count != 2:
        raise ValueError(f"{parameter.upper()}-parameters must be of two ports, got {count}")
    signs = np.resize(_PORT_SIGNS[parameter], count)
    if contents.keywords:  # Version 1 holds normalised values already.
        scales = _references(contents, count) ** (-signs / 2)
        matrices = scales[:, None] * matrices * scales
    identity = np.eye(count)
    try:
        return signs[:, None] * np.linalg.solve(matrices + identity, matrices - identity)
    except np.linalg.LinAlgError:
        raise ValueError(f"its {parameter.upper()}-parameters must have a finite S21") from None


def _references(contents: _Contents, count: int) -> Array:
    """Each port's reference resistance in ohms."""
    resistances = contents.options.resistances
    if "reference" in contents.keywords:
        resistances = _numbers(contents.keywords["reference"], "[Reference]")
    elif len(resistances) == 1:
        resistances = resistances * count
    if len(resistances) != count or not all(0 < each < math.inf for each in resistances):
        raise ValueError(f"each port must have one positive resistance, got {resistances}")
    return np.array(resistances)
