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

from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.scheduling.carrier import carrier_phases
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import Timeline
from qiskit_lowfreq.scheduling.track import NO_PULSE, Track
from qiskit_lowfreq.solvers.gradients.split_operator import Couplings, two_level_gradient

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def leak_responses(
    timeline: Timeline, qubits: list[int], substeps: int, shifts: IndexArray
) -> dict[int, Array]:
    """The derivative of each qubit's <Z> by each tap of each leak into it.

    Args:
        timeline: Fixed or phase-resolved pulses on all the qubits, from a carrier phase of 0.
        qubits: The indices of those qubits.
        substeps: The number of the model's time steps in one sample.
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


def _elements(
    kicks: Array, turn: float, resets: IndexArray, unitaries: ComplexArray
) -> tuple[ComplexArray, float]:
    """Return <1|U^+ sigma_x U|0> in the middle of each step, and how far U misses the resets.

    Each step turns the qubit by `turn` radians about z, with its kick about x in the middle. At the
    step `resets[n]`, U is replaced by `unitaries[n]`.
    """
    # This Stark shift leaves plain kicks, without the solver's correction for their images.
    couplings = Couplings(turn, azimuth=-turn / 2, stark=-(turn**2) / 6, longitudinal=0.0)
    segments = [two_level_gradient(part, couplings) for part in np.split(kicks, resets[1:])]
    lengths = np.diff(resets, append=len(kicks))
    # The generator of a kick is U^+ sigma_x U, with U counted from the start of its segment.
    generators = np.hstack([each.by_signal for each in segments]) / 2
    paulis = np.einsum("ni,kij,nj->kn", unitaries[:, :, 1].conj(), _PAULIS, unitaries[:, :, 0])
    elements = np.sum(generators * np.repeat(paulis, lengths, axis=1), axis=0)

    ends = np.array([each.unitary for each in segments]) @ unitaries
    ends[:, 1] *= np.exp(-1j * turn * lengths)[:, None]  # From the idle qubit's frame to the lab's.
    overlaps = np.sum(unitaries[1:].conj() * ends[:-1], axis=(1, 2))
    return elements, float(np.sum(1 - np.abs(overlaps) ** 2 / 4))
