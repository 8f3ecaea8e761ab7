"""Readout, leakage, noise and error bars against values worked out independently."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf

FREQUENCY, PHASE = 1e8, 0.5
# Level 2 lies so close that a short pulse leaks much of the population.
LEAKY = lf.Qubit([0, FREQUENCY, 2.3 * FREQUENCY], [[0, 1, 0], [1, 0, 1.4], [0, 1.4, 0]])
GATES = lf.GateSet.rwa(FREQUENCY, 20e-9)


def two_level_backend(count=1, thermal_population=0.0, t1=None, t2=None, **options):
    qubit = lf.Qubit.two_level(FREQUENCY, t1, t2, thermal_population=thermal_population)
    return lf.FluxoniumBackend([qubit] * count, GATES, **options)


def on_each_qubit(*names, count=1):
    circuit = QuantumCircuit(count)
    for name in names:
        getattr(circuit, name)(range(count))
    return circuit.measure_all(inplace=False)


def populations_after_a_leaky_x():
    populations = np.abs(lf.propagators(LEAKY, GATES.x, [PHASE])[0, :, 0]) ** 2
    assert populations[2] > 0.05
    return populations


def coherence_limit(duration, t1, t2):
    return 1 / 2 - np.exp(-duration / t1) / 6 - np.exp(-duration / t2) / 3


def result(data, name):
    return data.analysis_results(name, dataframe=True).iloc[0].value


def test_each_qubit_has_its_own_assignment_errors():
    backend = two_level_backend(2, 0.2, readout=[lf.Readout(0.01, 0.3), lf.Readout(0.1, 0.05)])
    first, second = 0.8 * 0.01 + 0.2 * 0.7, 0.8 * 0.1 + 0.2 * 0.95
    expected = np.kron([1 - second, second], [1 - first, first])
    actual = backend.probabilities(on_each_qubit(count=2))
    assert [actual[key] for key in ("00", "01", "10", "11")] == pytest.approx(expected)


def test_each_qubit_has_its_own_iq_clouds():
    readouts = [lf.Readout(iq_centers=(center, 0, 0), iq_width=0) for center in (1 + 2j, -3j)]
    job = two_level_backend(2, readout=readouts).run(
        on_each_qubit(count=2), meas_level=1, seed_simulator=1
    )
    assert job.result().get_memory() == pytest.approx([1 + 2j, -3j])


def test_assignment_errors_move_iq_points_to_the_other_cloud():
    backend = two_level_backend(1, 0.2, readout=lf.Readout(0.1, 0.3, (0, 1, 5j)))
    job = backend.run(on_each_qubit(), meas_level=1, shots=10**6, seed_simulator=1)
    assert job.result().get_memory() == pytest.approx([0.8 * 0.1 + 0.2 * 0.7], abs=2e-3)


def test_the_mean_iq_point_scatters_as_one_over_the_root_of_the_shots():
    backend = two_level_backend(readout=lf.Readout(iq_centers=(0, 1, 1j), iq_width=0.5))
    found = backend.run([on_each_qubit()] * 200, meas_level=1, shots=100, seed_simulator=1).result()
    points = np.array([found.get_memory(index) for index in range(200)])
    assert np.std([points.real, points.imag]) == pytest.approx(0.5 / 10, rel=0.15)


def test_a_leaked_states_bit_flips_as_that_of_level_1():
    backend = lf.FluxoniumBackend(LEAKY, GATES, readout=lf.Readout(0.02, 0.3))
    actual = backend.probabilities(on_each_qubit("x"), carrier_phase=PHASE)["1"]
    assert actual == pytest.approx(populations_after_a_leaky_x() @ [0.02, 0.7, 0.7], abs=1e-6)


def test_a_reset_clears_leaked_population():
    backend = lf.FluxoniumBackend(LEAKY, GATES)
    assert backend.probabilities(on_each_qubit("x", "reset"))["0"] == pytest.approx(1)


@pytest.mark.parametrize("joined", [False, True])
def test_leakage_is_summed_over_the_qubits(joined):
    backend = lf.FluxoniumBackend([LEAKY] * 2, GATES, coupling_map=[(0, 1)])
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    if joined:
        circuit.cz(0, 1)
    circuit.measure_all()
    leakage = backend.run(circuit, carrier_phase=PHASE, seed_simulator=1).result().data()["leakage"]
    assert leakage == pytest.approx(2 * populations_after_a_leaky_x()[2], abs=1e-6)


def test_joined_qubits_start_in_thermal_equilibrium():
    backend = two_level_backend(2, 0.1, coupling_map=[(0, 1)], cz_error=0)
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.measure_all()
    expected = {"00": 0.81, "01": 0.09, "10": 0.09, "11": 0.01}
    assert backend.probabilities(circuit) == pytest.approx(expected)


@pytest.mark.parametrize(("t1", "t2", "decay_time"), [(1e-4, None, 2e-4), (None, 1e-4, 1e-4)])
def test_a_ramsey_signal_decays_with_t1_or_t2_alone(t1, t2, decay_time):
    qubit = lf.Qubit.two_level(FREQUENCY, t1, t2)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(FREQUENCY, 100e-9))
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.delay(100, 0, unit="us")
    circuit.sx(0)
    circuit.measure_all()
    expected = (1 + np.exp(-1e-4 / decay_time)) / 2
    assert backend.probabilities(circuit)["1"] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize(
    ("t1", "t2", "times"),
    [(1e-6, 5e-7, (1e-6, 5e-7)), (1e-6, None, (1e-6, 2e-6)), (None, 1e-6, (np.inf, 1e-6))],
)
def test_the_targets_idle_error_is_the_coherence_limit(t1, t2, times):
    target = two_level_backend(t1=t1, t2=t2).target
    assert target["id"][(0,)].error == pytest.approx(coherence_limit(20e-9, *times))


def test_the_targets_gate_error_counts_a_wrong_frame():
    offset, duration = -2e5, 200e-9
    gates = lf.GateSet.rwa(FREQUENCY + offset, duration)
    target = lf.FluxoniumBackend(lf.Qubit.two_level(FREQUENCY), gates).target
    # In the rotating-wave approximation, the offset tilts the axis by its integral against
    # sin(angle so far), and a tilt costs a sixth of its square.
    fractions = (np.arange(1000) + 0.5) / 1000
    angles = np.pi * fractions - np.sin(2 * np.pi * fractions) / 2
    tilt = 2 * np.pi * offset * duration * np.sin(angles).mean()
    # Counter-rotating terms shift the qubit up by (Rabi frequency)^2 / (4 frequency).
    rabi = (1 - np.cos(2 * np.pi * fractions)) / (2 * duration)
    tilt -= 2 * np.pi * duration * np.mean(rabi**2 / (4 * FREQUENCY) * np.sin(angles))
    assert target["x"][(0,)].error == pytest.approx(tilt**2 / 6, rel=0.03)


def test_an_exported_channel_counts_leaked_population_as_1():
    phases = np.arange(31) * 2 * np.pi / 31
    ground = np.mean(np.abs(lf.propagators(LEAKY, GATES.x, phases)[:, 0, :2]) ** 2, axis=0)
    populations = lf.export.channels(LEAKY, GATES)["x"].data[::3, ::3]
    np.testing.assert_allclose(populations, [ground, 1 - ground], atol=1e-6)


def test_a_budgets_leakage_is_the_mean_population_that_leaves_the_qubit():
    budget = lf.error_budget(LEAKY, 200e-9, "amplitude")
    gates, phases = lf.design_gates(LEAKY, 200e-9, "amplitude"), np.arange(31) * 2 * np.pi / 31
    for part, pulse in [(budget.x, gates.x), (budget.sx, gates.sx)]:
        expected = np.mean(np.abs(lf.propagators(LEAKY, pulse, phases)[:, 2, :2]) ** 2)
        assert part.leakage == pytest.approx(expected, rel=1e-3)


def test_purity_rbs_coherence_limit_weighs_one_x_to_four_sx():
    gates = GATES.replace(x=lf.GateSet.rwa(FREQUENCY, 70e-9).x)
    experiment = lf.experiments.PurityRB([0], [1, 2, 3], gates, 4, seed=1)
    data = experiment.run(two_level_backend(t1=1e-4, t2=5e-5), seed_simulator=1)
    # Of the 24 Cliffords, 4 take an X and 16 an SX.
    x, sx = (coherence_limit(duration, 1e-4, 5e-5) for duration in (70e-9, 20e-9))
    expected = (4 * x + 16 * sx) / 20
    assert result(data.block_for_results(), "coherence_limit") == pytest.approx(expected, rel=1e-3)


def test_the_uncertainty_of_a_signed_error_is_about_its_scatter():
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(FREQUENCY), lf.GateSet.rwa(FREQUENCY, 100e-9))
    experiment = lf.experiments.AmplitudeError([0], repetitions=[1, 2, 3, 4])
    found = [
        result(experiment.run(backend, seed_simulator=seed).block_for_results(), "signed_error")
        for seed in range(24)
    ]
    scatter = np.std([each.nominal_value for each in found], ddof=1)
    assert 0.6 < np.mean([each.std_dev for each in found]) / scatter < 2
