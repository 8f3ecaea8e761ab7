import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import DT, FIGURES

F, PERIOD = 80e6, 6.25e-9
TWO_LEVELS = lf.Qubit.two_level(F)
X = np.array([[0, 1], [1, 0]])


def miss(pulse, angle, phase, start, stop):
    """How far the window's zeroth Magnus term is from the RWA's, in radians, by quadrature."""

    def integrand(s):
        time = s * pulse.duration
        field = pulse.signal(time, F, phase) * np.exp(1j * (phase + 2 * np.pi * F * time))
        return 2 * np.pi * pulse.duration * field - angle * np.sin(np.pi * s) ** 2

    limits = start / pulse.duration, stop / pulse.duration
    return abs(quad(integrand, *limits, complex_func=True, epsabs=1e-13, limit=200)[0])


@given(st.floats(6.3e-9, 1e-7), st.floats(0.1, np.pi), st.floats(0, 7))
def test_the_algebraic_pulse_cancels_the_counter_rotating_terms(duration, angle, phase):
    pulse = lf.magnus_pulse(F, duration, angle, order=0)
    assert miss(pulse, angle, phase, 0, duration) < 1e-12
    (unitary,) = lf.theory.magnus_propagators(F, pulse, [phase], order=0)
    assert np.abs(unitary - expm(-0.5j * angle * X)).max() < 1e-12


@pytest.mark.parametrize("beta", [0.0, 0.9, np.pi, 4.0])
@pytest.mark.parametrize(("start", "periods"), [(0.0, 4), (3e-9, 2), (1.1e-9, 4)])
def test_the_series_matches_the_rwa_on_any_window(beta, start, periods):
    pulse = lf.theory.series_pulse(
        F, 28e-9, np.pi, beta=beta, start=start, periods=periods, order=20
    )
    phase = beta / 2 - 2 * np.pi * F * start
    assert miss(pulse, np.pi, phase, start, start + periods * PERIOD) < 1e-11


def test_the_series_gives_the_algebraic_pulse_where_the_paper_says():
    for duration, options in [
        (28e-9, {}),
        (28e-9, {"beta": 1.0, "start": 1.5e-9}),
        (25e-9, {"beta": 1.0}),
    ]:
        pulse = lf.theory.series_pulse(F, duration, np.pi, **options)
        assert pulse.quadrature * 4 * np.pi * F == pytest.approx(1, abs=1e-8)
        assert pulse.amplitude * duration == pytest.approx(1, abs=1e-8)


def test_the_series_stops_converging_below_two_magnus_periods():
    def error(periods):
        pulse = lf.theory.series_pulse(F, periods * PERIOD, np.pi)
        return reference.error(lf.theory.magnus_propagators(F, pulse, [0.0], 0)[0], X)

    assert max(error(periods) for periods in (2.3, 2.7, 3.4)) < 1e-11
    with pytest.warns(lf.AccuracyWarning, match="has not converged"):
        assert error(1.6) > 1e-9 and error(1.2) > 1e-5
    with pytest.raises(ValueError, match="1 to 1000 Magnus periods"):
        error(0.9)


