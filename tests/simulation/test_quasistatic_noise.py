import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_experiments.library import T2Hahn, T2Ramsey
from scipy.optimize import curve_fit

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find
from tests import reference
from tests.reference import DT
from tests.simulation.test_control_flow import chain

T2_STAR = 8e-6


@pytest.fixture
def slow(delft):
    return delft.replace(t2_star=T2_STAR)


def fringe(backend, delay, flips=0):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    for index in range(flips + 1):
        circuit.delay(delay / max(flips, 1) / (2 if flips and index in (0, flips) else 1), unit="s")
        if index < flips:
            circuit.x(0)
    circuit.sx(0)
    circuit.measure_all()
    return abs(2 * backend.probabilities(circuit)["1"] - 1)


@pytest.mark.long
@pytest.mark.parametrize("delay", [1e-6, T2_STAR, 13e-6, 22.7e-6, 60e-6])
def test_ramsey_and_decoupling(slow, delay):
    backend = lf.FluxoniumBackend(slow)
    white = np.exp(-delay / slow.t2)
    gaussian = np.exp(-((delay / T2_STAR) ** 2) * (1 - T2_STAR / slow.t2))
    assert fringe(backend, delay) == pytest.approx(white * gaussian, abs=4e-3)
    assert fringe(backend, delay, flips=2) == pytest.approx(white, abs=4e-3)


@pytest.mark.long
def test_stock_experiments_see_the_two_times(slow):
    backend = lf.FluxoniumBackend(slow)
    backend.set_options(seed_simulator=1)
    delays = np.linspace(0.2e-6, 16e-6, 40)
    ramsey = T2Ramsey([0], delays, backend, osc_freq=5e5)
    hahn = T2Hahn([0], np.linspace(1e-6, 80e-6, 16), backend=backend)
    found = [
        find(each.run(shots=20000).block_for_results(), name).value.n
        for each, name in [(ramsey, "T2star"), (hahn, "T2")]
    ]
    # The stock Ramsey fit is an exponential, and this decay is mostly Gaussian. So the time to
    # expect is that of the same fit to the closed form.
    exponent = delays / slow.t2 + (delays / T2_STAR) ** 2 * (1 - T2_STAR / slow.t2)
    curve = (1 + np.exp(-exponent) * np.cos(2 * np.pi * 5e5 * delays)) / 2

    def stock(times, decay_time, size, frequency, phase, base):
        return (
            size * np.exp(-times / decay_time) * np.cos(2 * np.pi * frequency * times + phase)
            + base
        )

    start = [T2_STAR, 0.5, 5e5, 0, 0.5]
    noise = np.sqrt(curve * (1 - curve))
    noise = np.maximum(noise, np.percentile(noise, 10))  # The stock fit caps its weights so.
    fitted, _ = curve_fit(stock, delays, curve, start, noise)
    assert found[0] == pytest.approx(fitted[0], rel=0.02)
    assert found[1] == pytest.approx(slow.t2, rel=0.05)


def test_it_is_the_mean_of_independent_solves():
    qubit = lf.Qubit.two_level(1e8, t2_star=1e-7)
    backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(1e8, 32 * DT))
    circuit = reference.random_circuit(2, pulses=5)
    schedule = backend.schedule(circuit, 0.3)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    chances = []
    for offset in nodes * np.sqrt(2) / (2 * np.pi * 1e-7):
        shifted = lf.Qubit.two_level(1e8 + offset)
        chances.append(
            abs(reference.lab_unitary(shifted, schedule.drive, schedule.duration)[1, 0]) ** 2
        )
    mean = weights @ chances / weights.sum()
    measured = circuit.measure_all(inplace=False)
    assert backend.probabilities(measured, carrier_phase=0.3)["1"] == pytest.approx(mean, abs=3e-6)
    assert abs(backend.probabilities(measured, carrier_phase=0.3, noise=False)["1"] - mean) > 1e-3


@pytest.mark.long
def test_tables_the_whole_waveform_and_the_virtual_lab_agree(delft):
    qubit = delft.replace(t2_star=3e-7)
    gates = lf.design_gates(delft)
    circuit = reference.random_circuit(1, pulses=6).measure_all(inplace=False)

    def chance(**options):
        backend = lf.FluxoniumBackend(qubit, gates, **options)
        return backend.probabilities(circuit, carrier_phase=0.3)["1"]

    assert chance(line=lf.DriveLine.fir([1.0], 1e-9)) == pytest.approx(chance(), abs=1e-5)
    line = lf.DriveLine.lowpass(750e6)
    schedule = lf.FluxoniumBackend(qubit, gates).schedule(circuit, 0.3)
    samples = lf.export.samples(schedule)[: schedule.events[0].start]
    played = lf.VirtualLab(qubit, line=line).populations(samples)
    assert 1 - played[0] == pytest.approx(chance(line=line, converter=lf.Converter()), abs=2e-5)


