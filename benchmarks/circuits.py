"""Stock RB circuits on `delft`, with T1 and T2, at 8192 shots."""

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_experiments.library import StandardRB

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq._compiled import thread_count


def main():
    qubit = lf.presets.delft()
    backend = lf.FluxoniumBackend(qubit)
    lengths = [1, 30, 80, 160, 280, 450, 680, 980, 1340, 2000]
    circuits = StandardRB([0], lengths, backend, num_samples=10, seed=1)._transpiled_circuits()
    pulses = sum(circuit.count_ops().get(name, 0) for circuit in circuits for name in ("x", "sx"))
    print(f"\nRandomized benchmarking: {len(circuits)} circuits, {pulses} pulses")

    def run(simulator):
        return timed(lambda: simulator.run(circuits, shots=8192).result(), 3)[0]

    short = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 32 / 2.4e9, "phase_resolved"))
    noise = NoiseModel(basis_gates=["rz", "sx", "x"])
    error = thermal_relaxation_error(qubit.t1, qubit.t2, backend.gate_sets[0].x.duration)
    noise.add_all_qubit_quantum_error(error, ["sx", "x"])
    aer = AerSimulator(
        method="density_matrix", noise_model=noise, max_parallel_threads=thread_count()
    )
    theirs = run(aer)
    print(f"{'Aer, gate-level density matrix':<44}{theirs:8.2f} s")
    for name, simulator in [("qiskit-lowfreq", backend), ("  with phase-resolved gates", short)]:
        seconds = run(simulator)
        print(f"{name:<44}{seconds:8.2f} s{seconds / theirs:8.2f} of Aer's time")
