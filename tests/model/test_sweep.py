"""A measured line, judged on the line that was measured."""

import pickle
import re

import numpy as np
import pytest

import qiskit_lowfreq as lf

L = lf.DriveLine
ECHOING = L.lowpass(750e6) * L.reflection(0.05, 25e-9)
LOSSY = L.cable(3, 1e8) * L.lowpass(750e6) * L.reflection(0.03, 7e-9)
SHORT = 32 / 2.4e9
BAND = np.linspace(30e6, 300e6, 777)


def swept(line, points, highest=1e9, noise=0.0, seed=0):
    frequencies = np.linspace(1e6, highest, points)
    draws = np.random.default_rng(seed).normal(size=(2, points))
    return L.measured(frequencies, line.response(frequencies) + noise * (draws[0] + 1j * draws[1]))


def x_error(qubit, gates, line):
    return lf.gate_error(qubit, gates.x, np.pi, line=line, predistortion=gates.predistortion)


@pytest.mark.parametrize("line", [ECHOING, LOSSY, L.cable(3, 1e8)])
@pytest.mark.parametrize("points", [101, 201, 1000])
def test_exact_points_are_kept(line, points):
    frequencies = np.linspace(1e6, 1e9, points)
    found = swept(line, points).response(frequencies)
    assert found == pytest.approx(line.response(frequencies), abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("line", [L(), ECHOING, LOSSY, L.reflection(1e-3, 60e-9)])
def test_smoothing_lowers_the_noise_and_keeps_the_echoes(line, seed):
    misses = swept(line, 2000, noise=4e-4, seed=seed).response(BAND) - line.response(BAND)
    assert np.sqrt(np.mean(np.abs(misses) ** 2)) < 0.6 * np.hypot(4e-4, 4e-4)


@pytest.mark.parametrize("line", [L(), LOSSY])
def test_a_design_behind_a_noisy_sweep_is_good_on_the_real_line(delft, line):
    gates = lf.design_gates(delft, SHORT, "shaped", line=swept(line, 1000, noise=4e-4))
    assert x_error(delft, gates, line) < 3e-7  # Above this it would have to warn.
    assert len(gates.predistortion.taps) < 100


@pytest.mark.parametrize(
    ("line", "sweep", "says"),
    [
        (ECHOING, {"points": 201, "highest": 8.5e9}, "can hide an echo.*under 10 MHz"),
        (LOSSY, {"points": 1000, "noise": 1e-2}, "is noisy.*more averaging"),
    ],
)
def test_the_warning_covers_the_error_on_the_real_line(delft, line, sweep, says):
    with pytest.warns(lf.AccuracyWarning, match=says) as caught:
        gates = lf.design_gates(delft, SHORT, "shaped", line=swept(line, **sweep))
    said = float(re.search(r"error of about (\S+);", str(caught[0].message))[1])
    assert 3e-7 < x_error(delft, gates, line) < said


@pytest.mark.parametrize(
    "report",
    [
        lambda qubit, gates, line: x_error(qubit, gates, line),
        lambda qubit, gates, line: lf.design_pulse(qubit, None, np.pi, "amplitude", line=line),
        lambda qubit, gates, line: lf.gate_error_map(qubit, gates.x, np.pi, [0], [0], line=line),
        lambda qubit, gates, line: lf.error_budget(qubit, SHORT, "shaped", line=line),
        lambda qubit, gates, line: lf.FluxoniumBackend(qubit, gates, line=line).target,
    ],
)
def test_every_report_of_an_error_warns(delft, report):
    with pytest.warns(lf.AccuracyWarning, match="can hide an echo"):
        report(delft, lf.design_gates(delft), swept(ECHOING, 201, 8.5e9))


def test_a_pickle_is_read_from_its_points_alone():
    line = swept(LOSSY, 201)
    expected = line.response(BAND)
    vars(line.elements[0])["_without_delay"] = "another release's curve"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(line)).response(BAND), expected)


def test_a_sweep_that_starts_too_high_is_not_asked_for_its_units(delft):
    line = L.measured(np.linspace(50e6, 1e9, 500), np.ones(500))
    with pytest.raises(ValueError, match="got 50 to 1000 MHz; measure a wider range"):
        lf.gate_error(delft, lf.Pulse(SHORT, 75e6), np.pi, line=line)
