"""`fit_spectrum` on spectra from scqubits."""

import pickle
import warnings

import numpy as np
import pytest
import scqubits

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.spectrum.levels import exact_levels, predict, tabulated_levels
from qiskit_lowfreq.model.spectrum.points import checked_points
from tests.model.spectra import DEVICES, HALF_FLUX, PERIOD, measured, pulls, sweep

DELFT, HEAVY, LIGHT = DEVICES.values()


@pytest.mark.parametrize("device", DEVICES.values())
def test_levels_match_scqubits(device):
    EJ, EC, EL = device
    offsets = np.array([0, 0.07, 0.26, 0.43, 0.5])
    expected = [scqubits.Fluxonium(*device, 0.5 + x, 150).eigenvals(6) for x in offsets]
    energies, _ = exact_levels(np.log([[EJ / EC, EL / EC]]), offsets[None], 6)
    np.testing.assert_allclose(EC * energies[0], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("levels", [exact_levels, tabulated_levels])
def test_derivatives_match_differences(levels):
    points = checked_points(np.arange(7), np.linspace(1e9, 8e9, 7), None, None)
    parameters = np.array([[1.7, -0.6, -0.1, 0.11, 0.2]])
    moves = 1e-4 * np.eye(5)
    above, below = (predict(parameters + m, points, levels).frequency for m in (moves, -moves))
    jacobian = predict(parameters, points, levels).jacobian[0]
    tolerance = 1e-4 if levels is exact_levels else 0.03  # The table has single precision.
    np.testing.assert_allclose(jacobian.T, (above - below) / 2e-4, atol=tolerance)


def test_derivatives_by_the_departures_match_differences():
    points = checked_points(np.arange(7), np.linspace(1e9, 8e9, 7), None, None)
    parameters = np.array([[1.7, -0.6, -0.1, 0.11, 0.2, 0.02, 0.1, -0.05]])
    moves = 1e-5 * np.eye(8)
    above, below = (predict(parameters + m, points).frequency for m in (moves, -moves))
    jacobian = predict(parameters, points).jacobian[0]
    np.testing.assert_allclose(jacobian.T, (above - below) / 2e-5, atol=1e-4)


@pytest.mark.parametrize("device", [DELFT, HEAVY])
def test_levels_at_many_fluxes_match_those_at_few(device):
    EJ, EC, EL = device
    ratios = np.log([[EJ / EC, EL / EC]])
    offsets = np.linspace(0, 0.5, 5001)[None]
    many, few = (exact_levels(ratios, each, 4)[0] for each in (offsets, offsets[:, ::41]))
    np.testing.assert_allclose(many[:, ::41], few, rtol=0, atol=1e-6)


def test_f01_alone_gives_the_qubit_and_lists_the_strays():
    bias, levels = sweep(LIGHT, 0, 0.55, 30)
    frequencies = measured(levels[:, 1], seed=1)
    frequencies[[3, 11, 20]] = 7.1e9
    frequencies[5] = np.nan
    fit = lf.fit_spectrum(bias, frequencies, drive="flux", t1=1e-4, t2=5e-5)
    assert np.abs(pulls(fit, LIGHT)).max() < 3
    np.testing.assert_allclose(fit.strays, [(bias[k], 7.1e9) for k in (3, 11, 20)])
    assert fit.scatter == pytest.approx(2e6, rel=0.3)
    assert fit.qubit.frequency == pytest.approx(lf.Qubit.fluxonium(*LIGHT).frequency, abs=3e6)
    assert (fit.qubit.t1, fit.qubit.t2, fit.qubit.circuit.drive) == (1e-4, 5e-5, "flux")
    assert (fit.EJ + fit.EL).s ** 2 == pytest.approx(fit.covariance[0:3:2, 0:3:2].sum())
    assert "26 of f01" in str(fit)
    assert "7.1000 GHz" in str(fit)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)

    spectrum_axes, miss_axes = fit.plot().axes
    assert list(spectrum_axes.lines[-1].get_ydata()) == [7.1] * 3
    assert miss_axes.lines[0].get_ydata().std() == pytest.approx(2, rel=0.3)


def test_a_heavy_device_with_some_columns_labelled():
    bias, levels = sweep(HEAVY, 0.1, 0.6, 16)
    columns = np.column_stack([levels[:, 1], levels[:, 2], levels[:, 3] - levels[:, 1]])
    fit = lf.fit_spectrum(bias, measured(columns, seed=2, strays=4), [None, None, (1, 3)])
    assert np.abs(pulls(fit, HEAVY)).max() < 3
    assert len(fit.strays) == 4


def test_near_half_flux_alone_is_not_enough_and_the_advice_mends_it():
    bias, levels = sweep(DELFT, 0.47, 0.53, 15)
    near = measured(levels[:, 1], seed=3)
    with pytest.warns(lf.AccuracyWarning, match="do not fix EJ, EC, EL.*to zero flux"):
        fit = lf.fit_spectrum(bias, near, (0, 1))
    assert fit.alternatives
    assert "half_flux" not in fit.unfixed
    assert "Fits as well" in str(fit)

    more_bias, more = sweep(DELFT, 0, 0.45, 15)
    both = np.r_[near, measured(more[:, 1], seed=4)]
    assert np.abs(pulls(lf.fit_spectrum(np.r_[bias, more_bias], both, (0, 1)), DELFT)).max() < 3


