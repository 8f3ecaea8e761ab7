"""`fit_spectrum` on spectra as labs record them: imperfect, repeated, and among other peaks."""

import warnings

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.spectrum import solution
from qiskit_lowfreq.model.spectrum.points import checked_points
from tests.model.spectra import DEVICES, bias_at, lines, measured, pulls, pushed

DELFT, _, LIGHT = DEVICES.values()
FLUXES = np.linspace(0, 0.6, 61)
HALF = 50  # The place of half flux among them.


def assert_right(fit, device, f01):
    assert np.abs(pulls(fit, device)).max() < 3.5
    assert fit.qubit.frequency == pytest.approx(f01, abs=3 * fit.frequency.s)
    assert fit.qubit.frequency == pytest.approx(fit.frequency.n, abs=2e3)
    assert fit.qubit.circuit[:3] == (fit.EJ.n, fit.EC.n, fit.EL.n)


def test_the_qubit_has_the_measured_frequency_despite_every_departure():
    fluxes = FLUXES + 0.1 * (FLUXES - 0.5) ** 2
    true = pushed(lines(DELFT, fluxes, harmonic=-0.015)[:, :2], resonator=9e9)
    fit = lf.fit_spectrum(bias_at(FLUXES), measured(true, seed=0, noise=3e5), [(0, 1), (0, 2)])
    assert_right(fit, DELFT, true[HALF, 0])
    assert fit.frequency.s < 3e5
    assert fit.qubit.energies[2] == pytest.approx(true[HALF, 1], rel=3e-3)
    assert not fit.strays
    assert "a second harmonic of -1." in str(fit) and "not linear in the bias" in str(fit)
    assert f"{fit.frequency / 1e6:.2uf} MHz" in str(fit)


@pytest.mark.long
@pytest.mark.parametrize(("count", "width"), [(151, 0.012), (25, 0.004)], ids=["run", "one point"])
def test_points_that_miss_at_half_flux_are_followed(count, width):
    fluxes = np.linspace(0, 0.6, count)
    true = lines(LIGHT, fluxes)[:, 0] + 7e6 * np.exp(-(((fluxes - 0.5) / width) ** 2))
    fit = lf.fit_spectrum(bias_at(fluxes), measured(true, seed=1, noise=3e5), (0, 1))
    assert fit.qubit.frequency == pytest.approx(true.min(), abs=1e6)
    assert not fit.strays


@pytest.mark.long
def test_one_bad_point_among_good_ones_at_half_flux_is_a_stray():
    fluxes = np.linspace(0, 0.6, 151)
    true = lines(LIGHT, fluxes)[:, 0]
    frequencies = measured(true, seed=1, noise=3e5) + 15e6 * (true == true.min())
    fit = lf.fit_spectrum(bias_at(fluxes), frequencies, (0, 1))
    assert_right(fit, LIGHT, true.min())
    assert len(fit.strays) == 1


@pytest.mark.parametrize(("bias_digits", "hertz_digits"), [(20, 9), (9, -3), (6, -6)])
def test_a_copy_of_a_point_is_no_new_point(bias_digits, hertz_digits):
    bias = bias_at(np.linspace(0.05, 0.55, 6))
    frequencies = measured(np.linspace(4e9, 1e8, 6), seed=0)
    both = np.r_[frequencies, frequencies.round(hertz_digits)]
    points = checked_points(np.r_[bias, bias.round(bias_digits)], both, None, None)
    assert len(points) == 6 and points.assumed
    with pytest.raises(ValueError, match=r"at least 5 values.*got 4 distinct"):
        lf.fit_spectrum(np.tile(bias[:4], 2), np.tile(frequencies[:4], 2))


def test_a_sweep_may_go_up_and_come_down_with_rounding():
    up = np.linspace(0.02, 0.61, 25)
    true = lines(DELFT, np.r_[up, up[::-1]])[:, 0]
    bias = np.r_[bias_at(up), bias_at(up[::-1]).round(7)]
    fit = lf.fit_spectrum(bias, measured(true, seed=2, noise=1e6), (0, 1))
    assert_right(fit, DELFT, lines(DELFT, [0.5])[0, 0])


