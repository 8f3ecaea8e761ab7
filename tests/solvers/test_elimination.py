"""Long waveforms on four levels, against the same on all the levels that they need."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.metrics.gate_set_error import on_its_own
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.gate_definition import alone
from qiskit_lowfreq.pulses.gate_set import gate_rotation
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.propagation.segment_maps import Evolution
from qiskit_lowfreq.solvers.line.elimination import cheapest_engine, four_levels
from qiskit_lowfreq.solvers.line.through_line import checked_engine
from tests import untruncated
from tests.reference import DT

LINE = lf.DriveLine.cable(3, at=100e6) * lf.DriveLine.lowpass(750e6)
DAC = lf.Converter(bits=16, full_scale=150e6)
HIDDEN = 5.5e-4  # A tenth of the noise of 8192 shots.


def long_circuit(pulses):
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(1, 1)
    for _ in range(pulses):
        circuit.rz(rng.integers(4) * np.pi / 2, 0)
        (circuit.x if rng.random() < 0.2 else circuit.sx)(0)
    circuit.delay(3, 0)  # The circuit then ends within a step of several samples.
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("seed", range(3))
def test_four_levels_keep_the_static_shift_of_any_coupling(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
    matrix = matrix + matrix.conj().T
    full = Hamiltonian.direct(np.array([0, 0.1, 4.4, 5.6, 8.5, 11, 13.5, 16]) * 1e9, matrix)

    def qubit_energies(model):
        return np.linalg.eigvalsh(np.diag(model.energies) + 1e5 * model.coupling)[:2]

    def miss(model):
        return np.abs(qubit_energies(model) - qubit_energies(full)).max()

    assert np.array_equal(four_levels(full).energies, full.energies[:4])
    assert miss(four_levels(full)) < 0.02 * miss(full.truncated(4))


@pytest.mark.long
@pytest.mark.parametrize(
    ("flux", "converter", "substeps"), [(0.5, None, 0.25), (0.5, DAC, 1), (0.499, None, 0.25)]
)
def test_a_long_noisy_circuit_changes_by_less_than_is_allowed(flux, converter, substeps):
    qubit = lf.Qubit.fluxonium(*untruncated.DELFT, flux=flux, t1=20e-6, t2=10e-6)
    gates = lf.design_gates(qubit, 64 / 2.4e9)
    backend = lf.FluxoniumBackend(qubit, gates, line=LINE, converter=converter)
    timeline = backend.schedule(long_circuit(200))._timeline
    chain = SignalChain.of(qubit.frequency, LINE, converter)
    exact, cheap = (
        Evolution(
            Model(*on_its_own(qubit, chain), "native", 1e-7, negligible), timeline, lumped=True
        )
        for negligible in (0.0, HIDDEN)
    )
    assert exact._propagation.hamiltonian.levels > 4
    assert cheap._propagation.hamiltonian.levels == 4
    assert cheap._propagation.engine.substeps == substeps
    phases = np.array([0.3, 1.1, 2.9])
    (right,), (found,) = exact.maps(phases), cheap.maps(phases)
    assert np.abs(found - right).max() < HIDDEN / 10
    assert found[:, 4] == pytest.approx(right[:, 4], rel=0.2, abs=1e-9)  # The leakage.


def test_t1_acts_for_the_right_time_where_a_step_holds_several_samples():
    qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=4e-6)
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit), line=LINE)
    timeline = backend.schedule(long_circuit(60))._timeline
    assert timeline.events[0].start % 2
    chain = SignalChain.of(qubit.frequency, LINE)
    right, found = (
        Evolution(
            Model(*on_its_own(qubit, chain), "native", 1e-7, negligible), timeline, lumped=True
        )
        for negligible in (0.0, HIDDEN)
    )
    assert found._propagation.engine.substeps < 1
    # One sample more or less of T1 would change a population by about 1e-4.
    assert found.maps(np.zeros(1))[0] == pytest.approx(right.maps(np.zeros(1))[0], abs=1e-5)


def test_the_levels_stay_where_errors_or_leakage_could_show(delft):
    gate = alone(gate_rotation(lf.design_gates(delft), "x"))
    chain = SignalChain.of(delft.frequency, LINE)
    cluster, routes = on_its_own(delft, chain)
    engine = checked_engine(cluster, routes, gate, 1 / DT)
    assert cheapest_engine(engine, cluster, {gate: 1000}, HIDDEN).hamiltonian.levels == 4
    assert cheapest_engine(engine, cluster, {gate: 1000}, 0.0) is engine
    assert cheapest_engine(engine, cluster, {gate: 1e7}, HIDDEN) is engine

    # Without a filter, the DAC's image below four times its rate is made resonant with level 5.
    energies = engine.hamiltonian.energies.copy()
    energies[5] = 4 / DT - delft.frequency
    resonant = replace(
        engine,
        hamiltonian=replace(engine.hamiltonian, energies=energies),
        path=SignalChain.of(delft.frequency, None, lf.Converter()),
        routes=(),
        substeps=4,
    )
    assert cheapest_engine(resonant, cluster, {gate: 20}, HIDDEN) is resonant
