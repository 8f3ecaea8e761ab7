"""Means over the carrier phase and over quasi-static noise, against plain sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.simulation.propagation.segment_maps import Evolution
from qiskit_lowfreq.simulation.sampling.states import interpolation_misses
from tests.reference import DT


@given(harmonic=st.integers(7, 2000), phase=st.floats(0, np.pi))
def test_no_harmonic_passes_for_a_constant(harmonic, phase):
    rule = fourier.phase_rule(13, 2 * np.pi)
    assert rule.error(np.cos(harmonic * rule.points + phase)) > 1e-2


@pytest.mark.parametrize("count", [13, 26])
def test_a_resolved_series_meets_the_probes(count):
    rule = fourier.phase_rule(count, np.pi)
    values = 0.3 + np.cos(2 * ((count - 1) // 2) * rule.points + 1)
    assert rule.error(values) < 1e-13
    assert rule.weights @ values == pytest.approx(0.3)


def poor_pair():
    gates = lf.GateSet.rwa(100e6, 24 * DT)
    return lf.FluxoniumBackend([lf.Qubit.two_level(100e6)] * 2, gates, coupling_map=[(0, 1)])


def echoed_by_czs(rounds):
    """Each CZ undoes a Z that the gates alone would see, so only the whole circuit adds up."""
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.sx(0)
    for _ in range(rounds):
        circuit.sx(0)
        circuit.cz(0, 1)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.long
def test_the_phase_average_holds_across_czs():
    backend, circuit = poor_pair(), echoed_by_czs(120)
    phases = np.arange(89) * np.pi / 89
    right = np.mean(
        [backend.probabilities(circuit, noise=False, carrier_phase=p)["1"] for p in phases]
    )
    assert backend.probabilities(circuit, noise=False)["1"] == pytest.approx(right, abs=3e-5)
    for engine in ("exact", "aer"):
        job = backend.run(circuit, shots=40000, noise=False, seed_simulator=1, engine=engine)
        assert job.result().get_counts()["1"] / 40000 == pytest.approx(right, abs=0.008)


def test_the_phase_average_holds_for_correlations_between_measurements():
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), lf.GateSet.rwa(100e6, 24 * DT))
    circuit = QuantumCircuit(1, 4)
    for clbit in range(4):
        for _ in range(40):
            circuit.sx(0)
            circuit.rz(np.pi, 0)
        circuit.measure(0, clbit)
        circuit.reset(0)
    each = [backend.probabilities(circuit, carrier_phase=k * np.pi / 101) for k in range(101)]
    for key, found in backend.probabilities(circuit).items():
        assert found == pytest.approx(np.mean([one.get(key, 0) for one in each]), abs=3e-5)


@pytest.mark.parametrize(("detuning", "wait"), [(0.5e6, 2304), (0.45e6, 2304), (1e6, 1100)])
def test_quasi_static_noise_in_a_detuned_frame(detuning, wait):
    ideal = lf.Qubit.two_level(100e6)
    gates = lf.design_gates(ideal, 96 * DT).replace(frame_frequency=100e6 + detuning)
    circuit = QuantumCircuit(1)
    for _ in range(28):
        circuit.sx(0)
        circuit.delay(wait, 0)
    circuit.measure_all()

    deviations = np.linspace(-5, 5, 41)
    weights = np.exp(-(deviations**2) / 2)
    offsets = deviations * np.sqrt(2) / (2 * np.pi * 8e-6)
    chances = [
        lf.FluxoniumBackend(lf.Qubit.two_level(100e6 + offset), gates).probabilities(circuit)["1"]
        for offset in offsets
    ]
    right = weights @ chances / weights.sum()
    backend = lf.FluxoniumBackend(ideal.replace(t2_star=8e-6), gates)
    assert backend.probabilities(circuit)["1"] == pytest.approx(right, abs=1e-5)
    counts = backend.run(circuit, shots=4000, seed_simulator=0).result().get_counts()
    assert counts["1"] / 4000 == pytest.approx(right, abs=0.025)


def test_a_cz_error_holds_the_quasi_static_noise_too():
    qubits = [lf.Qubit.two_level(100e6, t2_star=2e-6), lf.Qubit.two_level(100e6)]

    def contrast(cz_duration):
        backend = lf.FluxoniumBackend(
            qubits, coupling_map=[(0, 1)], cz_duration=cz_duration, cz_error=0
        )
        circuit = QuantumCircuit(2, 1)
        circuit.sx(0)
        circuit.cz(0, 1)
        circuit.sx(0)
        circuit.measure(0, 0)
        return backend.probabilities(circuit)["1"]

    assert contrast(2e-6) == pytest.approx(contrast(0), abs=2e-6)


def test_a_gate_as_long_as_t2_star_has_the_mean_of_its_detuned_errors():
    ideal = lf.Qubit.two_level(100e6)
    pulse = lf.GateSet.rwa(100e6, 400e-9).sx
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    frames = 100e6 + nodes * np.sqrt(2) / (2 * np.pi * 200e-9)
    errors = [lf.gate_error(ideal, pulse, np.pi / 2, frame_frequency=frame) for frame in frames]
    found = lf.gate_error(ideal.replace(t2_star=200e-9), pulse, np.pi / 2, noise=True)
    assert found == pytest.approx(weights @ errors / weights.sum(), rel=1e-4)


def test_a_narrow_peak_between_all_members_shows_in_the_coherence():
    """Small rotations add up only at one phase, as they do where 300 pulses are in resonance."""
    rule = fourier.phase_rule(13, np.pi)

    def amplitude(phases):
        return 0.003 * np.exp(2j * np.outer(phases - 0.12, np.arange(300))).sum(axis=1)

    tolerance = 2.2e-4  # That of 8192 shots.
    excited = np.abs(amplitude(rule.points)) ** 2
    true_mean = np.mean(np.abs(amplitude(fourier.grid(1001, np.pi))) ** 2)
    assert true_mean - rule.weights @ excited > 10 * tolerance
    coherence = amplitude(rule.points) * np.sqrt(1 - excited)
    plus, minus = coherence.real + coherence.imag, coherence.real - coherence.imag
    states = np.stack([1 - excited, plus, minus, excited], axis=1)[None]
    assert interpolation_misses(states, rule.weights, rule.check).max() > 10 * tolerance
    # That is still so where the most is forgiven for a DAC's rounding.
    assert interpolation_misses(states, rule.weights, rule.check, 0.1).max() > tolerance


def test_the_rounding_of_a_dac_does_not_call_for_more_phases(monkeypatch):
    qubit = lf.Qubit.two_level(100e6)
    chain = {"converter": lf.Converter(bits=14, full_scale=150e6)}
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 96 * DT, **chain), **chain)
    circuit = QuantumCircuit(1)
    for _ in range(40):
        circuit.x(0)
    circuit.measure_all()
    solved = []
    maps = Evolution.maps
    monkeypatch.setattr(
        Evolution, "maps", lambda self, phases, *rest: solved.extend(phases) or maps(self, phases)
    )
    backend.run(circuit, shots=8192)
    assert len(solved) == 16
