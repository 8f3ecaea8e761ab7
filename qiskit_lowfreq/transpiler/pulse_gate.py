"""The circuit instruction that plays a pulse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit

from qiskit_lowfreq import _checks
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, PhaseResolvedPulse, check_pulse, resolve
from qiskit_lowfreq.pulses.pulse import Pulse

PULSE_GATE_NAMES = ("x_pulse", "sx_pulse", "r_pulse")

# The first parameter says how to read the rest. QPY files hold these, so a layout never changes:
# a new one takes a new number. Each starts: layout, angle, axis, frame frequency, duration, taper.
_FIXED = 1.0  # Then amplitude, quadrature, detuning, chirp, and the pairs of `shape`.
_PHASE_RESOLVED = 2.0  # Then period, terms in a series, and the rows of `table()`.


class Rotation(NamedTuple):
    """All that a pulse gate says."""

    pulse: AnyPulse
    angle: float
    frame_frequency: float
    axis: float = 0.0


class PulseGate(Instruction):
    """A rotation about an axis in the XY plane, played as a given pulse.

    The gate holds its whole pulse as float parameters, and no carrier phase: that is worked out
    from the circuit whenever it is scheduled, so editing a circuit cannot leave a stale one.
    Other tools see the ideal rotation `RGate(angle, axis)` as its definition. To Qiskit it is an
    `Instruction` and not a `Gate`, since the optimiser would merge a gate into its neighbours.

    Args:
        pulse: A pulse made for this angle, as by `design_pulse`.
        angle: The rotation, in radians.
        frame_frequency: As for `GateSet`.
        axis: The azimuth of the rotation axis in radians: 0 for X, pi / 2 for Y.

    Example:
        >>> lf.PulseGate(lf.Pulse(20e-9, 50e6), np.pi, 100e6).name
        'x_pulse'
    """

    def __init__(
        self, pulse: AnyPulse, angle: float, frame_frequency: float, *, axis: float = 0.0
    ) -> None:
        check_pulse("pulse", pulse)
        angle, axis = _checks.angle("angle", angle), _checks.angle("axis", axis)
        frame = _checks.frequency("frame_frequency", frame_frequency)
        resolve(pulse, 0.0).pulse.carrier_advance(frame)
        if isinstance(pulse, Pulse):
            layout = _FIXED
            rest = [pulse.amplitude, pulse.quadrature, pulse.detuning, pulse.chirp]
            rest += [term for pair in pulse.shape for term in pair]
        else:
            layout = _PHASE_RESOLVED
            rest = [pulse.period, float(len(pulse.amplitude)), *pulse.table().ravel().tolist()]
        standard = [name for name, turn in GATE_ANGLES.items() if (angle, axis) == (turn, 0)]
        name = f"{standard[0] if standard else 'r'}_pulse"
        super().__init__(
            name, 1, 0, [layout, angle, axis, frame, pulse.duration, pulse.taper, *rest]
        )

    @classmethod
    def from_gate_set(cls, gates: GateSet, name: str) -> PulseGate:
        """The "x" or the "sx" gate of a gate set."""
        pulse, angle, frame_frequency, _ = gate_rotation(gates, name)
        return cls(pulse, angle, frame_frequency)

    def _define(self) -> None:
        self.definition = QuantumCircuit(1)
        self.definition.r(self.params[1], self.params[2], 0)


def gate_rotation(gates: GateSet, name: str) -> Rotation:
    """The "x" or the "sx" of a gate set."""
    _checks.instance("gates", gates, GateSet)
    name = _checks.choice("name", name, GATE_ANGLES)
    return Rotation(getattr(gates, name), GATE_ANGLES[name], gates.frame_frequency)


def read_rotation(params: Sequence[float]) -> Rotation:
    """Decode a pulse gate's parameters. After QPY, those and its name are all that is left."""
    if len(params) < 10 or params[0] not in (_FIXED, _PHASE_RESOLVED):
        raise ValueError(
            f"a pulse gate must come from PulseGate in this or an earlier release, got the "
            f"parameters {list(params)}"
        )
    layout, angle, axis, frame, duration, taper, *rest = _checks.vector("params", params).tolist()
    pulse: AnyPulse
    if layout == _FIXED:
        shape = tuple(zip(rest[4::2], rest[5::2], strict=True))
        pulse = Pulse(duration, *rest[:4], taper=taper, shape=shape)
    else:
        table = np.reshape(rest[2:], (-1, math.floor(rest[1])))
        pulse = PhaseResolvedPulse.from_table(duration, taper, rest[0], table)
    return Rotation(pulse, angle, frame, axis)
