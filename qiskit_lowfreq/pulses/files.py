"""The GateSet file: versioned JSON with units in the key names."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qiskit_lowfreq import _checks
from qiskit_lowfreq._files import replacing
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
        "x": _encode_pulse(x),
        "sx": _encode_pulse(sx),
    }


def decode(document: Any) -> tuple[AnyPulse, AnyPulse, float]:
    """The X pulse, the SX pulse and the frame frequency of a document."""
    _check_keys("the file", document, ["format", "version"], others=True)
    _checks.choice("format", document["format"], [FORMAT])
    version = _checks.integer("version", document["version"], 1)
    if version > VERSION:
        raise ValueError(
            f"its format version {version} is newer than this release's {VERSION}; "
            "upgrade qiskit-lowfreq"
        )
    _check_keys("the file", document, ["format", "version", "frame_frequency_hz", "x", "sx"])
    x, sx = (_decode_pulse(name, document[name]) for name in ("x", "sx"))
    return x, sx, _checks.frequency("frame_frequency_hz", document["frame_frequency_hz"])


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write a document atomically."""
    with replacing(path) as file:
        file.write((json.dumps(document, indent=2) + "\n").encode())


def read(path: str | os.PathLike[str]) -> Any:
    """Parse a file. Given bytes, `json` detects UTF-8, UTF-16 and UTF-32, with or without a BOM."""
    try:
        return json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is truncated or not valid JSON ({error})") from None


def _encode_pulse(pulse: AnyPulse) -> dict[str, Any]:
    kind = "fixed" if isinstance(pulse, Pulse) else "phase_resolved"
    return {"kind": kind, **{key: getattr(pulse, field) for key, field in _KEYS[kind].items()}}


def _decode_pulse(name: str, entry: Any) -> AnyPulse:
    _check_keys(name, entry, ["kind"], others=True)
    kind = _checks.choice(f"{name}.kind", entry["kind"], _KINDS)
    _check_keys(name, entry, ["kind", *_KEYS[kind]])
    _checks.instance(f"{name}.shape", entry["shape"], list, tuple)
    try:
        return _KINDS[kind](**{field: entry[key] for key, field in _KEYS[kind].items()})
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name}, {error}") from None


def _check_keys(name: str, entry: Any, keys: Collection[str], others: bool = False) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"{name} must hold a JSON object, got a {type(entry).__name__}")
    faults = [f"the unknown key {key!r}" for key in entry if key not in keys and not others]
    faults += [f"the missing key {key!r}" for key in keys if key not in entry]
    if faults:
        raise ValueError(f"{name} has {' and '.join(faults)}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for key, value in pairs:
        if key in entry:
            raise ValueError(f"the key {key!r} stands twice")
        entry[key] = value
    return entry
