"""The gate error through a real converter: 16-bit samples at 2.4 GS/s, held, then filtered."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy import signal

import qiskit_lowfreq as lf

RATE, FINE, FULL_SCALE, MARGIN = 2.4e9, 512, 150e6, 16
qubit = lf.presets.delft()


def analogue(codes, cutoff):
    """The drive in Hz on a fine grid, with the gain and the delay at the carrier calibrated out."""
    held = np.repeat(np.pad(codes * FULL_SCALE / 32767, MARGIN), FINE)
    frequencies = np.append(np.fft.rfftfreq(len(held), 1 / (RATE * FINE)), qubit.frequency)
    response = np.ones(len(frequencies), dtype=complex)
    if cutoff:
        response = signal.freqs(*signal.butter(4, 1, analog=True), frequencies / cutoff)[1]
    gain = abs(response[-1]) * np.sinc(qubit.frequency / RATE)
    response *= np.exp(-1j * np.angle(response[-1]) * frequencies / qubit.frequency) / gain
    return np.fft.irfft(np.fft.rfft(held) * response[:-1])


def propagate(drive):
    """Split steps of 0.8 ps, independent of the package's solvers."""
    step = 2 * np.pi / (RATE * FINE)
    couplings, basis = np.linalg.eigh(qubit.drive_matrix)
    half = np.exp(-0.5j * step * qubit.energies)
    kicks = np.exp(-1j * step * np.outer(drive, couplings))
    steps = (half[:, None] * basis * kicks[:, None]) @ (basis.T * half)
    while len(steps) > 1:
        steps = np.concatenate([steps[1::2] @ steps[:-1:2], steps[len(steps) // 2 * 2 :]])
    unwind = np.exp(2j * np.pi * qubit.energies[:2] * MARGIN / RATE)
    return unwind[:, None] * steps[0][:2, :2] * unwind


def gate_error(backend, name, cutoff):
    circuit, errors = QuantumCircuit(1), []
    getattr(circuit, name)(0)
    for phase in np.arange(6) * np.pi / 6:
        schedule = backend.schedule(circuit, phase)
        lab = propagate(
            analogue(lf.export.samples(schedule, full_scale=FULL_SCALE, bits=16), cutoff)
        )
        block = np.exp([[0], [1j * schedule.final_phase()]]) * lab * np.exp([0, -1j * phase])
        overlap = np.vdot(Operator(circuit).data, block)
        errors.append(1 - (np.vdot(block, block).real + abs(overlap) ** 2) / 6)
    return np.mean(errors)


print("| gates (X / SX) | smooth | 16 bits, held | and a 750 MHz filter |")
for method, samples in [("chirp", 64), ("full", 64), ("phase_resolved", 32)]:
    gates = lf.design_gates(qubit, samples / RATE, method)
    backend = lf.FluxoniumBackend(qubit, gates)
    columns = [(lf.gate_error(qubit, gates.x, np.pi), lf.gate_error(qubit, gates.sx, np.pi / 2))]
    columns += [
        [gate_error(backend, name, cutoff) for name in ("x", "sx")] for cutoff in (None, 750e6)
    ]
    cells = " | ".join(f"{x:.1e} / {sx:.1e}" for x, sx in columns)
    print(f"| {method}, {samples / RATE * 1e9:.1f} ns | {cells} |")
