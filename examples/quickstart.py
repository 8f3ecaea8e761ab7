"""Uncorrected against corrected pulses on the paper's fluxonium, in an echo interferometer."""

import argparse
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
output = parser.parse_args().output
output.mkdir(parents=True, exist_ok=True)

# A Ramsey interferometer with two echoes, around a phase of pi: ideally it always reads 1.
circuit = QuantumCircuit(1)
circuit.h(0)
for angle in (np.pi / 4, -np.pi / 2):
    circuit.barrier()
    circuit.rz(angle, 0)
    circuit.barrier()
    circuit.x(0)
circuit.barrier()
circuit.rz(np.pi / 4, 0)
circuit.h(0)
circuit.measure_all()

qubit = lf.presets.delft()
corrected = lf.design_gates(qubit)
uncorrected = lf.GateSet.rwa(qubit.frequency, corrected.x.duration)
print(f"{qubit}, {corrected.x.duration * 1e9:.1f} ns gates. The ideal circuit always reads 1.\n")
print(f"{'pulses':<13}{'X error':>9}{'SX error':>10}   counts, with T1 and T2")
for name, gates in [("uncorrected", uncorrected), ("corrected", corrected)]:
    backend = lf.FluxoniumBackend(qubit, gates)
    lowered = transpile(circuit, backend)
    assert "sx_pulse" in lowered.count_ops()
    counts = backend.run(lowered, shots=10_000, seed_simulator=1).result().get_counts()
    x, sx = lf.gate_error(qubit, gates.x, np.pi), lf.gate_error(qubit, gates.sx, np.pi / 2)
    print(f"{name:<13}{x:9.1e}{sx:10.1e}   {counts}")

lf.plots.schedule(backend.schedule(lowered)).savefig(output / "quickstart.png", dpi=110)
print(f"\nThe corrected pulses are drawn in {output / 'quickstart.png'}")
