"""Plots the drive signal against time, for one pulse or for a circuit's schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.display import gate_name
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_lowfreq.scheduling.schedule import Play, Schedule

_MOST_PULSES = 2000
_MOST_QUBITS = 12
# The fraction of the time axis that a pulse's label takes, written horizontally and vertically.
_HORIZONTAL_LABEL = 0.085
_VERTICAL_LABEL = 0.017


def pulse(pulse: AnyPulse, frequency: float, carrier_phase: float = 0.0) -> Figure:
    """Plot a pulse's envelopes I and Q, and its lab-frame signal D, as `Pulse` defines them.

    Args:
        pulse: A `Pulse` or a `PhaseResolvedPulse`.
        frequency: The qubit frequency in Hz.
        carrier_phase: The carrier phase at the gate's start, in radians.

    Returns:
        A matplotlib figure of the three curves over 2 pi, in MHz, against the time in ns.

    Examples:
        >>> figure = lf.plots.pulse(lf.Pulse(20e-9, 50e6, quadrature=1e-9), frequency=100e6)
        >>> [line.get_label() for line in figure.axes[0].lines]
        ['D', 'I', 'Q']
    """
    check_pulse("pulse", pulse)
    phase = checks.real("carrier_phase", carrier_phase)
    z_before, played, _ = pulse._at_phase(phase)
    times = _times(played, checks.frequency("frequency", frequency))
    in_phase, quadrature = played.envelopes(times, frequency)
    figure, axes = new_figure()
    axes.plot(times * 1e9, played.signal(times, frequency, phase + z_before) / 1e6, "k", label="D")
    axes.plot(times * 1e9, in_phase / 1e6, "--", label="I")
    axes.plot(times * 1e9, quadrature / 1e6, "--", label="Q")
    axes.set(
        xlabel="time (ns)", ylabel="drive / 2$\\pi$ (MHz)", title=f"carrier phase {phase:.3g} rad"
    )
    axes.legend()
    return figure


def schedule(schedule: Schedule) -> Figure:
    """Plot each qubit's drive signal in a circuit, up to the last pulse or event.

    Each pulse is labelled with its gate and its carrier phase c, if there is room. Dotted lines
    mark the starts of measurements, resets and CZ gates. What a coupled partner's gate plays on a
    qubit's port is grey.

    Args:
        schedule: A `Schedule` of at most 12 qubits, with at most 2000 pulses on each.

    Returns:
        A matplotlib figure with one row for each qubit, of D / 2 pi in MHz against the time in ns.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> figure = lf.plots.schedule(backend.schedule(circuit))
        >>> len(figure.axes)
        1
    """
    from qiskit_lowfreq.scheduling.schedule import Schedule

    checks.instance("schedule", schedule, Schedule)
    count = checks.integer("the number of qubits to plot", schedule.num_qubits, 1, _MOST_QUBITS)
    figure, rows = new_figure(count, size=(9, 1 + 2.2 * count), sharex=True, squeeze=False)
    for qubit, axes in enumerate(rows[:, 0]):
        checks.integer("the number of pulses to plot", len(schedule.plays(qubit)), 0, _MOST_PULSES)
        axes.axhline(0, color="0.8", linewidth=0.8)
        _draw_pulses(schedule, qubit, axes)
        _mark_events(schedule, qubit, axes)
        axes.set_ylabel(f"qubit {qubit}: D / 2$\\pi$ (MHz)")
    # Only now is the shared time axis known.
    for qubit, axes in enumerate(rows[:, 0]):
        _label_pulses(list(schedule._resolve(schedule._own_pulses(qubit))), axes)
    rows[-1, 0].set_xlabel("time (ns)")
    return figure


def _draw_pulses(schedule: Schedule, qubit: int, axes: Any) -> None:
    own, *from_others = schedule._wanted_on(qubit)
    colours = {"X": "C0", "SX": "C1"}
    played = [(play, colours.get(_name(each), "C2")) for each, play in schedule._resolve(own)]
    played += [(play, "C7") for pulses in from_others for _, play in schedule._resolve(pulses)]
    for play, colour in played:
        own_times = _times(play.pulse, play.frame_frequency)
        envelope = np.abs(play.pulse.analytic_signal(own_times, play.frame_frequency)) / 1e6
        times = play.start + own_times
        axes.fill_between(times * 1e9, -envelope, envelope, color=colour, alpha=0.25, linewidth=0)
        axes.plot(times * 1e9, schedule.drive(times, qubit) / 1e6, colour, linewidth=1)


def _name(rotation: Rotation) -> str:
    return "CX" if rotation.is_cx else gate_name(rotation.angle)


def _mark_events(schedule: Schedule, qubit: int, axes: Any) -> None:
    for event in schedule.events:
        if qubit in event.qubits:
            start = event.start / schedule.grid.rate * 1e9
            axes.axvline(start, color="0.4", linestyle=":")
            place = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
            axes.annotate(event.name, (start, 0), rotation=90, fontsize="small", **place)


def _label_pulses(played: list[tuple[Rotation, Play]], axes: Any) -> None:
    middles = np.array([play.start + play.pulse.duration / 2 for _, play in played]) * 1e9
    closest = np.diff(middles).min(initial=np.inf) / np.ptp(axes.get_xlim())
    if closest < _VERTICAL_LABEL:
        return
    horizontal = closest >= _HORIZONTAL_LABEL
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + (0.25 if horizontal else 0.8) * (high - low))
    place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform()}
    for (rotation, play), middle in zip(played, middles, strict=True):
        parts = _name(rotation), f"c = {play.carrier_phase:.2f}"
        label = ("\n" if horizontal else ", ").join(parts)
        axes.text(middle, 0.98, label, rotation=0 if horizontal else 90, fontsize="small", **place)


def _times(pulse: Pulse, frequency: float) -> Array:
    return np.linspace(0, pulse.duration, 200 + min(int(20 * frequency * pulse.duration), 10_000))
