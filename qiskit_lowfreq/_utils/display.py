"""How results are put into words and tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

_LAB_UNITS = {"Hz": (1e6, "MHz"), "s": (1e-9, "ns")}


def lab_unit(unit: str) -> tuple[float, str]:
    """The size and the name of the unit in which a lab reads this quantity."""
    return _LAB_UNITS.get(unit, (1.0, unit))


def gate_name(angle: float) -> str:
    """What a rotation about X is called."""
    for name, own in [("X", math.pi), ("SX", math.pi / 2)]:
        if math.isclose(angle, own):
            return name
    return f"Rx({angle:.3g})"


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """For a notebook. The first cell of each row is its heading."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    head = f"<caption>{escape(caption)}</caption><thead><tr>{cells('th', header)}</tr></thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"
