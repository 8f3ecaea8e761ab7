"""What a gate does to the qubit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_set_error import gate_columns
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse, resolve
from qiskit_lowfreq.solvers.comparison import leakage
from qiskit_lowfreq.solvers.trajectory import trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def error_against_phase(qubit: Qubit, gates: GateSet, *, line: DriveLine | None = None) -> Figure:
    """The coherent error and the leakage of X and SX against the carrier phase."""
    checks.instance("qubit", qubit, Qubit)
    checks.instance("gates", gates, GateSet)
    phases = np.linspace(0, 2 * np.pi, 193)
    figure, axes = new_figure()
    for name, angle in GATE_ANGLES.items():
        unitaries = gate_columns(qubit, gates, name, phases, SignalChain.of(qubit.frequency, line))
        errors = unitary_error(unitaries, rx(angle))
        (curve,) = axes.semilogy(phases / np.pi, errors, label=name.upper())
        if qubit.levels > 2:
            label = f"{name.upper()} leakage"
            axes.plot(phases / np.pi, leakage(unitaries), ":", color=curve.get_color(), label=label)
    axes.set(xlabel="carrier phase / $\\pi$", ylabel="gate error")
    figure.legend(loc="outside right upper")
    return figure


def bloch_path(qubit: Qubit, pulse: AnyPulse, carrier_phase: float = 0.0) -> Figure:
    """The path of |0> on the Bloch sphere in the drive frame, and the populations on the way."""
    checks.instance("qubit", qubit, Qubit)
    check_pulse("pulse", pulse)
    phase = checks.real("carrier_phase", carrier_phase)
    z_before, played, _ = resolve(pulse, phase)
    times, states = trajectory(qubit, played, phase + z_before)
    populations = np.abs(states) ** 2
    coherence = 2 * states[:, 0].conj() * states[:, 1]
    path = np.array([coherence.real, coherence.imag, populations[:, 0] - populations[:, 1]])

    figure, axes = new_figure(1, 2, size=(10.5, 4.8))
    axes[0].remove()
    _draw_on_sphere(path, figure.add_subplot(1, 2, 1, projection="3d"))
    for level in range(min(qubit.levels, 6)):
        axes[1].semilogy(times * 1e9, populations[:, level], label=f"$|{level}\\rangle$")
    axes[1].set(xlabel="time (ns)", ylabel="population", ylim=(1e-9, 2))
    axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_on_sphere(path: Array, sphere: Any) -> None:
    """`path` has the shape (3, times)."""
    sphere.plot(*path, "C3", linewidth=2)
    sphere.scatter(*path[:, [0, -1]], color=["C0", "C3"], s=50, depthshade=False)
    azimuth, polar = np.meshgrid(np.linspace(0, 2 * np.pi, 73), np.linspace(0, np.pi, 37))
    surface = np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)
    sphere.plot_wireframe(*surface, rstride=6, cstride=9, color="0.85", linewidth=0.6)
    names = {
        "$x$": (1, 0, 0),
        "$y$": (0, 1, 0),
        "$|0\\rangle$": (0, 0, 1),
        "$|1\\rangle$": (0, 0, -1),
    }
    for name, pole in names.items():
        sphere.plot(*np.outer(pole, [-1, 1]), color="0.5", linewidth=0.8)
        sphere.text(*1.17 * np.array(pole), name, fontsize="x-large", ha="center", va="center")
    sphere.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    sphere.set_box_aspect((1, 1, 1), zoom=1.3)
    sphere.view_init(elev=15, azim=25)
    sphere.set_axis_off()
