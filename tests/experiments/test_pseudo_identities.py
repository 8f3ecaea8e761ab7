import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find
from tests.reference import DT

ANGLES = {"x": np.pi, "sx": np.pi / 2}


def run(experiment, backend):
    data = experiment.run(backend, seed_simulator=1).block_for_results()
    assert not data.errors() and len(data.figure_names) == 1
    return data


def rotation(qubit, pulse):
    """The angle and the axis' tilt towards +Z, from the phase-averaged propagator."""
    u = lf.propagators(qubit, pulse, np.arange(12) * np.pi / 12)[:, :2, :2]
    u = (u / np.sqrt(np.linalg.det(u))[:, None, None]).mean(axis=0)
    u *= -np.sign(u[0, 1].imag)
    return 2 * np.arccos(u[0, 0].real), np.arctan2(-u[0, 0].imag, -u[0, 1].imag)


@pytest.mark.parametrize("gate", ANGLES)
@pytest.mark.parametrize("size", [-1, 0.1])
def test_the_signed_errors_are_the_gates_true_ones(published, gate, size):
    good = lf.design_gates(published, 96 * DT, "chirp")
    backend = lf.FluxoniumBackend(published, good, readout=lf.Readout(0.02, 0.08))
    pulse = getattr(good, gate)
    for kind, faulty, index in [
        (
            lf.experiments.AmplitudeError,
            pulse.replace(amplitude=pulse.amplitude * (1 + 0.06 * size)),
            0,
        ),
        (lf.experiments.PhaseError, pulse.replace(detuning=size * 1e6), 1),
    ]:
        data = run(kind([0], gate, good.replace(**{gate: faulty})), backend)
        truth = rotation(published, faulty)[index] - (ANGLES[gate], 0)[index]
        found = find(data, "signed_error")
        assert found.quality == "good" and 0 < found.value.std_dev < 0.05 * abs(truth)
        assert found.value.nominal_value == pytest.approx(truth, rel=0.08)
        assert (find(data, "max_minus_min").value.nominal_value > 0.5) == (size == -1)


@pytest.mark.parametrize("parameter", ["amplitude", "quadrature", "detuning", "chirp"])
def test_a_scan_of_any_parameter_finds_its_best_value(published, parameter):
    gates = lf.design_gates(published, 64 * DT, "chirp")
    best = getattr(gates.x, parameter)
    width = {"amplitude": 2e6, "detuning": 2e6}.get(parameter, 3e-10)
    kind = lf.experiments.AmplitudeError if parameter == "amplitude" else lf.experiments.PhaseError
    experiment = kind(
        [0], "x", gates, parameter=parameter, values=best + width * np.linspace(-0.7, 1.3, 7)
    )
    found = find(run(experiment, lf.FluxoniumBackend(published)), "optimum")
    assert found.quality == "good" and len(found.max_minus_min) == len(found.signed_errors) == 7
    assert found.value.nominal_value == pytest.approx(best, abs=0.01 * width)


def test_a_scan_that_misses_the_optimum_is_flagged(published):
    scan = lf.experiments.AmplitudeError([0], parameter="amplitude", values=[30e6, 30.2e6, 30.4e6])
    found = find(run(scan, lf.FluxoniumBackend(published)), "optimum")
    assert found.quality == "bad" and "outside" in found.reason


@pytest.mark.parametrize("gate", ANGLES)
def test_the_rough_scan_finds_the_first_maximum(published, gate):
    backend = lf.FluxoniumBackend(published, lf.GateSet.rwa(published.frequency, 64 * DT))
    found = find(run(lf.experiments.RoughAmplitude([0], gate), backend), "optimum")
    best = getattr(lf.design_gates(published, 64 * DT, "amplitude"), gate).amplitude
    assert found.quality == "good" and found.value.nominal_value == pytest.approx(best, rel=0.07)


@pytest.mark.long
def test_the_measured_map_is_the_simulated_one_and_finds_the_crossing():
    qubit = lf.Qubit.two_level(80e6, 75e-6, 37e-6)
    gates, unit = lf.design_gates(qubit, 40e-9, "quadrature"), 1 / (8 * np.pi * 80e6)
    axes = np.linspace(-1.3, 3.9, 9) * unit, np.linspace(-15e6, 14e6, 24)
    scan = lf.experiments.PhaseErrorScan([0], *axes, gates, repetitions=[1, 2, 3])
    data = run(scan, lf.FluxoniumBackend(qubit, readout=lf.Readout(0.01, 0.02)))
    assert find(data, "quadrature").quality == "good"
    assert find(data, "quadrature").value.nominal_value == pytest.approx(unit, rel=0.05)
    assert abs(find(data, "detuning").value.nominal_value) < 5e4
    measured = data.artifacts("sx_map").data
    simulated = lf.phase_error_map(qubit, gates.sx, np.pi / 2, *axes, repetitions=3)
    np.testing.assert_allclose(measured["values"], 0.97 * simulated.values, atol=0.04)

    def errors(points):
        return [
            lf.gate_error(qubit, gates.sx.replace(quadrature=q, detuning=d), np.pi / 2)
            for q, d in points
        ]

    assert max(errors(measured["contour"])) < 1e-3
    assert min(errors(measured["wrapped_contour"])) > 0.1


def test_a_map_without_a_crossing_is_flagged(published):
    scan = lf.experiments.PhaseErrorScan(
        [0], [2e-9, 2.1e-9, 2.2e-9], [-1e6, 0, 1e6], lf.design_gates(published, None, "P2")
    )
    assert find(run(scan, lf.FluxoniumBackend(published)), "detuning").quality == "bad"
