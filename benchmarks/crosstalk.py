"""A line of qubits with crosstalk, and the calibration of a pair on the mock chip."""

import time

import numpy as np
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from tests.lab_bench import connect_chip, errors_together
from tests.lines import Line
from tests.mock_chip import OTHER_CIRCUIT, MockChip

PULSES = 200


def line_of(count):
    """Two kinds of fluxonium in turn, each of which leaks 3% into its neighbours."""
    other = lf.Qubit.fluxonium(*OTHER_CIRCUIT, t1=75e-6, t2=37e-6)
    qubits = [(lf.presets.delft(), other)[index % 2] for index in range(count)]
    leak = lf.DriveLine.fir([0, 0.03], 1.5e-9)
    neighbours = [(k, k + 1) for k in range(count - 1)] + [(k + 1, k) for k in range(count - 1)]
    return lf.Chip(qubits, dict.fromkeys(neighbours, leak))


def simulate():
    print(f"\nA line with crosstalk: {PULSES} noisy pulses on each qubit, 1024 shots")
    for count in (2, 5, 20):
        backend = lf.FluxoniumBackend(line_of(count))
        circuit = QuantumCircuit(count)
        for angles in np.random.default_rng(0).uniform(0, 6, (PULSES, count)):
            circuit.sx(range(count))
            for qubit, angle in enumerate(angles):
                circuit.rz(angle, qubit)
        circuit.measure_all()
        seconds = timed(lambda backend=backend, circuit=circuit: backend.run(circuit), 2)[0]
        print(f"{count:3} qubits{seconds:8.2f} s{seconds / count:8.3f} s a qubit")


def calibrate(seeds=range(10, 15)):
    """Each qubit has its own line, and its single gates are learnt from counts first."""
    options = [{}, {"circuit": OTHER_CIRCUIT, "line": Line(loss_db=4, echo=-0.04, delay=9e-9)}]
    start = connect_chip(MockChip(options, {}))
    single = [each.gates for each in lf.calibrate(start, "shaped", qubit=[0, 1], seed=1)]
    print("\n| leak into the qubit | before | after | reported | million shots | time | good |")
    for seed in seeds:
        rng = np.random.default_rng(seed)
        leaks = {
            pair: (rng.choice([-1, 1]) * rng.uniform(0.03, 0.05), rng.uniform(0, 3e-9))
            for pair in [(0, 1), (1, 0)]
        }
        chip = MockChip(options, leaks, seed)
        lab = connect_chip(chip, single)
        before = errors_together(chip, lab)
        started = time.perf_counter()
        results = lf.calibrate(lab, "crosstalk", qubit=[0, 1], seed=seed, progress=False)
        seconds = time.perf_counter() - started
        for result in results:
            lab.set_gates(result.gates, result.qubit)
        for result, first, last in zip(results, before, errors_together(chip, lab), strict=True):
            size, delay = leaks[1 - result.qubit, result.qubit]
            print(
                f"| {size:+.1%} at {delay * 1e9:.1f} ns | {first:.1e} | {last:.1e} | "
                f"{result.coherent_error:.1ueS} | {chip.shots / 1e6:.2f} | {seconds:.0f} s | "
                f"{result.good} |",
                result.crosstalk,
                flush=True,
            )


def main():
    simulate()
    calibrate()
