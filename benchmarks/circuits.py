"""Stock RB circuits on `delft`, with T1 and T2, at 8192 shots."""

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_experiments.library import StandardRB

import qiskit_lowfreq as lf
from benchmarks.timing import timed


def main():
    qubit = lf.presets.delft()
    backend = lf.FluxoniumBackend(qubit)
    lengths = [1, 30, 80, 160, 280, 450, 680, 980, 1340, 2000]
    circuits = StandardRB([0], lengths, backend, num_samples=10, seed=1)._transpiled_circuits()
    pulses = sum(circuit.count_ops().get(name, 0) for circuit in circuits for name in ("x", "sx"))
    print(f"\nRandomized benchmarking: {len(circuits)} circuits, {pulses} pulses")

    def run(simulator, what=circuits, **options):
        return timed(lambda: simulator.run(what, shots=8192, **options).result(), 2)[0]

    ours = run(backend)
    print(f"{'qiskit-lowfreq':<36}{ours:10.2f} s")
    short = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 32 / 2.4e9, "phase_resolved"))
    noise = NoiseModel(basis_gates=["rz", "sx", "x"])
    error = thermal_relaxation_error(qubit.t1, qubit.t2, backend.gate_sets[0].x.duration)
    noise.add_all_qubit_quantum_error(error, ["sx", "x"])
    one = QuantumCircuit(1)
    one.sx(0)
    one.measure_all()
    block = lf.export.schedule_block(backend.schedule(one))
    for name, seconds in [
        ("the same, phase-resolved gates", run(short)),
        (
            "Aer, gate-level density matrix",
            run(AerSimulator(method="density_matrix", noise_model=noise)),
        ),
        (
            "DynamicsBackend, from one pulse",
            pulses * run(lf.export.dynamics_backend(qubit, noise=True), block),
        ),
    ]:
        print(f"{name:<36}{seconds:10.2f} s{seconds / ours:10.1f}x")
