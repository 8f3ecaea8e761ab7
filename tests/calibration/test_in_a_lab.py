"""What a calibration meets in a lab: a wrong frequency, a warm qubit, faults and a time budget."""

import json
import subprocess
import sys

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find
from tests.calibration.test_calibration import QUBIT, QUICK, START, Opaque, errors
from tests.lab_bench import connect
from tests.mock_lab import MockLab
from tests.reference import DT


class Faulty(Opaque):
    """Raises in place of one job."""

    def __init__(self, fault=None, at=None):
        super().__init__(lf.FluxoniumBackend(QUBIT, START))
        self.fault, self.at, self.jobs = fault, at, 0

    def run(self, circuits, **options):
        self.jobs += 1
        if self.jobs == self.at:
            raise self.fault
        return super().run(circuits, **options)


@pytest.mark.parametrize("offset", [-3.5e6, -2e6, 2e3, 2e6])
def test_a_signed_ramsey_finds_the_qubit(offset):
    lab = MockLab(gain=0.8, fine=2, levels=2)
    backend = connect(lab, offset=offset)
    found = find(lf.experiments.SignedRamsey([0]).run(backend).block_for_results(), "frequency")
    assert found.quality == "good"
    assert abs(found.value.n - lab.frequency) < 3 * found.value.s < 3e3


@pytest.mark.long
def test_a_poor_result_is_measured_and_warns():
    qubit = lf.Qubit.fluxonium(5.6, 0.9, 0.4, drive="flux", t1=75e-6, t2=37e-6)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 48 * DT))
    with pytest.warns(lf.AccuracyWarning, match="far above the coherence limit of 2.2e-04"):
        result = lf.calibrate(backend, "chirp", seed=1)
    true = errors(qubit, result.gates).mean() + result.coherence_limit
    assert not result.good and abs(result.error.n - true) < 2 * result.error.s < true
    assert result.error.n - 2 * result.error.s > 5 * result.coherence_limit


@pytest.mark.long
def test_a_warm_qubit_gets_the_shots_that_it_needs(delft):
    warm = delft.replace(thermal_population=0.4)
    start = lf.GateSet.rwa(delft.frequency, 64 * DT)
    backend = lf.FluxoniumBackend(warm, start, readout=lf.Readout(0.03, 0.05))
    result = lf.calibrate(backend, "chirp", shots=1024, seed=0, longest_sequence=256)
    assert result.good and errors(delft, result.gates).max() < 2e-6
    assert result.shots > 4 * 1024 * sum(len(data.data()) for data in result.data)


def test_swapped_labels_are_named():
    lab = MockLab(misread=(0.95, 0.9), gain=1, fine=2, levels=2)
    with pytest.raises(lf.CalibrationError, match="labels look swapped"):
        lf.calibrate(connect(lab, 2.6))


@pytest.mark.long
def test_a_run_resumes_after_a_fault_and_after_ctrl_c(scanned):
    stopped = None
    for fault, kind, job in [
        (OSError("the cable is out"), lf.CalibrationError, 8),
        (KeyboardInterrupt(), KeyboardInterrupt, 1),
    ]:
        with pytest.raises(kind) as caught:
            lf.calibrate(Faulty(fault, at=job), resume=stopped, **QUICK)
        (stopped,) = caught.value.results
        assert stopped.latest_gates.sx == scanned.gates.sx != START.sx and not stopped.good

    backend = Faulty()
    resumed = lf.calibrate(backend, resume=stopped, **QUICK)
    assert (resumed.gates, resumed.steps) == (scanned.gates, scanned.steps)
    assert backend.jobs == len(scanned.steps) + 1 - 7
    with pytest.raises(ValueError, match="shots must be 8192 as in the run to resume, got 100"):
        lf.calibrate(backend, resume=stopped, shots=100, **QUICK)


@pytest.mark.long
def test_a_checkpoint_resumes_in_a_new_process(scanned, tmp_path):
    path = tmp_path / "run.json"
    code = (
        "from tests.calibration.test_in_a_lab import *\n"
        f"lf.calibrate(Faulty(KeyboardInterrupt(), at=8), checkpoint={str(path)!r}, **QUICK)"
    )
    assert (
        b"KeyboardInterrupt"
        in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
    )
    backend = Faulty()
    assert lf.calibrate(backend, checkpoint=path, **QUICK).gates == scanned.gates
    assert backend.jobs == len(scanned.steps) + 1 - 7
    with pytest.raises(ValueError, match="must not hold a finished calibration"):
        lf.calibrate(backend, checkpoint=path, **QUICK)
    assert lf.Calibration.load(path).good


def test_a_calibration_saves_loads_and_plots(scanned, tmp_path):
    path = tmp_path / "result.json"
    scanned.save(path)
    loaded = lf.Calibration.load(path)
    assert (loaded.gates, repr(loaded)) == (scanned.gates, repr(scanned))
    assert len(loaded.plot().axes[1].lines) == 4
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": 4}))
    with pytest.raises(ValueError, match="version 4 is newer"):
        lf.Calibration.load(path)


def test_a_preview_tells_the_cost(scanned):
    backend = Faulty()
    preview = lf.preview_calibration(backend, rep_delay=1e-3, **QUICK)
    assert backend.jobs == 0
    assert preview.shots == pytest.approx(scanned.shots, rel=0.2)
    assert preview.seconds == pytest.approx(preview.shots * 1e-3, rel=0.01)


@pytest.mark.long
def test_full_skips_orbit_at_the_coherence_limit(delft):
    backend = lf.FluxoniumBackend(delft, lf.GateSet.rwa(delft.frequency, 64 * DT))
    result = lf.calibrate(backend, "full", seed=1)
    assert result.good and "ORBIT" not in result.steps
    assert sum(len(data.data()) for data in result.data) < 1500


@pytest.mark.parametrize(
    "make",
    [
        lf.presets.delft,
        lf.presets.delft_as_published,
        lambda: lf.Qubit.fluxonium(4.9, 0.9, 0.5, 0.49, thermal_population=0.2),
        lambda: lf.Qubit.fluxonium(4.9, 0.9, 0.5, drive="flux", levels=6),
    ],
)
def test_a_qubit_saves_and_loads(make, tmp_path):
    qubit = make()
    qubit.save(tmp_path / "qubit.json")
    loaded = lf.Qubit.load(tmp_path / "qubit.json")
    pulse = lf.Pulse(64 * DT, 37e6)
    assert loaded == qubit and repr(loaded) == repr(qubit)
    assert lf.gate_error(loaded, pulse, np.pi) == lf.gate_error(qubit, pulse, np.pi)
