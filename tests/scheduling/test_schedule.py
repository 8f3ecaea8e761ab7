import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf
from tests import reference
from tests.models import delft_on_8_levels
from tests.reference import DT, circuit_of


@pytest.mark.long
@pytest.mark.parametrize(
    ("preset", "method", "duration", "phase"),
    [
        (delft_on_8_levels, "chirp", 64 * DT, 0.0),
        (delft_on_8_levels, "full", 26.7e-9, 1.1),
        (lf.presets.delft_as_published, "chirp", 26.7e-9, -2.0),
        (lf.presets.delft_as_published, "full", 64 * DT, 4.0),
    ],
)
def test_the_signal_makes_the_circuits_operator(preset, method, duration, phase):
    backend = lf.FluxoniumBackend(preset(), lf.design_gates(preset(), duration, method))
    circuit = reference.random_circuit(int(10 * abs(phase)), pulses=10)
    actual = reference.played(preset(), backend.schedule(circuit, phase))
    assert reference.error(actual, Operator(circuit).data) < 5e-5
    assert np.abs(actual - backend.operator(circuit, phase)).max() < 1e-6


def test_the_operator_of_poor_gates_in_a_wrong_frame_is_still_that_of_the_signal():
    qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, 0.495, "flux")
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency + 2e6, 10.1e-9))
    circuit = reference.random_circuit(3, pulses=6)
    actual = reference.played(qubit, backend.schedule(circuit, 0.4))
    assert np.abs(actual - backend.operator(circuit, 0.4)).max() < 1e-6
    assert reference.error(actual, Operator(circuit).data) > 1e-3


def test_the_carrier_phase_rules(published):
    gates = lf.design_gates(published, 26.7e-9, "chirp")
    circuit = QuantumCircuit(1)
    circuit.rz(0.3, 0)
    circuit.delay(101, 0, unit="ns")
    circuit.x(0)
    circuit.rz(-1.0, 0)
    schedule = lf.FluxoniumBackend(published, gates).schedule(circuit, 0.2)
    frame, x = 2 * np.pi * published.frequency, gates.x
    theta = (
        x.chirp
        * (2 * np.pi * x.amplitude) ** 2
        * (3 * x.duration / 8 + (np.pi * x.quadrature) ** 2 / (2 * x.duration))
    )
    (play,) = schedule.plays()
    assert (play.start, schedule.duration) == pytest.approx((243 * DT, 308 * DT), rel=1e-12, abs=0)
    assert np.exp(1j * play.carrier_phase) == pytest.approx(np.exp(1j * (0.5 + frame * 243 * DT)))
    final = -0.5 + frame * 308 * DT - theta
    assert np.exp(1j * schedule.final_phase()) == pytest.approx(np.exp(1j * final))


def test_the_drive_takes_any_shape_and_order(backend):
    schedule = backend.schedule(reference.random_circuit(0, pulses=4))
    times = np.random.default_rng(0).uniform(-1e-8, schedule.duration + 1e-8, (5, 8))
    one_by_one = [[schedule.drive(time) for time in row] for row in times]
    np.testing.assert_allclose(schedule.drive(times), one_by_one, atol=1e-6)
    assert schedule.drive([]).shape == (0,)
    with pytest.raises(ValueError, match="times must be in seconds"):
        schedule.drive([0, 10, 20])
    with pytest.raises(ValueError, match="qubit must be between 0 and 0"):
        schedule.drive(0, qubit=1)


def test_length_rules_are_scheduled(published):
    gates = lf.design_gates(published, 26.7e-9)
    backend = lf.FluxoniumBackend(published, gates, grid=lf.SampleGrid.quantum_machines())
    circuit = reference.random_circuit(5, pulses=4)
    schedule = backend.schedule(transpile(circuit, backend, optimization_level=0))
    assert [round(play.start * 1e9, 6) % 4 for play in schedule.plays()] == [0] * 4
    assert reference.error(reference.played(published, schedule), Operator(circuit).data) < 1e-5


def test_the_signal_long_after_a_pulse_is_zero(backend):
    circuit = circuit_of("x", measure=False)
    circuit.delay(11, 0, "ms")
    schedule = backend.schedule(circuit)
    assert not schedule.drive(np.linspace(1e-6, schedule.duration, 500)).any()


def test_a_pulse_after_a_millisecond_is_played(backend):
    circuit = QuantumCircuit(1)
    circuit.delay(1, 0, unit="ms")
    circuit.compose(circuit_of("x", measure=False), inplace=True)
    schedule = backend.schedule(circuit)
    assert np.abs(schedule.drive(1e-3 + np.arange(64) * DT)).max() > 2e7
    assert reference.error(backend.operator(circuit), Operator(circuit).data) < 1e-7
    assert backend.probabilities(circuit.measure_all(inplace=False))["1"] > 0.999
