"""Shaped gates on the whole circuit, by integrating their signal at phases that no fit used."""

import numpy as np
import pytest
from qiskit.circuit.library import RXGate

import qiskit_lowfreq as lf
from tests import reference, untruncated
from tests.reference import DT
from tests.untruncated import DELFT

TEST_PHASES = np.random.default_rng(2).uniform(0, np.pi, 16)


def worst_error(circuit, qubit, pulse, angle):
    device = untruncated.fluxonium(*circuit, levels=28)
    drives = [lambda t, c=c: pulse.signal(t, qubit.frequency, c) for c in TEST_PHASES]
    labs = untruncated.evolve(device, drives, pulse.duration, 0.15 / device.energies[-1])
    advance = pulse.carrier_advance(qubit.frequency)
    blocks = [
        reference.logical(lab, c, c + advance) for lab, c in zip(labs, TEST_PHASES, strict=True)
    ]
    return max(reference.error(block, RXGate(angle).to_matrix()) for block in blocks)


def peak(pulse, frequency):
    return np.abs(pulse.analytic_signal(np.linspace(0, pulse.duration, 5000), frequency)).max()


@pytest.mark.parametrize(("samples", "angle"), [(32, np.pi), (32, np.pi / 2), (24, np.pi / 2)])
def test_delft(delft, samples, angle):
    pulse = lf.design_pulse(delft, samples * DT, angle, "shaped")
    assert isinstance(pulse, lf.Pulse) and len(pulse.shape) <= 10
    assert worst_error(DELFT, delft, pulse, angle) < 1e-7
    assert peak(pulse, delft.frequency) <= 1.2 * angle / (np.pi * pulse.duration)


@pytest.mark.long
@pytest.mark.parametrize(
    "circuit",
    [(5.6, 0.9, 0.4, 0.5, "charge"), (5, 1.2, 1, 0.5, "charge"), (4.92, 0.88, 0.5, 0.5, "flux")],
    ids=str,
)
def test_other_devices_at_1_35_periods(circuit):
    qubit = lf.Qubit.fluxonium(*circuit)
    gates = lf.design_gates(qubit, 1.35 / qubit.frequency, "shaped")
    assert worst_error(circuit, qubit, gates.x, np.pi) < 1e-6
    assert worst_error(circuit, qubit, gates.sx, np.pi / 2) < 1e-6


def test_a_long_gate_needs_no_terms(delft):
    assert lf.design_pulse(delft, 128 * DT, np.pi / 2, "shaped").shape == ()


def test_limits_hold_and_a_poor_result_says_so():
    qubit = lf.Qubit.two_level(1e8)
    with pytest.warns(lf.AccuracyWarning, match="'shaped' pulse.*stays poor.*wider limits"):
        pulse = lf.design_pulse(qubit, 13e-9, np.pi, "shaped", max_peak=45e6, max_bandwidth=160e6)
    assert peak(pulse, 1e8) <= 45e6 and (len(pulse.shape) + 1) / (2 * 13e-9) <= 160e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shaped", "max_peak": 90}, r"max_peak \(in Hz\) must be between"),
        ({"method": "shaped", "max_bandwidth": 0.4}, r"max_bandwidth \(in Hz\) must be between"),
        ({"method": "full", "max_peak": 9e7}, 'must come with "shaped"'),
    ],
)
def test_bad_input(delft, options, message):
    with pytest.raises(ValueError, match=message):
        lf.design_gates(delft, **options)


def test_half_a_period_gives_a_poor_pulse_and_says_so():
    with pytest.warns(lf.AccuracyWarning, match="stays poor.*try a longer duration"):
        lf.design_pulse(lf.Qubit.two_level(100e6), 5e-9, np.pi, "shaped")
