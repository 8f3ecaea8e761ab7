"""A calibration as JSON. It holds each step's counts, from which the results follow."""

from __future__ import annotations

from typing import Any

from qiskit_experiments.framework import BaseAnalysis, ExperimentData
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_scan import LineAnalysis
from qiskit_lowfreq.experiments.pseudo_identity_analysis import PseudoIdentityAnalysis
from qiskit_lowfreq.experiments.ramsey import RamseyAnalysis
from qiskit_lowfreq.experiments.randomized.orbit_analysis import OrbitAnalysis
from qiskit_lowfreq.experiments.randomized.purity import PurityAnalysis
from qiskit_lowfreq.experiments.rough_amplitude import RoughAmplitudeAnalysis
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.methods import checked_method

FORMAT = "qiskit-lowfreq calibration"
VERSION = 1

_ANALYSES: dict[str, type[BaseAnalysis]] = {
    "AmplitudeError": PseudoIdentityAnalysis,
    "ErrorCheck": PurityAnalysis,
    "LineScan": LineAnalysis,
    "Orbit": OrbitAnalysis,
    "PhaseError": PseudoIdentityAnalysis,
    "RoughAmplitude": RoughAmplitudeAnalysis,
    "SignedRamsey": RamseyAnalysis,
}
_MEASURED = {"error": "error", "coherent_error": "coherent_error", "frequency_hz": "frequency"}
_KEYS = "format version gates qubit method settings steps finished_steps check line".split()
_KEYS += ["latest_gates", "coherence_limit", "problems", *_MEASURED]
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
        "settings": _encode_settings(fields["_settings"]),
        "line": fields["line_fit"] and fields["line_fit"].__json_encode__(),
        "finished_steps": fields["_finished_steps"],
        "steps": [{"name": name, "data": _encode_data(data)} for name, data in steps],
        "check": None if fields["check"] is None else _encode_data(fields["check"]),
    }


def decode(document: Any) -> dict[str, Any]:
    """The inverse of `encode`."""
    check_version(document, FORMAT, VERSION)
    check_keys("the file", document, _KEYS)
    steps = document["steps"]
    checks.instance("steps", steps, list)
    for step in steps:
        check_keys("a step", step, ["name", "data"])
        checks.instance("a step's name", step["name"], str)
    finished = checks.integer("finished_steps", document["finished_steps"], 0, len(steps))
    latest = document["latest_gates"]
    limit = document["coherence_limit"]
    checks.instance("problems", document["problems"], list)
    return {
        "gates": GateSet.__json_decode__(document["gates"]),
        "latest_gates": latest and GateSet.__json_decode__(latest),
        "qubit": checks.integer("qubit", document["qubit"]),
        "method": checked_method(document["method"]),
        "coherence_limit": None if limit is None else checks.real("coherence_limit", limit),
        "problems": tuple(document["problems"]),
        **{name: _decode_measured(key, document[key]) for key, name in _MEASURED.items()},
        "_settings": _decode_settings(document["settings"]),
        "line_fit": document["line"] and LineFit.__json_decode__(document["line"]),
        "_finished_steps": finished,
        "steps": [step["name"] for step in steps],
        "data": [_decode_data(step["data"], index < finished) for index, step in enumerate(steps)],
        "check": document["check"] and _decode_data(document["check"], finished=True),
    }


def _encode_measured(value: UFloat | None) -> list[float] | None:
    return None if value is None else [value.nominal_value, value.std_dev]


def _decode_measured(name: str, entry: Any) -> UFloat | None:
    return None if entry is None else ufloat(*checks.vector(name, entry))


def _encode_settings(settings: Settings | None) -> dict[str, Any] | None:
    if settings is None:
        return None
    model = settings.model and settings.model.__json_encode__()
    return {**vars(settings), "start": settings.start.__json_encode__(), "model": model}


def _decode_settings(entry: Any) -> Settings | None:
    if entry is None:
        return None
    check_keys("settings", entry, Settings.__dataclass_fields__)
    model = entry["model"] and Qubit.__json_decode__(entry["model"])
    return Settings(**{**entry, "start": GateSet.__json_decode__(entry["start"]), "model": model})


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


def _decode_data(entry: Any, finished: bool) -> ExperimentData:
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
    if finished:
        analysis = _ANALYSES[checks.choice("experiment", entry["experiment"], _ANALYSES)]
        data = analysis().run(data).block_for_results()
        if data.errors():
            raise ValueError(f"its {entry['experiment']} data cannot be analysed")
    return data
