"""How a qubit's measured <Z> responds, to first order, to a weak signal b(t) added to its drive.

With U(t) the evolution under the qubit's own pulses, and V the whole sequence,

    d<Z> = 2 Re[-i beta <0|V^+ Z V|1>],    beta = 2 pi integral <1|U(t)^+ N U(t)|0> b(t) dt.

The gates are known to be good, so U is set to the ideal one at the start of each pulse. Within a
pulse it comes from a two-level model. That model need only be rough: the calibration drives the
response to zero, and an error in its slope merely slows that down.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.scheduling.carrier import carrier_phases
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track


def leak_responses(
    timeline: Timeline, qubits: list[int], substeps: int, shifts: IndexArray
) -> dict[int, Array]:
    """The derivative of each qubit's <Z> by each tap of each leak into it.

    Args:
        timeline: Fixed or phase-resolved pulses on all the qubits, from a carrier phase of 0.
        qubits: Their indices.
        substeps: The model's time steps in one sample.
        shifts: Each tap's delay, in those steps.

    Returns:
        For each victim, an array of shape (sources, taps). The sources are the other qubits.
    """
    rate = substeps * timeline.grid.rate
    margin = int(np.abs(shifts).max()) + 1
    last = max(int(timeline.tracks[qubit].starts[-2]) for qubit in qubits)  # Its measurement.
    times = (np.arange(-margin, substeps * last + margin) + 0.5) / rate
    schedule = Schedule(timeline)
    drives = {qubit: schedule.drive(times, qubit) for qubit in qubits}
    responses = {}
    for victim in qubits:
        track = timeline.tracks[victim]
        kernel = _kernel(track, drives[victim], rate, margin + substeps * track.starts, margin)
        responses[victim] = np.array(
            [
                [kernel @ np.roll(drives[source], shift) for shift in shifts]
                for source in qubits
                if source != victim
            ]
        )
    return responses


def _kernel(track: Track, drive: Array, rate: float, starts: IndexArray, margin: int) -> Array:
    """The change in <Z> for 1 Hz more drive in each step. `starts` holds each row's step."""
    frequency = float(track.frames[0])
    turn = 2 * math.pi * frequency / rate
    logical = np.eye(2, dtype=complex)
    unitaries = [_rz(turn * margin)]  # Free evolution, back from time 0 to the first step.
    phases = carrier_phases(track, np.zeros(1))[:-1, 0]
    for play, virtual_z, phase in zip(track.plays, track.turns, phases, strict=False):
        logical = _rz(virtual_z) @ logical
        unitaries.append(_rz(-phase) @ logical)
        if play != NO_PULSE:
            logical = rx(track.rotations[play].angle) @ logical
    resets = np.append(0, starts[:-1])
    across = (logical.conj().T * [1, -1] @ logical)[0, 1]

    # A charge drive on a fluxonium acts as a flux drive by its slope, a quarter turn away. The
    # form in which the pulses come nearer to their gates is the better model.
    kicks = 2 * math.pi * drive / rate
    direct, direct_miss = _elements(kicks, turn, resets, np.array(unitaries))
    turned = _rz(-math.pi / 2) @ np.array(unitaries)
    by_slope, slope_miss = _elements(np.gradient(kicks) / turn, turn, resets, turned)
    # Integration by parts moves the slope from the added signal onto the matrix element.
    elements = direct if direct_miss <= slope_miss else -np.gradient(by_slope) / turn
    return 4 * math.pi / rate * (-1j * across * elements).real


def _rz(angle: float) -> ComplexArray:
    return np.diag([1, np.exp(1j * angle)])


@compiled
def _elements(
    kicks: Array, turn: float, resets: IndexArray, unitaries: ComplexArray
) -> tuple[ComplexArray, float]:
    """<1|U^+ sigma_x U|0> in the middle of each step, and how far the model misses the resets.

    Each step turns the qubit by `turn` radians about z, with its kick about x in the middle. At the
    step `resets[n]`, U is replaced by `unitaries[n]`.
    """
    elements = np.empty(len(kicks), np.complex128)
    half = np.exp(-0.5j * turn)
    a, b, c, d = unitaries[0].ravel()
    miss = 0.0
    reset = 1
    for step in range(len(kicks)):
        while reset < len(resets) and resets[reset] <= step:
            overlap = np.vdot(unitaries[reset].ravel(), np.array([a, b, c, d]))
            miss += 1 - abs(overlap) ** 2 / 4
            a, b, c, d = unitaries[reset].ravel()
            reset += 1
        c, d = half * c, half * d
        elements[step] = b.conjugate() * c + d.conjugate() * a
        stay = math.cos(kicks[step])
        flip = -1j * math.sin(kicks[step])
        a, c = stay * a + flip * c, half * (flip * a + stay * c)
        b, d = stay * b + flip * d, half * (flip * b + stay * d)
    return elements, miss
