"""A gate-level Qiskit Aer noise model from a gate set's channels."""

from qiskit import QuantumCircuit
from qiskit.circuit.library import SXGate, XGate
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError

import qiskit_lowfreq as lf

qubit = lf.presets.delft()
gates = lf.design_gates(qubit)
channels = lf.export.channels(qubit, gates)

noise_model = NoiseModel(basis_gates=["rz", "sx", "x"])
for gate in (XGate(), SXGate()):
    # Aer applies the ideal gate itself, so the error is what remains after undoing it.
    error = SuperOp(gate).adjoint().compose(channels[gate.name])
    noise_model.add_all_qubit_quantum_error(QuantumError(Kraus(error)), gate.name)

circuit = QuantumCircuit(1)
for _ in range(100):
    circuit.sx(0)
    circuit.x(0)
    circuit.sx(0)
circuit.measure_all()

aer = AerSimulator(method="density_matrix", noise_model=noise_model)
gate_level = aer.run(circuit, shots=100_000, seed_simulator=1).result().get_counts()["1"] / 100_000
pulse_level = lf.FluxoniumBackend(qubit, gates).probabilities(circuit)["1"]
print(f"P(1) after 300 gates: {gate_level:.4f} in Aer, {pulse_level:.4f} at pulse level")
assert abs(gate_level - pulse_level) < 0.004
