"""A `CalibrationRun` as JSON: its lab, each qubit's calibration so far, and its pending job."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, fields
from typing import Any, NamedTuple

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version
from qiskit_lowfreq.backend.batch import UploadLimits
from qiskit_lowfreq.backend.lab import LabBackend
from qiskit_lowfreq.calibration import file_format
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import grid_of

FORMAT = "qiskit-lowfreq calibration run"
VERSION = 1

_LAB_KEYS = ("has_channels", "grid", "limits", "qubits", "options", "lab_options")
_QUBIT_KEYS = ("gates", "full_scale_hz", "t1_s", "t2_s")
_OPTIONS = ("carrier_phase", "num_phases", "rep_delay", "post_select")


class SavedRun(NamedTuple):
    """What a run's file holds.

    Attributes:
        lab: The lab, from `encode_lab`.
        results: Each qubit's calibration so far.
        is_list: Whether the run's result is a list.
        told: The counts of each batch of the pending job that has been answered.
        name: The part of each job's name that is the run's own.
        number: The number of the pending job.
        checksum: That of the pending batch, or None if there is none.
    """

    lab: dict[str, Any]
    results: list[Calibration]
    is_list: bool
    told: list[list[dict[str, int]]]
    name: str
    number: int
    checksum: float | None


def encode(run: SavedRun) -> dict[str, Any]:
    """The document for a run."""
    results = [each._document() for each in run.results]
    return {"format": FORMAT, "version": VERSION, **run._asdict(), "results": results}


def decode(document: Any) -> SavedRun:
    """The inverse of `encode`. The data of the finished steps are analysed again."""
    check_version(document, FORMAT, VERSION)
    check_keys("the file", document, ["format", "version", *SavedRun._fields])
    decode_lab(document["lab"])
    for name in ("results", "told"):
        checks.instance(name, document[name], list)
    results = [Calibration(**file_format.decode(each)) for each in document["results"]]
    if not results or any(each._settings is None for each in results):
        raise ValueError("results must hold a calibration with its settings for each qubit")
    for batch in document["told"]:
        checks.one_or_many("an entry of told", batch, dict)
    if not re.fullmatch("[0-9a-f]+", str(document["name"])):
        raise ValueError(f"name must be hexadecimal digits, got {document['name']!r}")
    checksum = document["checksum"]
    return SavedRun(
        document["lab"],
        results,
        checks.flag("is_list", document["is_list"]),
        document["told"],
        document["name"],
        checks.integer("number", document["number"], 1),
        None if checksum is None else checks.real("checksum", checksum),
    )


def encode_lab(lab: LabBackend) -> dict[str, Any]:
    """All that a calibration uses of a lab, apart from its functions."""
    own_options = {name: lab.options[name] for name in lab._lab_options}
    try:
        json.dumps(own_options)
    except TypeError:
        raise TypeError(f"lab_options must hold only what JSON can, got {own_options}") from None
    qubits = zip(lab.gate_sets, lab._full_scales, lab.target.qubit_properties, strict=True)
    return {
        "has_channels": lab._channels is not None,
        "grid": asdict(grid_of(lab.target)),
        "limits": asdict(lab._limits if lab._batched else UploadLimits()),
        "qubits": [
            dict(zip(_QUBIT_KEYS, [gates.__json_encode__(), scale, own.t1, own.t2], strict=True))
            for gates, scale, own in qubits
        ],
        "options": {name: lab.options[name] for name in _OPTIONS},
        "lab_options": own_options,
    }


def decode_lab(entry: Any, **functions: Any) -> LabBackend:
    """The lab that `encode_lab` describes, with any `play_batch` and `discriminate`."""
    check_keys("lab", entry, _LAB_KEYS)
    check_keys("grid", entry["grid"], [each.name for each in fields(SampleGrid)])
    check_keys("limits", entry["limits"], [each.name for each in fields(UploadLimits)])
    check_keys("options", entry["options"], _OPTIONS)
    checks.instance("lab_options", entry["lab_options"], dict)
    qubits = checks.one_or_many("qubits", entry["qubits"], dict)
    for qubit in qubits:
        check_keys("a qubit", qubit, _QUBIT_KEYS)
    gates = [GateSet.__json_decode__(each["gates"]) for each in qubits]
    frequencies = [each.frame_frequency for each in gates]
    lab = LabBackend(
        frequencies if checks.flag("has_channels", entry["has_channels"]) else frequencies[0],
        SampleGrid(**entry["grid"]),
        gates=gates,
        full_scale=[each["full_scale_hz"] for each in qubits],
        t1=[each["t1_s"] for each in qubits],
        t2=[each["t2_s"] for each in qubits],
        limits=UploadLimits(**entry["limits"]),
        lab_options=entry["lab_options"],
        **functions,
    )
    lab.set_options(**entry["options"])
    return lab
