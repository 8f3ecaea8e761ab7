"""Converts pulses and gate sets to and from JSON dictionaries, with units in the key names.

`GateSet.save` writes these to files, and a `PulseGate` uses the same entry for its pulse when its
circuit is saved. Version 2 added envelopes, predistortion and gate sets without an X pulse.
Version 3 added the predistortion's amplifier, the family of pulses for any angle, the
cancellation of crosstalk, and the gates of a coupled pair. Version 4 added pulses that reflect the
carrier phase.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version, decode_kind, encode_kind
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.envelope import KINDS as ENVELOPES
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse
from qiskit_lowfreq.pulses.predistortion import Predistortion
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.pulse_family import PulseFamily

FORMAT = "qiskit-lowfreq gate set"
VERSION = 4

_KINDS: dict[str, type] = {
    "fixed": Pulse,
    "phase_resolved": PhaseResolvedPulse,
    "family": PulseFamily,
}
_PREDISTORTION = {"taps": "taps", "spacing_s": "spacing", "lead": "lead"}
_PARTNER_DRIVE = {
    "gate": "gate",
    "qubit": "qubit",
    "partner": "partner",
    "virtual_z_rad": "virtual_z",
    "takes_turns": "takes_turns",
}
_COMMON = {
    "duration_s": "duration",
    "amplitude_hz": "amplitude",
    "quadrature_s": "quadrature",
    "taper_s": "taper",
    "shape": "shape",
}
_KEYS = {
    "fixed": {**_COMMON, "detuning_hz": "detuning", "chirp_s": "chirp"},
    "family": {**_COMMON, "detuning_hz": "detuning", "chirp_s": "chirp"},
    "phase_resolved": {
        **_COMMON,
        "period_rad": "period",
        "z_before_rad": "z_before",
        "z_after_rad": "z_after",
    },
}


def encode(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The document for the arguments of a `GateSet`, in the oldest version that can hold them."""
    x, predistortion = arguments["x"], arguments["predistortion"]
    entries: dict[str, Any] = {"x": x and encode_pulse(x), "sx": encode_pulse(arguments["sx"])}
    plain = all(entry is not None and "envelope" not in entry for entry in entries.values())
    if predistortion is not None:
        entries["predistortion"] = encode_predistortion(predistortion)
    version = 1 if plain and predistortion is None else 2
    if predistortion is not None and predistortion.amplifier is not None:
        version = 3
    if (rx := arguments["rx"]) is not None:
        entries["rx"], version = encode_pulse(rx), 3
    if (cancellation := arguments["cancellation"]) is not None:
        entries["cancellation"], version = encode_cancellation(cancellation), 3
    if partner_drives := arguments["partner_drives"]:
        entries["cx"] = arguments["cx"] and encode_pulse(arguments["cx"])
        entries["partner_drives"] = list(map(encode_partner_drive, partner_drives))
        version = 3
    if any(pulse and pulse._phase_multiple for pulse in (x, arguments["sx"])):
        version = 4
    frame = arguments["frame_frequency"]
    return {"format": FORMAT, "version": version, "frame_frequency_hz": frame, **entries}


def decode(document: Any) -> dict[str, Any]:
    """The arguments of `GateSet` from a document."""
    check_version(document, FORMAT, VERSION)
    keys = ["format", "version", "frame_frequency_hz", "x", "sx"]
    optional = ["predistortion", "rx", "cancellation", "cx", "partner_drives"]
    check_keys("the file", document, keys, optional)
    partner_drives = document.get("partner_drives", [])
    checks.instance("partner_drives", partner_drives, list)
    return {
        "x": None if document["x"] is None else decode_pulse("x", document["x"]),
        "sx": decode_pulse("sx", document["sx"]),
        "frame_frequency": checks.frequency("frame_frequency_hz", document["frame_frequency_hz"]),
        "predistortion": decode_predistortion(document.get("predistortion")),
        "cancellation": decode_cancellation(document.get("cancellation")),
        "rx": None if document.get("rx") is None else decode_pulse("rx", document["rx"]),
        "cx": None if document.get("cx") is None else decode_pulse("cx", document["cx"]),
        "partner_drives": tuple(map(decode_partner_drive, partner_drives)),
    }


