"""Time and peak memory at ten times the size. Each case has a process of its own."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from benchmarks.circuits import LINE
from benchmarks.timing import timed


def job(gates=100, circuits=1, qubits=1, line=None, delay=0.0, **options):
    circuit = QuantumCircuit(qubits)
    for angle in np.random.default_rng(0).uniform(0, 6, gates):
        circuit.sx(range(qubits))
        circuit.rz(angle, range(qubits))
        if delay:
            circuit.delay(delay, unit="s")
    circuit.measure_all()
    qubit = lf.presets.delft()
    backend = lf.FluxoniumBackend([qubit] * qubits, lf.design_gates(qubit, line=line), line=line)
    return lambda: backend.run([circuit] * circuits, **options).result()


def grid(cells):
    axes = np.linspace(-1e-9, 1e-9, cells // 40), np.linspace(-1e7, 1e7, 40)
    qubit, pulse = lf.presets.delft_as_published(), lf.Pulse(64 / 2.4e9, 35e6)
    return lambda: lf.phase_error_map(qubit, pulse, np.pi, *axes, progress=False)


CASES = {
    "gates": (50_000, lambda size: job(gates=size)),
    "gates, by a line": (50_000, lambda size: job(gates=size, line=LINE)),
    "us of delay, by a line": (100, lambda size: job(gates=2, line=LINE, delay=size * 1e-6)),
    "circuits": (300, lambda size: job(circuits=size)),
    "shots, with memory": (10**6, lambda size: job(shots=size, memory=True)),
    "qubits": (10, lambda size: job(gates=2000, qubits=size)),
    "grid cells": (1600, grid),
}


def measure(name):
    size, build = CASES[name]
    small, large = timed(build(size), 2)[0], timed(build(10 * size))[0]
    return size, small, large, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main():
    print(f"\n{'Scaling':<24}{'size':>9}{'time':>9}{'at 10x':>9}{'ratio':>7}{'peak':>10}")
    for name in CASES:
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            size, small, large, peak = pool.submit(measure, name).result()
        print(f"{name:<24}{size:9}{small:7.2f} s{large:7.2f} s{large / small:7.1f}{peak:7.0f} MB")
