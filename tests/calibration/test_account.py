"""What a result says of the lab: the flux offset, the cable's loss and echoes, and its wording."""

import dataclasses
import pickle

import numpy as np
import pytest
from uncertainties import ufloat

import qiskit_lowfreq as lf
from qiskit_lowfreq.calibration.settings import checked_settings
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import Parameters
from qiskit_lowfreq.experiments.learning.priors import first_prior, root_with_echoes
from qiskit_lowfreq.experiments.learning.rough_circuit import flux_offset, line_models
from qiskit_lowfreq.experiments.results import find
from tests.lines import Line
from tests.reference import DT
from tests.test_released_0_2 import unpacked
from tests.untruncated import DELFT

FREQUENCY = 100e6
GATES = lf.GateSet.rwa(FREQUENCY, 32 * DT)


def prior():
    return first_prior(line_models(None, FREQUENCY, 1 / DT, None)[0], 1.0, 80e6)


def learnt(response, late_echo=None, seed=0):
    """A result whose taps come from noisy samples of a response, where the gates have power."""
    start = prior()
    model = start._model
    centres = () if late_echo is None else (int(np.argmin(abs(model.delays - late_echo))),)
    root = root_with_echoes(start, centres)
    band = np.linspace(20e6, 280e6, 80)
    noise = 2e-3 * np.exp(((band - FREQUENCY) / 90e6) ** 2)
    (here,) = response(np.array([FREQUENCY]))
    wanted = response(band) * np.exp(-1j * np.angle(here) * band / FREQUENCY) / abs(here)
    misses = (wanted - start.response(band)) / noise
    slopes = model.waves(band) @ Parameters.from_vector(root).taps / noise[:, None]
    slopes = np.vstack([slopes.real, slopes.imag])
    misses = np.append(misses.real, misses.imag) + np.random.default_rng(seed).normal(size=160)
    # Counts cannot show an overall delay, so the samples must not show one either.
    by_delay = 1j * band * wanted / noise
    by_delay = np.append(by_delay.real, by_delay.imag) / np.linalg.norm(by_delay)
    slopes -= np.outer(by_delay, by_delay @ slopes)
    covariance = np.linalg.inv(np.eye(root.shape[1]) + slopes.T @ slopes)
    mean = start._mean + root @ covariance @ slopes.T @ misses
    fit = LineFit(model, mean, root @ np.linalg.cholesky(covariance))
    return lf.Calibration(GATES, 0, "shaped", line_fit=fit)


def agrees(found, truth, within):
    return abs(found.nominal_value - truth) < 3 * found.std_dev < within


def has_loss(result, decibels, within=0.5):
    """Whether the loss is this one to so many dB, and its uncertainty is honest and small."""
    miss = abs(result.loss.nominal_value - decibels)
    return miss < min(within, 2 * result.loss.std_dev) and result.loss.std_dev < 0.8


def bias_tee(frequencies, corner=5e6):
    return 1j * frequencies / (1j * frequencies + corner)


@pytest.mark.parametrize(("amplitude", "delay"), [(0.03, 45e-9), (-0.01, 98e-9)])
def test_the_loss_and_an_early_and_a_late_echo(amplitude, delay):
    def response(frequencies):
        late = 1 + amplitude * np.exp(-2j * np.pi * frequencies * delay)
        return Line(4.0, echo=0.025, delay=9e-9).response(frequencies) * late

    result = learnt(response, delay)
    early, late = result.echoes
    assert has_loss(result, 4.0)
    assert agrees(early.amplitude, 0.025, 0.006) and agrees(early.delay, 9e-9, 1e-9)
    assert agrees(late.amplitude, amplitude, 0.003) and agrees(late.delay, delay, 1.5e-9)


@pytest.mark.parametrize("loss", [0.0, 3.0, 8.0])
@pytest.mark.parametrize("corner", [0.0, 5e6])
def test_the_tail_of_a_cable_or_a_bias_tee_is_no_echo(loss, corner):
    line = Line(loss, cutoff=500e6, echo=0.0)
    result = learnt(lambda frequencies: line.response(frequencies) * bias_tee(frequencies, corner))
    assert result.echoes == () and has_loss(result, loss)
    assert "none found from 4 to 100 ns" in str(result)


@pytest.mark.parametrize("amplitude", [0.03, -0.03])
def test_an_echo_too_early_to_resolve_stays_within_the_uncertainty_of_the_loss(amplitude):
    result = learnt(Line(3.0, echo=amplitude, delay=3.5e-9).response)
    assert has_loss(result, 3.0, within=1.2)


def test_two_echoes_that_hide_each_other():
    def response(frequencies):
        echoes = np.exp(-2j * np.pi * np.outer(frequencies, [17.3e-9, 29.2e-9])) @ [-0.033, -0.03]
        return Line(4.0, echo=0.0).response(frequencies) * (1 + echoes)

    first, second = learnt(response, 29.2e-9).echoes
    assert agrees(first.amplitude, -0.033, 0.005) and agrees(first.delay, 17.3e-9, 1e-9)
    assert agrees(second.amplitude, -0.03, 0.005) and agrees(second.delay, 29.2e-9, 1e-9)


