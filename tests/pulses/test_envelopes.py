import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from scipy.integrate import quad

import qiskit_lowfreq as lf
from tests import reference, untruncated
from tests.models import ENVELOPES
from tests.reference import DT, circuit_of, needs_dynamics

every_envelope = pytest.mark.parametrize("envelope", ENVELOPES.values(), ids=ENVELOPES)
JUMPING = lf.Envelope.from_samples([0.2, 0.8, 1.0, 0.9, 0.4])


def test_the_shapes_follow_their_definitions():
    u = np.linspace(0, 1, 41)
    bell = np.exp(-((u - 0.5) ** 2) / (2 * 0.2**2))
    np.testing.assert_allclose(
        lf.Envelope.gaussian(0.2).values(u), (bell - bell[0]) / (1 - bell[0])
    )
    ramp = (1 - np.cos(np.pi * np.minimum(np.minimum(u, 1 - u) / 0.3, 1))) / 2
    np.testing.assert_allclose(lf.Envelope.flat_top(0.3).values(u), ramp, atol=1e-15)
    turned = lf.Envelope.from_samples(-7j * ramp)
    np.testing.assert_allclose(turned.values(u), ramp, atol=1e-14)


@every_envelope
@pytest.mark.parametrize("fraction", [1e-4, 0.2, 0.55, 0.97])
def test_quadrature_detuning_and_chirp_follow_their_definitions(envelope, fraction):
    length, quadrature, chirp, phase = 25.0, -1.1, 1.3, 0.4

    def base(t):
        return 2 * np.pi * 0.04 * envelope.values(np.array(t / length))

    def q(t):
        return quadrature * (base(t + 1e-5) - base(t - 1e-5)) / 2e-5

    time, drive = length * fraction, 2e-9 * np.pi * (1e8 - 3e6)
    breaks = [length * each for each in envelope.breakpoints if each < fraction] or None
    theta = chirp * quad(lambda t: abs(base(t) + 1j * q(t)) ** 2, 0, time, points=breaks)[0]
    both, c = (
        base(time) + 1j * q(time) * drive / (drive - theta / time),
        phase + drive * time - theta,
    )
    expected = (both.real * np.cos(c) + both.imag * np.sin(c)) / (2e-9 * np.pi)
    pulse = lf.Pulse(25e-9, 40e6, quadrature * 1e-9, 3e6, chirp * 1e-9, envelope=envelope)
    assert pulse.signal(time * 1e-9, 1e8, phase) == pytest.approx(expected, abs=1)
    assert pulse.carrier_advance(1e8) == pytest.approx(pulse.carrier(25e-9, 1e8), abs=1e-12)


@every_envelope
def test_the_rwa_amplitude_makes_the_angle(envelope):
    pulse = lf.GateSet.rwa(5e9, 40e-9, envelope=envelope).x
    limit = 1e-3 if np.iscomplex(envelope.values(np.array(0.3))) else 1e-5
    assert lf.gate_error(lf.Qubit.two_level(5e9), pulse, np.pi) < limit


@pytest.mark.long
@pytest.mark.parametrize("envelope", [*ENVELOPES.values(), JUMPING], ids=[*ENVELOPES, "jumping"])
def test_the_untruncated_model_plays_any_envelope_truly(delft, envelope):
    pulse = lf.Pulse(32 * DT, 60e6, -1e-9, 2e6, 5e-10, envelope=envelope)
    drives = [
        lambda t: pulse.signal(np.clip(t, 0, pulse.duration * (1 - 1e-15)), delft.frequency, 1)
    ]
    lab = untruncated.evolve(untruncated.fluxonium(*untruncated.DELFT), drives, 32 * DT, 1e-12)
    true = reference.logical(lab[0], 1, 1 + pulse.carrier_advance(delft.frequency))
    (found,) = lf.propagators(delft, pulse, [1], tolerance=1e-8)
    assert np.abs(found[:2, :2] - true[:2]).max() < 2e-7
    backend = lf.FluxoniumBackend(
        delft.replace(t1=0.9, t2=None), lf.GateSet(pulse, pulse, delft.frequency)
    )
    ground = backend.probabilities(circuit_of("x"), carrier_phase=1)["0"]
    assert ground == pytest.approx(abs(true[0, 0]) ** 2, abs=2e-7)


@needs_dynamics
@pytest.mark.parametrize("envelope", [ENVELOPES["flat_top"], JUMPING], ids=["flat_top", "jumping"])
def test_both_solvers_take_breakpoints(published, envelope):
    pulse = lf.Pulse(20e-9, 20e6, -1e-9, envelope=envelope)
    native, dynamics = (lf.propagators(published, pulse, [1], s) for s in ("native", "dynamics"))
    assert np.abs(native - dynamics).max() < 1e-6


