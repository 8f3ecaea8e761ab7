"""`calibrate(lab, "crosstalk")` on a mock chip that shares no code with the package."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests.lab_bench import connect_chip, errors_together, is_understated
from tests.lines import Line
from tests.mock_chip import OTHER_CIRCUIT, MockChip

LEAKS = {(0, 1): (0.05, 3e-9), (1, 0): (-0.05, 0.6e-9)}
OPTIONS = [{}, {"circuit": OTHER_CIRCUIT, "line": Line(loss_db=4, echo=-0.04, delay=9e-9)}]


@pytest.fixture(scope="module")
def single_gates():
    """Each qubit's gates, learnt from counts behind its own line."""
    lab = connect_chip(MockChip(OPTIONS, LEAKS))
    return [each.gates for each in lf.calibrate(lab, "shaped", qubit=[0, 1], seed=1)]


@pytest.mark.long
def test_gates_played_together_reach_their_target(single_gates, tmp_path):
    chip = MockChip(OPTIONS, LEAKS, seed=1)
    lab = connect_chip(chip, single_gates)
    assert min(errors_together(chip, lab, sequences=6)) > 2e-4
    results = lf.calibrate(lab, "crosstalk", qubit=[0, 1], seed=1)
    assert chip.shots < 2e6
    for result in results:
        result.save(tmp_path / "result.json")
        loaded = lf.Calibration.load(tmp_path / "result.json")
        assert loaded.gates == result.gates and str(loaded) == str(result)
        lab.set_gates(loaded.gates, result.qubit)
    for result, error in zip(results, errors_together(chip, lab), strict=True):
        assert result.good and error < 1e-5 and not is_understated(result, error)
        ((source, leak),) = result.crosstalk.items()
        size, delay = LEAKS[source, result.qubit]
        # The source's predistortion need not undo its line exactly at the victim's frequency.
        assert leak.amplitude.n == pytest.approx(size, rel=0.05)
        assert leak.delay.n == pytest.approx(delay, abs=0.1e-9)
    labels = [text.get_text() for text in lf.plots.crosstalk(results).axes[0].texts]
    assert sorted(label[0] for label in labels) == ["+", "-"]


@pytest.mark.long
def test_a_leak_out_of_reach_is_not_called_good(single_gates):
    chip = MockChip(OPTIONS, {(0, 1): (0.05, 30e-9)})
    lab = connect_chip(chip, single_gates)
    with pytest.warns(lf.AccuracyWarning, match="raise reach"):
        results = lf.calibrate(lab, "crosstalk", qubit=[0, 1], seed=1, longest_sequence=16)
    for result in results:
        lab.set_gates(result.gates, result.qubit)
    errors = errors_together(chip, lab, pulses=16)
    assert not results[1].good
    assert not is_understated(results[1], errors[1])


@pytest.mark.long
def test_a_failed_instrument_loses_nothing(tmp_path):
    qubits = [lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)]
    gates = [lf.design_gates(qubit, 20e-9, method="shaped") for qubit in qubits]
    virtual = lf.VirtualLab(lf.Chip(qubits, {(0, 1): 0.03}), seed=1)
    played = []

    def play(samples, shots):
        played.append(np.abs(samples).sum())
        if len(played) % 130 == 0:
            raise OSError("the instrument is gone")
        return virtual.play(samples, shots)

    lab = lf.LabBackend([99e6, 132e6], 2.4e9, play, gates)
    options = {"qubit": [0, 1], "seed": 1, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(lf.CalibrationError, match="gone") as first:
        lf.calibrate(lab, "crosstalk", **options)
    with pytest.raises(lf.CalibrationError, match="gone"):
        lf.calibrate(lab, "crosstalk", resume=first.value.results, **options)
    # The first scan has 124 sequences, and the second starts again with the same signals.
    assert played[130:136] == played[124:130]


def test_one_qubit_has_no_crosstalk_to_learn(backend):
    with pytest.raises(ValueError, match="qubit"):
        lf.calibrate(backend, "crosstalk")
