"""The model that a line scan fits, and the algebra of its result."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import Parameters
from qiskit_lowfreq.experiments.learning.priors import first_prior
from qiskit_lowfreq.experiments.learning.probes import Probe, send
from qiskit_lowfreq.experiments.learning.rough_circuit import design_model, line_models
from tests.reference import DT
from tests.untruncated import DELFT


def probe_on(qubit):
    gates = lf.GateSet.rwa(qubit.frequency, 32 * DT)
    probe = Probe.random(4, gates, np.random.default_rng(1))
    model = line_models(qubit, qubit.frequency, 2.4e9, None)[0]
    (sent,) = send([probe], gates, lf.SampleGrid())
    return gates, probe, first_prior(model, 1.0, 75e6), model.signal(sent)


def test_a_readings_derivatives_are_its_finite_differences(delft):
    _, _, prior, signal = probe_on(delft)
    taps = prior._taps + 0.01 * np.random.default_rng(0).normal(size=len(prior._taps))
    point = Parameters(taps, 1e-3, 0.05, 0.1, 3e4, 2e4, 4e-3, 0.03, 0.8, 1e-3).vector()
    changes = Parameters(np.full(len(taps), 1e-6), 1e-6, 1e-6, 1e-6, 10, 10, *[1e-6] * 4).vector()

    def reading(vector):
        return prior._model.reading(signal, Parameters.from_vector(vector), 0.7)

    found = [reading(point + each)[0] - reading(point - each)[0] for each in np.diag(changes)]
    expected = Parameters.from_vector(2 * changes * reading(point)[1])
    for name, differences in Parameters.from_vector(np.array(found))._asdict().items():
        # That by the frequency leaves out how the Stark shifts change with it.
        rtol = 0.02 if name in ("detuning", "frequency_drift") else 1e-5
        np.testing.assert_allclose(getattr(expected, name), differences, rtol, 1e-13, err_msg=name)


@pytest.mark.parametrize(("flux", "drive"), [(0.5, "charge"), (0.5, "flux"), (0.499, "charge")])
def test_the_two_level_model_is_the_untruncated_model(flux, drive):
    qubit = lf.Qubit.fluxonium(*DELFT, flux, drive)
    gates, probe, prior, signal = probe_on(qubit)
    found = prior._model.unitary(signal, prior._parameters)

    circuit = lf.experiments.base.sequence(probe.instructions(gates, lf.SampleGrid()))
    exact = lf.FluxoniumBackend(qubit, gates).operator(circuit)
    assert 1 - abs(np.vdot(exact, found)) / 2 < 1e-6 < 1 - abs(np.vdot(exact, probe.ideal())) / 2


@pytest.mark.parametrize("drive", ["charge", "flux"])
def test_a_tilted_model_is_the_circuit_off_half_flux(delft, drive):
    true = lf.Qubit.fluxonium(*DELFT, 0.5005, drive)
    longitudinal = line_models(true, true.frequency, 2.4e9, None)[0].longitudinal
    tilted = design_model(delft, true.frequency, drive, longitudinal)
    np.testing.assert_allclose(tilted.energies[:6], true.energies[:6], rtol=1e-6)
    difference = tilted.drive_matrix[:4, :4] - true.drive_matrix[:4, :4]
    # A multiple of the identity only adds a global phase.
    np.testing.assert_allclose(difference, difference[0, 0] * np.eye(4), atol=1e-5)


@pytest.mark.parametrize("spread", [0.0, 0.1])
def test_knowing_a_parameter_conditions_the_normal_distribution(delft, spread):
    prior = probe_on(delft)[2]
    root = np.random.default_rng(2).normal(size=(len(prior._mean), 20)) / 20
    given = LineFit(prior._model, prior._mean, root)._given("compression", 0.3, spread)

    index = int(Parameters.from_vector(np.arange(len(root))).compression)
    covariance = root @ root.T
    weights = covariance[index] / (covariance[index, index] + spread**2)
    np.testing.assert_allclose(given._mean, prior._mean + 0.3 * weights)
    expected = covariance - np.outer(weights, covariance[index])
    np.testing.assert_allclose(given._root @ given._root.T, expected, atol=1e-14)


def test_a_fit_reaches_later_echoes_unchanged_and_survives_json(delft):
    prior = probe_on(delft)[2]
    longer = prior._reaching(300e-9)
    assert longer._model.delays[-1] > 300e-9 and longer.line == prior.line
    assert longer.compression(75e6).s == pytest.approx(0.05)
    assert LineFit.__json_decode__(longer.__json_encode__()) == longer != prior
