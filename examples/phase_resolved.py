"""Shaped and phase-resolved gates beside the paper's: error against length and model faults."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit.circuit.library import RXGate

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--quick", action="store_true", help="two lengths only")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

DT = 1 / 2.4e9
EJ, EC, EL = 4.92281, 0.88049, 0.50083
qubit = lf.presets.delft()

lengths = np.array([64, 96] if arguments.quick else [24, 28, 32, 40, 48, 56, 64, 80, 96]) * DT
figure = Figure(figsize=(7, 4.6), layout="constrained")
axes = figure.subplots()
for label, method in [
    ("P1 amplitude", "P1"),
    ("P2 quadrature", "P2"),
    ("P3 chirp", "P3"),
    ("P4 full", "P4"),
    ("shaped", "shaped"),
    ("phase-resolved", "phase_resolved"),
]:
    (budgets,) = lf.budget_sweep(qubit, lengths, method).budgets
    axes.semilogy(lengths * 1e9, [budget.coherent for budget in budgets], "o-", label=label)
axes.plot(
    lengths * 1e9, [budget.x.decoherence for budget in budgets], "k--", label="coherence limit"
)
axes.set(
    xlabel="gate length (ns)", ylabel="mean coherent error of X and SX", title="delft, simulated"
)
figure.legend(loc="outside right upper")
figure.savefig(arguments.output / "phase_resolved.png", dpi=100)

for method in ("shaped", "phase_resolved"):
    print(f"{method} gates at the worst carrier phase")
    for samples in [32] if arguments.quick else [32, 28, 24]:
        budget = lf.error_budget(qubit, samples * DT, method)
        print(f"  {samples} samples: X {budget.x.worst_phase:.1e}, SX {budget.sx.worst_phase:.1e}")


def error(gates, model=qubit, gain=1.0, offset=0.0, frame=None):
    """The mean of X and SX, with each pulse played `offset` off the phase it was compiled for."""
    errors = []
    for family, angle in [(gates.x, np.pi), (gates.sx, np.pi / 2)]:
        for phase in np.arange(12) * np.pi / 12:
            before, pulse, after = (
                (0, family, 0) if isinstance(family, lf.Pulse) else family.at(phase)
            )
            (unitary,) = lf.propagators(
                model,
                pulse.replace(amplitude=gain * pulse.amplitude),
                [phase + before + offset],
                tolerance=1e-11,
                frame_frequency=frame,
            )
            block = np.exp([[0], [1j * after]]) * unitary[:2, :2] * np.exp([0, 1j * before])
            overlap = np.vdot(RXGate(angle).to_matrix(), block)
            errors.append(1 - (np.vdot(block, block).real + abs(overlap) ** 2) / 6)
    return np.mean(errors)


def device(change):
    return lf.Qubit.fluxonium(EJ * (1 + change), EC, EL)


faults = {
    "none": {},
    "amplitude +0.1%": {"gain": 1.001},
    "amplitude +1%": {"gain": 1.01},
    "frame +10 kHz": {"frame": qubit.frequency + 1e4},
    "frame +100 kHz": {"frame": qubit.frequency + 1e5},
    "EJ +0.1%, frame follows": {"model": device(1e-3)},
    "EJ +1%, frame follows": {"model": device(1e-2)},
    "starting phase +0.01 rad": {"offset": 0.01},
    "starting phase +0.1 rad": {"offset": 0.1},
}
sets = {
    "shaped, 13.3 ns": lf.design_gates(qubit, 32 * DT, "shaped"),
    "phase-resolved, 13.3 ns": lf.design_gates(qubit, 32 * DT, "phase_resolved"),
    "P4, 13.3 ns": lf.design_gates(qubit, 32 * DT, "P4"),
    "P3, 26.7 ns": lf.design_gates(qubit, 64 * DT, "P3"),
    "P4, 26.7 ns": lf.design_gates(qubit, 64 * DT, "P4"),
}
print("\n| fault |", " | ".join(sets), "|")
for name, fault in list(faults.items())[:: 4 if arguments.quick else 1]:
    print(f"| {name} |", " | ".join(f"{error(gates, **fault):.1e}" for gates in sets.values()), "|")