def encode_pulse(pulse: AnyPulse | PulseFamily) -> dict[str, Any]:
    """The dictionary of a pulse's kind and parameters. The default envelope is left out."""
    kind = next(kind for kind, cls in _KINDS.items() if isinstance(pulse, cls))
    entry = {"kind": kind, **{key: getattr(pulse, field) for key, field in _KEYS[kind].items()}}
    if pulse.envelope != SINE_SQUARED:
        entry["envelope"] = encode_kind(pulse.envelope, ENVELOPES)
    if pulse._phase_multiple:
        entry["reflects_phase"] = True
    return entry


def decode_pulse(name: str, entry: Any) -> Any:
    """Rebuild the pulse or family that `encode_pulse` wrote. Errors call the entry `name`."""
    check_keys(name, entry, ["kind"], optional=entry)
    kind = checks.choice(f"{name}.kind", entry["kind"], _KINDS)
    flags = ["reflects_phase"] if kind == "phase_resolved" else []
    check_keys(name, entry, ["kind", *_KEYS[kind]], optional=["envelope", *flags])
    checks.instance(f"{name}.shape", entry["shape"], list, tuple)
    try:
        fields = {field: entry[key] for key, field in _KEYS[kind].items()}
        fields |= {flag: entry[flag] for flag in flags if flag in entry}
        if "envelope" in entry:
            fields["envelope"] = decode_kind("envelope", entry["envelope"], ENVELOPES)
        return _KINDS[kind](**fields)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name}, {error}") from None


def encode_predistortion(predistortion: Predistortion) -> dict[str, Any]:
    """The JSON dictionary that stands for a `Predistortion` in a saved file."""
    entry = {key: getattr(predistortion, field) for key, field in _PREDISTORTION.items()}
    if (amplifier := predistortion.amplifier) is not None:
        entry["amplifier"] = {"compression": amplifier.compression, "at_hz": amplifier.at}
    return entry


def decode_predistortion(entry: Any) -> Any:
    """Rebuild the `Predistortion` that `encode_predistortion` wrote. None gives None."""
    if entry is None:
        return None
    check_keys("predistortion", entry, _PREDISTORTION, optional=["amplifier"])
    fields = {field: entry[key] for key, field in _PREDISTORTION.items()}
    if (amplifier := entry.get("amplifier")) is not None:
        check_keys("predistortion.amplifier", amplifier, ["compression", "at_hz"])
        fields["amplifier"] = Amplifier(amplifier["compression"], amplifier["at_hz"])
    return Predistortion(**fields)


def encode_cancellation(cancellation: Cancellation) -> dict[str, Any]:
    """The JSON dictionary that stands for a `Cancellation` in a saved file."""
    others = [{"port": k, "filter": encode_predistortion(each)} for k, each in cancellation.others]
    own = encode_predistortion(cancellation.own)
    return {"qubit": cancellation.qubit, "own": own, "others": others}


def decode_cancellation(entry: Any) -> Cancellation | None:
    """Rebuild the `Cancellation` that `encode_cancellation` wrote. None gives None."""
    if entry is None:
        return None
    check_keys("cancellation", entry, ["qubit", "own", "others"])
    checks.instance("cancellation.others", entry["others"], list)
    for other in entry["others"]:
        check_keys("an entry of cancellation.others", other, ["port", "filter"])
    others = [(other["port"], decode_predistortion(other["filter"])) for other in entry["others"]]
    return Cancellation(entry["qubit"], decode_predistortion(entry["own"]), tuple(others))


def encode_partner_drive(drive: PartnerDrive) -> dict[str, Any]:
    """The JSON dictionary that stands for a `PartnerDrive` in a saved file."""
    entry = {key: getattr(drive, field) for key, field in _PARTNER_DRIVE.items()}
    cancellation = drive.cancellation and encode_cancellation(drive.cancellation)
    return {**entry, "pulse": encode_pulse(drive.pulse), "cancellation": cancellation}


def decode_partner_drive(entry: Any) -> PartnerDrive:
    """Rebuild the `PartnerDrive` that `encode_partner_drive` wrote."""
    check_keys("a partner drive", entry, [*_PARTNER_DRIVE, "pulse", "cancellation"])
    return PartnerDrive(
        **{field: entry[key] for key, field in _PARTNER_DRIVE.items()},
        pulse=decode_pulse("a partner drive's pulse", entry["pulse"]),
        cancellation=decode_cancellation(entry["cancellation"]),
    )
