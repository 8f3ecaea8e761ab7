"""Pulses and gate sets as JSON, with units in the key names. Files and circuits share it."""

from __future__ import annotations

from typing import Any

from qiskit_lowfreq import _checks
from qiskit_lowfreq._documents import check_keys, check_version
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse

FORMAT = "qiskit-lowfreq gate set"
VERSION = 1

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


def encode(x: AnyPulse, sx: AnyPulse, frame_frequency: float) -> dict[str, Any]:
    """The document for a gate set."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "frame_frequency_hz": frame_frequency,
        "x": encode_pulse(x),
        "sx": encode_pulse(sx),
    }


def decode(document: Any) -> tuple[AnyPulse, AnyPulse, float]:
    """The X pulse, the SX pulse and the frame frequency of a document."""
    check_version(document, FORMAT, VERSION)
    check_keys("the file", document, ["format", "version", "frame_frequency_hz", "x", "sx"])
    x, sx = (decode_pulse(name, document[name]) for name in ("x", "sx"))
    return x, sx, _checks.frequency("frame_frequency_hz", document["frame_frequency_hz"])


def encode_pulse(pulse: AnyPulse) -> dict[str, Any]:
    """The entry for a pulse."""
    kind = "fixed" if isinstance(pulse, Pulse) else "phase_resolved"
    return {"kind": kind, **{key: getattr(pulse, field) for key, field in _KEYS[kind].items()}}


def decode_pulse(name: str, entry: Any) -> AnyPulse:
    """The pulse of an entry, which errors call by `name`."""
    check_keys(name, entry, ["kind"], optional=entry)
    kind = _checks.choice(f"{name}.kind", entry["kind"], _KINDS)
    check_keys(name, entry, ["kind", *_KEYS[kind]])
    _checks.instance(f"{name}.shape", entry["shape"], list, tuple)
    try:
        return _KINDS[kind](**{field: entry[key] for key, field in _KEYS[kind].items()})
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name}, {error}") from None
