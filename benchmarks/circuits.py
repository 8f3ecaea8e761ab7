"""Stock RB circuits on `delft`, with T1 and T2, at 8192 shots."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, thermal_relaxation_error
from qiskit_experiments.library import StandardRB

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq._utils.compiled import thread_count

LINE = (
    lf.DriveLine.cable(3, at=100e6)
    * lf.DriveLine.lowpass(750e6)
    * lf.DriveLine.reflection(0.03, delay=7e-9)
)


def any_angle(qubit):
    """10,000 gates of distinct angles as one pulse each, beside the same as 20,000 SX."""
    one_pulse = QuantumCircuit(1)
    two_sx = QuantumCircuit(1)
    for turn, angle in np.random.default_rng(1).uniform(-np.pi, np.pi, (10_000, 2)):
        one_pulse.rz(turn, 0)
        one_pulse.rx(angle, 0)
        for each in (turn, angle):
            two_sx.rz(each, 0)
            two_sx.sx(0)
    one_pulse.measure_all()
    two_sx.measure_all()
    backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 13.3e-9, "shaped", any_angle=True))
    for name, cached in [("with its table", False), ("from a cached table", True)]:
        usual = timed(lambda: backend.run(two_sx), 4, cached)[0]
        seconds = timed(lambda: backend.run(one_pulse), 4, cached)[0]
        label = f"10,000 angles, {name}"
        print(f"{label:<44}{seconds:8.2f} s{seconds / usual:8.2f} of 20,000 SX")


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
    chain = {"line": LINE, "converter": lf.Converter(bits=16, full_scale=150e6)}
    shaped = lf.design_gates(qubit, 32 / 2.4e9, "shaped", **chain)
    simulators = {
        "qiskit-lowfreq": backend,
        "  with phase-resolved gates": short,
        "  with quasi-static noise": lf.FluxoniumBackend(qubit.replace(t2_star=8e-6)),
        "  through a line": lf.FluxoniumBackend(
            qubit, lf.design_gates(qubit, line=LINE), line=LINE
        ),
        "  predistorted, through a DAC and a line": lf.FluxoniumBackend(qubit, shaped, **chain),
    }
    for name, simulator in simulators.items():
        seconds = run(simulator)
        print(f"{name:<44}{seconds:8.2f} s{seconds / theirs:8.2f} of Aer's time")

    any_angle(qubit)
    for count in (16, 30):
        chain = [(index, index + 1) for index in range(count - 1)]
        wide = lf.FluxoniumBackend([qubit] * count, coupling_map=chain)
        ghz = QuantumCircuit(count)
        ghz.h(0)
        ghz.cx(range(count - 1), range(1, count))
        ghz = transpile(ghz.measure_all(inplace=False), wide, initial_layout=range(count))
        seconds = timed(lambda wide=wide, ghz=ghz: wide.run(ghz, shots=1000))[0]
        print(f"{f'noisy GHZ state of {count} qubits, 1000 shots':<44}{seconds:8.2f} s")
