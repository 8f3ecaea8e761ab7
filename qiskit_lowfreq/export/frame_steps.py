"""Converts a schedule to operations on a rotating frame, the model of Qiskit Pulse and OpenPulse.

`openqasm` and `qiskit_pulse` both write out the steps that this module makes. In both formats a
frame of frequency f plays::

    Re[envelope(t) exp(i (2 pi f t + phase))]

The envelope is therefore I - iQ, and it includes the pulse's detuning and chirp. Those also move
the carrier's phase away from the frame's, which the phase shift after each pulse makes up for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.pulses.gate_set import GateSet, gate_rotation
from qiskit_lowfreq.pulses.predistortion import check_has_envelope
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.templates import Sampling, template
from qiskit_lowfreq.scheduling.pulse_gate import gate_for
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import (
    busy_spans,
    check_nyquist,
    demodulated,
    sample_envelope,
    scaled,
)
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import lay_out, only_final_measurements
from qiskit_lowfreq.transpiler.target import add_to_target, empty_target

FULL_SCALE = 1e9  # A sample of 1 is a drive of 1 GHz, unless the user says otherwise.


_Piece = tuple[int, float, ComplexArray]  # A first sample, a frame phase and an envelope.


class FrameStep(NamedTuple):
    """A wait, then a shift of the frame's phase, and then a waveform.

    Attributes:
        wait: The wait, in samples.
        shift: The phase shift, in radians.
        envelope: The complex samples as fractions of full scale, or None to play nothing.
    """

    wait: int
    shift: float
    envelope: ComplexArray | None


def frame_steps(
    schedule: Schedule, qubit: int, full_scale: float, carrier_at: float
) -> list[FrameStep]:
    """Return all the steps of one port, for a frame at `schedule.frame_frequency`.

    All ports end together, when the last measurement starts and the last pulse has ended.
    Equal pulses share one envelope object. The first shift includes the starting carrier phase.
    """
    checks.instance("schedule", schedule, Schedule)
    only_final_measurements(schedule._timeline, "to be exported as frame operations")
    frequency = schedule.frame_frequency(qubit)
    full_scale = checks.full_scale(full_scale)
    measured = [event.start for event in schedule.events] or [schedule._timeline.samples]
    end = max([*measured, *schedule._silent_from.values()])
    overlapping = any(each.predistortion is not None for each in schedule._pulses(qubit).rotations)
    overlapping |= any(each != qubit for each in schedule._timeline.sources({qubit}))
    pieces = _bursts if overlapping else _single_pulses
    steps = []
    clock = 0
    phase = 0.0
    for start, wanted_phase, envelope in pieces(
        schedule, qubit, full_scale, checks.carrier_at(carrier_at)
    ):
        shift = math.remainder(wanted_phase - phase, math.tau)
        steps.append(FrameStep(start - clock, shift, envelope))
        clock = start + len(envelope)
        phase = math.remainder(phase + shift, math.tau)
    last_phase = schedule.final_phase(qubit) - 2 * math.pi * (frequency * schedule.duration % 1)
    last_wait = max(end - clock, 0)  # The last waveform may be padded to the grid's minimum.
    return [*steps, FrameStep(last_wait, math.remainder(last_phase - phase, math.tau), None)]


def _single_pulses(
    schedule: Schedule, qubit: int, full_scale: float, carrier_at: float
) -> Iterator[_Piece]:
    """Yield each pulse as its own piece, with its carrier phase as the frame's phase."""
    rate = schedule.grid.rate
    frequency = schedule.frame_frequency(qubit)
    envelopes: dict[tuple[Pulse, float], ComplexArray] = {}
    for start, pulse, frame, carrier_phase, angle in schedule.plays(qubit):
        if (pulse, frame) not in envelopes:
            rotation = Rotation(pulse, angle, frame)
            check_nyquist(rotation, rate, frequency)
            length = schedule.grid.pulse_samples(pulse.duration)
            signal = template(rotation, Sampling(rate)).values[0, :length, 0]
            envelope = demodulated(
                np.pad(signal, (0, length - len(signal))), frequency, rate, carrier_at
            )
            envelopes[pulse, frame] = scaled(envelope, full_scale)
        phase = carrier_phase - 2 * math.pi * (frequency * start % 1)
        yield round(start * rate), phase, envelopes[pulse, frame]


def _bursts(
    schedule: Schedule, qubit: int, full_scale: float, carrier_at: float
) -> Iterator[_Piece]:
    """Yield each run of pulses as one piece, since predistorted pulses overlap."""
    grid = schedule.grid
    signal = scaled(
        sample_envelope(schedule, grid.rate, qubit, schedule.frame_frequency(qubit), carrier_at),
        full_scale,
    )
    for first, stop in busy_spans(signal, grid):
        yield first, 0.0, signal[first:stop]


def check_single_gates(gates: GateSet) -> None:
    """Refuse a gate set that an export which defines gates one by one could hold only in part."""
    checks.instance("gates", gates, GateSet)
    check_one_port(gate_rotation(gates, "sx"))
    if gates.rx is not None:
        raise ValueError(
            "gates must have no family rx to be defined one by one, got one, whose pulse differs "
            "at each angle; export the circuit's schedule instead, or use gates.replace(rx=None) "
            "and transpile for those gates"
        )


def check_one_port(rotation: Rotation) -> None:
    """Refuse a gate that also plays on other qubits' ports, where it is to be defined alone."""
    if rotation.made_for:
        raise ValueError(
            "gates must use only their own port to be defined one by one, got ones of a coupled "
            "pair or ones that cancel crosstalk; export the circuit's schedule, once for each "
            "port, or drop a cancellation with gates.replace(cancellation=None)"
        )


def gate_steps(
    rotations: list[Rotation], grid: SampleGrid | None, full_scale: float, carrier_at: float
) -> list[FrameStep]:
    """Return the steps of one gate's pulses, which are valid at any phase of the frame."""
    for rotation in rotations:
        check_has_envelope(rotation.amplifier)
        check_one_port(rotation)
    if any(rotation.pulse._takes_angle or rotation.pulse._follows_phase for rotation in rotations):
        raise ValueError(
            "gates must be fixed pulses to be defined one by one, got phase-resolved ones, which "
            "differ at each carrier phase; export the circuit's schedule instead"
        )
    if any(rotation.predistortion is not None for rotation in rotations):
        raise ValueError(
            "gates must have no predistortion to be defined one by one, since predistorted pulses "
            "overlap; export the circuit's schedule, or load gates.predistortion.taps into the "
            "instrument's own filter and export gates.replace(predistortion=None)"
        )
    target = empty_target(1, SampleGrid() if grid is None else grid)
    add_to_target(target, GateSet(None, rotations[0].played, rotations[0].frame_frequency))
    circuit = QuantumCircuit(1)
    for rotation in rotations:
        circuit.append(gate_for(rotation), [0])
    return frame_steps(Schedule(lay_out(circuit, target)), 0, full_scale, carrier_at)
