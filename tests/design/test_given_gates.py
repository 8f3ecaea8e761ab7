"""`error_budget` takes existing gates, and `budget_sweep` compares devices."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from uncertainties import ufloat

import qiskit_lowfreq as lf
from qiskit_lowfreq.calibration.learning.gate_maker import over_gain
from tests.reference import DATA, DT

QUBIT = lf.Qubit.two_level(100e6, t1=75e-6, t2=37e-6)
ANGLES = {"x": np.pi, "sx": np.pi / 2}


@pytest.fixture(scope="module")
def gates():
    return lf.design_gates(QUBIT, 128 * DT)


def test_designed_gates_have_the_same_error_when_they_are_given(delft):
    qubit = delft.replace(t2_star=5e-6)
    designed = lf.error_budget(qubit, 64 * DT, "chirp")
    given = lf.error_budget(qubit, gates=lf.design_gates(qubit, 64 * DT, "chirp"))
    for part in ("coherent", "leakage", "decoherence", "slow_noise", "total", "worst_phase"):
        assert getattr(given.x, part) == pytest.approx(getattr(designed.x, part), rel=1e-6)
    assert "rotation axis" in str(given) and "without line" not in str(given)
    assert len(given.plot().axes[0].patches) == 2 * 7


def test_each_fault_shows_in_its_own_row(gates):
    strong = lf.error_budget(QUBIT, gates=gates, gain=1.01)
    assert strong.x.rotation_angle == pytest.approx((0.01 * np.pi) ** 2 / 6, rel=0.03)
    assert strong.x.rotation_angle > 0.98 * strong.x.coherent
    with pytest.warns(lf.AccuracyWarning, match=r"frame is \+100 kHz"):
        detuned = lf.error_budget(QUBIT, gates=gates.replace(frame_frequency=100.1e6))
    assert detuned.sx.rotation_axis > 0.98 * detuned.sx.coherent > 1e-5
    short = lf.error_budget(QUBIT, gates=lf.design_gates(QUBIT, 32 * DT))
    assert short.x.phase_dependence > 0.9 * short.x.coherent


def test_gates_for_another_gain_need_it(gates):
    calibrated = over_gain(gates, 0.6)
    with pytest.raises(ValueError, match="gain must be given"):
        lf.error_budget(QUBIT, gates=calibrated)
    expected = lf.error_budget(QUBIT, gates=gates).coherent
    for gain in (0.6, "fit"):
        budget = lf.error_budget(QUBIT, gates=calibrated, gain=gain)
        assert budget.coherent == pytest.approx(expected, rel=0.01, abs=1e-11)
        assert budget.gain == pytest.approx(0.6, rel=1e-5)


def test_x_as_two_sx_decoheres_twice_as_long(gates):
    budget = lf.error_budget(QUBIT, gates=gates.replace(x=None))
    assert budget.x.decoherence == pytest.approx(2 * budget.sx.decoherence, rel=1e-2)


@pytest.mark.parametrize(
    "method", ["shaped", pytest.param("phase_resolved", marks=pytest.mark.long)]
)
def test_predistorted_gates_are_played_through_the_line_and_its_amplifier(method):
    line = lf.DriveLine.amplifier(0.04, 60e6) * lf.DriveLine.reflection(0.05, 4e-9)
    chain = {"line": line * lf.DriveLine.lowpass(750e6), "converter": lf.Converter()}
    designed = lf.design_gates(QUBIT, 48 * DT, method, **chain)
    amplifier = lf.Amplifier(0.04, 60e6 / 0.7)
    sent = over_gain(designed, 0.7).replace(
        predistortion=replace(designed.predistortion, amplifier=amplifier)
    )
    budget = lf.error_budget(QUBIT, gates=sent, gain=0.7, **chain)
    for name, angle in ANGLES.items():
        pulse = designed.pulse(name)
        error = lf.gate_error(QUBIT, pulse, angle, predistortion=designed.predistortion, **chain)
        assert getattr(budget, name).coherent == pytest.approx(error, rel=0.05, abs=1e-9)
        assert getattr(budget, name).without_line == pytest.approx(
            lf.gate_error(QUBIT, pulse, angle)
        )


@pytest.mark.long
@pytest.mark.parametrize("compression", [0.0, 0.04])
def test_a_calibration_brings_its_line_and_its_gain(delft, compression):
    line = lf.DriveLine.lowpass(750e6) * lf.DriveLine.reflection(0.03, 7e-9)
    if compression:
        line = lf.DriveLine.amplifier(compression, 75e6) * line
    hardware = lf.VirtualLab(delft, line=line, seed=1)
    start = lf.GateSet.rwa(delft.frequency, 32 * DT)
    lab = lf.LabBackend(
        delft.frequency, 1 / DT, lambda wave, shots: hardware.play(0.7 * wave, shots), start
    )
    result = lf.calibrate(lab, "shaped", model=delft, seed=1)
    budget = lf.error_budget(delft, gates=result)
    truth = lf.error_budget(
        delft, gates=result.gates, gain=0.7, line=line, converter=lf.Converter()
    )
    assert budget.gain == pytest.approx(0.7, rel=0.01)
    assert budget.coherent >= result.coherent_error.nominal_value * (1 - 1e-9)
    assert budget.coherent == pytest.approx(truth.coherent, abs=3 * result.coherent_error.std_dev)
    with pytest.raises(ValueError, match="qubit must describe the calibrated device"):
        lf.error_budget(delft.replace(drive="flux"), gates=result)


@pytest.mark.long
def test_a_saved_calibration_is_held_to_what_it_measured(tmp_path):
    packed = (DATA / "released" / "0.2" / "calibration_learnt.json.gz").read_bytes()
    (tmp_path / "result.json").write_bytes(gzip.decompress(packed))
    result = lf.Calibration.load(tmp_path / "result.json")
    qubit = result._rough_model
    worse = replace(result, coherent_error=ufloat(1e-3, 1e-5))
    budget = lf.error_budget(qubit, gates=worse)
    assert budget.coherent == pytest.approx(1e-3) and budget.x.unexplained > 0.9e-3
    with pytest.raises(ValueError, match="qubit must describe the calibrated device"):
        lf.error_budget(lf.Qubit.two_level(qubit.frequency + 1e6), gates=result)
    with pytest.raises(ValueError, match="brings its own"):
        lf.error_budget(qubit, gates=result, line=result.line)


def test_unclear_calls_are_refused(gates):
    with pytest.raises(TypeError, match="pass it as gates="):
        lf.error_budget(QUBIT, gates)
    for arguments, message in [
        ({"gates": gates, "duration": 2e-8}, "must be left out for existing gates"),
        ({"gain": 0.7}, "gain must come with gates"),
        ({"gates": gates, "gain": 0}, "gain must be between"),
        ({"gates": lf.Calibration(gates, 0, "quadrature")}, "learnt the line"),
    ]:
        with pytest.raises(ValueError, match=message):
            lf.error_budget(QUBIT, **arguments)


def test_a_sweep_over_devices_shows_their_parameter(delft):
    devices = [delft.replace(EJ=4.0), delft]
    sweep = lf.budget_sweep(devices, method="quadrature", periods=[2, 3])
    for device, row in zip(devices, sweep.budgets, strict=True):
        assert [budget.duration * device.frequency for budget in row] == pytest.approx([2, 3])
    assert str(sweep).split()[:2] == ["EJ", "(GHz)"]
    lowest = [min(budget.total for budget in row) for row in sweep.budgets]
    curve = sweep.plot(against="EJ").axes[0].lines[0]
    assert curve.get_xydata().T.tolist() == [[4.0, 4.92281], lowest]
    with pytest.raises(ValueError, match="against must be a parameter in which"):
        sweep.plot(against="EL")
    with pytest.raises(ValueError, match="durations or periods must be given for several"):
        lf.budget_sweep(devices)
