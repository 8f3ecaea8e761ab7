"""Pulses and gate sets as JSON, with units in the key names. Files and circuits share it."""

from __future__ import annotations

import dataclasses
from typing import Any

from qiskit_lowfreq import _checks
from qiskit_lowfreq._documents import check_keys, check_version
from qiskit_lowfreq.pulses.envelope import KINDS as ENVELOPES
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse

FORMAT = "qiskit-lowfreq gate set"
VERSION = 2

_KINDS: dict[str, type] = {"fixed": Pulse, "phase_resolved": PhaseResolvedPulse}
_COMMON = {
    "duration_s": "duration",
    "amplitude_hz": "amplitude",
    "quadrature_s": "quadrature",
    "taper_s": "taper",
    "shape": "shape",
}
_KEYS = {
    "fixed": {**_COMMON, "detuning_hz": "detuning", "chirp_s": "chirp"},
    "phase_resolved": {
        **_COMMON,
        "period_rad": "period",
        "z_before_rad": "z_before",
        "z_after_rad": "z_after",
    },
}


def encode(x: AnyPulse | None, sx: AnyPulse, frame_frequency: float) -> dict[str, Any]:
    """The document for a gate set, in the oldest version that can hold it."""
    entries = {"x": None if x is None else encode_pulse(x), "sx": encode_pulse(sx)}
    plain = all(entry is not None and "envelope" not in entry for entry in entries.values())
    version = 1 if plain else 2
    return {"format": FORMAT, "version": version, "frame_frequency_hz": frame_frequency, **entries}


def decode(document: Any) -> tuple[AnyPulse | None, AnyPulse, float]:
    """The X pulse, the SX pulse and the frame frequency of a document."""
    check_version(document, FORMAT, VERSION)
    check_keys("the file", document, ["format", "version", "frame_frequency_hz", "x", "sx"])
    x = None if document["x"] is None else decode_pulse("x", document["x"])
    sx = decode_pulse("sx", document["sx"])
    return x, sx, _checks.frequency("frame_frequency_hz", document["frame_frequency_hz"])


def encode_pulse(pulse: AnyPulse) -> dict[str, Any]:
    """The entry for a pulse."""
    kind = "fixed" if isinstance(pulse, Pulse) else "phase_resolved"
    entry = {"kind": kind, **{key: getattr(pulse, field) for key, field in _KEYS[kind].items()}}
    if pulse.envelope != SINE_SQUARED:
        entry["envelope"] = _encode_envelope(pulse.envelope)
    return entry


def decode_pulse(name: str, entry: Any) -> AnyPulse:
    """The pulse of an entry, which errors call by `name`."""
    check_keys(name, entry, ["kind"], optional=entry)
    kind = _checks.choice(f"{name}.kind", entry["kind"], _KINDS)
    check_keys(name, entry, ["kind", *_KEYS[kind]], optional=["envelope"])
    _checks.instance(f"{name}.shape", entry["shape"], list, tuple)
    try:
        fields = {field: entry[key] for key, field in _KEYS[kind].items()}
        if "envelope" in entry:
            fields["envelope"] = _decode_envelope(entry["envelope"])
        return _KINDS[kind](**fields)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name}, {error}") from None


def _encode_envelope(envelope: Envelope) -> dict[str, Any]:
    (kind,) = (name for name, each in ENVELOPES.items() if type(envelope) is each)
    return {"kind": kind, **envelope.__getstate__()}


def _decode_envelope(entry: Any) -> Envelope:
    check_keys("envelope", entry, ["kind"], optional=entry)
    kind: Any = ENVELOPES[_checks.choice("envelope.kind", entry["kind"], ENVELOPES)]
    names = [field.name for field in dataclasses.fields(kind)]
    check_keys("envelope", entry, ["kind", *names])
    return kind(**{name: entry[name] for name in names})
