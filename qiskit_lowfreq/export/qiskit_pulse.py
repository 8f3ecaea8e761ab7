"""Writes Qiskit Pulse schedules, from the steps of `frame_steps`.

Qiskit 2 has no Qiskit Pulse, so everything here needs Qiskit 1.3.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import Gate, Instruction, Parameter
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import Target, TranspilerError

from qiskit_lowfreq._compat import import_pulse
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.export.frame_steps import (
    FULL_SCALE,
    FrameStep,
    check_single_gates,
    frame_steps,
    gate_steps,
)
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotations
from qiskit_lowfreq.pulses.rotation import rotation_text
from qiskit_lowfreq.scheduling.control_flow import CONTROL_FLOW
from qiskit_lowfreq.scheduling.pulse_gate import PULSE_GATE_NAMES, gate_for, read_rotation
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import MIDDLE
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.target_data import gate_sets_of, grid_of
from qiskit_lowfreq.transpiler.lowering import LowerToPulses


def schedule_block(
    schedule: Schedule, *, full_scale: float = FULL_SCALE, carrier_at: float = MIDDLE
) -> Any:
    """Convert an entire schedule to a Qiskit Pulse `ScheduleBlock`. This needs Qiskit 1.3.

    Drive channel q must run at ``schedule.frame_frequency(q)``, and dt must be the sample period of
    `schedule.grid`.

    Args:
        schedule: A `Schedule` from `backend.schedule`, with no cz, reset or mid-circuit
            measurement.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes.
        carrier_at: Where in a sample the channel's phase is taken; see `envelopes`.

    Returns:
        One block with the waits, phase shifts and waveforms of all qubits. The waveforms are I -
        iQ, as fractions of `full_scale`. Each final measurement is an acquisition, and all of these
        start at the time of the latest measurement.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> lf.export.schedule_block(backend.schedule(circuit)).duration
        48
    """
    pulse = import_pulse("schedule_block")
    checks.instance("schedule", schedule, Schedule)
    block = pulse.ScheduleBlock(name="circuit")
    for qubit in range(schedule.num_qubits):
        _append(block, frame_steps(schedule, qubit, full_scale, carrier_at), qubit)
    latest = max((event.start for event in schedule.events), default=0)
    for event in {event.clbit: event for event in schedule.events}.values():
        channel = pulse.AcquireChannel(event.qubits[0])
        block.append(pulse.Delay(latest, channel))
        block.append(pulse.Acquire(1, channel, pulse.MemorySlot(event.clbit)))
    return block


def gate_blocks(
    gates: GateSet,
    qubit: int = 0,
    *,
    grid: SampleGrid | None = None,
    full_scale: float = FULL_SCALE,
    carrier_at: float = MIDDLE,
) -> dict[str, Any]:
    """Convert each gate of a gate set to a Qiskit Pulse `ScheduleBlock`. This needs Qiskit 1.3.

    Args:
        gates: A gate set of fixed pulses without predistortion or `rx`.
        qubit: The index of the drive channel, which must run at `gates.frame_frequency`.
        grid: The `SampleGrid`, with the sample rate and length rules; 2.4 GS/s by default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes.
        carrier_at: Where in a sample the channel's phase is taken; see `envelopes`.

    Returns:
        A dictionary with a block under each of the keys "x", "sx" and "rz". The block of rz has a
        parameter "angle", in radians.

    Examples:
        >>> blocks = lf.export.gate_blocks(lf.GateSet.rwa(100e6, 20e-9))
        >>> sorted(blocks), blocks["x"].duration
        (['rz', 'sx', 'x'], 48)
    """
    import_pulse("gate_blocks")
    check_single_gates(gates)
    qubit = checks.integer("qubit", qubit)
    steps = {
        name: gate_steps(gate_rotations(gates, name), grid, full_scale, carrier_at)
        for name in GATE_ANGLES
    }
    steps["rz"] = [FrameStep(0, Parameter("angle"), None)]
    return {name: _block(name, each, qubit) for name, each in steps.items()}


class LowerToCalibrations(LowerToPulses):
    """A `LowerToPulses` pass that also attaches Qiskit Pulse calibrations. It needs Qiskit 1.3.

    Args:
        gates: As for `LowerToPulses`, but with fixed pulses, no predistortion and no `rx`. Give a
            Target to use another sample grid than the default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes.
        carrier_at: Where in a sample the instrument takes its frame's phase; see `envelopes`.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> lowered = lf.export.LowerToCalibrations(gates)(circuit)
        >>> "x_pulse" in lowered.calibrations
        True
    """

    def __init__(
        self,
        gates: GateSet | Sequence[GateSet] | Target,
        *,
        full_scale: float = FULL_SCALE,
        carrier_at: float = MIDDLE,
    ) -> None:
        import_pulse("LowerToCalibrations")
        super().__init__(gates)
        for gate_set in filter(None, gate_sets_of(self._target)):
            check_single_gates(gate_set)
        self._full_scale = full_scale
        self._carrier_at = checks.carrier_at(carrier_at)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Lower a circuit's DAG to pulse gates, and attach their calibrations.

        Returns:
            The lowered DAG, with a `ScheduleBlock` for each pulse gate, rz and id.
        """
        dag = super().run(dag)
        grid = grid_of(self._target)
        if found := CONTROL_FLOW & dag.count_ops(recurse=False).keys():
            raise TranspilerError(
                f"circuit must have no control flow to get calibrations, got {sorted(found)}"
            )
        frames: dict[int, float] = {}
        for node in dag.op_nodes():
            if node.name in PULSE_GATE_NAMES:
                # Qiskit tells calibrations apart by a gate's parameters alone.
                rotation = read_rotation(node.op)
                numbered = gate_for(rotation)
                numbered.params = [float(zlib.crc32(rotation_text(rotation).encode()))]
                node = dag.substitute_node(node, numbered)
            if node.name not in (*PULSE_GATE_NAMES, "rz", "id") or dag._has_calibration_for(node):
                continue
            qubit = dag.find_bit(node.qargs[0]).index
            if node.name == "rz":
                steps = [FrameStep(0, node.op.params[0], None)]
            elif node.name == "id":
                steps = [
                    FrameStep(grid.pulse_samples(self._target["id"][qubit,].duration), 0.0, None)
                ]
            else:
                rotation = read_rotation(node.op)
                if frames.setdefault(qubit, rotation.frame_frequency) != rotation.frame_frequency:
                    raise TranspilerError(
                        f"the pulse gates on qubit {qubit} must share a frame frequency, got "
                        f"{frames[qubit]} and {rotation.frame_frequency}; use schedule_block"
                    )
                steps = gate_steps([rotation], grid, self._full_scale, self._carrier_at)
            gate = Gate(node.name, 1, node.op.params)  # Only a Gate is keyed by its parameters.
            dag.add_calibration(gate, [qubit], _block(node.name, steps, qubit))
        return dag

    def _lowered_delay(self, delay: Instruction, grid: SampleGrid) -> Instruction:
        """A pulse backend knows only Qiskit's own `Delay`."""
        return delay if delay.is_parameterized() else super()._lowered_delay(delay, grid)


def _block(name: str, steps: list[FrameStep], qubit: int) -> Any:
    block = import_pulse(name).ScheduleBlock(name=name)
    _append(block, steps, qubit)
    return block


def _append(block: Any, steps: list[FrameStep], qubit: int) -> None:
    pulse = import_pulse("a ScheduleBlock")
    channel = pulse.DriveChannel(qubit)
    for wait, shift, envelope in steps:
        if wait:
            block.append(pulse.Delay(wait, channel))
        block.append(pulse.ShiftPhase(shift, channel))
        if envelope is not None:
            block.append(pulse.Play(pulse.Waveform(envelope), channel))
