"""Reported figures against the whole circuit, on 32 levels in the charge form."""

import numpy as np
import pytest
import scqubits
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from qiskit_lowfreq.solvers.line import resolution
from tests import reference, untruncated
from tests.reference import DT, circuit_of
from tests.untruncated import DELFT

pytestmark = pytest.mark.filterwarnings("ignore:.*stays poor")

TEST_PHASES = np.random.default_rng(1).uniform(0, 2 * np.pi, 200)


def true_errors(device, backend, name, phases, step=2e-12):
    circuit = circuit_of(name, measure=False)
    blocks = untruncated.played(device, [backend.schedule(circuit, c) for c in phases], step)
    return np.array([reference.error(block, Operator(circuit).data) for block in blocks])


@pytest.mark.long
@pytest.mark.parametrize(("duration", "limit"), [(32 * DT, 1e-8), (10e-9, 2e-7)])
def test_phase_resolved_gates_on_delft_at_the_worst_phase(delft, duration, limit):
    backend = lf.FluxoniumBackend(delft, lf.design_gates(delft, duration, "phase_resolved"))
    for name in ("x", "sx"):
        errors = true_errors(untruncated.fluxonium(*DELFT), backend, name, TEST_PHASES[:48])
        assert errors.max() < limit


@pytest.mark.long
@pytest.mark.parametrize(
    ("circuit", "periods", "method"),
    [
        ((3.395, 0.479, 0.132, 0.5, "charge"), 1.3, "phase_resolved"),
        ((5.6, 0.9, 0.4, 0.5, "charge"), 1.5, "phase_resolved"),
        ((5.6, 0.9, 0.4, 0.5, "flux"), 2.6, "full"),
        ((*DELFT, 0.5, "charge"), 2.6, "full"),
        ((*DELFT, 0.5, "charge"), 0.6, "quadrature"),
        ((4.92, 0.88, 0.5, 0.495, "charge"), 1.5, "phase_resolved"),
        ((4.92, 0.88, 0.5, 0.495, "flux"), 1.5, "phase_resolved"),
        ((5.57, 1.3, 0.59, 0.48, "charge"), 2.0, "full"),
        ((2.257, 1.398, 0.523, 0.5, "charge"), 1.5, "phase_resolved"),
        ((2.257, 1.398, 0.523, 0.5, "flux"), 8, "full"),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, tuple) else None,
)
def test_reported_errors_are_true_from_14_mhz_to_1_ghz(circuit, periods, method):
    qubit, device = lf.Qubit.fluxonium(*circuit), untruncated.fluxonium(*circuit)
    duration = periods / qubit.frequency
    gates = lf.design_gates(qubit, duration, method)
    backend = lf.FluxoniumBackend(qubit, gates, grid=lf.SampleGrid(1000 / duration))
    step = min(duration / 3000, 0.08 / device.energies[-1])
    for phase, true in zip(
        TEST_PHASES, true_errors(device, backend, "x", TEST_PHASES[:3], step), strict=False
    ):
        reported = lf.gate_error(qubit, gates.x, np.pi, carrier_phases=[phase])
        assert reported == pytest.approx(true, rel=0.01, abs=4e-10)
    assert backend.target["x"][0,].error == pytest.approx(
        lf.gate_error(qubit, gates.x, np.pi), abs=1e-10
    )


def test_a_circuits_operator_and_probabilities_are_true(delft):
    backend = lf.FluxoniumBackend(delft, lf.design_gates(delft, 32 * DT, "quadrature"))
    circuit = reference.random_circuit(3, pulses=5)
    (true,) = untruncated.played(untruncated.fluxonium(*DELFT), [backend.schedule(circuit, 1)])
    assert np.abs(backend.operator(circuit, 1) - true).max() < 3e-7
    found = backend.probabilities(circuit.measure_all(inplace=False), noise=False, carrier_phase=1)
    assert found["0"] == pytest.approx(abs(true[0, 0]) ** 2, abs=3e-7)


