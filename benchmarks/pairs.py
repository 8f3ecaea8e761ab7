"""The example pair: its design, and noisy two-qubit RB beside gate-level Aer."""

from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_experiments.library import StandardRB

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq._utils.compiled import thread_count

LENGTHS = [1, 10, 20, 35, 50, 70, 90, 110, 130, 160]


def aer_like(backend):
    """Each gate has the T1 and T2 of its own qubits, for its length."""
    noise = NoiseModel(basis_gates=["rz", "sx", "x", "cx"])
    for name in ("sx", "x", "cx"):
        for indices, gate in backend.target[name].items():
            qubits = [backend.qubits[index] for index in indices]
            errors = [thermal_relaxation_error(each.t1, each.t2, gate.duration) for each in qubits]
            error = errors[0] if len(errors) == 1 else errors[0].expand(errors[1])
            noise.add_quantum_error(error, name, indices)
    threads = thread_count()
    return AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=threads)


def main():
    chip = lf.presets.example_pair()
    seconds, gates = timed(lambda: lf.design_gates(chip), 2)
    print(f"\nThe example pair's six gates are designed in {seconds:.1f} s")
    backend = lf.FluxoniumBackend(chip, gates)
    circuits = StandardRB([0, 1], LENGTHS, backend, num_samples=10, seed=1)._transpiled_circuits()
    counts = [sum(each.count_ops().get(name, 0) for each in circuits) for name in ("cx", "sx", "x")]
    print(f"Two-qubit RB: {len(circuits)} circuits, {counts[0]} CX, {sum(counts[1:])} X and SX")

    def run(simulator):
        return timed(lambda: simulator.run(circuits, shots=8192).result(), 2)[0]

    theirs = run(aer_like(backend))
    ours = run(backend)
    print(f"{'Aer, gate-level density matrix':<44}{theirs:8.2f} s")
    print(f"{'qiskit-lowfreq':<44}{ours:8.2f} s{ours / theirs:8.2f} of Aer's time")
