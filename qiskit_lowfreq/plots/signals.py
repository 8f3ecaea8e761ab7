"""Pulses and schedules against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qiskit_lowfreq import _checks
from qiskit_lowfreq._figures import new_figure
from qiskit_lowfreq._types import Array
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse, resolve
from qiskit_lowfreq.pulses.pulse import Pulse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qiskit_lowfreq.transpiler.schedule import Schedule

_MOST_PULSES, _MOST_LABELS, _MOST_QUBITS = 2000, 24, 12


def pulse(pulse: AnyPulse, frequency: float, carrier_phase: float = 0.0) -> Figure:
    """A pulse's envelopes and lab-frame signal, for a qubit at `frequency` Hz."""
    check_pulse("pulse", pulse)
    phase = _checks.real("carrier_phase", carrier_phase)
    z_before, played, _ = resolve(pulse, phase)
    times = _times(played, _checks.frequency("frequency", frequency))
    in_phase, quadrature = played.envelopes(times, frequency)
    figure, axes = new_figure()
    axes.plot(times * 1e9, played.signal(times, frequency, phase + z_before) / 1e6, "k", label="D")
    axes.plot(times * 1e9, in_phase / 1e6, "--", label="I")
    axes.plot(times * 1e9, quadrature / 1e6, "--", label="Q")
    axes.set(xlabel="time (ns)", ylabel="drive / 2$\\pi$ (MHz)", title=f"carrier phase {phase:.3g}")
    axes.legend()
    return figure


def schedule(schedule: Schedule) -> Figure:
    """Each qubit's signal up to its last pulse or event, with the carrier phase of each pulse."""
    from qiskit_lowfreq.transpiler.schedule import Schedule

    _checks.instance("schedule", schedule, Schedule)
    count = _checks.integer("the number of qubits to plot", schedule.num_qubits, 1, _MOST_QUBITS)
    figure, rows = new_figure(count, size=(9, 1 + 2 * count), sharex=True, squeeze=False)
    for qubit, axes in enumerate(rows[:, 0]):
        plays = schedule.plays(qubit)
        _checks.integer("the number of pulses to plot", len(plays), 0, _MOST_PULSES)
        axes.axhline(0, color="0.8", linewidth=0.8)
        for play in plays:
            own = _times(play.pulse, play.frame_frequency)
            envelope = np.abs(play.pulse.analytic_signal(own, play.frame_frequency)) / 1e6
            times = play.start + own
            colour = "C0" if abs(play.angle) > 2 else "C1"
            axes.fill_between(
                times * 1e9, -envelope, envelope, color=colour, alpha=0.25, linewidth=0
            )
            axes.plot(times * 1e9, schedule.drive(times, qubit) / 1e6, colour, linewidth=1)
            if len(plays) <= _MOST_LABELS:
                label = f"{play.angle / np.pi:.2g}$\\pi$\nc = {play.carrier_phase:.2f}"
                place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform()}
                axes.text(times.mean() * 1e9, 0.98, label, fontsize="x-small", **place)
        for event in schedule.events:
            if qubit in event.qubits:
                start = event.start / schedule.grid.rate * 1e9
                axes.axvline(start, color="0.4", linestyle=":")
                place = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
                axes.annotate(event.name, (start, 0), rotation=90, fontsize="x-small", **place)
        axes.margins(y=0.3)
        axes.set_ylabel(f"qubit {qubit}: D / 2$\\pi$ (MHz)")
    rows[-1, 0].set_xlabel("time (ns)")
    return figure


def _times(pulse: Pulse, frequency: float) -> Array:
    return np.linspace(0, pulse.duration, 200 + min(int(20 * frequency * pulse.duration), 10_000))