def test_a_ripple_at_the_top_of_the_band_is_no_echo():
    def response(frequencies):
        rising = np.exp(2.7 * ((1 + 1j) * np.sqrt(frequencies / FREQUENCY) - 1))
        return 1 + 6e-3 * rising * np.exp(-2j * np.pi * frequencies * 60e-9)

    assert learnt(response, 60e-9).echoes == ()


def test_an_echo_that_has_passed_more_cable_is_still_one_echo():
    def response(frequencies):
        return 1 + 0.06 * Line(5.0, echo=0.0).calibrated(frequencies, FREQUENCY) * np.exp(
            -2j * np.pi * frequencies * 12e-9
        )

    (echo,) = learnt(response).echoes
    assert echo.amplitude.n == pytest.approx(0.06, rel=0.1)
    assert echo.delay.n == pytest.approx(12e-9, abs=1.5e-9)


def test_what_the_counts_cannot_give_is_not_shown():
    for fit in (None, prior()):
        result = lf.Calibration(GATES, 0, "shaped", line_fit=fit)
        figures = [result.flux_offset, result.loss, result.echoes, result.compression]
        assert [*figures, result.gain_drift] == [None] * 5
        assert "unfinished" in str(result) and "echoes" not in str(result)
        assert result.plot().texts


@pytest.mark.parametrize("model_flux", [0.5, 0.499, -0.5])
@pytest.mark.parametrize("offset", [3e-4, -1e-3])
def test_the_flux_offset_inverts_the_circuits_own_coupling(offset, model_flux):
    qubit = lf.Qubit.fluxonium(*DELFT, 0.5 + offset, "flux")
    coupling = ufloat(qubit.drive_matrix[1, 1] - qubit.drive_matrix[0, 0], 1e-3)
    model = qubit.replace(flux=model_flux, drive="charge")
    assert flux_offset(model, qubit.frequency, coupling).n == pytest.approx(offset, rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(("drive", "offset"), [("charge", 2e-4), ("flux", -2e-4)])
def test_the_flux_offset_from_counts(drive, offset):
    qubit = lf.Qubit.fluxonium(*DELFT, 0.5 + offset, drive)
    model = qubit.replace(EJ=1.02 * qubit.circuit.EJ, flux=0.5)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 32 * DT))
    fit = None
    for length in (2, 6):
        scan = lf.experiments.LineScan([0], length=length, seed=length, earlier=fit, model=model)
        data = scan.run(backend, seed_simulator=1, shots=400_000).block_for_results()
        fit = find(data, "line").value
    (settings,) = checked_settings(backend, "shaped", None, 0, 1, model=model)
    result = lf.Calibration(settings.start, 0, "shaped", line_fit=fit, _settings=settings)
    # The model's f01 is 6% low, so this fails if the measured one is not used.
    assert result.flux_offset.n == pytest.approx(offset, rel=0.03)
    assert agrees(result.flux_offset, offset, 2e-5)
    assert ("lower the flux" if offset > 0 else "raise the flux") in str(result)
    assert "typical" not in str(result)
    assert "typical" in str(dataclasses.replace(result, _settings=None))
    assert result.echoes == () and has_loss(result, 0.0)
    assert agrees(result.compression, 0.0, 0.002)


def test_the_text_the_table_and_the_plot_say_the_same(tmp_path):
    (tmp_path / "old.json").write_bytes(unpacked("calibration_scanned.json"))
    result = lf.Calibration.load(tmp_path / "old.json")
    assert len(str(result).splitlines()) <= 6 and "good" in str(result)
    steps = result.step_table()
    assert len(steps.splitlines()) == len(result.steps) and "no result" not in steps
    stopped = lf.Calibration(GATES, 0, "quadrature", result.data[:2], result.steps[:2])
    assert str(stopped).endswith(f"unfinished; the last step was number 2, {result.steps[1]!r}")

    result = dataclasses.replace(
        result,
        line_fit=learnt(Line(echo=0.04).response).line_fit,
        coherence_limit=1.4e-4,
        frequency_drift=ufloat(22e3, 1e3),
        notes=("a choice",),
        problems=("a fault; a remedy",),
    )
    plotted = "\n".join(text.get_text() for text in result.plot().texts)
    phrases = ["NOT GOOD", "limit of 1.40e-04", "22(1) kHz", "echoes", " dB", "a choice", "remedy"]
    for shown in (str(result), result._repr_html_(), plotted):
        assert all(phrase in shown for phrase in phrases)


def test_a_pickled_result_of_release_0_2_shows_nothing_that_it_did_not_fit():
    result = pickle.loads(unpacked("objects.pickle"))["calibration"]
    assert (result.flux_offset, result.compression, result.gain_drift) == (None, None, None)
    assert "verdict" in str(result)
