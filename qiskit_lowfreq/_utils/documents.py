"""Reads and writes the versioned JSON files in which the package's objects are saved.

A *document* is the dictionary that such a file holds. Its keys "format" and "version" say how to
read the rest. Reading is strict: an unknown, missing or repeated key is an error.
"""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.files import replacing

T = TypeVar("T")
FilePath = str | os.PathLike[str]


def save(path: FilePath, document: dict[str, Any]) -> None:
    """Write a document atomically."""
    checks.instance("path", path, str, os.PathLike)
    with replacing(path) as file:
        file.write((json.dumps(document, indent=2) + "\n").encode())


def load(path: FilePath, kind: str, decode: Callable[[Any], T]) -> T:
    """Read and decode a file. Any fault in it is a ValueError that names the file."""
    checks.instance("path", path, str, os.PathLike)
    try:
        return decode(_parse(Path(path).read_bytes()))
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"cannot load a {kind} from {path}: {error}") from None


def check_version(document: Any, format_name: str, newest: int) -> None:
    """Refuse a document of another format, or from a later release."""
    check_keys("the file", document, ["format", "version"], optional=document)
    checks.choice("format", document["format"], [format_name])
    version = checks.integer("version", document["version"], 1)
    if version > newest:
        raise ValueError(
            f"its format version {version} is newer than this release's {newest}; "
            "upgrade qiskit-lowfreq"
        )


def check_keys(
    name: str, entry: Any, keys: Collection[str], optional: Collection[str] = ()
) -> None:
    """Refuse anything but an object with all of `keys` and no others than the `optional`."""
    if not isinstance(entry, dict):
        raise ValueError(f"{name} must hold a JSON object, got a {type(entry).__name__}")
    unknown = [key for key in entry if key not in keys and key not in optional]
    faults = [f"the unknown key {key!r}" for key in unknown]
    faults += [f"the missing key {key!r}" for key in keys if key not in entry]
    if faults:
        raise ValueError(f"{name} has {' and '.join(faults)}")


def encode_kind(value: Any, kinds: Mapping[str, type]) -> dict[str, Any]:
    """A dataclass of one of several kinds, as the kind's name and its fields."""
    (kind,) = (name for name, each in kinds.items() if type(value) is each)
    return {"kind": kind, **{f.name: getattr(value, f.name) for f in dataclasses.fields(value)}}


def decode_kind(name: str, entry: Any, kinds: Mapping[str, type]) -> Any:
    """Rebuild the dataclass that `encode_kind` wrote. Error messages call the entry `name`."""
    check_keys(name, entry, ["kind"], optional=entry)
    kind = kinds[checks.choice(f"the kind of {name}", entry["kind"], kinds)]
    fields = [field.name for field in dataclasses.fields(kind)]
    check_keys(name, entry, ["kind", *fields])
    return kind(**{field: entry[field] for field in fields})


def _parse(contents: bytes) -> Any:
    """Given bytes, `json` detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark."""
    try:
        return json.loads(contents, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is truncated or not valid JSON ({error})") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for key, value in pairs:
        if key in entry:
            raise ValueError(f"the key {key!r} appears twice")
        entry[key] = value
    return entry