def test_transitions_at_half_flux():
    _, (levels,) = sweep(DELFT, 0.5, 0.5, 1)
    known = {(0, 1): levels[1], (1, 2): levels[2] - levels[1], (0, 3): levels[3]}
    fit = lf.fit_spectrum(known, uncertainty=1e5)
    np.testing.assert_allclose([fit.EJ.n, fit.EC.n, fit.EL.n], DELFT, rtol=1e-5)
    assert fit.period is None
    assert fit.covariance.shape == (3, 3)

    dependent = {(0, 1): levels[1], (1, 2): levels[2] - levels[1], (0, 2): levels[2]}
    with pytest.warns(lf.AccuracyWarning, match="do not fix.*Measure f03"):
        lf.fit_spectrum(dependent)


BIAS = np.arange(8.0)
HERTZ = np.linspace(1e8, 4e9, 8)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((BIAS, HERTZ / 1e9), {}, "frequencies must be in Hz.*did you mean 4e9"),
        ((BIAS,), {}, "frequencies must be an array"),
        ((BIAS[1:], HERTZ), {}, r"got \(7,\) and \(8,\)"),
        ((BIAS, HERTZ * np.nan), {}, "at least 5 values"),
        ((BIAS * 0, HERTZ), {}, "bias must vary"),
        ((BIAS, HERTZ, (1, 0)), {}, "rising levels"),
        ((BIAS, HERTZ, "f01"), {}, "rising levels"),
        ((BIAS, HERTZ, [(0, 1)] * 3), {}, "each point, 8, got 3"),
        ((BIAS, HERTZ), {"uncertainty": 0.002}, "uncertainty must be in Hz"),
        ((BIAS, HERTZ), {"drive": "voltage"}, "drive must be one of"),
        (({(0, 1): 1e8, (1, 2): 4e9},), {}, "at least 3 values"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lf.fit_spectrum(*arguments, **options)


@pytest.mark.long
def test_several_periods():
    bias, levels = sweep(DELFT, -1.7, 2.4, 60)
    fit = lf.fit_spectrum(bias, measured(levels[:, 1], seed=1, strays=4))
    assert np.abs(pulls(fit, DELFT)).max() < 3
    assert "shorter aliases" in str(fit)


@pytest.mark.long
def test_two_half_fluxes_leave_the_number_of_periods_between_them_open():
    bias, levels = sweep(DELFT, 0.45, 0.55, 15)
    frequencies = measured(np.tile(levels[:, 1], 2), seed=1)
    with pytest.warns(lf.AccuracyWarning, match="equally well"):
        fit = lf.fit_spectrum(np.r_[bias, bias + PERIOD], frequencies, (0, 1))
    counts = PERIOD / np.array([fit.period.n, *(other["period"] for other in fit.alternatives)])
    np.testing.assert_allclose(counts, np.round(counts), atol=0.01)
    assert len(set(np.round(counts))) > 1


@pytest.mark.long
def test_near_zero_flux_alone_does_not_place_half_flux():
    bias, levels = sweep(LIGHT, -0.15, 0.15, 30)
    with pytest.warns(lf.AccuracyWarning, match="do not fix.*half_flux"):
        lf.fit_spectrum(bias, measured(levels[:, 1], seed=1), (0, 1))


@pytest.mark.long
def test_f01_of_a_heavy_device_is_not_enough_and_the_advice_mends_it():
    bias, levels = sweep(HEAVY, -0.2, 0.55, 61)
    f01 = measured(levels[:, 1], seed=0)
    with pytest.warns(lf.AccuracyWarning, match="until it falls again.*labelled f12"):
        lf.fit_spectrum(bias[17:], f01[17:])
    f12 = levels[56, 2] - levels[56, 1]
    # Points of 2 MHz still leave an f01 of 14 MHz too uncertain.
    with pytest.warns(lf.AccuracyWarning, match="^f01 at half flux is .* too uncertain"):
        fit = lf.fit_spectrum(np.r_[bias, bias[56]], np.r_[f01, f12], [None] * 61 + [(1, 2)])
    assert np.abs(pulls(fit, HEAVY)).max() < 3


@pytest.mark.long
def test_a_resonator_is_not_taken_for_an_upper_level():
    bias, levels = sweep(DELFT, 0.47, 0.53, 15)
    columns = np.column_stack([levels[:, 1], np.full(15, 6.2e9)])
    columns[::2, 1] = np.nan
    with pytest.warns(lf.AccuracyWarning, match="do not fix"):
        fit = lf.fit_spectrum(bias, measured(columns, seed=1))
    assert len(fit.strays) == 7
    assert fit.half_flux.n == pytest.approx(HALF_FLUX, abs=1e-3 * PERIOD)


@pytest.mark.long
def test_what_is_no_fluxonium_gets_a_warning():
    with pytest.warns(lf.AccuracyWarning, match="No fluxonium"):
        lf.fit_spectrum(np.arange(40), np.random.default_rng(0).uniform(1e9, 6e9, 40), (0, 1))


@pytest.mark.long
def test_uncertainties_cover_the_truth():
    cases = [(DELFT, 1), (LIGHT, 1), (HEAVY, slice(1, 4))]
    found = []
    for seed in range(24):
        device, columns = cases[seed % 3]
        bias, levels = sweep(device, 0, 0.55, 30)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "f01 at half flux is")  # If a stray falls there.
            fit = lf.fit_spectrum(bias, measured(levels[:, columns], seed, strays=3))
        found.append(pulls(fit, device))
    sizes = np.abs(found)
    print("within one and two, and largest:", np.mean(sizes < 1), np.mean(sizes < 2), sizes.max())
    # These devices are bare, but the uncertainties allow for departures that may be hidden.
    assert 0.55 < np.mean(sizes < 1) < 0.95
    assert np.mean(sizes < 2) > 0.88
    assert sizes.max() < 4.5
