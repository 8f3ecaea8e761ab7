"""Reads a two-port Touchstone file through scikit-rf."""

from __future__ import annotations

import codecs
import io
import os
import re
import warnings
from pathlib import Path

from qiskit_lowfreq._types import Array, ComplexArray

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def read_transmission(
    path: str | os.PathLike[str],
) -> tuple[Array, ComplexArray]:
    """The frequencies in Hz, and S21 at each."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise ImportError(
            'Touchstone files need their extra: pip install ".[rf]" in a clone of qiskit-lowfreq'
        ) from error
    # `skrf.Network` would first try to unpickle the file, which can run code.
    text = io.StringIO("\n".join(_data_lines(Path(path).read_bytes())) + "\n")
    # The parser takes the number of ports from the file's name.
    suffix = Path(path).suffix.lower()
    if not re.fullmatch(r"[.](s[0-9]+p|ts)", suffix):
        suffix = ".s2p"
    text.name = f"line{suffix}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(text)
            frequencies, parameters = parsed.get_sparameter_arrays()
    except (ValueError, IndexError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"it is not a valid two-port Touchstone file ({error})") from None
    if parameters.shape[1:] != (2, 2):
        raise ValueError(f"it must describe two ports, got {parameters.shape[1]}")
    # The parser reads all after a falling frequency as noise data, whose rows have five numbers.
    if parsed.noise is not None and len(parsed.noise[0]) != 5:
        raise ValueError("its frequencies must ascend, and stand once each")
    return frequencies, parameters[:, 1, 0]


def _data_lines(contents: bytes) -> list[str]:
    """The lines without comments, each checked, since the parser skips what it cannot read."""
    if contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = contents.decode("utf-16")
    else:
        text = contents.decode("utf-8-sig", errors="replace")  # Only comments go beyond ASCII.
    lines = []
    for number, whole in enumerate(text.splitlines(), start=1):
        without_comment = whole.partition("!")[0].replace("\x1a", "")  # DOS's end-of-file mark.
        line = " ".join(without_comment.split())
        strays = [word for word in line.split() if not _NUMBER.fullmatch(word)]
        if strays and line[0] not in "#[":
            raise ValueError(f"line {number} must hold numbers only, got {strays[0][:40]!r}")
        if line:
            lines.append(line)
    if not any(line.startswith("#") for line in lines):
        raise ValueError('it must state its units in an option line, such as "# MHz S DB R 50"')
    return lines
