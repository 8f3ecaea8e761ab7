import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import qiskit_lowfreq as lf


@given(
    st.floats(0.01, 0.99), st.floats(-2, 2), st.floats(-2e7, 2e7), st.floats(-2, 2), st.floats(0, 7)
)
def test_the_signal_follows_its_definition(fraction, quadrature, detuning, chirp, phase):
    length, peak, time = 25.0, 2 * np.pi * 0.04, 25.0 * fraction

    def in_phase(t):
        return peak * np.sin(np.pi * t / length) ** 2

    def q(t):
        return quadrature * (in_phase(t + 1e-4) - in_phase(t - 1e-4)) / 2e-4

    theta = chirp * quad(lambda t: in_phase(t) ** 2 + q(t) ** 2, 0, time)[0]
    drive = 2e-9 * np.pi * (1e8 - detuning)
    c = phase + drive * time - theta
    expected = in_phase(time) * np.cos(c) + q(time) * drive / (drive - theta / time) * np.sin(c)
    pulse = lf.Pulse(25e-9, 40e6, quadrature * 1e-9, detuning, chirp * 1e-9)
    assert pulse.signal(time * 1e-9, 1e8, phase) == pytest.approx(expected / (2e-9 * np.pi), abs=1)
    assert pulse.carrier_advance(1e8) == pytest.approx(pulse.carrier(25e-9, 1e8), abs=1e-12)


def test_taper_and_shape_follow_their_definitions():
    pulse = lf.Pulse(20e-9, 50e6, taper=2e-9, shape=[[0, 0.1], [0, 0], [0.3, 0]])
    x = np.linspace(0, np.pi, 41)
    base = 50e6 * np.sin(x) ** 2 * (1 - np.exp(-((10 * np.sin(x) / np.pi) ** 2)))
    expected = [base * (1 + 0.3 * np.cos(2 * x)), 0.1 * base]
    np.testing.assert_allclose(pulse.envelopes(x / np.pi * 20e-9, 1e8), expected, atol=1e-6)


def test_the_signal_is_zero_outside_the_pulse():
    assert not lf.Pulse(20e-9, 50e6, 1e-9, 0, 1e-9).signal([-1e-9, 0, 20e-9, 30e-9], 1e8).any()


def test_numpy_scalars_make_an_equal_pulse():
    assert lf.Pulse(np.array(2e-8), np.int64(50_000_000)) == lf.Pulse(2e-8, 5e7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lf.Pulse(26.7, 4e7), r"duration must be in seconds.*did you mean 26\.7e-9"),
        (lambda: lf.Pulse(4e7, 2e-8), "are the arguments in order"),
        (lambda: lf.Pulse(-2e-8, 4e7), "duration must be positive"),
        (lambda: lf.Pulse(2e-8, 0.04), "amplitude must be in Hz"),
        (lambda: lf.Pulse(2e-8, np.nan), "amplitude must be finite"),
        (lambda: lf.Pulse(2e-8, "4e7"), "amplitude must be a real number"),
        (lambda: lf.Pulse(2e-8, 4e7, 0.4), "quadrature must be in seconds"),
        (lambda: lf.Pulse(2e-8, 4e7, chirp=1.0), "chirp must be in seconds"),
        (lambda: lf.Pulse(2e-8, 4e7, shape=[1, 2]), "shape must be a list of"),
        (lambda: lf.Pulse(2e-8, 4e7).signal([0, 5, 10], 1e8), "times must be in seconds"),
        (lambda: lf.Pulse(2e-8, 4e7, chirp=1e-7).signal(0, 1e8), "stops the carrier"),
        (lambda: lf.Pulse(2e-8, 4e7, detuning=2e8).signal(0, 1e8), "detuning must be smaller"),
        (lambda: lf.GateSet.rwa(0.1, 2e-8), "frequency must be in Hz"),
        (lambda: lf.GateSet(1, 2, 1e8), "x must be a Pulse"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
