"""A calibration as JSON. It holds each step's counts, from which the results follow."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from qiskit_experiments.framework import BaseAnalysis, ExperimentData
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version
from qiskit_lowfreq.calibration.crosstalk.leak_fit import Leak
from qiskit_lowfreq.calibration.settings import AUTO, CROSSTALK, Settings
from qiskit_lowfreq.experiments.crosstalk.scan import CrosstalkAnalysis
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_scan import LineAnalysis
from qiskit_lowfreq.experiments.pseudo_identity_analysis import PseudoIdentityAnalysis
from qiskit_lowfreq.experiments.ramsey import RamseyAnalysis
from qiskit_lowfreq.experiments.randomized.error_check import not_negative
from qiskit_lowfreq.experiments.randomized.orbit_analysis import OrbitAnalysis
from qiskit_lowfreq.experiments.randomized.purity import PurityAnalysis
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitudeAnalysis
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.methods import checked_method

FORMAT = "qiskit-lowfreq calibration"
VERSION = 3

_ANALYSES: dict[str, type[BaseAnalysis]] = {
    "AmplitudeError": PseudoIdentityAnalysis,
    "CrosstalkScan": CrosstalkAnalysis,
    "ErrorCheck": PurityAnalysis,
    "LineScan": LineAnalysis,
    "Orbit": OrbitAnalysis,
    "PhaseError": PseudoIdentityAnalysis,
    "RoughAmplitude": RoughAmplitudeAnalysis,
    "SignedRamsey": RamseyAnalysis,
}
_MEASURED = {"error": "error", "coherent_error": "coherent_error", "frequency_hz": "frequency"}
_MEASURED["frequency_drift_hz_per_million_shots"] = "frequency_drift"
_KEYS = "format version gates qubit method settings steps finished_steps check line".split()
_KEYS += ["latest_gates", "coherence_limit", "problems", "notes", "time", *_MEASURED]
# What a file of version 1 lacks.
_ADDED: dict[str, Any] = {"notes": [], "time": None, "frequency_drift_hz_per_million_shots": None}
_ADDED_SETTINGS = {"is_recalibration": False, "earlier_line": None, "any_angle": False}
_OBJECTS: dict[str, Any] = {"start": GateSet, "model": Qubit, "earlier_line": LineFit}
_LEAK_KEYS = ("source", "amplitude", "delay_s")
_FRAMEWORK_METADATA = ("_source", "device_components")  # Objects, which no analysis of ours reads.


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    """The document for the fields of a `Calibration`."""
    steps = zip(fields["steps"], fields["data"], strict=True)
    return {
        "format": FORMAT,
        "version": VERSION,
        "gates": fields["gates"].__json_encode__(),
        "latest_gates": fields["latest_gates"] and fields["latest_gates"].__json_encode__(),
        **{key: fields[key] for key in ("qubit", "method", "coherence_limit", "problems")},
        **{key: _encode_measured(fields[name]) for key, name in _MEASURED.items()},
        "crosstalk": _encode_leaks(fields["crosstalk"]),
        "notes": fields["notes"],
        "time": fields["time"] and fields["time"].isoformat(),
        "settings": _encode_settings(fields["_settings"]),
        "line": fields["line_fit"] and fields["line_fit"].__json_encode__(),
        "finished_steps": fields["_finished_steps"],
        "steps": [{"name": name, "data": _encode_data(data)} for name, data in steps],
        "check": None if fields["check"] is None else _encode_data(fields["check"]),
    }


def decode(document: Any, analyse: bool = True) -> dict[str, Any]:
    """The inverse of `encode`. Without `analyse`, each step's data hold only its counts."""
    check_version(document, FORMAT, VERSION)
    if document["version"] == 1:
        document = _with_defaults(document, _ADDED, _ADDED_SETTINGS)
    if document["version"] <= 2:
        document = _with_defaults(document, {}, {"drawn_seed": None})
    check_keys("the file", document, _KEYS, optional=["crosstalk"])
    steps = document["steps"]
    checks.instance("steps", steps, list)
    for step in steps:
        check_keys("a step", step, ["name", "data"])
        checks.instance("a step's name", step["name"], str)
    finished = checks.integer("finished_steps", document["finished_steps"], 0, len(steps))
    latest = document["latest_gates"]
    limit = document["coherence_limit"]
    checks.instance("problems", document["problems"], list)
    checks.instance("notes", document["notes"], list)
    checks.instance("time", document["time"], str, type(None))
    measured = {name: _decode_measured(key, document[key]) for key, name in _MEASURED.items()}
    if measured["error"] is not None:  # Versions 1 and 2 may hold a negative estimate.
        measured["error"] = not_negative(measured["error"])
    return {
        "gates": GateSet.__json_decode__(document["gates"]),
        "latest_gates": latest and GateSet.__json_decode__(latest),
        "qubit": checks.integer("qubit", document["qubit"]),
        "method": checked_method(document["method"], AUTO, CROSSTALK),
        "coherence_limit": None if limit is None else checks.real("coherence_limit", limit),
        "crosstalk": _decode_leaks(document.get("crosstalk")),
        "problems": tuple(document["problems"]),
        "notes": tuple(document["notes"]),
        "time": None if document["time"] is None else datetime.fromisoformat(document["time"]),
        **measured,
        "_settings": _decode_settings(document["settings"]),
        "line_fit": document["line"] and LineFit.__json_decode__(document["line"]),
        "_finished_steps": finished,
        "steps": [step["name"] for step in steps],
        "data": [
            _decode_data(step["data"], analyse and index < finished)
            for index, step in enumerate(steps)
        ],
        "check": document["check"] and _decode_data(document["check"], analyse),
    }


