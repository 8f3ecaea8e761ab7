"""Units, gate names and HTML tables for the results that print or plot themselves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

_LAB_UNITS = {"Hz": (1e6, "MHz"), "s": (1e-9, "ns")}


def lab_unit(unit: str) -> tuple[float, str]:
    """The scale and the name of the unit for display, such as (1e6, "MHz") for "Hz"."""
    return _LAB_UNITS.get(unit, (1.0, unit))


def gate_name(angle: float) -> str:
    """The label of a rotation about X by `angle` radians: "X", "SX" or "Rx(angle)"."""
    for name, own in [("X", math.pi), ("SX", math.pi / 2)]:
        if math.isclose(angle, own):
            return name
    return f"Rx({angle:.3g})"


def html_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """An HTML table for a notebook. The first cell of each row is that row's heading."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    head = f"<caption>{escape(caption)}</caption><thead><tr>{cells('th', header)}</tr></thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"
