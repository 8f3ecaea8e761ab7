"""A fluxonium's coherence follows from its loss tangent, temperature and flux noise."""

import json
import math
import pickle

import numpy as np
import pytest
import scqubits
from scipy import constants, integrate

import qiskit_lowfreq as lf
from qiskit_lowfreq.design.sweeps.checkpoints import _fingerprint
from qiskit_lowfreq.model.quasistatic import frequency_spread, t2_during

DELFT = (4.92281, 0.88049, 0.50083)
HEAVY = (3.395, 0.479, 0.132)
LIGHT = (4.0, 1.0, 1.0)
CAUSES = {"loss_tangent": 3e-6, "temperature": 0.03, "flux_noise": 2e-6}


@pytest.fixture(scope="module")
def lossy():
    return lf.Qubit.fluxonium(*DELFT, **CAUSES)


def noise_of(qubit):
    return qubit.t1, qubit.t2, qubit.t2_star, qubit.thermal_population


@pytest.mark.parametrize(
    ("circuit", "flux", "drive"),
    [(DELFT, 0.5, "charge"), (HEAVY, 0.49, "charge"), (LIGHT, 0.3, "flux")],
)
def test_t1_is_that_of_scqubits_and_of_the_closed_form(circuit, flux, drive, monkeypatch):
    monkeypatch.setattr(scqubits.settings, "T1_DEFAULT_WARNING", False)
    qubit = lf.Qubit.fluxonium(*circuit, flux, drive, loss_tangent=3e-6, temperature=0.03)
    peer = scqubits.Fluxonium(*circuit, flux, cutoff=170)
    assert qubit.t1 == pytest.approx(1e-9 * peer.t1_capacitive(Q_cap=1 / 3e-6, T=0.03), rel=1e-5)
    f01 = 1e9 * peer.E01()
    ratio = constants.h * f01 / (constants.k * 0.03)
    phi01 = abs(peer.matrixelement_table("phi_operator")[0, 1])
    rate = 2 * np.pi * f01**2 / (4e9 * circuit[1]) * 3e-6 * phi01**2 / np.tanh(ratio / 2)
    assert qubit.t1 == pytest.approx(1 / rate, rel=1e-5)
    assert qubit.thermal_population == pytest.approx(1 / (1 + np.exp(ratio)))
    assert qubit.t2 is None and qubit.t2_star is None


@pytest.mark.parametrize(("circuit", "drive"), [(DELFT, "charge"), (LIGHT, "flux")])
def test_dephasing_on_a_slope_is_that_of_scqubits(circuit, drive):
    qubit = lf.Qubit.fluxonium(*circuit, 0.48, drive, flux_noise=2e-6)
    peer = scqubits.Fluxonium(*circuit, 0.48, cutoff=150)
    assert qubit.t2_star == pytest.approx(1e-9 * peer.tphi_1_over_f_flux(A_noise=2e-6), rel=1e-5)
    above, below = (scqubits.Fluxonium(*circuit, 0.48 + x, 150).E01() for x in (1e-5, -1e-5))
    slope = 2e9 * np.pi * abs(above - below) / 2e-5
    assert 1 / qubit.t2 == pytest.approx(2e-6 * slope * np.sqrt(2 * np.log(2)), rel=1e-5)


@pytest.mark.parametrize("flux", [0.5, 0.50001])
def test_at_half_flux_the_curvature_dephases(flux):
    """The frequency's variance over Gaussian flux offsets, from exact diagonalisations."""
    qubit = lf.Qubit.fluxonium(*DELFT, flux, flux_noise=2e-6)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    offsets = nodes * 2 * 2e-6 * np.sqrt(-np.log(2 * np.pi * 1e-5))
    rates = [2e9 * np.pi * scqubits.Fluxonium(*DELFT, flux + x, 110).E01() for x in offsets]
    variance = np.cov(rates, aweights=weights, ddof=0)
    assert qubit.t2_star == pytest.approx(np.sqrt(2 / variance), rel=1e-3)
    assert qubit.t2_star < qubit.t2 < 1e-2


@pytest.mark.parametrize("duration", [10e-9, 100e-9, 1e-6])
@pytest.mark.parametrize("t2_star", [None, math.inf])
def test_a_pulse_dephases_as_the_integral_over_the_noise_spectrum_says(duration, t2_star):
    qubit = lf.Qubit.fluxonium(*DELFT, 0.499, flux_noise=2e-6, t2_star=t2_star)
    above, below = (scqubits.Fluxonium(*DELFT, 0.499 + x, 110).E01() for x in (1e-6, -1e-6))
    slope = 2e9 * np.pi * (above - below) / 2e-6
    # scqubits' convention gives the flux a variance of 4 A^2 for each e-fold of frequency.
    log_frequencies = np.linspace(0, np.log(100 / duration), 20001)
    window = np.sinc(np.exp(log_frequencies) * duration) ** 2
    variance = 4 * 2e-6**2 * integrate.trapezoid(window, log_frequencies)
    quasistatic = (2 * np.pi * frequency_spread(qubit) * duration) ** 2 / 2
    exponent = duration / t2_during(qubit, duration) + quasistatic
    assert exponent == pytest.approx((slope * duration) ** 2 * variance / 2, rel=0.01)


