import numpy as np
import pytest
from qiskit.circuit.library import SXGate
from qiskit.quantum_info import DensityMatrix, average_gate_fidelity, random_density_matrix

import qiskit_lowfreq as lf
from tests import reference


@pytest.mark.long
def test_a_channel_is_the_phase_average_of_the_lindblad_evolution():
    qubit = lf.Qubit.two_level(1e8, 3e-7, 2e-7)
    gates, state = lf.GateSet.rwa(1.02e8, 15e-9), random_density_matrix(2, seed=3).data
    outputs = []
    for phase in np.arange(12) * np.pi / 12:
        first, last = (np.exp([0, 1j * c]) for c in (phase, phase + 2 * np.pi * 1.02e8 * 15e-9))
        lab = reference.lindblad(
            qubit,
            lambda t, c=phase: gates.sx.signal(t, 1.02e8, c),
            15e-9,
            state / np.outer(first, first.conj()),
        )
        outputs.append(lab * np.outer(last, last.conj()))
    actual = DensityMatrix(state).evolve(lf.export.channels(qubit, gates)["sx"])
    np.testing.assert_allclose(actual.data, np.mean(outputs, axis=0), atol=1e-7)


@pytest.mark.parametrize("noise", [False, True])
def test_the_channels_carry_the_gate_error(delft, noise):
    gates = lf.design_gates(delft, 20e-9, "quadrature")
    channel = lf.export.channels(delft, gates, noise=noise)["sx"]
    assert channel.is_cptp()
    expected = lf.gate_error(delft, gates.sx, np.pi / 2, noise=noise)
    assert 1 - average_gate_fidelity(channel, SXGate()) == pytest.approx(expected, rel=0.005)