def test_the_first_order_propagator_against_an_ode_for_the_double_integral():
    pulse, phase = lf.Pulse(20e-9, 50e6, 7e-10, 3e6, 1e-9), 0.4
    paulis = np.array([X, [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

    def derivative(ns, flat):
        time = ns * 1e-9
        field = (
            2e-9
            * np.pi
            * pulse.signal(time, F, phase)
            * np.exp(1j * (phase + pulse.carrier(time, F)))
        )
        inside = np.clip(time, 1e-13, 20e-9 - 1e-13)
        rate = np.diff(pulse.carrier([inside - 1e-13, inside + 1e-13], F))[0] / 2e-4
        h = np.tensordot([field.real, field.imag, (rate - 2e-9 * np.pi * F) / 2], paulis, 1)
        zeroth = flat[:4].reshape(2, 2)
        return np.append(h, -0.5j * (h @ zeroth - zeroth @ h))

    terms = solve_ivp(derivative, (0, 13), np.zeros(8, complex), rtol=1e-10, atol=1e-12).y[:, -1]
    (actual,) = lf.theory.magnus_propagators(F, pulse, [phase], until=13e-9)
    np.testing.assert_allclose(actual, expm(-1j * terms.reshape(2, 2, 2).sum(axis=0)), atol=1e-8)


def test_each_order_comes_closer_to_the_exact_propagator():
    pulse, phases = lf.Pulse(60e-9, 4e6), [0.0, 1.0]
    exact = lf.propagators(TWO_LEVELS, pulse, phases, tolerance=1e-10)
    zeroth, first = (
        max(map(reference.error, lf.theory.magnus_propagators(F, pulse, phases, order), exact))
        for order in (0, 1)
    )
    assert first < zeroth / 100


@pytest.mark.parametrize("nanoseconds", [35, 40, 80])
def test_the_first_order_pulse_is_the_reference_optimum(nanoseconds):
    figures = FIGURES["two_level_80MHz_x"]["by_duration_ns"][str(nanoseconds)]
    amplitude, quadrature, detuning = figures["first_order_optimum"]
    pulse = lf.magnus_pulse(F, nanoseconds * 1e-9, np.pi)
    assert pulse.amplitude * pulse.duration == pytest.approx(amplitude, abs=2e-5)
    assert pulse.quadrature * 4 * np.pi * (F - pulse.detuning) == pytest.approx(
        quadrature, abs=1e-3
    )
    assert pulse.detuning / 1e6 == pytest.approx(detuning, rel=1e-3)
    uncorrected = lf.gate_error(TWO_LEVELS, lf.GateSet.rwa(F, pulse.duration).x, np.pi)
    assert uncorrected == pytest.approx(figures["uncorrected_error"], rel=2e-3)


def test_first_order_theory_knows_its_range():
    with pytest.warns(lf.AccuracyWarning, match="below 5 Magnus periods"):
        lf.magnus_pulse(F, 25e-9, np.pi)
    with pytest.raises(ValueError, match="3 to 1000 Magnus periods"):
        lf.magnus_pulse(F, 15e-9, np.pi)
    with pytest.raises(ValueError, match="order must be between 0 and 1"):
        lf.magnus_pulse(F, 40e-9, np.pi, order=2)


@pytest.mark.parametrize("angle", [np.pi, np.pi / 2])
def test_the_beta_contour_runs_along_the_low_error_valley(angle):
    rows = lf.theory.beta_contour(F, 80e-9, angle, np.linspace(0, 2 * np.pi, 9))
    errors = [lf.gate_error(TWO_LEVELS, lf.Pulse(80e-9, a, q, d), angle) for q, d, a in rows]
    assert np.ptp(rows[:, 0]) * 8 * np.pi * F > 0.3
    assert (
        max(errors) < lf.gate_error(TWO_LEVELS, lf.Pulse(80e-9, angle / np.pi / 80e-9), angle) / 10
    )


def test_the_chirps_detunings_are_those_of_the_carrier():
    pulse, times = lf.Pulse(20e-9, 50e6, 1e-9, 0, 1.2e-9), np.linspace(0, 20e-9, 2001)
    lab, rotating = pulse.chirp_detunings(times)
    cycles = F * times - pulse.carrier(times, F) / (2 * np.pi)
    np.testing.assert_allclose(lab * times, cycles, atol=1e-12)
    np.testing.assert_allclose(rotating, np.gradient(cycles, times), atol=100)


def test_the_adiabaticity_parameter(published):
    expected = 15.2887312 * 37.5e6 / (4.391221487e9 - 2 * 98.97419e6)
    assert lf.theory.adiabaticity(published, lf.Pulse(64 * DT, 37.5e6)) == pytest.approx(expected)
    assert lf.theory.adiabaticity(TWO_LEVELS, lf.Pulse(64 * DT, 37.5e6)) == 0
    with pytest.warns(lf.AccuracyWarning, match="adiabaticity"):
        lf.theory.adiabaticity(published, lf.Pulse(4e-9, 250e6))


def test_a_chirp_makes_four_levels_act_as_two(published):
    pulse = lf.magnus_pulse(published.frequency, 60e-9, np.pi, order=0)
    match = lf.theory.match_two_levels(published, pulse)
    assert match.omega_delta == pytest.approx(1, abs=0.1) and match.epsilon == pytest.approx(
        1, abs=0.03
    )
    assert match.uncorrected_error > 1e-3 and match.leakage < match.error < 1e-7
    fitted = pulse.replace(
        chirp=match.omega_delta * published.chirp_unit, amplitude=match.epsilon * pulse.amplitude
    )
    wanted = lf.propagators(lf.Qubit.two_level(published.frequency), pulse, [0], tolerance=1e-11)[0]
    actual = lf.propagators(published, fitted, [0], tolerance=1e-11)[0]
    assert reference.error(actual, wanted) == pytest.approx(match.error, abs=1e-10)


@pytest.mark.parametrize(("drive", "limit"), [("charge", 5e-5), ("flux", 1e-5)])
def test_the_closed_form_quadrature_needs_no_fit(drive, limit):
    qubit = lf.Qubit.fluxonium(4.92281, 0.88049, 0.50083, drive=drive)
    quadrature = lf.theory.crossing_quadrature(qubit.frequency, drive)
    errors = [
        lf.gate_error(qubit, lf.Pulse(64 * DT, gain * 37.5e6, quadrature), np.pi)
        for gain in np.linspace(1, 1.004, 5)
    ]
    assert min(errors) < limit
    assert lf.design_gates(qubit, 200e-9, "P2").x.quadrature / quadrature == pytest.approx(
        1, abs=0.01
    )
