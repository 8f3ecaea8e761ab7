"""The table that a `GateSet` prints, and shows in a notebook, in nanoseconds and megahertz."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from qiskit_lowfreq._utils.display import html_table, lab_unit
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.phase_resolved import peak_drive
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.templates import peak_in_a_train

_PHASES = 96  # The carrier phases over which a phase-resolved parameter's range is found.
_ABSENT = "-"

Gates = Mapping[str, Rotation]  # A gate set's gates by name. There is always an "sx".


def as_text(gates: Gates) -> str:
    """The title, the table in aligned columns, and the notes."""
    rows = [_header(gates), *_rows(gates)]
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "   ".join([name.ljust(name_width), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    ]
    return "\n  ".join([_title(gates), *lines, *_notes(gates)])


def as_html(gates: Gates) -> str:
    """A gate set's parameters as an HTML table, with its notes below, for a notebook."""
    notes = "".join(f"<p>{escape(note)}</p>" for note in _notes(gates))
    return html_table(_title(gates), _header(gates), _rows(gates)) + notes


def _title(gates: Gates) -> str:
    return f"GateSet at {gates['sx'].frame_frequency / 1e6:.6f} MHz"


def _header(gates: Gates) -> list[str]:
    return ["", *map(str.upper, gates)]


def _rows(gates: Gates) -> list[list[str]]:
    """A row for each parameter that at least one of the pulses uses."""
    members = [list(dict.fromkeys([each.at(0.0), *each.members()])) for each in gates.values()]
    columns = [_parameters(each) | _peaks(each) for each in members]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, _ABSENT) for column in columns)] for name in names]
    return [row for row in rows if set(row[1:]) != {_ABSENT}]


def _parameters(members: Sequence[Rotation]) -> dict[str, str]:
    """The entries for one gate, or for a family at several angles, by the name of their row."""
    pulse = members[0].pulse
    resolved = [each for member in members for each in member.played._over_phases(_PHASES)]
    z_before, played, z_after = zip(*resolved, strict=True)
    shape_terms = 2 * len(played[0].shape)
    envelope = repr(pulse.envelope).removeprefix("Envelope.")
    return {
        "duration (ns)": _entry([pulse.duration], "s"),
        "amplitude (MHz)": _entry([each.amplitude for each in played], "Hz"),
        "quadrature (ns)": _entry([each.quadrature for each in played], "s"),
        "detuning (MHz)": _entry([each.detuning for each in played], "Hz"),
        "chirp (ns)": _entry([each.chirp for each in played], "s"),
        "taper (ns)": _entry([pulse.taper], "s"),
        "shape terms": str(shape_terms) if shape_terms else _ABSENT,
        "envelope": _ABSENT if pulse.envelope == SINE_SQUARED else envelope,
        "virtual Z before (rad)": _entry(z_before, "rad"),
        "virtual Z after (rad)": _entry(z_after, "rad"),
    }


def _peaks(members: Sequence[Rotation]) -> dict[str, str]:
    """The entries for the largest signal that a gate sends on any port, and on each of several."""
    made_for = members[0].made_for
    qubit = made_for[-1] if made_for else 0
    try:
        gates = [define(member, qubit) for member in members]
    except ValueError:  # Gates whose filters do not fit together must still print.
        return {"peak drive (MHz)": "unplayable"}
    # Signals that share a port are added as if in phase, so their peak is a bound.
    by_port = {
        port: [sum(_peak(each) for own, each in gate.sent if own == port) for gate in gates]
        for port in sorted(gates[0].ports)
    }
    largest = [max(peaks) for peaks in zip(*by_port.values(), strict=True)]
    entries = {"peak drive (MHz)": _entry(largest, "Hz")}
    if len(by_port) > 1:
        entries |= {f"peak on port {k} (MHz)": _entry(peaks, "Hz") for k, peaks in by_port.items()}
    return entries


def _peak(signal: Rotation) -> float:
    if signal.predistortion is None:
        return peak_drive(signal.played, signal.frame_frequency)
    return peak_in_a_train(signal)


def _entry(values: Sequence[float], unit: str) -> str:
    """A parameter in lab units, or its range if it depends on the carrier phase or the angle."""
    if not any(values):
        return _ABSENT
    scale, _ = lab_unit(unit)
    lowest, highest = (f"{value / scale + 0.0:.4g}" for value in (min(values), max(values)))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _notes(gates: Gates) -> list[str]:
    sx = gates["sx"]
    notes = []
    if "x" not in gates:
        notes.append("X is played as two SX.")
    if any(each.pulse._follows_phase for each in gates.values()):
        notes.append("A phase-resolved pulse shows each parameter's range over the carrier phase.")
    for name in [name for name, each in gates.items() if each.pulse._phase_multiple]:
        notes.append(f"{name.upper()} is one fixed waveform, which reflects the carrier phase.")
    if "rx" in gates:
        notes.append("RX plays any angle, and shows each parameter's range from 0 to pi.")
    if sx.predistortion is not None:
        notes.append(f"A predistortion follows: {sx.predistortion._summary()}.")
    if sx.cancellation is not None:
        own, *others = sx.cancellation.ports
        notes.append(f"Ports {others} cancel the crosstalk of these pulses from qubit {own}.")
    if sx.partner_drive is not None:
        port = sx.partner_drive.partner
        notes.append(f"Each gate also plays on port {port}, whose peak alone is shown.")
    if "cx" in gates:
        notes.append("The CX has this qubit as its target.")
    return notes
