"""Plots what a gate does to the qubit: its error, and the state's trajectory during it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_set_error import family_errors_by_phase, gate_columns
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, check_lone_gates
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse
from qiskit_lowfreq.solvers.comparison import leakage
from qiskit_lowfreq.solvers.trajectory import trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def error_against_phase(qubit: Qubit, gates: GateSet, *, line: DriveLine | None = None) -> Figure:
    """Plot the coherent error of X and SX against the carrier phase at which they start.

    Args:
        qubit: The model. Its decoherence plays no part.
        gates: The gate set, which is played in its own frame and with its predistortion.
        line: The drive line; by default a perfect wire.

    Returns:
        A matplotlib figure over phases from 0 to 2 pi. If the qubit has more than two levels,
        dotted curves show the leakage. If the gate set has a family `rx`, a further curve shows the
        error of its worst angle at each phase.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> figure = lf.plots.error_against_phase(lf.Qubit.two_level(100e6), gates)
        >>> figure.axes[0].get_yscale()
        'log'
    """
    checks.instance("qubit", qubit, Qubit)
    check_lone_gates(gates)
    phases = np.linspace(0, 2 * np.pi, 193)
    chain = SignalChain.of(qubit.frequency, line)
    figure, axes = new_figure()
    for name, angle in GATE_ANGLES.items():
        unitaries = gate_columns(qubit, gates, name, phases, chain)
        errors = unitary_error(unitaries, rx(angle))
        (curve,) = axes.semilogy(phases / np.pi, errors, label=name.upper())
        if qubit.levels > 2:
            label = f"{name.upper()} leakage"
            axes.plot(phases / np.pi, leakage(unitaries), ":", color=curve.get_color(), label=label)
    if gates.rx is not None:
        errors = family_errors_by_phase(qubit, gates, phases[:-1], chain).max(axis=0)
        # A negative angle is the same signal as a positive one, half a carrier period later.
        errors = np.maximum(errors, np.roll(errors, len(errors) // 2))
        axes.plot(phases / np.pi, np.append(errors, errors[0]), label="RX, worst angle")
    axes.set(xlabel="carrier phase / $\\pi$", ylabel="gate error")
    figure.legend(loc="outside right upper")
    return figure


def bloch_path(qubit: Qubit, pulse: AnyPulse, carrier_phase: float = 0.0) -> Figure:
    """Plot the trajectory of the ground state during a pulse, in the drive frame.

    The evolution is solved on the levels in `Qubit.energies`, without decoherence. The virtual Z
    after a phase-resolved pulse is not shown.

    Args:
        qubit: The model.
        pulse: A `Pulse` or a `PhaseResolvedPulse`.
        carrier_phase: The carrier phase at the gate's start, in radians.

    Returns:
        A matplotlib figure with the Bloch sphere on the left, and the populations of up to six
        levels against time on the right.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> figure = lf.plots.bloch_path(lf.Qubit.two_level(100e6), gates.x)
        >>> len(figure.axes)
        2
    """
    checks.instance("qubit", qubit, Qubit)
    check_pulse("pulse", pulse)
    phase = checks.real("carrier_phase", carrier_phase)
    z_before, played, _ = pulse._at_phase(phase)
    times, states = trajectory(qubit, played, phase + z_before)
    populations = np.abs(states) ** 2
    coherence = 2 * states[:, 0].conj() * states[:, 1]
    vectors = np.array([coherence.real, coherence.imag, populations[:, 0] - populations[:, 1]])

    figure, axes = new_figure(1, 2, size=(10.5, 4.8))
    axes[0].remove()
    _draw_on_sphere(vectors, figure.add_subplot(1, 2, 1, projection="3d"))
    for level in range(min(qubit.levels, 6)):
        axes[1].semilogy(times * 1e9, populations[:, level], label=f"$|{level}\\rangle$")
    axes[1].set(xlabel="time (ns)", ylabel="population", ylim=(1e-9, 2))
    axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_on_sphere(vectors: Array, sphere: Any) -> None:
    """Draw a trajectory of Bloch vectors, of shape (3, times), on three-dimensional axes."""
    sphere.plot(*vectors, "C3", linewidth=2)
    sphere.scatter(*vectors[:, [0, -1]], color=["C0", "C3"], s=50, depthshade=False)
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
