import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.simulation.propagation import tabulated
from qiskit_lowfreq.simulation.propagation.segment_maps import Evolution
from tests import circuit_reference as plain
from tests import reference
from tests.models import delft_on_8_levels
from tests.reference import DT, circuit_of, needs_dynamics


def measured(circuit):
    return circuit.measure_all(inplace=False)


@pytest.mark.parametrize("offset", [1e6, -1e6])
def test_ramsey_fringes_have_the_period_and_sign_of_the_frames_offset(delft, offset):
    gates = lf.design_gates(delft).replace(frame_frequency=delft.frequency + offset)
    backend = lf.FluxoniumBackend(delft, gates)
    waits, phases = np.arange(0, 2400, 150), []
    for wait in waits:
        signals = []
        for turn in (0, np.pi / 2):
            circuit = circuit_of("sx", measure=False)
            circuit.delay(int(wait), 0)
            circuit.rz(turn, 0)
            circuit.sx(0)
            signals.append(2 * backend.probabilities(measured(circuit), noise=False)["1"] - 1)
        # sx rz(a) sx gives P(1) = (1 + cos a) / 2.
        phases.append(np.arctan2(-signals[1], signals[0]))
    # A frame that runs ahead of the qubit adds to c, as a positive rz does.
    slope = np.polyfit(waits * DT, np.unwrap(phases), 1)[0]
    assert slope / (2 * np.pi) == pytest.approx(offset, rel=1e-3)


@pytest.mark.parametrize(
    ("build", "gates"),
    [
        (delft_on_8_levels, lf.design_gates),
        (
            lambda: lf.presets.delft_as_published().replace(
                t1=3e-7, t2=2e-7, thermal_population=0.05
            ),
            lambda qubit: lf.GateSet.rwa(qubit.frequency + 1e6, 1.5e-9),
        ),
    ],
    ids=["delft", "leaky and lossy"],
)
def test_noisy_probabilities_match_a_lindblad_solve_of_the_whole_signal(build, gates):
    qubit = build()
    backend = lf.FluxoniumBackend(qubit, gates(qubit))
    circuit = reference.random_circuit(7, pulses=3)
    circuit.delay(60, 0, unit="ns")
    circuit.compose(reference.random_circuit(8, pulses=2), inplace=True)
    schedule, warm = backend.schedule(circuit, 0.8), qubit.thermal_population
    start = np.diag([1 - warm, warm] + [0] * (qubit.levels - 2))
    expected = (
        reference.lindblad(qubit, schedule.drive, schedule.duration, start, 1e-11).diagonal().real
    )
    assert backend.probabilities(measured(circuit), carrier_phase=0.8)["0"] == pytest.approx(
        expected[0], abs=1e-7
    )
    leakage = backend.run(measured(circuit), carrier_phase=0.8).result().data()["leakage"]
    assert leakage == pytest.approx(expected[2:].sum(), rel=1e-3)


def test_idling_is_exact_at_any_length(delft):
    backend = lf.FluxoniumBackend(delft.replace(thermal_population=0.04))
    start = backend.probabilities(circuit_of("x"))["1"]
    for microseconds in (20, 300, 1e6):
        circuit = circuit_of("x", measure=False)
        circuit.delay(microseconds, 0, unit="us")
        expected = 0.04 + (start - 0.04) * np.exp(-microseconds / 75)
        assert backend.probabilities(measured(circuit))["1"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("flux", [0.5, 0.495])
def test_shots_average_over_the_carrier_phase(flux):
    qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, flux, "flux")
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 32 * DT))
    circuit = reference.random_circuit(2, pulses=150)
    phases = np.arange(301) * 2 * np.pi / 301
    fixed = [abs(backend.operator(circuit, phase)[0, 0]) ** 2 for phase in phases]
    assert np.ptp(fixed) > 0.3
    assert backend.probabilities(measured(circuit))["0"] == pytest.approx(np.mean(fixed), abs=2e-6)
    assert backend.probabilities(measured(circuit), carrier_phase=phases[7])["0"] == pytest.approx(
        fixed[7], abs=1e-6
    )