@pytest.mark.long
@every_envelope
@pytest.mark.parametrize(
    ("method", "limit"), [("full", 3e-5), ("shaped", 1e-7), ("phase_resolved", 1e-6)]
)
def test_every_envelope_can_be_designed_for(delft, envelope, method, limit):
    pulse = lf.design_pulse(delft, 64 * DT, np.pi / 2, method, envelope=envelope)
    assert pulse.envelope == envelope and lf.gate_error(delft, pulse, np.pi / 2) < limit


@every_envelope
def test_an_envelope_survives_qpy_and_reaches_samples_and_plots(envelope):
    gates = lf.GateSet.rwa(1e8, 20e-9, envelope=envelope)
    backend, file = lf.FluxoniumBackend(lf.Qubit.two_level(1e8), gates), io.BytesIO()
    qpy.dump(transpile(circuit_of("x", measure=False), backend), file)
    schedule = backend.schedule(qpy.load(io.BytesIO(file.getvalue()))[0])
    assert schedule.plays()[0].pulse == gates.x
    expected = gates.x.signal((np.arange(48) + 0.5) * DT, 1e8)
    np.testing.assert_allclose(lf.export.samples(schedule), expected, atol=1e-6)
    times, drawn = lf.plots.pulse(gates.x, 1e8).axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn[:-1], gates.x.signal(times * 1e-9, 1e8)[:-1] / 1e6, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("name", ["flat_top", "gaussian", "complex samples"])
def test_a_calibration_keeps_the_envelope_and_finds_its_optimum(name):
    qubit, envelope = lf.Qubit.two_level(1e8, 1e-4, 1e-4), ENVELOPES[name]
    start = lf.GateSet.rwa(1e8, 40e-9, envelope=envelope).replace(x=None)
    gates = lf.calibrate(lf.FluxoniumBackend(qubit, start), "P2", seed=1, longest_sequence=64).gates
    assert gates.x is None and gates.sx.envelope == envelope
    assert (
        lf.gate_error(qubit, gates.sx, np.pi / 2) < lf.gate_error(qubit, start.sx, np.pi / 2) / 20
    )


def test_x_as_two_sx(delft, tmp_path):
    gates = lf.design_gates(delft, 13e-9, "quadrature", x_as_two_sx=True)
    backend = lf.FluxoniumBackend(delft.without_noise(), gates)
    circuit = circuit_of("x", measure=False)
    assert dict(transpile(circuit, backend).count_ops()) == {"sx_pulse": 2}
    assert (
        backend.schedule(circuit).plays() == backend.schedule(transpile(circuit, backend)).plays()
    )
    errors = [
        reference.error(backend.operator(circuit, c), np.eye(2)[::-1])
        for c in np.arange(12) * np.pi / 12
    ]
    assert backend.target["x"][0,].error == pytest.approx(np.mean(errors), rel=1e-3)
    assert backend.target["x"][0,].duration == pytest.approx(64 * DT)
    assert lf.export.channels(delft, gates)["x"].data[3, 0].real > 0.99
    wide = lf.FluxoniumBackend([delft] * 2, [None, gates])
    moved = transpile(transpile(circuit, wide, initial_layout=[0]), wide, initial_layout=[1, 0])
    assert [play.pulse for play in wide.schedule(moved).plays(1)] == [gates.sx] * 2
    with pytest.raises(ValueError, match="must have an X pulse"):
        lf.experiments.AmplitudeError([0], "x", gates).circuits()
    assert isinstance(
        lf.experiments.StandardRB([0], [1, 2, 9], gates)._transpiled_circuits()[0], QuantumCircuit
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lf.Envelope.gaussian(5e-9), r"sigma \(a fraction of T\) must be between"),
        (lambda: lf.Envelope.flat_top(0.6), "ramp .* must be between"),
        (lambda: lf.Envelope.from_samples([0, 1, 0]), "number of samples must be between 4"),
        (lambda: lf.Envelope.from_samples([0, 1, 0, -1, 0]), "must have an area"),
        (lambda: lf.Envelope.from_samples([0, np.nan, 1, 0]), "samples must be finite"),
        (lambda: lf.Envelope.from_samples("abcd"), "flat list of numbers"),
        (lambda: lf.Pulse(2e-8, 4e7, envelope="gaussian"), "envelope must come from Envelope"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