@pytest.mark.long
def test_resonators_and_noise_may_be_most_of_the_peaks():
    true = lines(LIGHT, FLUXES)[:, 0]
    resonators = [np.full(61, 3.1e9), 6.8e9 + 4e6 * np.cos(2 * np.pi * FLUXES)]
    noise = np.random.default_rng(0).uniform(1e8, 8e9, 61)
    peaks = measured(np.column_stack([true, *resonators, noise]), seed=3, noise=1e6)
    peaks[::9, 3] = 0  # The peak finder found nothing.
    with pytest.warns(lf.AccuracyWarning, match=r"^18\d of 244 points were set aside[^.]*\.$"):
        fit = lf.fit_spectrum(bias_at(FLUXES), peaks)
    assert_right(fit, LIGHT, true[HALF])


@pytest.mark.long
def test_half_of_a_line_may_be_noise():
    true = lines(DELFT, FLUXES)[:, 0]
    with pytest.warns(lf.AccuracyWarning, match="30 of 61 points were set aside"):
        fit = lf.fit_spectrum(bias_at(FLUXES), measured(true, seed=4, noise=1e6, strays=30))
    assert_right(fit, DELFT, true[HALF])


def test_f02_alone_is_recognised_and_leaves_f01_too_uncertain():
    fluxes = np.r_[np.linspace(0.05, 0.35, 9), np.linspace(0.66, 0.9, 7)]
    f02 = measured(lines(LIGHT, fluxes)[:, 1], seed=5, noise=8e6)
    with pytest.warns(lf.AccuracyWarning, match=r"f01 at half flux is \S+\+/-\S+ MHz, which is"):
        fit = lf.fit_spectrum(bias_at(fluxes), f02)
    assert "16 of f02" in str(fit)
    assert_right(fit, LIGHT, lines(LIGHT, [0.5])[0, 0])


def test_transitions_at_half_flux_that_disagree_leave_f01_as_measured():
    ((f01, f02, f03),) = lines(DELFT, [0.5])
    known = {(0, 1): f01, (1, 2): f02 - f01 + 1e6, (0, 2): f02, (0, 3): f03}
    assert lf.fit_spectrum(known).qubit.frequency == pytest.approx(f01, abs=2e3)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(solution, "_MOST_ROUNDS", 1)
    f01 = lines(LIGHT, FLUXES + 0.1 * (FLUXES - 0.5) ** 2)[::2, 0]
    with pytest.warns(lf.AccuracyWarning, match="did not converge"):
        lf.fit_spectrum(FLUXES[::2], measured(f01, seed=0, noise=3e5), (0, 1))


@pytest.mark.long
def test_uncertainties_cover_imperfect_devices():
    found, f01_pulls = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        device = (DELFT, LIGHT)[seed % 2]
        fluxes = FLUXES + rng.normal(0, 0.05) * (FLUXES - 0.5) ** 2
        true = pushed(lines(device, fluxes, rng.normal(0, 0.01))[:, 0], rng.uniform(6e9, 8e9))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            fit = lf.fit_spectrum(bias_at(FLUXES), measured(true, seed, noise=5e5), (0, 1))
        found.append(pulls(fit, device))
        f01_pulls.append((fit.qubit.frequency - true[HALF]) / fit.frequency.s)
    sizes = np.abs(found)
    print("within one and two, and largest:", np.mean(sizes < 1), np.mean(sizes < 2), sizes.max())
    print("root mean square for f01:", np.sqrt(np.mean(np.square(f01_pulls))))
    assert np.mean(sizes < 2) > 0.88
    assert sizes.max() < 4.5
    assert 0.4 < np.sqrt(np.mean(np.square(f01_pulls))) < 1.5
