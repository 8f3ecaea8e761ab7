import copy

import numpy as np
import pytest
from qiskit.circuit.library import SXGate, XGate
from qiskit.quantum_info import average_gate_fidelity
from uncertainties import nominal_value

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.randomized.error_check import ErrorCheck
from qiskit_lowfreq.experiments.results import find
from tests.reference import DT

pytestmark = pytest.mark.filterwarnings("ignore:.*stays poor")


def run(experiment, backend, **options):
    data = experiment.run(backend, seed_simulator=1, **options).block_for_results()
    assert not data.errors() and data.figure_names
    return data


def value(data, name):
    return nominal_value(find(data, name).value)


def predicted(qubit, gates):
    """From the channels: the errors of X and SX, and per pulse in RB, where one in five is an X."""
    channels = lf.export.channels(qubit, gates)
    x, sx = (1 - average_gate_fidelity(channels[g.name], g) for g in (XGate(), SXGate()))
    return x, sx, (x + 4 * sx) / 5


@pytest.mark.long
@pytest.mark.parametrize(
    ("samples", "method", "longest"), [(64, "full", 3000), (96, "amplitude", 500)]
)
def test_rb_matches_the_channels(published, samples, method, longest):
    gates = lf.design_gates(published, samples * DT, method)
    lengths = np.geomspace(2, longest, 8).astype(int)
    experiment = lf.experiments.StandardRB(
        [0], lengths, gates, 10 if method == "full" else 100, seed=1
    )
    found = find(run(experiment, lf.FluxoniumBackend(published)), "EPC").value * 1.2
    assert found.std_dev < 0.15 * found.nominal_value
    assert found.nominal_value == pytest.approx(
        predicted(published, gates)[2], abs=3 * found.std_dev
    )


@pytest.mark.long
def test_interleaved_rb_singles_out_one_gate(published):
    gates = lf.design_gates(published, 64 * DT).replace(
        x=lf.design_pulse(published, 192 * DT, np.pi)
    )
    for index, gate in enumerate(["x", "sx"]):
        experiment = lf.experiments.InterleavedRB(
            [0], [1, 100, 300, 700, 1500, 2500], gate, gates, 6, seed=1
        )
        found = value(run(experiment, lf.FluxoniumBackend(published)), "EPC")
        assert found == pytest.approx(predicted(published, gates)[index], rel=0.15)


@pytest.mark.long
def test_purity_rb_separates_coherent_from_incoherent_error(published):
    good = lf.design_gates(published, 64 * DT)
    backend = lf.FluxoniumBackend(published, readout=lf.Readout(0.01, 0.06))
    faulty = good.replace(sx=good.sx.replace(amplitude=1.04 * good.sx.amplitude))
    limit = predicted(published, good)[2]
    for gates in (good, faulty):
        experiment = lf.experiments.PurityRB([0], [1, 100, 300, 700], gates, 60, seed=1)
        data = run(experiment, backend)
        coherent = find(data, "coherent_error")
        assert coherent.quality == "good" and coherent.value.std_dev < 1e-4
        expected = predicted(published, gates)[2] - limit
        assert coherent.value.nominal_value == pytest.approx(
            expected, abs=3 * coherent.value.std_dev
        )
        assert value(data, "incoherent_error") == pytest.approx(limit, rel=0.05)
        assert value(data, "coherence_limit") == pytest.approx(limit, rel=0.03)
    counts = copy.deepcopy(data.data())
    again = experiment.analysis.run(data).block_for_results()
    assert value(again, "total_error") == value(data, "total_error") and again.data() == counts


@pytest.mark.long
def test_averaging_over_the_carrier_phase_looks_like_decoherence(delft):
    backend = lf.FluxoniumBackend(delft, lf.design_gates(delft, 32 * DT, "quadrature"))
    experiment = lf.experiments.PurityRB([0], [1, 50, 200, 500], num_samples=30, seed=1)
    averaged, fixed = (run(experiment, backend, carrier_phase=phase) for phase in (None, 0.0))
    limit = value(fixed, "coherence_limit")
    assert value(fixed, "incoherent_error") == pytest.approx(limit, rel=0.2)
    assert value(averaged, "incoherent_error") > 2 * value(fixed, "incoherent_error")


@pytest.mark.long
def test_phase_resolved_gates_halve_the_error_in_rb(backend, delft):
    errors = [
        value(
            run(
                lf.experiments.StandardRB([0], [1, 300, 1000, 2500, 6000], gates, 4, seed=1),
                backend,
            ),
            "EPC",
        )
        for gates in (None, lf.design_gates(delft, 32 * DT, "phase_resolved"))
    ]
    assert errors[1] / errors[0] == pytest.approx(0.5, abs=0.06)


@pytest.mark.long
def test_orbit_halves_the_error_of_its_start(delft):
    start = lf.design_gates(delft, 32 * DT, "quadrature")
    data = run(lf.experiments.Orbit([0], start, seed=3), lf.FluxoniumBackend(delft))
    tuned = find(data, "gates")
    before, after = (
        lf.gate_error(delft, gates.x, np.pi) + lf.gate_error(delft, gates.sx, np.pi / 2)
        for gates in (start, tuned.value)
    )
    assert tuned.quality == "good" and after < before / 2
    assert len(data.data()) <= 5000
    assert value(data, "sx_chirp") == tuned.value.sx.chirp


def test_an_x_of_two_sx_counts_as_two_pulses():
    qubit = lf.Qubit.two_level(1e8, 8e-6, 4e-6)
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 64 * DT, x_as_two_sx=True))
    sx = backend.target["sx"][0,].error
    lengths = [1, 40, 120, 300]
    standard = run(lf.experiments.StandardRB([0], lengths, num_samples=16, seed=1), backend)
    assert value(standard, "EPG_sx") == pytest.approx(sx, rel=0.1)
    assert value(standard, "EPG_x") == pytest.approx(2 * sx, rel=0.1)
    purity = lf.experiments.PurityRB([0], lengths, seed=1)
    for experiment in (purity, ErrorCheck([0], backend.gate_sets[0], 256, seed=1)):
        data = run(experiment, backend)
        assert value(data, "total_error") == pytest.approx(sx, rel=0.08)
        assert value(data, "coherence_limit") == pytest.approx(sx, rel=0.01)
