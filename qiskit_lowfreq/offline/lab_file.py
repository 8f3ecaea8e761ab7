"""Reads the TOML file in which a user of the command describes a lab."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.documents import check_keys
from qiskit_lowfreq._utils.files import text_encoding
from qiskit_lowfreq.backend.lab import LabBackend
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 1

_TABLES = {
    "qubit": "frequency_hz t1_s t2_s drive model",
    "spectrum": "file columns unit decimal",
    "instrument": "sample_rate_hz multiple minimum range_v full_scale_hz rep_delay_s post_select",
    "gates": "samples method",
    "calibration": "method shots seed longest_sequence measure_frequency any_angle earlier",
}


@dataclass(frozen=True)
class LabFile:
    """A lab's file. Paths in it, and all that the command writes, are relative to its folder.

    Attributes:
        path: The file.
        tables: Each of its tables by name, and an empty one where it has none.
    """

    path: Path
    tables: dict[str, dict[str, Any]]

    @classmethod
    def load(cls, path: Path) -> LabFile:
        """Read a file, and refuse unknown tables and keys. Values are checked as they are used."""
        contents = path.read_bytes()
        try:
            document = tomllib.loads(contents.decode(text_encoding(contents)))
            check_keys("it", document, ["version"], optional=_TABLES)
            checks.integer("version", document["version"], 1, VERSION)
            for name, keys in _TABLES.items():
                checks.instance(f"[{name}]", document.setdefault(name, {}), dict)
                check_keys(f"[{name}]", document[name], [], optional=keys.split())
            checks.choice("drive", document["qubit"].get("drive", "flux"), ("charge", "flux"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot read {path}: {error}") from None
        return cls(path, {name: document[name] for name in _TABLES})

    def needed(self, table: str, key: str) -> Any:
        """The value of a key that the file must have for the task at hand."""
        if key not in self.tables[table]:
            raise ValueError(f"{self.path} must give {key} under [{table}], got none")
        return self.tables[table][key]

    def file(self, table: str, key: str) -> Path:
        """The path that a needed key holds."""
        name = self.needed(table, key)
        checks.instance(key, name, str)
        return self.path.parent / name

    def model(self) -> Qubit:
        """The saved qubit that the file names, with any drive, T1 and T2 that it gives."""
        qubit = Qubit.load(self.file("qubit", "model"))
        return qubit.replace(**self.qubit_options())

    def qubit_options(self) -> dict[str, Any]:
        """Those of `drive`, `t1` and `t2` that the file gives."""
        given = self.tables["qubit"]
        keys = [key for key in ("drive", "t1_s", "t2_s") if key in given]
        return {key.removesuffix("_s"): given[key] for key in keys}

    def grid(self) -> SampleGrid:
        """The instrument's sample rate and its rules for lengths."""
        given = self.tables["instrument"]
        rules = {key: given[key] for key in ("multiple", "minimum") if key in given}
        rate = checks.sample_rate("sample_rate_hz", self.needed("instrument", "sample_rate_hz"))
        return SampleGrid(rate, **rules)

    def duration(self, frequency: float) -> float:
        """The gates' length in seconds, which is a whole number of samples."""
        grid = self.grid()
        samples = self.tables["gates"].get(
            "samples", grid.pulse_samples(default_duration(frequency))
        )
        return checks.integer("samples", samples, 1) / grid.rate

    def backend(self) -> LabBackend:
        """The lab, with uncorrected gates and no function."""
        qubit, instrument = self.tables["qubit"], self.tables["instrument"]
        if "frequency_hz" in qubit or "model" not in qubit:
            frequency = checks.frequency("frequency_hz", self.needed("qubit", "frequency_hz"))
        else:
            frequency = self.model().frequency
        lab = LabBackend(
            frequency,
            self.grid(),
            gates=GateSet.rwa(frequency, self.duration(frequency)),
            full_scale=self.needed("instrument", "full_scale_hz"),
            t1=qubit.get("t1_s"),
            t2=qubit.get("t2_s"),
        )
        post_select = checks.flag("post_select", instrument.get("post_select", False))
        lab.set_options(rep_delay=instrument.get("rep_delay_s"), post_select=post_select)
        return lab
