"""Computes and draws the manual's picture of gates that last a third of a Larmor period."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qiskit_lowfreq as lf
from qiskit_lowfreq.plots.gate_action import _draw_on_sphere, trajectory

PHASES = (0.0, 0.8, 1.6)
COLOURS = ("C3", "C0", "C2")

qubit = lf.Qubit.fluxonium(3.395, 0.479, 0.132, drive="flux")
gates = lf.design_gates(qubit, 25e-9, "phase_resolved")


def bloch_vectors(states: np.ndarray) -> np.ndarray:
    coherence = 2 * states[:, 0].conj() * states[:, 1]
    populations = np.abs(states) ** 2
    return np.array([coherence.real, coherence.imag, populations[:, 0] - populations[:, 1]])


figure = Figure(figsize=(10, 7.5), layout="constrained")
for column, (name, gate) in enumerate(gates.pulses.items()):
    signals = figure.add_subplot(2, 2, 1 + column, title=f"{name.upper()} in 25 ns")
    sphere = figure.add_subplot(2, 2, 3 + column, projection="3d")
    for phase, colour, width in zip(PHASES, COLOURS, (5, 3, 1.5), strict=True):
        z_before, pulse, z_after = gate.at(phase)
        times, states = trajectory(qubit, pulse, phase + z_before)
        signal = pulse.signal(times, qubit.frequency, phase + z_before)
        label = f"carrier phase {phase} rad"
        signals.plot(times * 1e9, signal / 1e6, colour, linewidth=width, label=label)
        if phase == PHASES[0]:
            _draw_on_sphere(bloch_vectors(states), sphere)
        sphere.plot(*bloch_vectors(states), colour, linewidth=2)
        turns = np.linspace(0, np.angle(np.exp(1j * z_after)), 30)
        turned = states[-1, :2] * np.exp(1j * np.outer(turns, [0, 1]))
        sphere.plot(*bloch_vectors(turned), colour, linestyle=":", linewidth=2)
    signals.set(xlabel="time (ns)", ylabel="drive (MHz)")
figure.axes[0].legend(frameon=False)
figure.savefig(Path(__file__).resolve().parent / "images" / "short-gates.png", dpi=110)
