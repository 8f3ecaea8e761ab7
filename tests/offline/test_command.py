"""The command takes a lab from its file to its gates. Each call starts from the files alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.offline.command import main
from tests.lab_bench import connect, true_error
from tests.mock_lab import MockLab
from tests.offline import player

LAB = """version = 1
[qubit]
frequency_hz = {frequency}
[instrument]
sample_rate_hz = 2.4e9
range_v = 0.5
full_scale_hz = {full_scale}
[gates]
samples = 32
[calibration]
seed = 1
longest_sequence = 48
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "lab.toml").write_text(LAB.format(frequency=1e8, full_scale=2e8))
    return path


def newest_job(path):
    return max(path.parent.glob("lab-calibration/job-*"))


@pytest.mark.long
def test_a_lab_with_no_python_learns_its_line(path):
    lab = MockLab()
    path.write_text(LAB.format(frequency=lab.frequency + 200e3, full_scale=lab.full_scale))
    folder = path.with_name("lab-calibration")
    assert main(["calibrate", str(path)]) == 0
    while not (folder / "gates.json").exists():
        player.answer(newest_job(path), lab.play, range_v=0.5)
        assert main(["calibrate", str(path)]) == 0
    backend = connect(lab)
    backend.set_gates(lf.GateSet.load(folder / "gates.json"))
    assert true_error(lab, backend) < 5e-6
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")


def test_it_waits_for_good_results(path, capsys):
    def calibrate():
        code = main(["calibrate", str(path)])
        return code, "".join(capsys.readouterr())

    first = calibrate()
    job = newest_job(path)
    assert first[0] == 0 and str(job) in first[1] and calibrate() == first

    hardware = lf.VirtualLab(lf.Qubit.two_level(1e8), full_scale=2e8, seed=1)
    player.answer(job, hardware.play, range_v=0.5)
    whole = (results := player.results_file(job, ".csv")).read_text()
    results.write_text(whole[:300])
    code, said = calibrate()
    assert code == 1 and "is it complete?" in said
    results.write_text(whole)

    path.write_text(path.read_text().replace("0.5", "0.6"))
    code, said = calibrate()
    assert code == 1 and "[instrument] must stay" in said
    path.write_text(path.read_text().replace("0.6", "0.5"))
    assert calibrate()[0] == 0 and newest_job(path).name.startswith("job-002")

    player.results_file(newest_job(path), ".csv").write_text(whole)
    code, said = calibrate()
    assert code == 1 and "got a copy of" in said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("range_v", "range", "[instrument] has the unknown key 'range'"),
        ("range_v = 0.5", "", "must give range_v under [instrument]"),
        ("[qubit]", "[qubit]\ndrive = 'current'", "drive must be one of"),
        (
            "200000000.0\n[gates]\nsamples = 32",
            "2e9\n[gates]\nsamples = 10",
            "start must last at least 0.5 Larmor periods",
        ),
        ("version = 1", "version = 2", "version must be"),
        ("= 32", "= 32 samples", "cannot read"),
        ("100000000.0", "100", "frequency_hz must be in Hz"),
    ],
)
def test_a_bad_file_starts_nothing(old, new, cause, path, capsys):
    path.write_text(path.read_text().replace(old, new))
    assert main(["calibrate", str(path)]) == 1
    assert cause in capsys.readouterr().err
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.long
def test_from_a_spectrum_to_designed_gates(path, delft):
    rows = ["flux,f01 (GHz),f02 (GHz)"]
    for flux in np.linspace(0, 0.6, 19):
        energies = delft.replace(flux=flux).energies / 1e9
        rows.append(f"{flux:.6f},{energies[1]:.6f},{energies[2]:.6f}")
    path.with_name("spectrum.csv").write_text("\n".join(rows))
    text = path.read_text().replace("[qubit]", '[qubit]\nmodel = "qubit.json"')
    path.write_text(text.replace("= 32", "= 64") + '[spectrum]\nfile = "spectrum.csv"\n')
    assert main(["fit-spectrum", str(path)]) == main(["design", str(path)]) == 0
    gates = lf.GateSet.load(path.with_name("lab-designed-gates.json"))
    assert lf.gate_error(delft, gates.x, np.pi, frame_frequency=gates.frame_frequency) < 1e-6


def test_the_manuals_file_starts_a_run(path):
    page = Path(__file__).parents[2] / "docs" / "how-to" / "calibrate-through-files.md"
    path.write_text(page.read_text().split("```toml\n")[1].split("```")[0])
    assert main(["calibrate", str(path)]) == 0
    assert player.results_file(newest_job(path), ".csv").name.startswith("results-v1-001-")


def test_its_help_loads_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "qiskit_lowfreq.offline.command", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fit-spectrum" in done.stdout and "numpy" not in done.stderr