def test_only_a_t2_from_flux_noise_is_longer_during_a_pulse(lossy, tmp_path):
    qubit = lossy.replace(flux=0.499)
    assert 10 * qubit.t2 < t2_during(qubit, 20e-9) < 2 * qubit.t1
    assert t2_during(qubit, 1e-3) == qubit.t2
    given = qubit.replace(t2=qubit.t2, t2_star=qubit.t2_star)
    assert t2_during(given, 20e-9) == qubit.t2 and given != qubit
    qubit.save(tmp_path / "qubit.json")
    assert t2_during(lf.Qubit.load(tmp_path / "qubit.json"), 20e-9) == t2_during(qubit, 20e-9)


def test_relaxation_and_dephasing_together_reach_one_over_e(lossy):
    alone = lossy.replace(loss_tangent=None)
    for name in ("t2", "t2_star"):
        time = getattr(lossy, name)
        assert time / (2 * lossy.t1) + (time / getattr(alone, name)) ** 2 == pytest.approx(1)


@pytest.mark.parametrize("change", [{"flux": 0.499}, {"EJ": 4.5}, {"loss_tangent": 1e-6}])
def test_replace_works_the_coherence_out_again_but_keeps_given_times(lossy, change):
    arguments = {**lossy.circuit._asdict(), **CAUSES, **change}
    changed = lossy.replace(**change)
    assert changed == lf.Qubit.fluxonium(**arguments)
    assert changed.t1 != lossy.t1 and changed.t2 != lossy.t2
    given = lossy.replace(t2=5e-6, thermal_population=0.0).replace(**change)
    assert (given.t1, given.t2, given.thermal_population) == (changed.t1, 5e-6, 0.0)
    assert given.t2_star < 5e-6
    assert given.replace(t2=None, thermal_population=None) == changed


def test_given_values_win(delft, lossy):
    given = lf.Qubit.fluxonium(*DELFT, t1=1e-5, thermal_population=0.0, **CAUSES)
    assert (given.t1, given.thermal_population) == (1e-5, 0.0) and given.t2 < 2e-5
    assert noise_of(delft.replace(**CAUSES))[:2] == (75e-6, 37e-6)
    assert noise_of(delft.replace(**CAUSES, t1=None, t2=None)) == pytest.approx(noise_of(lossy))
    assert lossy.replace(t2_star=math.inf).replace(flux_noise=1e-6).t2_star is None


def test_the_causes_are_shown_and_saved(lossy, tmp_path):
    qubit = lossy.replace(t1=5e-5, t2_star=math.inf)
    assert "loss_tangent=3e-06, temperature=0.03, flux_noise=2e-06, t1=5e-05, t2=" in repr(qubit)
    qubit.save(tmp_path / "qubit.json")
    for copy in (lf.Qubit.load(tmp_path / "qubit.json"), pickle.loads(pickle.dumps(qubit))):
        assert copy == qubit
        assert copy.noise_causes == (3e-6, 0.03, 2e-6, ("t1", "t2_star"))
        assert copy.replace(flux_noise=1e-5) == qubit.replace(flux_noise=1e-5) != qubit
    document = qubit.__json_encode__()
    document["circuit"]["parameters"] = None
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="noise_causes must come with"):
        lf.Qubit.load(tmp_path / "bad.json")


def test_the_causes_go_with_the_noise_or_with_the_circuit(lossy):
    assert noise_of(lossy.without_noise().replace(flux=0.499)) == (None, None, None, 0.0)
    cut = lossy.replace(energies=lossy.energies[:4], drive_matrix=lossy.drive_matrix[:4, :4])
    assert cut.noise_causes is None and noise_of(cut) == noise_of(lossy)


def test_a_checkpoint_sees_only_the_resulting_times(lossy):
    names = ("t1", "t2", "t2_star", "thermal_population")
    typed = lossy.without_noise().replace(**dict(zip(names, noise_of(lossy), strict=True)))
    assert _fingerprint(typed) == _fingerprint(lossy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss_tangent": 3e5}, r"loss_tangent \(1 / Q\) must be between"),
        ({"temperature": 30}, r"temperature \(in kelvin\) must be between"),
        ({"flux_noise": 2}, r"flux_noise \(in flux quanta\) must be between"),
        ({"temperature": None}, "loss_tangent must come with a temperature"),
        ({"t2": 0.1}, "t2 must be at most 2 . t1.*follow from NoiseCauses"),
        ({"energies": [0, 1e8], "drive_matrix": 1 - np.eye(2), "flux_noise": 1e-6}, "the circuit"),
    ],
)
def test_bad_causes_are_refused(lossy, change, message):
    with pytest.raises(ValueError, match=message):
        lossy.replace(**change)
