import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import DT, circuit_of, needs_dynamics, without_dynamics

CIRCUIT = reference.random_circuit(6, pulses=3)


def populations(stock, program):
    return stock.solve(program)[0].y[-1].probabilities()


@pytest.mark.long
@needs_dynamics
@pytest.mark.parametrize(
    ("preset", "method", "samples"),
    [(lf.presets.delft, "chirp", 64), (lf.presets.delft_as_published, "phase_resolved", 32)],
)
def test_a_whole_circuit_on_the_stock_backend(preset, method, samples):
    backend = lf.FluxoniumBackend(preset(), lf.design_gates(preset(), samples * DT, method))
    rate = 2.4e9 if method == "chirp" else 9.6e9
    schedule = backend.schedule(CIRCUIT, 0.9, grid=lf.SampleGrid(rate))
    actual = populations(
        lf.export.dynamics_backend(preset(), rate), lf.export.schedule_block(schedule)
    )
    np.testing.assert_allclose(
        actual[:2], np.abs(backend.operator(CIRCUIT, 0.9)[:, 0]) ** 2, atol=1e-4
    )


@needs_dynamics
def test_attached_calibrations_run_with_counter_rotating_terms_and_noise():
    qubit = lf.Qubit.two_level(1e8, 5e-7, 4e-7)
    gates = lf.GateSet.rwa(1.01e8, 13e-9)
    gates = gates.replace(sx=gates.sx.replace(detuning=3e6, chirp=2e-9))
    circuit = circuit_of("sx", "id", measure=False)
    circuit.rz(Parameter("a"), 0)
    circuit.delay(7, 0)
    circuit.compose(circuit_of("x", "sx", measure=False), inplace=True)
    circuit.measure_all()
    lowered = PassManager([lf.export.LowerToCalibrations(gates, full_scale=2e8)]).run(circuit)
    stock = lf.export.dynamics_backend(qubit, frame_frequency=1.01e8, full_scale=2e8, noise=True)
    counts = (
        stock.run(lowered.assign_parameters([0.8]), shots=10**6, seed_simulator=1, memory=False)
        .result()
        .get_counts()
    )
    ours = lf.FluxoniumBackend(qubit, gates)
    expected = ours.probabilities(lowered.assign_parameters([0.8]), carrier_phase=0.0)["1"]
    assert counts["1"] / 1e6 == pytest.approx(expected, abs=2e-3)
    assert (
        abs(ours.probabilities(circuit.assign_parameters([0.8]), carrier_phase=0.8)["1"] - expected)
        > 0.01
    )


@pytest.mark.long
@needs_dynamics
def test_gate_blocks_compose_by_hand(published):
    from qiskit import pulse

    gates = lf.design_gates(published, 26.7e-9)
    blocks = lf.export.gate_blocks(gates)
    turn = blocks["rz"].assign_parameters({next(iter(blocks["rz"].parameters)): 0.7}, inplace=False)
    with pulse.build() as program:
        for block in (blocks["sx"], turn, blocks["x"], turn, turn, blocks["sx"]):
            pulse.call(block)
    assert populations(lf.export.dynamics_backend(published), program)[1] == pytest.approx(
        np.sin(0.35) ** 2, abs=1e-3
    )


@needs_dynamics
def test_shaped_gate_blocks_keep_their_quality(delft):
    from qiskit import pulse

    gates = lf.design_gates(delft, 32 * DT, "shaped")
    blocks = lf.export.gate_blocks(gates, full_scale=1e8)
    omega, phase, samples = 2 * np.pi * delft.frequency, 0.0, []
    for _, item in (*blocks["x"].instructions, *blocks["sx"].instructions):
        if isinstance(item, pulse.ShiftPhase):
            phase += item.phase
        else:
            samples.append(item.pulse.samples * np.exp(1j * phase))
    lab = reference.mixed(delft, 1e8 * np.concatenate(samples), 1 / DT, delft.frequency)
    actual = reference.logical(lab, 0, phase + omega * 64 * DT)
    assert reference.error(actual, Operator(circuit_of("x", "sx", measure=False)).data) < 1e-7


@needs_dynamics
def test_a_block_measures_into_its_clbit(published):
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.measure(0, 1)
    block = lf.export.schedule_block(lf.FluxoniumBackend(published).schedule(circuit))
    result = lf.export.dynamics_backend(published).run(block, shots=20, seed_simulator=1).result()
    assert result.get_counts() == {"10": 20}


@without_dynamics
def test_qiskit_2_says_what_to_install(backend):
    gates, schedule = backend.gate_sets[0], backend.schedule(CIRCUIT)
    for function, argument in [
        (lf.export.schedule_block, schedule),
        (lf.export.gate_blocks, gates),
        (lf.export.LowerToCalibrations, gates),
        (lf.export.dynamics_backend, backend.qubits[0]),
    ]:
        with pytest.raises(ImportError, match=r"pip install .*\[dynamics\]"):
            function(argument)
