"""A schedule as operations on a rotating frame, the model of Qiskit Pulse and OpenPulse.

Both play Re[envelope exp(i (2 pi f t + phase))], so the envelope is I - iQ, with the detuning and
the chirp folded in. A phase shift after each pulse makes up for what those did to the carrier.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit

from qiskit_lowfreq import _checks
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.transpiler.pulse_gate import gate_for
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.sampling import sample_play, scaled
from qiskit_lowfreq.transpiler.schedule import Schedule
from qiskit_lowfreq.transpiler.target import add_to_target, empty_target
from qiskit_lowfreq.transpiler.timeline import lay_out, only_final_measurements

FULL_SCALE = 1e9  # A sample of 1 is a drive of 1 GHz, unless the user says otherwise.


class Step(NamedTuple):
    """Wait so many samples, shift the frame's phase, then play the envelope if there is one."""

    wait: int
    shift: float
    envelope: NDArray[np.complex128] | None


def frame_steps(schedule: Schedule, qubit: int, full_scale: float) -> list[Step]:
    """One qubit's steps up to its measurement, for a frame at `schedule.frame_frequency`.

    Equal pulses share one envelope object. The first shift includes the starting carrier phase.
    """
    _checks.instance("schedule", schedule, Schedule)
    only_final_measurements(schedule._timeline, "to be exported as frame operations")
    rate, frequency = schedule.grid.rate, schedule.frame_frequency(qubit)
    envelopes: dict[tuple[Pulse, float], NDArray[np.complex128]] = {}
    steps, clock, phase = [], 0, 0.0

    def shift_to(carrier_phase: float, time: float) -> float:
        return math.remainder(
            carrier_phase - 2 * math.pi * (frequency * time % 1) - phase, math.tau
        )

    for play in schedule.plays(qubit):
        key = play.pulse, play.frame_frequency
        if key not in envelopes:
            values = sample_play(play._replace(start=0.0, carrier_phase=0.0), rate, frequency)[1]
            padding = schedule.grid.pulse_samples(play.pulse.duration) - len(values)
            envelopes[key] = scaled(
                np.pad(values, (0, padding)), _checks.real("full_scale", full_scale)
            )
        start, shift = round(play.start * rate), shift_to(play.carrier_phase, play.start)
        steps.append(Step(start - clock, shift, envelopes[key]))
        clock, phase = start + len(envelopes[key]), math.remainder(phase + shift, math.tau)
    ends = [event.start for event in schedule.events if qubit in event.qubits]
    end = ends[0] if ends else round(schedule.duration * rate)
    return [
        *steps,
        Step(end - clock, shift_to(schedule.final_phase(qubit), schedule.duration), None),
    ]


def gate_steps(rotations: list[Rotation], grid: SampleGrid | None, full_scale: float) -> list[Step]:
    """The steps of one gate's pulses, which hold at any carrier phase."""
    if not all(isinstance(rotation.pulse, Pulse) for rotation in rotations):
        raise ValueError(
            "gates must be fixed pulses to be defined one by one, got phase-resolved ones, which "
            "differ at each carrier phase; export a whole circuit's schedule instead"
        )
    target = empty_target(1, SampleGrid() if grid is None else grid)
    add_to_target(target, GateSet(None, rotations[0].pulse, rotations[0].frame_frequency))
    circuit = QuantumCircuit(1)
    for rotation in rotations:
        circuit.append(gate_for(rotation), [0])
    return frame_steps(Schedule(lay_out(circuit, target)), 0, full_scale)
