"""A learnt line gives a family for every angle, and no other tuning leaves a stale one behind."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector

import qiskit_lowfreq as lf
from qiskit_lowfreq.calibration.learning import gate_maker
from qiskit_lowfreq.calibration.recalibrate import finished_results
from qiskit_lowfreq.experiments import InterleavedRB, LineScan, Orbit, StandardRB
from qiskit_lowfreq.experiments.learning.probes import Probe
from qiskit_lowfreq.experiments.randomized.error_check import ErrorCheck, Verdict
from qiskit_lowfreq.scheduling.pulse_gate import is_pulse_gate, read_rotation
from tests.lab_bench import connect, is_understated, rough_model, true_error
from tests.mock_lab import MockLab

ALL_ANGLES = (-np.pi, np.pi)
QUBIT = lf.Qubit.two_level(1e8, 1e-4, 1e-4)
START = lf.GateSet.rwa(1e8, 4e-8, any_angle=True)


def rotations(circuit):
    return [read_rotation(item.operation) for item in circuit.data if is_pulse_gate(item.name)]


def unmeasured(circuit):
    return circuit.remove_final_measurements(inplace=False)


def calibrated(lab, method, periods=1.32, **options):
    backend = connect(lab, periods, t1=lab.t1, t2=lab.t2)
    result = lf.calibrate(
        backend, method, model=rough_model(lab), seed=1, any_angle=True, **options
    )
    backend.set_gates(result.gates)
    return result, backend


def judged(lab, backend, result, sequences=40):
    """The true error of rx, once the reported mean of it and of X and SX has proved honest."""
    family = true_error(lab, backend, sequences=sequences, angles=ALL_ANGLES)
    fixed = true_error(lab, backend, sequences=sequences)
    assert not is_understated(result, (family + fixed) / 2)
    return family


def test_a_scan_plays_its_own_family_at_angles_of_both_signs():
    circuits = LineScan([0], START, 40, 10, seed=1).circuits()
    played = [each for circuit in circuits for each in rotations(circuit)]
    angles = [each.angle for each in played if each.pulse == START.rx]
    assert 0.4 < len(angles) / len(played) < 0.6
    assert min(angles) < -3 and max(angles) > 3 and len(set(angles)) > 100
    for circuit in circuits:
        ideal = Probe.from_text(circuit.metadata["probe"]).ideal()
        assert Operator(unmeasured(circuit)).equiv(ideal)


@pytest.mark.parametrize("gates", [START, START.replace(x=None)], ids=["x", "two sx"])
def test_the_closing_check_inverts_its_random_angles_and_counts_its_pulses(gates):
    check = ErrorCheck([0], gates, 400, 1)
    check.backend = lf.FluxoniumBackend(QUBIT, gates)
    read_in_z = [each for each in check.circuits() if each.metadata["basis"] == "z"]
    for circuit in read_in_z:
        if circuit.metadata["length"] < 20:
            chances = Statevector(unmeasured(circuit)).probabilities()
            assert chances[circuit.metadata["sample"] % 2] == pytest.approx(1)
    longest = [each for each in read_in_z if each.metadata["length"] == 200]
    pulses = np.mean([len(rotations(circuit)) for circuit in longest]) / 200
    assert check._metadata()["pulses_per_clifford"] == pytest.approx(pulses, rel=0.03)


def test_the_closing_check_sees_a_poor_family_beside_good_gates():
    gates = lf.design_gates(QUBIT, 4e-8, "quadrature").replace(rx=START.rx.scaled(1.06))
    backend = lf.FluxoniumBackend(QUBIT, gates)

    def verdict(gates):
        data = ErrorCheck([0], gates, 128, 1).run(backend, seed_simulator=1, carrier_phase=0.0)
        return Verdict.of(data.block_for_results())

    assert verdict(gates.replace(rx=None)).problem is None
    assert "far above the coherence limit" in verdict(gates).problem


@pytest.mark.parametrize(
    ("method", "options"),
    [("chirp", {}), ("phase_resolved", {"learn_line": True})],
)
def test_a_method_that_cannot_give_a_family_refuses(method, options):
    backend = lf.FluxoniumBackend(QUBIT, START)
    with pytest.raises(ValueError, match=f"any_angle must come with .* got '{method}'"):
        lf.calibrate(backend, method, any_angle=True, **options)
    with pytest.raises((TypeError, ValueError), match="any_angle"):
        lf.calibrate(backend, "shaped", any_angle="yes")


def test_a_family_takes_no_further_shots():
    backend = lf.FluxoniumBackend(QUBIT, START.replace(rx=None))
    without, with_family = (
        lf.preview_calibration(backend, "shaped", longest_sequence=8, any_angle=asked)
        for asked in (False, True)
    )
    assert with_family.shots <= without.shots and with_family.jobs == without.jobs


@pytest.mark.long
def test_orbit_drops_the_family_with_a_warning():
    backend = lf.FluxoniumBackend(QUBIT, START)
    with pytest.warns(lf.AccuracyWarning, match="Orbit tunes only X and SX"):
        data = Orbit([0], length=1, budget=600, seed=1).run(backend, seed_simulator=1)
    found = data.block_for_results().analysis_results("gates", dataframe=True)
    assert found.iloc[0].value.rx is None


@pytest.mark.parametrize("kind", [StandardRB, InterleavedRB])
def test_benchmarking_plays_the_given_gates_on_a_backend_with_rx(kind):
    given = lf.GateSet.rwa(1e8, 3e-8)
    backend = lf.FluxoniumBackend(QUBIT, START)
    experiment = kind([0], [2, 4, 8], gates=given, num_samples=2, seed=1, backend=backend)
    for circuit in experiment._transpiled_circuits():
        assert set(circuit.count_ops()) <= {"x_pulse", "sx_pulse", "rz", "barrier", "measure"}
        assert {each.pulse for each in rotations(circuit)} <= {given.x, given.sx}


@pytest.mark.long
def test_a_method_of_the_paper_fits_its_family_through_the_line(tmp_path):
    lab = MockLab()
    options = {"learn_line": True, "longest_sequence": 14}
    result, backend = calibrated(lab, "quadrature", 2.64, **options)
    assert result.good and result.gates.predistortion is None
    assert judged(lab, backend, result, sequences=12) < 5e-5
    assert true_error(lab, backend) < 6e-5
    assert "rx at any angle" in str(result)
    result.save(tmp_path / "saved.json")
    (saved,) = finished_results("result", tmp_path / "saved.json")
    assert saved.gates == result.gates and saved._settings.any_angle


@pytest.mark.long
def test_shaped_gates_are_good_at_every_angle_and_stay_so_the_next_day(tmp_path):
    lab = MockLab()
    result, backend = calibrated(lab, "auto")
    assert result.good and judged(lab, backend, result) < 5e-6
    for angles in [(-0.1, 0.1), (-2.2, -2.1), (3.0, np.pi)]:
        assert true_error(lab, backend, sequences=12, angles=angles) < 1e-5
    assert result.check.metadata["pulses_per_clifford"] > 2.8

    result.save(tmp_path / "yesterday.json")
    lab.gain *= 1.02
    lab.frequency += 200e3
    assert true_error(lab, backend, sequences=12, angles=ALL_ANGLES) > 1e-4
    today = lf.recalibrate(backend, tmp_path / "yesterday.json", seed=2)
    backend.set_gates(today.gates)
    assert today.good and today.shots < 150_000
    assert judged(lab, backend, today) < 5e-6


@pytest.mark.long
def test_a_poor_family_is_reported(monkeypatch):
    def poor_family(qubit, request):
        """Uncorrected pulses, which no predistortion can mend at 1.32 Larmor periods."""
        return lf.GateSet.rwa(qubit.frequency, request.duration, any_angle=True).rx, 0.1

    monkeypatch.setattr(gate_maker, "fitted_family", poor_family)
    lab = MockLab(full_scale=400e6)
    with pytest.warns(lf.AccuracyWarning, match="not good"):
        result, _ = calibrated(lab, "shaped", longest_sequence=4)
    assert result.coherent_error.n > 1e-3 and not result.good
