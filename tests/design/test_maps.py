import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.optimize import minimize_scalar

import qiskit_lowfreq as lf
from tests.reference import DT, FIGURES


@pytest.mark.parametrize("angle", [np.pi, np.pi / 2])
def test_each_cell_is_the_circuits_signal(published, angle):
    pulse = lf.Pulse(32 * DT, 0.9 * angle / (np.pi * 32 * DT), chirp=2e-10)
    quadratures, detunings = [-5e-10, 3e-10], [-7e6, 0, 2e6]
    result = lf.phase_error_map(published, pulse, angle, quadratures, detunings, repetitions=5)
    assert np.asarray(result).shape == (2, 3)
    backend = lf.FluxoniumBackend(published)
    for row, column in [(0, 0), (1, 2)]:
        cell = pulse.replace(quadrature=quadratures[row], detuning=detunings[column])
        circuit, signals = QuantumCircuit(1), [0.5]
        for _ in range(5):
            for _ in range(2):
                circuit.append(lf.PulseGate(cell, angle, published.frequency), [0])
                circuit.rz(np.pi, 0)
            states = [
                backend.operator(circuit, phase)[:, 0] for phase in np.arange(37) * np.pi / 37
            ]
            signals.append(np.mean([abs(state.sum()) ** 2 / 2 for state in states]))
        assert result.values[row, column] == pytest.approx(np.ptp(signals), abs=1e-5)


def test_the_true_contour_passes_through_the_designed_pulse(published):
    pulse = lf.design_pulse(published, 64 * DT, np.pi / 2, "quadrature")
    result = lf.phase_error_map(
        published, pulse, np.pi / 2, np.linspace(-2e-9, 1e-9, 16), np.linspace(-25e6, 25e6, 51)
    )
    true, wrapped = result.contour(), result.contour(wrapped=True)
    assert np.interp(0, true[:, 1], true[:, 0]) == pytest.approx(pulse.quadrature, abs=2e-11)
    assert np.abs(true[:, 1]).max() < 5e6 < np.abs(wrapped[:, 1]).min()


@pytest.mark.parametrize("angle", [2 * np.pi / 3, -2.2, 0.9])
def test_the_contour_of_any_angle_is_a_true_one(angle):
    qubit = lf.Qubit.two_level(80e6)
    pulse = lf.design_pulse(qubit, 40e-9, angle, "quadrature")
    axes = pulse.quadrature + np.linspace(-5e-10, 5e-10, 8), np.linspace(-1e5, 1e5, 3)
    result = lf.phase_error_map(qubit, pulse, angle, *axes)
    assert not len(result.contour(wrapped=True))
    true = result.contour()
    assert np.interp(0, true[:, 1], true[:, 0]) == pytest.approx(pulse.quadrature, abs=2e-11)


def test_the_lowest_error_in_a_cell():
    qubit, unit = lf.Qubit.two_level(80e6), 1 / (8 * np.pi * 80e6)
    result = lf.gate_error_map(qubit, lf.Pulse(40e-9, 25e6), np.pi, [unit, -3 * unit], [0, 2e6])
    crossing = FIGURES["two_level_80MHz_x"]["by_duration_ns"]["40"]["crossing_error"]
    assert result.values[0, 0] == pytest.approx(crossing, rel=0.01)
    best = minimize_scalar(
        lambda gain: lf.gate_error(qubit, lf.Pulse(40e-9, gain * 25e6, -3 * unit, 2e6), np.pi),
        (0.9, 1.1),
    )
    assert (result.values[1, 1], result.amplitudes[1, 1]) == pytest.approx(
        (best.fun, best.x * 25e6), rel=2e-3
    )


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (([-1, 1], [0]), "quadratures must be in seconds"),
        (([0], [-5, 5]), "detunings must be in Hz"),
        (([], [0]), "quadratures must be a flat, non-empty"),
        (([0], [2e8]), "detuning must be smaller"),
        (([0], [0], 4), "executor must be"),
    ],
)
def test_bad_input(published, axes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lf.phase_error_map(published, lf.Pulse(2e-8, 5e7), np.pi, *axes)
