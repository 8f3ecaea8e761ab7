"""A faint signal, a frequency or a gain that is far off, and an error that shots cannot resolve."""

import json
import re
from dataclasses import replace

import pytest
from uncertainties import ufloat

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.randomized.error_check import Verdict
from qiskit_lowfreq.experiments.results import find
from tests.calibration.test_calibration import QUBIT, QUICK, START, errors

pytestmark = pytest.mark.filterwarnings("ignore:a pulse gate made for")


@pytest.mark.long
def test_a_qubit_that_is_almost_half_excited_needs_only_more_shots():
    backend = lf.FluxoniumBackend(QUBIT.replace(thermal_population=0.48), START)
    result = lf.calibrate(backend, measure_frequency=True, shots=10**6, **QUICK)
    assert result.good and errors(QUBIT, result.gates).max() < 2e-5
    assert abs(result.frequency.n - 1e8) < 3 * result.frequency.s < 5e3


def test_a_dead_readout_is_not_searched_for_long():
    backend = lf.FluxoniumBackend(QUBIT, START, readout=lf.Readout(0.5, 0.5))
    with pytest.raises(lf.CalibrationError, match=r"hardly responds.*raise shots") as caught:
        lf.calibrate(backend, shots=1024, seed=1)
    assert caught.value.results[0].shots == 13 * 16 * 1024


@pytest.mark.parametrize(("shots", "quality"), [(10**6, "good"), (100, "bad")])
@pytest.mark.parametrize(
    ("experiment", "name"),
    [("RoughAmplitude", "optimum"), ("SignedRamsey", "offset"), ("AmplitudeError", "signed_error")],
)
def test_a_contrast_is_judged_against_its_standard_error(experiment, name, shots, quality):
    backend = lf.FluxoniumBackend(QUBIT, START, readout=lf.Readout(0.49, 0.49))
    data = getattr(lf.experiments, experiment)([0]).run(backend, shots=shots, seed_simulator=1)
    assert find(data.block_for_results(), name).quality == quality


@pytest.mark.parametrize("offset", [12.5e6, pytest.param(-20e6, marks=pytest.mark.long)])
def test_a_frequency_that_is_far_off_is_found(scanned, offset):
    backend = lf.FluxoniumBackend(QUBIT, START)
    result = lf.calibrate(backend, frame_frequency=1e8 + offset, measure_frequency=True, **QUICK)
    assert result.gates.frame_frequency == result.frequency.n == pytest.approx(1e8, abs=1.5e3)
    assert errors(QUBIT, result.gates).max() < 3e-6
    assert result.shots < 2 * scanned.shots  # The faint signal off resonance costs little.


@pytest.mark.parametrize(("offset", "measures"), [(12.5e6, False), (50e6, True)])
def test_a_frequency_that_is_not_found_is_named(offset, measures):
    backend = lf.FluxoniumBackend(QUBIT, START)
    with pytest.raises(lf.CalibrationError, match=r"(check|If) the frequency"):
        lf.calibrate(backend, frame_frequency=1e8 + offset, measure_frequency=measures, **QUICK)


@pytest.mark.parametrize("gain", [0.5, pytest.param(1.85, marks=pytest.mark.long)])
def test_scanned_gates_are_recalibrated_after_the_gain_has_jumped(scanned, gain):
    pulses = {name: pulse._scaled(gain) for name, pulse in scanned.gates.pulses.items()}
    earlier = replace(scanned, gates=scanned.gates.replace(**pulses))
    result = lf.recalibrate(lf.FluxoniumBackend(QUBIT, START), earlier, shots=2048, seed=1)
    assert result.good and errors(QUBIT, result.gates).max() < 1e-5
    (note,) = result.notes
    assert float(re.match(r"the gain is (\S+) times", note)[1]) == pytest.approx(gain, rel=0.06)


@pytest.mark.parametrize("estimate", [-1.08e-4, 1e-4])
def test_an_unresolved_error_is_shown_by_its_upper_bound(scanned, estimate, tmp_path):
    error = ufloat(estimate, 6.6e-5)
    result = replace(scanned, error=error, coherent_error=ufloat(0, 1e-6), coherence_limit=1e-4)
    bound = max(estimate, 0) + 3 * 6.6e-5
    assert result.error_bound == pytest.approx(bound)
    for shown in (str(result), result._repr_html_()):
        assert f"below {bound:.1e} per pulse" in shown and "below 3.0e-06 per pulse" in shown
        assert "do not resolve the error" in shown

    result.save(path := tmp_path / "old.json")
    document = json.loads(path.read_text())
    del document["settings"]["drawn_seed"]
    path.write_text(json.dumps({**document, "version": 2}))
    assert lf.Calibration.load(path).error.n == max(estimate, 0)


def test_a_measured_error_is_never_negative():
    ideal = lf.Qubit.two_level(1e8)
    backend = lf.FluxoniumBackend(ideal, START.replace(x=None), readout=lf.Readout(0.2, 0.2))
    results = [lf.calibrate(backend, "P2", seed=seed, longest_sequence=4) for seed in range(3)]
    assert min(find(each.check, "total_error").value.n for each in results) <= 0
    for each in results:
        assert each.error.n >= 0 and each.error_bound > lf.gate_error(ideal, each.gates.sx, 1.5708)


def test_a_check_that_bounds_nothing_is_not_good():
    assert "only that it is below 3.0e-02" in Verdict(ufloat(0, 1e-2), 1e-4, 1e-4, "").problem
    assert Verdict(ufloat(0, 1e-4), 1e-4, 1e-4, "").problem is None
