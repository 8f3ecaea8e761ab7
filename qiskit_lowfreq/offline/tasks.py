"""What the command does for each of its tasks. Each prints what it wrote, and what to do next."""

from __future__ import annotations

import filecmp
from pathlib import Path

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq.calibration.report import Calibration
from qiskit_lowfreq.calibration.running import CalibrationError
from qiskit_lowfreq.design.gates import design_gates
from qiskit_lowfreq.experiments.parameters import least_headroom
from qiskit_lowfreq.metrics.gate_error import gate_error
from qiskit_lowfreq.model.spectrum import fit
from qiskit_lowfreq.offline.job_folder import checked_range
from qiskit_lowfreq.offline.lab_file import LabFile
from qiskit_lowfreq.offline.result_files import file_stem
from qiskit_lowfreq.offline.run import CalibrationRun, start_calibration
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES

_SETTINGS = "qiskit-lowfreq lab settings"


def fit_spectrum(lab: LabFile) -> None:
    """Fit the spectrum, and write the qubit to the file that is named as the model."""
    options = {key: value for key, value in lab.tables["spectrum"].items() if key != "file"}
    model = lab.file("qubit", "model")
    found = fit.fit_spectrum(lab.file("spectrum", "file"), **options, **lab.qubit_options())
    found.qubit.save(model)
    found.plot().savefig(picture := model.with_suffix(".png"))
    print(f"{found}\nWrote {model} and {picture}.")


def design(lab: LabFile) -> None:
    """Design gates on the model, and write them."""
    qubit = lab.model()
    method = lab.tables["gates"].get("method", "full")
    gates = design_gates(qubit, lab.duration(qubit.frequency), method)
    full_scale = checks.full_scale(lab.tables["instrument"].get("full_scale_hz", 1e12))
    if (room := least_headroom(gates, full_scale)) < 1:
        checks.warn(f"the gates need {1 / room:.0%} of full_scale_hz; give them more samples")
    gates.save(path := lab.path.with_name(f"{lab.path.stem}-designed-gates.json"))
    print(gates)
    for name, angle in GATE_ANGLES.items():
        error = gate_error(qubit, gates.pulse(name), angle)
        print(
            f"The coherent error of {name.upper()} on the model and a perfect wire is {error:.1e}."
        )
    print(f"Wrote {path}.")


def calibrate(lab: LabFile) -> None:
    """Take one step of the run in the lab's own folder, or start one there."""
    folder = lab.path.with_name(f"{lab.path.stem}-calibration")
    saved = folder / "run.json"
    if saved.exists():
        _check_unchanged(lab, folder)
        run = CalibrationRun.load(saved)
    else:
        run = _started(lab)
        folder.mkdir(exist_ok=True)
        documents.save(
            folder / "settings.json", {"format": _SETTINGS, "version": 1, **_settings(lab)}
        )

    if run.ask() is not None and (answer := _answer(folder / f"job-{run.job_name}")):
        try:
            run.read_results(answer)
        except CalibrationError as error:
            _write_job(run, lab, folder)
            advice = f"Mend that, and give new results for job {run.job_name}"
            raise CalibrationError(f"{error}. {advice}") from None
        print(f"Read {answer}.")
    if run.ask() is None:
        _finish(run, folder)
    else:
        _write_job(run, lab, folder)


def _write_job(run: CalibrationRun, lab: LabFile, folder: Path) -> None:
    """Save the run, write its job unless that is there already, and say what to do with it."""
    batch = run.ask()
    assert batch is not None
    run.save(folder / "run.json")
    job = folder / f"job-{run.job_name}"
    if not job.exists():
        run.write_job(job, lab.needed("instrument", "range_v"))
    shots = sum(each.shots for each in batch.sequences)
    print(f"The job in {job} has {len(batch.sequences)} sequences and {shots} shots.")
    print(f"Play it as its README.txt says, and put {file_stem(run.job_name)}.csv into it.")
    print("Then run this command again.")


def _started(lab: LabFile) -> CalibrationRun:
    checked_range(lab.needed("instrument", "range_v"))
    options = dict(lab.tables["calibration"])
    if "earlier" in options:
        options["earlier"] = lab.file("calibration", "earlier")
        return start_calibration(lab.backend(), **options)
    learns_line = options.setdefault("method", "auto") in ("auto", "shaped")
    if learns_line and "model" in lab.tables["qubit"]:
        options["model"] = lab.model()
    return start_calibration(lab.backend(), **options)


def _settings(lab: LabFile) -> dict[str, dict]:
    return {name: lab.tables[name] for name in ("qubit", "instrument", "gates", "calibration")}


def _check_unchanged(lab: LabFile, folder: Path) -> None:
    """Refuse a lab's file that was edited during a run, whose jobs would not follow the edit."""
    first = documents.load(folder / "settings.json", "run's settings", dict)
    for name, table in _settings(lab).items():
        if table != first.get(name):
            raise ValueError(
                f"[{name}] must stay {first.get(name)} during the run in {folder}, got {table}; "
                "undo the change, or move that folder away to start again"
            )


def _answer(job: Path) -> Path | None:
    """The file of results in a job's folder, if one has come."""
    found = sorted(job.glob("[rR]esults*"))
    if len(found) > 1:
        raise ValueError(
            f"{job} must hold one file of results, got {[each.name for each in found]}"
        )
    if not found:
        return None
    for other in job.parent.glob("job-*/[rR]esults*"):
        if other != found[0] and filecmp.cmp(other, found[0], shallow=False):
            raise ValueError(f"{found[0]} must hold its own job's results, got a copy of {other}")
    return found[0]


def _finish(run: CalibrationRun, folder: Path) -> None:
    run.save(folder / "run.json")
    result = run.result
    assert isinstance(result, Calibration)
    result.gates.save(folder / "gates.json")
    result.save(folder / "calibration.json")
    result.plot().savefig(folder / "report.pdf")
    print(
        f"{result}\nThe run has ended. See gates.json, calibration.json and report.pdf in {folder}."
    )
