"""The JSON format behind `Qubit.save` and `Qubit.load`.

The file also holds the untruncated model's spectrum and matrices, so loading needs no scqubits.
Version 2 added a fluxonium's parameters, and the causes of its noise.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys, check_version
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.coherence import CAUSES, NOISE, NoiseCauses, checked_causes
from qiskit_lowfreq.model.untruncated import CircuitParameters, UntruncatedModel

FORMAT = "qiskit-lowfreq qubit"
VERSION = 2

_NOISE = {
    "t1_s": "t1",
    "t2_s": "t2",
    "t2_star_s": "t2_star",
    "thermal_population": "thermal_population",
}
_ENERGY_KEYS = ("EJ_ghz", "EC_ghz", "EL_ghz")
_PARAMETER_KEYS = (*_ENERGY_KEYS, "flux", "drive")
_CAUSE_KEYS = ("loss_tangent", "temperature_k", "flux_noise")


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    """The JSON document for a qubit's attributes, ``vars(qubit)``."""
    circuit = fields.get("_circuit")
    return {
        "format": FORMAT,
        "version": VERSION,
        **{key: fields[name] for key, name in _NOISE.items()},
        "energies_hz": fields["energies"].tolist(),
        "drive_matrix": _encode_matrix(fields["drive_matrix"]),
        "untruncated": fields.get("_untruncated", False),
        "circuit": None if circuit is None else _encode_circuit(circuit),
        "noise_causes": _encode_causes(fields.get("_causes")),
    }


def decode(document: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read a document that `encode` wrote.

    Returns:
        The keyword arguments of `Qubit`, and its private attributes, which say where its levels and
        its noise came from.
    """
    check_version(document, FORMAT, VERSION)
    keys = ["format", "version", *_NOISE, "energies_hz", "drive_matrix", "untruncated", "circuit"]
    check_keys("the file", document, keys, ["noise_causes"])
    energies = checks.vector("energies_hz", document["energies_hz"])
    arguments = {name: document[key] for key, name in _NOISE.items()}
    arguments["energies"] = energies
    arguments["drive_matrix"] = _decode_matrix("drive_matrix", document["drive_matrix"], energies)
    untruncated = checks.flag("untruncated", document["untruncated"])
    causes = _decode_causes(document.get("noise_causes"))
    if document["circuit"] is None and not untruncated and causes is None:
        return arguments, {}

    circuit = _decode_circuit(document["circuit"])
    shown = slice(len(energies))
    same_energies = np.array_equal(circuit.energies[shown], energies)
    shown_matrix = circuit.drive_matrix[shown, shown]
    if not (same_energies and np.allclose(shown_matrix, arguments["drive_matrix"])):
        raise ValueError("its levels must be the lowest of its circuit's, but they differ")
    if causes is not None and circuit.parameters is None:
        raise ValueError("noise_causes must come with circuit.parameters, got none")
    return arguments, {"_circuit": circuit, "_untruncated": untruncated, "_causes": causes}


def _encode_causes(causes: NoiseCauses | None) -> dict[str, Any] | None:
    if causes is None:
        return None
    return {**dict(zip(_CAUSE_KEYS, causes[:3], strict=True)), "given": list(causes.given)}


def _decode_causes(entry: Any) -> NoiseCauses | None:
    if entry is None:
        return None
    check_keys("noise_causes", entry, [*_CAUSE_KEYS, "given"])
    checks.instance("noise_causes.given", entry["given"], list)
    given = tuple(checks.choice("noise_causes.given", name, NOISE) for name in entry["given"])
    values = [entry[key] for key in _CAUSE_KEYS]
    causes = checked_causes(dict(zip(CAUSES, values, strict=True)))
    return causes and causes._replace(given=given)


def _encode_circuit(circuit: UntruncatedModel) -> dict[str, Any]:
    flux = circuit.flux_matrix
    parameters = circuit.parameters
    return {
        "parameters": parameters and dict(zip(_PARAMETER_KEYS, parameters, strict=True)),
        "energies_hz": circuit.energies.tolist(),
        "drive_matrix": _encode_matrix(circuit.drive_matrix),
        "flux_matrix": None if flux is None else _encode_matrix(flux),
    }


def _decode_circuit(entry: Any) -> UntruncatedModel:
    check_keys("circuit", entry, ["energies_hz", "drive_matrix", "flux_matrix"], ["parameters"])
    energies = checks.vector("circuit.energies_hz", entry["energies_hz"])
    drive = _decode_matrix("circuit.drive_matrix", entry["drive_matrix"], energies)
    flux = entry["flux_matrix"]
    if flux is not None:
        flux = _decode_matrix("circuit.flux_matrix", flux, energies)
    return UntruncatedModel(energies, drive, flux, _decode_parameters(entry.get("parameters")))


def _decode_parameters(entry: Any) -> CircuitParameters | None:
    if entry is None:
        return None
    check_keys("circuit.parameters", entry, _PARAMETER_KEYS)
    EJ, EC, EL = (checks.real(key, entry[key]) for key in _ENERGY_KEYS)
    drive = checks.choice("drive", entry["drive"], ["charge", "flux"])
    return CircuitParameters(EJ, EC, EL, checks.real("flux", entry["flux"]), drive)


def _encode_matrix(matrix: NDArray[Any]) -> dict[str, Any]:
    imag = matrix.imag.tolist() if np.iscomplexobj(matrix) else None
    return {"real": matrix.real.tolist(), "imag": imag}


def _decode_matrix(name: str, entry: Any, energies: Array) -> NDArray[Any]:
    check_keys(name, entry, ["real", "imag"])
    parts = [entry["real"]] if entry["imag"] is None else [entry["real"], entry["imag"]]
    values = checks.reals(name, parts)
    if values.shape[1:] != (len(energies),) * 2:
        raise ValueError(f"{name} must have shape {(len(energies),) * 2}, got {values.shape[1:]}")
    return values[0] if len(values) == 1 else values[0] + 1j * values[1]