def _with_defaults(
    document: dict[str, Any], added: dict[str, Any], added_settings: dict[str, Any]
) -> dict[str, Any]:
    """Return a document of an earlier version, with the entries that the next one added."""
    settings = document.get("settings")
    if isinstance(settings, dict):
        document = {**document, "settings": {**added_settings, **settings}}
    return {**added, **document}


def _encode_measured(value: UFloat | None) -> list[float] | None:
    return None if value is None else [value.nominal_value, value.std_dev]


def _decode_measured(name: str, entry: Any) -> UFloat | None:
    return None if entry is None else ufloat(*checks.vector(name, entry))


def _encode_leaks(leaks: dict[int, Leak] | None) -> list[dict[str, Any]] | None:
    if leaks is None:
        return None
    return [
        dict(zip(_LEAK_KEYS, [source, *map(_encode_measured, leak)], strict=True))
        for source, leak in leaks.items()
    ]


def _decode_leaks(entries: Any) -> dict[int, Leak] | None:
    if entries is None:
        return None
    checks.instance("crosstalk", entries, list)
    leaks = {}
    for entry in entries:
        check_keys("an entry of crosstalk", entry, _LEAK_KEYS)
        measured = [ufloat(*checks.vector(key, entry[key])) for key in _LEAK_KEYS[1:]]
        leaks[checks.integer("source", entry["source"])] = Leak(*measured)
    return leaks


def _encode_settings(settings: Settings | None) -> dict[str, Any] | None:
    if settings is None:
        return None
    entry = {name: getattr(settings, name) for name in Settings.__dataclass_fields__}
    return entry | {name: entry[name] and entry[name].__json_encode__() for name in _OBJECTS}


def _decode_settings(entry: Any) -> Settings | None:
    if entry is None:
        return None
    check_keys("settings", entry, Settings.__dataclass_fields__)
    objects = {
        name: entry[name] and kind.__json_decode__(entry[name]) for name, kind in _OBJECTS.items()
    }
    if entry["drawn_seed"] is not None:
        checks.integer("drawn_seed", entry["drawn_seed"])
    return Settings(**(entry | objects))


def _encode_data(data: ExperimentData) -> dict[str, Any]:
    metadata = {key: each for key, each in data.metadata.items() if key not in _FRAMEWORK_METADATA}
    records = [
        {
            "counts": {bit: int(count) for bit, count in record["counts"].items()},
            "metadata": record["metadata"],
        }
        for record in data.data()
    ]
    return {"experiment": data.experiment_type, "metadata": metadata, "records": records}


def _decode_data(entry: Any, analyse: bool) -> ExperimentData:
    check_keys("a step's data", entry, ["experiment", "metadata", "records"])
    data = ExperimentData()
    data.experiment_type = entry["experiment"]
    data.metadata.update(entry["metadata"])
    for record in entry["records"]:
        check_keys("a record", record, ["counts", "metadata"])
        check_keys("a record's counts", record["counts"], [], optional=["0", "1"])
        counts = record["counts"].items()
        record["counts"] = {bit: checks.integer("a count", count) for bit, count in counts}
    data.add_data(entry["records"])
    if analyse:
        analysis = _ANALYSES[checks.choice("experiment", entry["experiment"], _ANALYSES)]
        data = analysis().run(data).block_for_results()
        if data.errors():
            raise ValueError(f"its {entry['experiment']} data cannot be analysed")
    return data
