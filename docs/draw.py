"""Computes and draws the picture of the README and of the manual's first page."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qiskit_lowfreq as lf
from qiskit_lowfreq.metrics.fidelity import coherence_limit

SAMPLE = 1 / 2.4e9
SHOWN_LENGTH = 32 * SAMPLE
LENGTHS = np.array([28, 32, 40, 48, 56, 64, 72, 80]) * SAMPLE
ORDINARY, CORRECTED, LIMIT = "#d55e00", "#0072b2", "0.35"

qubit = lf.presets.delft()


def ordinary_x(length: float) -> lf.Pulse:
    return lf.GateSet.rwa(qubit.frequency, length).x


def corrected_x(length: float) -> lf.Pulse:
    return lf.design_gates(qubit, length, "shaped").x


def draw_pulses(axes: Axes) -> None:
    times = np.linspace(0, SHOWN_LENGTH, 400)
    axes.axhline(0, color="0.85", linewidth=1)
    for name, pulse, colour in [
        ("ordinary", ordinary_x(SHOWN_LENGTH), ORDINARY),
        ("corrected", corrected_x(SHOWN_LENGTH), CORRECTED),
    ]:
        signal = pulse.signal(times, qubit.frequency)
        axes.plot(times * 1e9, signal / 1e6, color=colour, label=name)
    axes.legend(frameon=False, labelcolor="linecolor", loc="lower right", handlelength=1)
    axes.set(xlabel="time (ns)", ylabel="drive (MHz)")
    axes.set_title(f"Two pulses for an X gate of {SHOWN_LENGTH * 1e9:.1f} ns")


def draw_errors(axes: Axes) -> None:
    nanoseconds = LENGTHS * 1e9
    shown = SHOWN_LENGTH * 1e9
    axes.axvspan(shown - 0.6, shown + 0.6, color="0.92")
    axes.text(shown + 0.9, 2, "the pulses on the left", color=LIMIT, size=10)
    for name, design, colour in [
        ("ordinary", ordinary_x, ORDINARY),
        ("corrected", corrected_x, CORRECTED),
    ]:
        errors = [lf.gate_error(qubit, design(length), np.pi) for length in LENGTHS]
        axes.semilogy(nanoseconds, errors, "o", color=colour, markersize=9)
        label(axes, f"{name} pulse", nanoseconds[-1], max(errors[-4:]), colour)
    limits = [coherence_limit(length, qubit.t1, qubit.t2) for length in LENGTHS]
    axes.plot(nanoseconds, limits, "--", color=LIMIT)
    name = "coherence limit (what $T_1$ and $T_2$ add)"
    label(axes, name, nanoseconds[-1], limits[-1], LIMIT, rise=-26)
    axes.set(xlabel="gate length (ns)", ylabel="error of the X gate", ylim=(None, 20))
    axes.set_title("The error that each pulse causes")


def label(axes: Axes, text: str, x: float, y: float, colour: str, rise: float = 10) -> None:
    """Write a curve's name so that it ends `rise` points above (x, y)."""
    axes.annotate(text, (x, y), (0, rise), textcoords="offset points", ha="right", color=colour)


mpl.rcParams.update(
    {"font.size": 13, "lines.linewidth": 2.5, "axes.spines.top": False, "axes.spines.right": False}
)
figure = Figure(figsize=(11, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
draw_pulses(left)
draw_errors(right)
figure.supxlabel(f"Simulated, on a fluxonium at {qubit.frequency / 1e6:.0f} MHz", size=11, c=LIMIT)
figure.savefig(Path(__file__).resolve().parent / "images" / "overview.png", dpi=120)
