"""The spread of a gate's error over a fit's covariance, against closed forms and direct draws."""

from dataclasses import replace

import numpy as np
import pytest
import scqubits

import qiskit_lowfreq as lf
from tests.model.spectra import DEVICES, WithHarmonic, lines, measured

DURATION = 30e-9


@pytest.fixture(scope="module")
def fit():
    return lf.fit_spectrum({(0, 1): 99.0e6, (1, 2): 4.290e9, (0, 3): 5.559e9}, uncertainty=0.2e6)


@pytest.fixture(scope="module")
def gates(fit):
    return lf.design_gates(fit.qubit, DURATION)


@pytest.mark.long
def test_an_uncertain_frequency_costs_what_a_detuning_does(fit, gates):
    spread = lf.gate_error_spread(fit, gates, draws=16)

    # Three transitions fix three energies, so f01 keeps the 0.2 MHz that it was given.
    frame = gates.frame_frequency + 0.2e6
    for name, angle in [("x", np.pi), ("sx", np.pi / 2)]:
        pulse = gates.pulse(name)
        detuned = lf.gate_error(fit.qubit, pulse, angle, frame_frequency=frame)
        assert spread.as_loaded[name].mean() == pytest.approx(detuned, rel=0.3)
        assert spread.frequency_calibrated[name].max() < detuned / 10
        assert spread.fitted[name] == pytest.approx(lf.gate_error(fit.qubit, pulse, angle))
    assert f"{spread.as_loaded['x'].mean():.1e}" in repr(spread)
    assert "Rabi rate is taken as calibrated" in spread._repr_html_()


def test_a_doubtful_fit_and_bad_arguments(fit, gates):
    with pytest.raises(ValueError, match=r"fit must fix every parameter.*EL.*Measure more"):
        lf.gate_error_spread(replace(fit, unfixed=("EL",), warnings=("Measure more.",)), gates)
    with pytest.raises(lf.AccuracyWarning, match=r"may be larger.*A poor fit"):
        lf.gate_error_spread(replace(fit, warnings=("A poor fit.",)), gates)
    with pytest.raises(ValueError, match="draws must be one of 16, 32"):
        lf.gate_error_spread(fit, gates, draws=100)
    with pytest.raises(TypeError, match="fit must be a SpectrumFit"):
        lf.gate_error_spread(fit.qubit, gates)


@pytest.mark.long
def test_the_line_is_played_through(fit, gates):
    line = lf.DriveLine.lowpass(300e6)
    spread = lf.gate_error_spread(fit, gates, draws=16, line=line)
    behind_line = lf.gate_error(fit.qubit, gates.x, np.pi, line=line)
    assert spread.fitted["x"] == pytest.approx(behind_line)
    assert spread.frequency_calibrated["x"].mean() == pytest.approx(behind_line, rel=0.1)


@pytest.mark.long
def test_it_covers_a_device_that_is_no_bare_fluxonium():
    fluxes = np.linspace(0, 0.62, 63)
    f01 = lines(DEVICES["delft"], fluxes, harmonic=0.02)[:, 0]
    fit = lf.fit_spectrum(fluxes, measured(f01, seed=1, noise=3e5), (0, 1))
    gates = lf.design_gates(fit.qubit, DURATION)
    spread = lf.gate_error_spread(fit, gates, draws=16)

    circuit = WithHarmonic(*DEVICES["delft"], fit.half_flux.n, cutoff=110)
    circuit.harmonic = 0.02
    device = lf.Qubit.from_scqubits(circuit)
    loaded = lf.gate_error(device, gates.x, np.pi, frame_frequency=gates.frame_frequency)
    assert loaded < spread.as_loaded["x"].max()
    assert lf.gate_error(device, gates.x, np.pi) < spread.frequency_calibrated["x"].max()
    # EJ is uncertain by a percent, but f01 is measured, and that sets the spread.
    frame = gates.frame_frequency + fit.frequency.s
    detuned = lf.gate_error(fit.qubit, gates.x, np.pi, frame_frequency=frame)
    assert detuned / 2 < spread.as_loaded["x"].mean() < 5 * detuned


@pytest.mark.long
def test_it_agrees_with_direct_draws():
    bias = np.linspace(0.3, 1.9, 25)
    circuits = [scqubits.Fluxonium(4.92, 0.88, 0.5, flux=each / 3, cutoff=110) for each in bias]
    levels = np.array([circuit.eigenvals(3) for circuit in circuits])
    rng = np.random.default_rng(1)
    frequencies = (levels[:, 1:] - levels[:, :1]) * 1e9 + rng.normal(0, 2e6, (25, 2))
    fit = lf.fit_spectrum(bias, frequencies, [(0, 1), (0, 2)])
    gates = lf.design_gates(fit.qubit, DURATION)
    spread = lf.gate_error_spread(fit, gates)

    centre = [fit.EJ.n, fit.EC.n, fit.EL.n, fit.half_flux.n, fit.period.n]
    loaded, calibrated = [], []
    for EJ, EC, EL, half_flux, period in rng.multivariate_normal(centre, fit.covariance, 200):
        device = lf.Qubit.fluxonium(EJ, EC, EL, flux=0.5 + (fit.half_flux.n - half_flux) / period)
        loaded.append(lf.gate_error(device, gates.x, np.pi, frame_frequency=gates.frame_frequency))
        calibrated.append(lf.gate_error(device, gates.x, np.pi))

    for found, direct in [(spread.as_loaded, loaded), (spread.frequency_calibrated, calibrated)]:
        # The mean of 200 squares of a normal variable is itself uncertain by 10%.
        assert found["x"].mean() == pytest.approx(np.mean(direct), rel=0.3)
        assert np.median(found["x"]) == pytest.approx(np.median(direct), rel=0.4)
