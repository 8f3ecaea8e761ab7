"""DriveLine: its formulas, files and refusals."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import qiskit_lowfreq as lf
from tests.lines import Line

L = lf.DriveLine
FREQUENCIES = np.linspace(2e6, 2e9, 1000)
PULSE = lf.Pulse(20e-9, 50e6)
QUBIT = lf.Qubit.two_level(100e6)


def cascade(line):
    return (
        L.cable(line.loss_db, line.at)
        * L.lowpass(line.cutoff)
        * L.reflection(line.echo, line.delay)
    )


@given(st.floats(0, 10), st.floats(3e8, 2e9), st.floats(-0.3, 0.3), st.floats(1e-9, 3e-8))
def test_a_cascade_follows_the_formulas(loss, cutoff, echo, delay):
    line = Line(loss, 100e6, cutoff, echo, delay)
    assert cascade(line).response(FREQUENCIES) == pytest.approx(line.response(FREQUENCIES))
    assert cascade(line).response(-FREQUENCIES) == pytest.approx(line.response(FREQUENCIES).conj())


@pytest.mark.parametrize("order", [1, 2, 5])
def test_a_highpass_is_butterworths(order):
    expected = signal.freqs(*signal.butter(order, 1, "highpass", analog=True), FREQUENCIES / 2e7)[1]
    assert L.highpass(2e7, order).response(FREQUENCIES) == pytest.approx(expected)


def test_taps_are_scipys():
    expected = signal.freqz([1, -0.2, 0.1], worN=FREQUENCIES, fs=1e9)[1]
    assert L.fir([1, -0.2, 0.1], 1e-9).response(FREQUENCIES) == pytest.approx(expected)


def test_a_measured_line_acts_as_the_line_that_was_measured_whatever_its_length(delft):
    delayed = 0.01 * Line().response(FREQUENCIES) * np.exp(-2j * np.pi * FREQUENCIES * 63e-9)
    x = lf.design_gates(delft).x
    errors = [
        lf.gate_error(delft, x, np.pi, line=line)
        for line in (L.measured(FREQUENCIES, delayed), cascade(Line()))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


def test_a_line_saves_and_pickles(tmp_path):
    measured = L.measured(FREQUENCIES, Line().response(FREQUENCIES))
    line = cascade(Line()) * L.highpass(1e6) * L.fir([1, 0.1], 1e-9) * measured
    line.save(tmp_path / "line.json")
    assert L.load(tmp_path / "line.json") == line == pickle.loads(pickle.dumps(line))
    assert len(line.plot().axes) == 2
    with pytest.raises(AttributeError):
        line.elements = ()


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: L.measured(FREQUENCIES[100:], np.ones(900)), "must be measured across"),
        (lambda: L.measured(FREQUENCIES / 1e3, np.ones(1000)), "are its frequencies in Hz"),
        (lambda: L.measured(FREQUENCIES / 1e9, np.ones(1000)), "must be in Hz"),
        (lambda: L.measured(FREQUENCIES, np.full(1000, -3.0)), "not decibels"),
        (lambda: L.reflection(1.0, 4e-9), "no null .* at 12[45]"),
        (lambda: L.reflection(0.1, 7), "did you mean 7e-9"),
        (lambda: L.lowpass(750), "cutoff .in Hz."),
        (lambda: L.cable(3, 100), "did you mean 100e6"),
        (lambda: L.cable(-3, 1e8), "loss_db must be between"),
    ],
)
def test_a_line_that_cannot_be_right_is_refused(make, says):
    with pytest.raises(ValueError, match=says):
        lf.gate_error(QUBIT, PULSE, np.pi, line=make())


@pytest.mark.parametrize(
    ("rate", "hint"), [(2.4, r"mean 2\.4e9\?"), (1 / 2.4e9, r"give 2\.4e\+09")]
)
def test_a_rate_in_the_wrong_unit_gets_a_hint_that_can_be_typed(rate, hint):
    with pytest.raises(ValueError, match=hint):
        lf.Converter(rate)