def test_ten_thousand_gates_stay_true(delft, backend):
    circuit = reference.random_circuit(6, pulses=10_000)
    ideal = abs(backend.operator(circuit)[0, 0]) ** 2
    found = backend.probabilities(measured(circuit), noise=False, carrier_phase=0.0)
    assert found["0"] == pytest.approx(ideal, abs=1e-6)

    # Random gates turn T1 and T2 into depolarisation. With these times, half the contrast is left.
    qubit = delft.replace(t1=750e-6, t2=370e-6)
    duration = backend.schedule(circuit).duration
    contrast = (2 * ideal - 1) * np.exp(-duration * (1 / qubit.t1 + 2 / qubit.t2) / 3)
    noisy = lf.FluxoniumBackend(qubit, backend.gate_sets[0])
    found = noisy.probabilities(measured(circuit), carrier_phase=0.0)
    assert abs(contrast) > 0.3
    assert 2 * found["0"] - 1 == pytest.approx(contrast, abs=0.004)


def test_ten_thousand_noisy_gates_are_the_product_of_their_channels():
    """Pulses of two whole periods and quarter turns between them meet only four carrier phases."""
    times = {"t1": 4e-4, "t2": 3e-4, "thermal_population": 0.1}
    pulse = plain.Pulse(48 * DT, 25e6, 0.0, 0.0, 0.0)
    qubit = plain.Qubit(100e6, 100e6, pulse, None, **times)
    quarters = np.random.default_rng(1).integers(4, size=10_000)
    circuit = QuantumCircuit(1)
    state = np.array([0.9, 0, 0, 0.1])
    for turn, total in zip(quarters, np.cumsum(quarters) % 4, strict=True):
        circuit.rz(turn * np.pi / 2, 0)
        circuit.sx(0)
        state = plain.segment_channel(qubit, ((pulse, 0, total * np.pi / 2),), 48, 0)[0] @ state
    gates = lf.GateSet(None, lf.Pulse(*pulse), 100e6)
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6, **times), gates)
    found = backend.probabilities(measured(circuit), carrier_phase=0.0)
    assert abs(state[0] - 0.5) > 0.05
    assert found["0"] == pytest.approx(state[0].real, abs=1e-5)


def test_a_loss_of_probability_is_not_renormalised_away(backend, monkeypatch):
    true_table = tabulated.pulse_table

    def lossy_table(source):
        return true_table(source)._replace(values=0.9999 * true_table(source).values)

    monkeypatch.setattr(true_table, "many", lambda sources: list(map(lossy_table, sources)))
    with pytest.raises(RuntimeError, match=r"conserve probability.*2\.0e-04"):
        backend.probabilities(circuit_of("x"))


def test_leaked_population_reads_as_1(published):
    pulse = lf.Pulse(1e-9, 6e8)
    backend = lf.FluxoniumBackend(published, lf.GateSet(pulse, pulse, published.frequency))
    populations = np.abs(lf.propagators(published, pulse, [0.5])[0, :, 0]) ** 2
    options = {"noise": False, "carrier_phase": 0.5}
    assert populations[2:].sum() > 0.005
    assert backend.probabilities(circuit_of("x"), **options)["1"] == pytest.approx(
        populations[1:].sum(), abs=1e-6
    )
    leakage = backend.run(circuit_of("x"), **options).result().data()["leakage"]
    assert leakage == pytest.approx(populations[2:].sum(), abs=1e-6)


def test_a_mid_circuit_measurement_collapses_and_a_reset_clears():
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(1e8, t1=1e-5), measure_duration=2e-6)
    circuit = QuantumCircuit(1, 4)
    circuit.sx(0)
    circuit.measure(0, 0)
    circuit.measure(0, 1)
    circuit.sx(0)
    circuit.measure(0, 2)
    circuit.reset(0)
    circuit.measure(0, 3)
    kept = np.exp(-0.2)
    expected = {
        f"0{third}{first}": p / 4
        for third in "01"
        for first, p in [("00", 1), ("01", 1 - kept), ("11", kept)]
    }
    assert backend.probabilities(circuit) == pytest.approx(expected, abs=1e-3)
    counts = backend.run(circuit, shots=10**6, seed_simulator=1).result().get_counts()
    assert {key: count / 1e6 for key, count in counts.items()} == pytest.approx(expected, abs=3e-3)


