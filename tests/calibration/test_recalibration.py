"""`recalibrate` mends a night's drift from few shots, on labs that share no code with it."""

import gzip
import warnings
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests.calibration.test_calibration import Opaque, errors
from tests.lab_bench import connect, true_error
from tests.lines import Line
from tests.mock_lab import MockLab
from tests.reference import DATA
from tests.untruncated import DELFT

BUDGET = 150_000
QUBIT = lf.Qubit.two_level(1e8, 1e-4, 1e-4)
MOVED = lf.Qubit.two_level(1e8 + 200e3, 1e-4, 1e-4)
START = lf.GateSet.rwa(1e8, 4e-8)


class Morning(Opaque):
    """The qubit has moved by 200 kHz. It can raise in place of one job."""

    def __init__(self, fault=None, at=None):
        super().__init__(lf.FluxoniumBackend(MOVED, START))
        self.fault, self.at, self.jobs = fault, at, 0

    def run(self, circuits, **options):
        self.jobs += 1
        if self.jobs == self.at:
            raise self.fault
        return super().run(circuits, **options)


def too_strong(result, gain=1.02):
    """The result whose gates arrive as these would after the gain has drifted."""
    pulses = {
        name: pulse.replace(amplitude=gain * pulse.amplitude, chirp=pulse.chirp / gain**2)
        for name, pulse in result.gates.pulses.items()
    }
    return replace(result, gates=result.gates.replace(**pulses))


def released(name, directory):
    packed = DATA / "released" / "0.2" / f"calibration_{name}.json.gz"
    path = directory / f"{name}.json"
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path


@pytest.fixture(scope="module")
def yesterday():
    backend = lf.FluxoniumBackend(QUBIT, START)
    return too_strong(lf.calibrate(backend, "chirp", seed=1, longest_sequence=128))


@pytest.fixture(scope="module")
def today(yesterday):
    return lf.recalibrate(Morning(), yesterday, seed=1)


def test_scanned_gates_return_to_their_error_and_keep_their_corrections(yesterday, today):
    assert errors(MOVED, yesterday.gates).mean() > 3e-4
    assert errors(MOVED, today.gates).mean() < 1e-6
    assert today.good and not today.notes and today.shots < BUDGET
    assert today.gates.frame_frequency == pytest.approx(MOVED.frequency, abs=5e3)
    assert today.gates.x.quadrature == yesterday.gates.x.quadrature != 0
    assert today.time > yesterday.time
    over_rotation = today.plot().axes[1].lines[0].get_ydata()[0]
    assert over_rotation == pytest.approx(0.02 * np.pi / 2, rel=0.1)


def test_a_recalibration_resumes_after_ctrl_c_and_after_a_fault(yesterday, today, tmp_path):
    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        lf.recalibrate(Morning(KeyboardInterrupt(), at=4), yesterday, seed=1, checkpoint=path)
    with pytest.raises(lf.CalibrationError) as caught:
        lf.recalibrate(Morning(OSError("no cable"), at=1), yesterday, seed=1, checkpoint=path)
    (stopped,) = caught.value.results
    for unfinished in (stopped, path):
        with pytest.raises(ValueError, match=r"must be a finished calibration.*after 3 steps"):
            lf.recalibrate(Morning(), unfinished)
    with pytest.raises(ValueError, match="the function that started it, which is recalibrate"):
        lf.calibrate(Morning(), resume=stopped)

    backend = Morning()
    assert lf.recalibrate(backend, yesterday, seed=1, resume=stopped).gates == today.gates
    assert backend.jobs == len(today.steps) + 1 - 3


def test_bad_arguments_are_refused_before_any_job(yesterday, tmp_path):
    backend = Morning()
    with pytest.raises(TypeError, match="result must be"):
        lf.recalibrate(backend, yesterday.gates)
    with pytest.raises(ValueError, match=r"one Calibration for each qubit, got qubits \[0, 0\]"):
        lf.recalibrate(backend, [yesterday, yesterday])
    with pytest.raises(ValueError, match="qubit must be"):
        lf.recalibrate(backend, replace(yesterday, qubit=1))
    yesterday.save(path := tmp_path / "yesterday.json")
    with pytest.raises(ValueError, match="must not hold a finished calibration"):
        lf.recalibrate(backend, path, checkpoint=path)
    assert backend.jobs == 0