@pytest.mark.long
def test_a_map_and_a_budget_are_true(delft):
    device, phases = untruncated.fluxonium(*DELFT), np.arange(12) * np.pi / 12
    cell = lf.gate_error_map(delft, lf.Pulse(32 * DT, 75e6), np.pi, [-1.2e-9], [0])
    pulse = lf.Pulse(32 * DT, cell.amplitudes[0, 0], -1.2e-9)
    backend = lf.FluxoniumBackend(delft, lf.GateSet(pulse, pulse, delft.frequency))
    true = true_errors(device, backend, "x", phases).mean()
    assert cell.values[0, 0] == pytest.approx(true, rel=1e-3)
    backend.set_gates(lf.design_gates(delft))
    true = true_errors(device, backend, "x", phases).mean()
    assert lf.error_budget(delft).x.coherent == pytest.approx(true, rel=0.01)


def test_a_transmon_is_converged_too():
    transmon = scqubits.Transmon(15, 0.3, 0, 30)
    pulse = lf.Pulse(2e-9, 5e8, 2e-10)
    whole, many = (
        lf.propagators(
            lf.Qubit.from_scqubits(transmon, levels=levels), pulse, [0.4], tolerance=1e-9
        )
        for levels in (None, 20)
    )
    assert np.abs(whole[0, :2, :2] - many[0, :2, :2]).max() < 1e-7


@pytest.mark.parametrize("preset", [lf.presets.delft, lf.presets.heavy])
def test_energies_and_drive_matrix_describe_the_same_device(preset):
    qubit = preset()
    shown = lf.Qubit(qubit.energies, qubit.drive_matrix)
    pulse = lf.design_pulse(qubit, 1.3 / qubit.frequency, np.pi, "phase_resolved")
    assert lf.gate_error(shown, pulse, np.pi) < 1e-8
    ours, theirs = (lf.propagators(each, pulse, [0.4])[0] for each in (qubit, shown))
    assert ours.shape == theirs.shape == (qubit.levels, qubit.levels)
    assert np.abs(ours - theirs)[:, :2].max() < 1e-4
    np.testing.assert_allclose(ours @ ours.conj().T, np.eye(qubit.levels), atol=1e-5)


def test_a_drive_past_every_level_says_how_far_it_may_be_off(delft):
    with pytest.warns(lf.AccuracyWarning, match=r"past 24 levels.*off by \de"):
        lf.gate_error(delft, lf.Pulse(1e-9, 2e9), np.pi, carrier_phases=[0])


def test_given_levels_are_kept_and_warn_of_a_strong_gate():
    eight = lf.Qubit.fluxonium(*DELFT, levels=8)
    assert lf.gate_error(eight, lf.design_gates(eight, 64 * DT).x, np.pi) < 1.4e-8
    too_strong = r"too strong for levels=8.*error of [123]e-05"
    with pytest.warns(lf.AccuracyWarning, match=too_strong):
        pulse = lf.design_pulse(eight, 32 * DT, np.pi, "phase_resolved")
    with pytest.warns(lf.AccuracyWarning, match=too_strong):
        assert lf.gate_error(eight.replace(t1=1e-4), pulse, np.pi) < 1e-10
    circuit = circuit_of(measure=False)
    circuit.append(lf.PulseGate(pulse, np.pi, eight.frequency), [0])
    with pytest.warns(lf.AccuracyWarning, match=too_strong):
        lf.FluxoniumBackend(eight).operator(circuit)
    with pytest.warns(lf.AccuracyWarning, match="given levels may be too few"):
        lf.gate_error(lf.Qubit(eight.energies, eight.drive_matrix), pulse, np.pi)


@pytest.mark.long
def test_a_step_that_does_not_converge_is_named_for_a_pair(monkeypatch):
    chip = lf.presets.example_pair()
    monkeypatch.setattr(resolution, "_MOST_HALVINGS", 0)
    monkeypatch.setattr(resolution, "_DRIVE_TURN", 1e3)
    monkeypatch.setattr(resolution, "_CARRIER_TURN", 1e3)
    monkeypatch.setattr(resolution, "_STATIC_TURN", 1e6)
    gates = [lf.GateSet.rwa(frequency, 20.1e-9) for frequency in chip.frequencies]
    with pytest.warns(lf.AccuracyWarning, match="steps a sample resolve"):
        lf.FluxoniumBackend(chip, gates, converter=lf.Converter(0.6e9))