@needs_dynamics
@pytest.mark.parametrize("noise", [False, True])
def test_untruncated_models_run_on_qiskit_dynamics(noise):
    qubit = lf.Qubit([0, 1e8, 9e8], [[0, 1, 0], [1, 0, 2], [0, 2, 0]], 2e-6, 1e-6)
    circuit = measured(reference.random_circuit(1, pulses=8))
    native, dynamics = (
        lf.FluxoniumBackend(qubit, solver=solver, tolerance=1e-6).probabilities(
            circuit, noise=noise
        )
        for solver in ("native", "dynamics")
    )
    assert dynamics == pytest.approx(native, abs=2e-6)


@needs_dynamics
def test_a_noisy_circuit_on_delft_runs_on_qiskit_dynamics(delft):
    circuit = measured(reference.random_circuit(1, pulses=8))
    assert {"x", "sx"} <= set(circuit.count_ops())
    native, dynamics = (
        lf.FluxoniumBackend(delft, solver=solver).probabilities(circuit)
        for solver in ("native", "dynamics")
    )
    assert dynamics == pytest.approx(native, abs=1e-7)


def test_an_overwritten_measurement_still_collapses(backend):
    circuit = QuantumCircuit(1, 1)
    for _ in range(50):
        circuit.compose(circuit_of("sx", measure=False), inplace=True)
        circuit.measure(0, 0)
    # Fifty undisturbed quarter turns would end in |1>.
    assert backend.probabilities(circuit, noise=False) == pytest.approx(
        {"0": 0.5, "1": 0.5}, abs=1e-4
    )


def test_an_average_that_cannot_be_resolved_says_so():
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(80e6), lf.GateSet.rwa(80e6, 12.5e-9))
    # Two whole Magnus periods: every gate sees the same phase, so the operator is a power.
    unitaries = lf.propagators(
        backend.qubits[0], backend.gate_sets[0].x, np.arange(5001) * np.pi / 5001, tolerance=1e-11
    )
    expected = np.mean(np.abs(np.linalg.matrix_power(unitaries, 10_000)[:, 0, 0]) ** 2)
    assert backend.probabilities(circuit_of(*["x"] * 10_000))["0"] == pytest.approx(
        expected, abs=5e-5
    )
    pair = lf.FluxoniumBackend(
        backend.qubits * 2, backend.gate_sets * 2, coupling_map=[(0, 1)], cz_error=0
    )
    circuit = QuantumCircuit(2).compose(circuit_of(*["x"] * 10_000, measure=False), [0])
    circuit.cz(0, 1)
    assert pair.probabilities(measured(circuit))["00"] == pytest.approx(expected, abs=5e-5)
    links = [(index, index + 1) for index in range(4)]
    five = lf.FluxoniumBackend(backend.qubits * 5, backend.gate_sets * 5, coupling_map=links)
    circuit = QuantumCircuit(5).compose(circuit, [0, 1])
    for link in links[1:]:
        circuit.cz(*link)
    with pytest.warns(lf.AccuracyWarning, match="208 carrier phases may be off"):
        five.probabilities(measured(circuit))


def test_a_sampled_run_takes_fewer_levels_only_where_shot_noise_hides_it(backend):
    circuit = reference.random_circuit(1, pulses=1500).measure_all(inplace=False)
    timeline = backend._program(circuit)

    def solved(shots):
        (model,) = backend._settings(dict(backend.options.items()), shots)[0].models
        evolution = Evolution(model, timeline, False)
        (final,) = evolution.maps(np.array([0.3]))
        return evolution._propagation.hamiltonian.levels, final[0, :4, 0]

    (few, coarse), (many, fine) = solved(8192), solved(None)
    assert few < many == solved(10**6)[0]
    assert np.abs(coarse - fine).max() < 0.05 / np.sqrt(8192)