def test_a_history_is_plotted_against_time(yesterday, today, tmp_path):
    noon = datetime(2026, 3, 1, 12, tzinfo=timezone.utc)
    replace(today, time=noon + timedelta(days=1)).save(tmp_path / "today.json")
    figure = lf.plots.calibration_history([tmp_path / "today.json", replace(yesterday, time=noon)])
    frequency, amplitude, error = (axes.lines[0] for axes in figure.axes)
    assert list(frequency.get_xdata()) == [noon, noon + timedelta(days=1)]
    assert list(frequency.get_ydata()) == pytest.approx([100, 100.2], abs=5e-3)
    assert amplitude.get_ydata()[0] / amplitude.get_ydata()[1] == pytest.approx(1.02, abs=1e-3)
    assert list(error.get_ydata()) == [yesterday.error.n, today.error.n]

    untimed = lf.plots.calibration_history([released("scanned", tmp_path), today])
    assert list(untimed.axes[0].lines[0].get_xdata()) == [0, 1]
    with pytest.raises(ValueError, match="of one qubit"):
        lf.plots.calibration_history([today, replace(today, qubit=1)])


@pytest.mark.long
@pytest.mark.parametrize(("factor", "is_noted"), [(1.1, False), (1.3, True)])
def test_a_phase_error_is_tuned_away(yesterday, factor, is_noted):
    x = yesterday.gates.x
    tilted = yesterday.gates.replace(x=x.replace(quadrature=factor * x.quadrature))
    result = lf.recalibrate(Morning(), replace(yesterday, gates=tilted), seed=1)
    assert any("x chirp" in step for step in result.steps)
    assert any("the line has changed" in note for note in result.notes) == is_noted
    assert errors(MOVED, result.gates).mean() < 3e-6


@pytest.mark.long
@pytest.mark.parametrize("method", ["amplitude", "full", "phase_resolved"])
def test_the_other_scan_methods_return_to_their_error(yesterday, method):
    gates = lf.design_gates(QUBIT, 2e-8, method)
    pulses = {name: pulse._scaled(1.02) for name, pulse in gates.pulses.items()}
    earlier = replace(yesterday, method=method, gates=gates.replace(**pulses))
    with warnings.catch_warnings():  # The amplitude alone leaves gates that are not good.
        warnings.simplefilter("ignore", lf.AccuracyWarning)
        result = lf.recalibrate(Morning(), earlier, seed=1)
    then = errors(QUBIT, gates).mean()
    assert errors(MOVED, result.gates).mean() < 1.1 * then + 1e-6
    assert result.shots < BUDGET and not result.notes


@pytest.mark.long
def test_the_files_of_release_0_2_are_recalibrated(tmp_path):
    qubit = lf.Qubit.two_level(100.2e6, t1=5e-5, t2=5e-5)
    result = lf.recalibrate(lf.FluxoniumBackend(qubit), released("scanned", tmp_path), seed=1)
    old = lf.Calibration.load(tmp_path / "scanned.json").gates
    then = errors(lf.Qubit.two_level(100e6), old).mean()
    assert result.shots < BUDGET and errors(qubit, result.gates).mean() < 1.1 * then

    line = lf.DriveLine.lowpass(600e6) * lf.DriveLine.cable(2, at=100e6)
    lab = lf.VirtualLab(qubit, line=line, seed=1)
    backend = lf.LabBackend(100e6, 2.4e9, lambda samples, shots: lab.play(1.02 * samples, shots))
    path = released("learnt", tmp_path)
    result = lf.recalibrate(backend, path, seed=1)
    assert result.good and not result.notes and result.shots < BUDGET
    assert result.coherent_error.n < 3e-6
    with pytest.raises(ValueError, match=r"sample rate of 2.4e\+09 at which the line was learnt"):
        lf.recalibrate(lf.LabBackend(100e6, 2e9, lab.play), path)


