"""The JSON format behind `Chip.save` and `Chip.load`. It holds each qubit as its own file would."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version
from qiskit_lowfreq.model.chip.coupling import Coupling
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.qubit import Qubit

FORMAT = "qiskit-lowfreq chip"
VERSION = 1
_COUPLING_KEYS = ["first", "second", "inductive_ghz", "capacitive_ghz"]


def encode(
    qubits: Sequence[Qubit],
    crosstalk: Mapping[tuple[int, int], float | DriveLine],
    couplings: Mapping[tuple[int, int], Coupling],
) -> dict[str, Any]:
    """The document for the arguments of `Chip`."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "qubits": [qubit.__json_encode__() for qubit in qubits],
        "crosstalk": [
            {"source": source, "victim": victim, "leak": _encode_leak(leak)}
            for (source, victim), leak in crosstalk.items()
        ],
        "couplings": [
            dict(zip(_COUPLING_KEYS, (*indices, each.inductive, each.capacitive), strict=True))
            for indices, each in couplings.items()
        ],
    }


def decode(document: Any) -> dict[str, Any]:
    """The arguments of `Chip` from a document."""
    check_version(document, FORMAT, VERSION)
    check_keys("the file", document, ["format", "version", "qubits", "crosstalk", "couplings"])
    checks.instance("qubits", document["qubits"], list)
    leaks = _by_indices("crosstalk", document["crosstalk"], ["source", "victim", "leak"])
    couplings = _by_indices("couplings", document["couplings"], _COUPLING_KEYS)
    return {
        "qubits": [Qubit.__json_decode__(entry) for entry in document["qubits"]],
        "crosstalk": {indices: _decode_leak(entry["leak"]) for indices, entry in leaks.items()},
        "couplings": {
            indices: Coupling(entry["inductive_ghz"], entry["capacitive_ghz"])
            for indices, entry in couplings.items()
        },
    }


def _encode_leak(leak: float | DriveLine) -> Any:
    return leak.__json_encode__() if isinstance(leak, DriveLine) else leak


def _decode_leak(entry: Any) -> Any:
    return DriveLine.__json_decode__(entry) if isinstance(entry, dict) else entry


def _by_indices(name: str, entries: Any, keys: list[str]) -> dict[tuple[int, ...], dict[str, Any]]:
    """A list of objects as a dictionary, by the two qubits that their first two keys name."""
    checks.instance(name, entries, list)
    found = {}
    for entry in entries:
        check_keys(f"an entry of {name}", entry, keys)
        indices = tuple(checks.integer(key, entry[key]) for key in keys[:2])
        if indices in found:
            raise ValueError(f"{name} must list the qubits {indices} once, got them twice")
        found[indices] = entry
    return found
