"""Families of pulses, judged at angles and on a model that they were not fitted on."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import RXGate

import qiskit_lowfreq as lf
from tests import reference, untruncated

SHORT = 13.3e-9
ANGLES = [1e-3, -0.2, 0.77, -1.9, 2.61, 3.13, -np.pi]


def true_errors(device, gates, angles, phases):
    """Each angle at its own carrier phase, on an independent model."""
    frame = gates.frame_frequency
    pulses = [gates.rx.at(angle) for angle in angles]
    drives = [
        lambda times, pulse=pulse, phase=phase: pulse.signal(times, frame, phase)
        for pulse, phase in zip(pulses, phases, strict=True)
    ]
    labs = untruncated.evolve(device, drives, gates.rx.duration)
    return [
        reference.error(
            reference.logical(lab, phase, phase + pulse.carrier_advance(frame)),
            RXGate(angle).to_matrix(),
        )
        for lab, pulse, angle, phase in zip(labs, pulses, angles, phases, strict=True)
    ]


@pytest.mark.long
def test_shaped_family_holds_at_every_angle_and_phase(delft):
    gates = lf.design_gates(delft, SHORT, "shaped", any_angle=True)
    rng = np.random.default_rng(1)
    angles = [*ANGLES, *rng.uniform(-np.pi, np.pi, 25)]
    phases = rng.uniform(0, 2 * np.pi, len(angles))
    errors = true_errors(untruncated.fluxonium(*untruncated.DELFT), gates, angles, phases)
    assert max(errors) < 3e-7


@pytest.mark.long
@pytest.mark.parametrize("method", ["amplitude", "quadrature", "chirp", "full"])
def test_a_family_is_about_as_good_as_the_x_of_its_method(delft, method):
    gates = lf.design_gates(delft, 26.7e-9, method, any_angle=True)
    allowed = max(1.5 * lf.gate_error(delft, gates.x, np.pi), 3e-8)
    assert max(lf.gate_error(delft, gates.rx.at(angle), angle) for angle in ANGLES) < allowed


def test_x_and_sx_do_not_change(delft):
    gates = lf.design_gates(delft, 26.7e-9, any_angle=True)
    assert gates.replace(rx=None) == lf.design_gates(delft, 26.7e-9)


def test_the_target_reports_the_worst_angle(delft):
    quiet = delft.without_noise()
    gates = lf.design_gates(quiet, 26.7e-9, "quadrature", any_angle=True)
    reported = lf.FluxoniumBackend(quiet, gates).target["rx"][0,].error
    worst = max(lf.gate_error(quiet, gates.rx.at(angle), angle) for angle in ANGLES)
    assert reported == pytest.approx(worst, rel=0.02)


@given(st.floats(0, np.pi))
def test_a_negative_angle_is_the_negated_signal(angle):
    family = lf.design_gates(lf.presets.delft(), 26.7e-9, any_angle=True).rx
    times = np.linspace(0, family.duration, 50)
    plus, minus = (family.at(sign * angle).signal(times, 99e6, 0.4) for sign in (1, -1))
    assert np.array_equal(plus, -minus)
    advance = family.at(angle).carrier_advance(99e6)
    assert family.carrier_advances([angle, -angle], 99e6) == pytest.approx([advance] * 2, abs=1e-13)


def test_files_and_pickles_keep_the_family(delft, tmp_path):
    gates = lf.design_gates(delft, SHORT, "shaped", any_angle=True)
    gates.save(tmp_path / "gates.json")
    assert json.loads((tmp_path / "gates.json").read_text())["version"] == 3
    assert lf.GateSet.load(tmp_path / "gates.json") == gates == pickle.loads(pickle.dumps(gates))
    assert "RX" in str(gates)


def test_refusals(delft):
    with pytest.raises(ValueError, match=r"method must be .* got 'phase_resolved'"):
        lf.design_gates(delft, SHORT, "phase_resolved", any_angle=True)
    with pytest.raises(TypeError, match="any_angle must be True or False"):
        lf.design_gates(delft, any_angle="yes")
    gates = lf.GateSet.rwa(100e6, 20e-9, any_angle=True)
    with pytest.raises(ValueError, match="angle must be between -pi and pi, got 4"):
        gates.rx.at(4)
    with pytest.raises(TypeError, match="rx must be a PulseFamily"):
        gates.replace(rx=gates.x)
    with pytest.raises((TypeError, ValueError), match="x must be"):
        gates.replace(x=gates.rx)
