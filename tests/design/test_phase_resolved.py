import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from tests import reference, untruncated
from tests.reference import DT, circuit_of, needs_dynamics

TEST_PHASES = np.random.default_rng(1).uniform(0, 2 * np.pi, 200)


def errors(qubit, gates, name):
    target = Operator(circuit_of(name, measure=False)).data
    unitaries = lf.propagators(qubit, getattr(gates, name), TEST_PHASES, tolerance=1e-11)
    return np.array([reference.error(unitary, target) for unitary in unitaries])


@pytest.fixture
def backend(delft):
    return lf.FluxoniumBackend(delft, lf.design_gates(delft, 32 * DT, "phase_resolved"))


@pytest.mark.long
@pytest.mark.parametrize("periods", [1.3225, 0.992])
@pytest.mark.parametrize(
    "build",
    [
        lf.presets.delft_as_published,
        lf.presets.heavy,
        lambda: lf.Qubit.fluxonium(4.92, 0.88, 0.5, drive="flux"),
    ],
    ids=["published", "heavy", "flux"],
)
def test_other_devices_at_the_same_number_of_periods(build, periods):
    qubit = build()
    gates = lf.design_gates(qubit, periods / qubit.frequency, "phase_resolved")
    assert errors(qubit, gates, "x").max() < (1e-7 if periods > 1 else 1e-6)
    assert errors(qubit, gates, "sx").max() < 1e-7


def test_off_half_flux_the_period_doubles():
    qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, 0.498, "flux")
    gates = lf.design_gates(qubit, 1.5 / qubit.frequency, "phase_resolved")
    assert gates.x.period == 2 * np.pi and errors(qubit, gates, "x").max() < 1e-7


def test_the_error_averages_over_the_pulses_own_period():
    off, half = (lf.Qubit.fluxonium(4.92, 0.88, 0.5, flux, "flux") for flux in (0.498, 0.5))
    pulse = lf.design_pulse(off, 1.5 / off.frequency, np.pi, "phase_resolved")
    dense = lf.gate_error(half, pulse, np.pi, carrier_phases=np.arange(200) * np.pi / 100)
    assert lf.gate_error(half, pulse, np.pi) == pytest.approx(dense, rel=1e-6)


@pytest.mark.long
def test_a_lowered_circuit_is_compiled_again_at_any_phase(backend, delft):
    circuit = reference.random_circuit(2, pulses=6)
    circuit.rx(Parameter("a"), 0)
    file = io.BytesIO()
    qpy.dump(transpile(circuit, backend, optimization_level=0), file)
    lowered = qpy.load(io.BytesIO(file.getvalue()))[0].assign_parameters([0.4])
    wanted = Operator(circuit.assign_parameters([0.4])).data
    assert "x_pulse" in str(lowered.draw()).lower()
    other, device = lf.FluxoniumBackend(delft), untruncated.fluxonium(*untruncated.DELFT)
    for phase in (0.0, 2.2):
        (actual,) = untruncated.played(device, [other.schedule(lowered, phase)])
        assert reference.error(actual, wanted) < 1e-8
        assert np.abs(actual - other.operator(lowered, phase)).max() < 1e-7
    shifted = QuantumCircuit(1)
    shifted.delay(5, 0)
    assert reference.error(backend.operator(shifted.compose(lowered)), wanted) < 1e-7


def test_noisy_circuits_match_qutip(published):
    backend = lf.FluxoniumBackend(published, lf.design_gates(published, 32 * DT, "phase_resolved"))
    circuit = reference.random_circuit(5, pulses=6)
    schedule = backend.schedule(circuit, 1.3)
    expected = reference.lindblad(
        published, schedule.drive, schedule.duration, np.diag([1.0, 0, 0, 0])
    )
    actual = backend.probabilities(circuit.measure_all(inplace=False), carrier_phase=1.3)
    assert actual["0"] == pytest.approx(expected[0, 0].real, abs=1e-7)


def test_they_save_and_load(backend, tmp_path):
    backend.gate_sets[0].save(tmp_path / "gates.json")
    assert lf.GateSet.load(tmp_path / "gates.json") == backend.gate_sets[0]


@needs_dynamics
def test_both_solvers_agree(backend, delft):
    native, dynamics = (
        lf.propagators(delft, backend.gate_sets[0].x, [0.3, 1.0], s) for s in ("native", "dynamics")
    )
    assert np.abs(native - dynamics).max() < 1e-6
