"""The default lengths and sample rates, for slow qubits, fast qubits and pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.design.chip import pair_gates
from qiskit_lowfreq.model.timing import in_whole_blocks
from tests.reference import DT


def pair_with(inductive):
    noise = {"drive": "flux", "t1": 200e-6, "t2": 150e-6}
    qubits = [lf.Qubit.fluxonium(*each, **noise) for each in [(4.9, 0.9, 0.5), (5.0, 0.95, 0.65)]]
    return lf.Chip(qubits, couplings={(0, 1): lf.Coupling(inductive=inductive)})


@pytest.mark.parametrize(
    ("frequency", "samples", "rate"),
    [
        (50e6, 128, 2.4e9),
        (155e6, 48, 2.4e9),
        (157e6, 32, 2.4e9),
        (1.1e9, 32, 2.4e9),
        (1.5e9, 32, 4.8e9),
    ],
)
@pytest.mark.filterwarnings("ignore:holding each sample")
def test_the_default_gates_can_be_exported(frequency, samples, rate):
    backend = lf.FluxoniumBackend(lf.Qubit.two_level(frequency))
    circuit = QuantumCircuit(1)
    circuit.x(0)
    schedule = backend.schedule(circuit)
    assert (schedule.duration, schedule.grid.rate) == (pytest.approx(samples * DT), rate)
    exported = lf.export.samples(schedule)
    times = (np.arange(len(exported)) + 0.5) / rate
    np.testing.assert_allclose(exported, schedule.drive(times), atol=1.0)


@pytest.mark.long
def test_the_example_pair_keeps_its_lengths():
    for gates in lf.design_gates(lf.presets.example_pair()):
        assert [round(each.duration / DT) for each in (gates.x, gates.sx, gates.cx)] == [48, 48, 64]


@given(usual=st.integers(3, 30), rate=st.floats(1e2, 1e5), knee=st.floats(0.4, 2.5))
def test_the_chosen_length_is_within_a_third_of_the_least_total_error(usual, rate, knee):
    usual = 16 * usual * DT

    def coherent(length):
        return 1e-4 * (knee * usual / length) ** 12

    def total(length):
        return rate * length + max(coherent(length), 1e-6)

    best = pair_gates._best_length(usual, 0.0, lambda length: rate * length, coherent)
    others = [in_whole_blocks(usual * 2 ** (step / 4)) for step in range(-6, 9)]
    assert total(best) <= 4 / 3 * min(map(total, others)) * (1 + 1e-12)


@pytest.mark.long
def test_a_strongly_coupled_pair_gets_a_short_cx_and_names_a_direction_that_fails():
    chip = pair_with(0.008)
    with pytest.warns(lf.AccuracyWarning, match="no CX with the target 0"):
        first, second = lf.design_gates(chip, 80 * DT, cx_duration=48 * DT)
    assert first.cx is None
    # The slower qubit's usual length is 112 samples, where T1 and T2 cost twice as much.
    assert lf.design_gates(chip, 80 * DT)[1].cx == second.cx
