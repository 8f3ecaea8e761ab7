"""The table that a `GateSet` prints, and shows in a notebook, in nanoseconds and megahertz."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from qiskit_lowfreq._utils.display import html_table, lab_unit
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse, peak_drive, resolve
from qiskit_lowfreq.pulses.series import fourier

if TYPE_CHECKING:
    from qiskit_lowfreq.pulses.gate_set import GateSet

_PHASES = 96  # The carrier phases over which a phase-resolved parameter's range is found.
_ABSENT = "-"


def as_text(gates: GateSet) -> str:
    """The title, the table in aligned columns, and the notes."""
    rows = [_header(gates), *_rows(gates)]
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "   ".join([name.ljust(name_width), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    ]
    return "\n  ".join([_title(gates), *lines, *_notes(gates)])


def as_html(gates: GateSet) -> str:
    """The same as `as_text`, for a notebook."""
    notes = "".join(f"<p>{escape(note)}</p>" for note in _notes(gates))
    return html_table(_title(gates), _header(gates), _rows(gates)) + notes


def _title(gates: GateSet) -> str:
    return f"GateSet at {gates.frame_frequency / 1e6:.6f} MHz"


def _header(gates: GateSet) -> list[str]:
    return ["", *(name.upper() for name in _pulses_by_gate(gates))]


def _pulses_by_gate(gates: GateSet) -> dict[str, Sequence[AnyPulse]]:
    """Each gate's pulse on the qubit's own port, or the members of its family."""
    groups: dict[str, Sequence[AnyPulse]] = {name: [pulse] for name, pulse in gates.pulses.items()}
    if gates.rx is not None:
        groups["rx"] = [gates.rx.at(0.0), *gates.rx._members()]
    if gates.cx is not None:
        groups["cx"] = [gates.cx]
    return groups


def _rows(gates: GateSet) -> list[list[str]]:
    """A row for each parameter that at least one of the pulses uses."""
    columns = [
        _column(pulses) | _peaks(gates, name, pulses)
        for name, pulses in _pulses_by_gate(gates).items()
    ]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, _ABSENT) for column in columns)] for name in names]
    return [row for row in rows if set(row[1:]) != {_ABSENT}]


def _column(pulses: Sequence[AnyPulse]) -> dict[str, str]:
    """The entries for one pulse or for the members of a family, by the name of their row."""
    pulse = pulses[0]
    phases = fourier.grid(_PHASES, pulse.period) if isinstance(pulse, PhaseResolvedPulse) else [0]
    resolved = [resolve(each, phase) for each in pulses for phase in phases]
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


def _peaks(gates: GateSet, name: str, pulses: Sequence[AnyPulse]) -> dict[str, str]:
    """The entries for the largest signal that a gate sends on any port, and on each of several."""
    # These modules import GateSet, which imports this one.
    from qiskit_lowfreq.pulses.gate_definition import define
    from qiskit_lowfreq.pulses.rotation import gate_rotation
    from qiskit_lowfreq.pulses.templates import peak_in_a_train

    rotation = gate_rotation(gates, name)
    try:
        signals = [
            define(rotation._replace(pulse=pulse), _own_port(gates)).sent for pulse in pulses
        ]
    except ValueError:  # Gates whose filters do not fit together must still print.
        return {"peak drive (MHz)": "unplayable"}
    by_port: dict[int, list[float]] = defaultdict(lambda: [0.0] * len(pulses))
    for index, of_one_pulse in enumerate(signals):
        for port, signal in of_one_pulse:
            # Signals that share a port are added as if in phase, so their peak is a bound.
            if signal.predistortion is None:
                by_port[port][index] += peak_drive(signal.played, signal.frame_frequency)
            else:
                by_port[port][index] += peak_in_a_train(signal)
    largest = [max(peaks) for peaks in zip(*by_port.values(), strict=True)]
    entries = {"peak drive (MHz)": _entry(largest, "Hz")}
    if len(by_port) > 1:
        for port in sorted(by_port):
            entries[f"peak on port {port} (MHz)"] = _entry(by_port[port], "Hz")
    return entries


def _own_port(gates: GateSet) -> int:
    """The qubit that the gates were made for. Gates that use one port do not say, and get 0."""
    shared = gates.partner_drives[0] if gates.partner_drives else gates.cancellation
    return 0 if shared is None else shared.qubit


def _entry(values: Sequence[float], unit: str) -> str:
    """A parameter in lab units, or its range if it depends on the carrier phase or the angle."""
    if not any(values):
        return _ABSENT
    scale, _ = lab_unit(unit)
    lowest, highest = (f"{value / scale + 0.0:.4g}" for value in (min(values), max(values)))
    return lowest if lowest == highest else f"{lowest} to {highest}"


def _notes(gates: GateSet) -> list[str]:
    notes = []
    if gates.x is None:
        notes.append("X is played as two SX.")
    if any(isinstance(pulse, PhaseResolvedPulse) for pulse in gates.pulses.values()):
        notes.append("A phase-resolved pulse shows each parameter's range over the carrier phase.")
    if gates.rx is not None:
        notes.append("RX plays any angle, and shows each parameter's range from 0 to pi.")
    if gates.predistortion is not None:
        notes.append(f"A predistortion follows: {gates.predistortion._summary()}.")
    if gates.cancellation is not None:
        own, *others = gates.cancellation.ports
        notes.append(f"Ports {others} cancel the crosstalk of these pulses from qubit {own}.")
    if gates.partner_drives:
        drive = gates.partner_drives[0]
        notes.append(f"Each gate also plays on port {drive.partner}, whose peak alone is shown.")
    if gates.cx is not None:
        notes.append("The CX has this qubit as its target.")
    return notes