@pytest.mark.long
def test_a_chirp_returns_to_its_error_behind_a_line():
    lab = MockLab(levels=2, gain=1)
    backend = connect(lab, 2.64, offset=0)
    first = lf.calibrate(backend, "chirp", shots=2048, seed=1, longest_sequence=64)
    backend.set_gates(first.gates)
    then = true_error(lab, backend)

    lab = replace(drifted(1, levels=2), gain=1.02)
    assert true_error(lab, backend) > 3e-4
    backend = connect(lab, 2.64)
    result = lf.recalibrate(backend, first, seed=1, longest_sequence=512)
    backend.set_gates(result.gates)
    assert lab.shots < BUDGET and true_error(lab, backend) < 1.2 * then + 2e-7


def drifted(day, **options):
    """A lab whose gain has grown by 2% a day, and its qubit's frequency by 200 kHz."""
    circuit = tuple(1.002**day * energy for energy in DELFT)
    return MockLab(circuit, gain=0.7 * 1.02**day, seed=day, **options)


def recalibrated(lab, earlier, **options):
    """The result, and its true error."""
    backend = connect(lab)
    result = lf.recalibrate(backend, earlier, seed=lab.seed, **options)
    backend.set_gates(result.gates)
    return result, true_error(lab, backend)


@pytest.mark.long
def test_a_learnt_line_is_followed_day_after_day(learnt, tmp_path):
    paths = [learnt.path, tmp_path / "second.json", tmp_path / "third.json"]
    for day in (1, 2):
        lab = drifted(day, flux_offset=2.4e-4 * (day == 2))
        result, error = recalibrated(lab, paths[day - 1])
        assert result.good and lab.shots == result.shots < BUDGET
        assert error < 3e-6 and error < result.coherent_error.n + 3 * result.coherent_error.s
        assert not any("has changed" in note for note in result.notes)
        result.save(paths[day])
    assert isinstance(result.gates.sx, lf.PhaseResolvedPulse)
    assert abs(result.flux_offset.n - lab.flux_offset) < 2e-5
    # Phase-resolved pulses take more room, but a file that held its past would double.
    assert paths[2].stat().st_size < 1.3 * paths[1].stat().st_size
    assert len(lf.plots.calibration_history(paths).axes) == 4


@pytest.mark.long
def test_a_learnt_lines_recalibration_resumes_from_its_checkpoint(learnt, tmp_path):
    lab = MockLab()

    def play_until_interrupted(samples, shots):
        if lab.shots > 40_000:
            raise KeyboardInterrupt
        return MockLab.play(lab, samples, shots)

    lab.play = play_until_interrupted
    with pytest.raises(KeyboardInterrupt):
        recalibrated(lab, learnt.path, checkpoint=tmp_path / "run.json")
    rest = MockLab()
    result, error = recalibrated(rest, learnt.path, checkpoint=tmp_path / "run.json")
    assert result.good and error < 3e-6 and rest.shots < result.shots - 25_000


@pytest.mark.long
def test_a_changed_line_is_named_and_learnt_again(learnt):
    lab = MockLab(gain=0.62, line=Line(loss_db=4, delay=10e-9))
    result, error = recalibrated(lab, learnt.path)
    assert any("the line has changed" in note for note in result.notes)
    assert result.good and error < 3e-6
    np.testing.assert_allclose(result.line_fit.gain, lab.gain, rtol=5e-3)


@pytest.mark.long
def test_a_learnt_line_is_learnt_again_after_the_gain_has_halved(learnt):
    lab = MockLab(gain=0.35, full_scale=400e6)
    result, error = recalibrated(lab, learnt.path, longest_sequence=14)
    assert any("was learnt again; its gain is about 0.5" in note for note in result.notes)
    assert result.good and error < 3e-5
    np.testing.assert_allclose(result.line_fit.gain, lab.gain, rtol=5e-3)