@pytest.mark.parametrize("count", [2, 6])
def test_joined_qubits_have_offsets_of_their_own(count):
    # The delay is so long that the dephasing during the gates is negligible.
    backend = chain(lf.Qubit.two_level(1e8, t2_star=4e-3), count, cz_error=0, cz_duration=0)
    circuit = QuantumCircuit(count, 1)
    steps = [(index, index + 1) for index in range(count - 1)]
    circuit.h(0)
    for pair in steps:
        circuit.cx(*pair)
    circuit.barrier()
    circuit.delay(2e-3, unit="s")
    for pair in steps[::-1]:
        circuit.cx(*pair)
    circuit.h(0)
    circuit.measure(0, 0)
    lowered = transpile(circuit, backend, optimization_level=0)
    result = backend.run(lowered, shots=10**6, seed_simulator=1).result()
    contrast = 2 * result.get_counts()["0"] / 10**6 - 1
    # Two qubits are exact up to the shot noise. Six take quasi-random draws, and say so.
    allowed = 0.004 if count == 2 else 0.02
    assert contrast == pytest.approx(np.exp(-count * (2 / 4) ** 2), abs=allowed)
    assert len(result.data()["approximations"]) == (count == 6)


def test_an_echo_that_a_cz_undoes_is_no_echo():
    qubit = lf.Qubit.two_level(1e8)
    qubits = [qubit, qubit.replace(t2_star=40e-6)]
    backend = lf.FluxoniumBackend(qubits, coupling_map=[(0, 1)], cz_duration=5e-9, cz_error=0)
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.h(1)
    for _ in range(40):  # Each step is the identity, so this is a Ramsey delay of 2 t2_star.
        circuit.delay(2e-6, 1, unit="s")
        circuit.x(1)
        circuit.barrier()
        circuit.cx(0, 1)
    circuit.h(1)
    circuit.measure(1, 0)
    lowered = transpile(circuit, backend, optimization_level=0)
    found = backend.run(lowered, shots=10**5, carrier_phase=0.0, seed_simulator=1).result()
    assert 2 * found.get_counts()["0"] / 10**5 - 1 == pytest.approx(np.exp(-4), abs=0.015)


@pytest.mark.long
def test_an_offset_adds_up_over_repeated_measurements():
    backend = lf.FluxoniumBackend(
        lf.Qubit.two_level(1e8).replace(t2_star=20e-6), measure_duration=0
    )
    circuit = QuantumCircuit(1, 1)
    for _ in range(400):
        circuit.sx(0)
        circuit.delay(1e-6, unit="s")
        circuit.sx(0)
        circuit.measure(0, 0)
    # Each round keeps cos(turn) of the contrast, at one Gaussian turn for the whole shot.
    variance = 2 * (1.03 / 20) ** 2
    contrast = 2 * backend.probabilities(circuit, carrier_phase=0.0)["0"] - 1
    assert contrast == pytest.approx((1 + 400 * variance) ** -0.5, abs=0.01)


def test_budgets_errors_and_the_target_show_its_share(delft):
    qubit = delft.replace(t2_star=2e-6)
    budget = lf.error_budget(qubit)
    backend = lf.FluxoniumBackend(qubit)
    x = backend.gate_sets[0].x
    share = lf.gate_error(qubit, x, np.pi, noise=True) - lf.gate_error(delft, x, np.pi, noise=True)
    idle = 2 * (1 - 2e-6 / delft.t2) * (x.duration / 2e-6) ** 2 / 6
    assert budget.x.slow_noise == pytest.approx(share, rel=0.01)
    assert 0.1 * idle < share < 0.2 * idle  # An X is its own echo, but for its middle.
    assert "slow noise" in repr(budget)
    assert backend.target["x"][0,].error == pytest.approx(budget.x.total, rel=1e-3)


def test_t2_star_is_checked_and_saved(slow, tmp_path):
    with pytest.raises(ValueError, match=r"t2_star must be at most the echo's 3\.7e-05 s"):
        slow.replace(t2_star=40e-6)
    slow.save(tmp_path / "qubit.json")
    assert lf.Qubit.load(tmp_path / "qubit.json") == slow != slow.replace(t2_star=None)
