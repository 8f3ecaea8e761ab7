"""`PulseGate`: the circuit instruction that plays a pulse.

Its data is a `pulses.rotation.Rotation`. QPY loads such a gate as a plain `Instruction`, so other
modules use `is_pulse_gate` and `read_rotation`, which accept both, and never `isinstance`.
"""

from __future__ import annotations

from typing import Any, NoReturn

from qiskit.circuit import Gate, Instruction, QuantumCircuit, QuantumRegister
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import RGate

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_playable
from qiskit_lowfreq.pulses.predistortion import Predistortion, check_predistortion
from qiskit_lowfreq.pulses.rotation import (
    TEXT_PREFIX,
    Rotation,
    gate_rotation,
    gate_rotations,
    rotation_from_parameters,
    rotation_from_text,
    rotation_text,
)

PULSE_GATE_NAMES = ("x_pulse", "sx_pulse", "r_pulse")
# QPY gives back a plain instruction, which Qiskit renames when it inverts or reverses a circuit.
RENAMED_PULSE_GATES = tuple(
    name + suffix
    for name in PULSE_GATE_NAMES
    for suffix in ("_dg", "_reverse", "_dg_reverse", "_reverse_dg")
)

_Base: Any = Gate if _compat.saves_by_base_class() else Instruction


class PulseGate(_Base):
    """A circuit instruction that plays a given pulse, to rotate about an axis in the XY plane.

    The gate holds its pulse but no carrier phase. That phase is computed whenever the circuit is
    scheduled, so it stays right when the circuit is edited. Other tools see the ideal rotation
    ``RGate(angle, axis)`` as the gate's definition. The transpiler treats it as an `Instruction`
    and not as a `Gate`, so that the optimiser does not merge it with its neighbours.

    Args:
        pulse: A pulse made for this angle, as by `design_pulse`.
        angle: The rotation angle, in radians.
        frame_frequency: The qubit frequency that the controller assumes in Hz, as for `GateSet`.
        axis: The azimuth of the rotation axis in radians: 0 for X, pi / 2 for Y.
        predistortion: The filter through which the pulse is sent, if any. The predistortion of
            the backend's gate set is never applied to this gate.

    Examples:
        >>> lf.PulseGate(lf.Pulse(20e-9, 50e6), np.pi, 100e6).name
        'x_pulse'
    """

    def __init__(
        self,
        pulse: AnyPulse,
        angle: float,
        frame_frequency: float,
        *,
        axis: float = 0.0,
        predistortion: Predistortion | None = None,
    ) -> None:
        frame = checks.frequency("frame_frequency", frame_frequency)
        check_playable("pulse", pulse, frame)
        check_predistortion(predistortion)
        angle = checks.angle("angle", angle)
        self._hold(Rotation(pulse, angle, frame, checks.angle("axis", axis), None, predistortion))

    @classmethod
    def from_gate_set(cls, gates: GateSet, name: str) -> PulseGate:
        """The gate that plays the "x" or the "sx" pulse of a gate set, with its predistortion."""
        return gate_for(gate_rotation(gates, name))

    @property
    def base_class(self) -> type[Instruction]:
        """The class `Instruction`, so that the transpiler and QPY do not treat this as a gate."""
        return Instruction

    def to_matrix(self) -> ComplexArray:
        """The (2, 2) matrix of the ideal rotation, which Qiskit's dynamical decoupling asks for."""
        return self._qasm_decomposition().to_matrix()

    def inverse(self, annotated: bool = False) -> PulseGate:
        """A new gate that plays the same pulse about the opposite axis."""
        return gate_for(read_rotation(self).inverse())

    def reverse_ops(self) -> PulseGate:
        """This same gate, since a single pulse has no order to reverse."""
        return self

    def control(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise a `CircuitError`, since no pulse plays the controlled gate."""
        raise CircuitError("a pulse gate cannot be controlled; control its definition instead")

    def power(self, exponent: float, annotated: bool = False) -> NoReturn:
        """Raise a `CircuitError`, since a pulse's corrections do not scale with its angle."""
        raise CircuitError(
            f"a pulse gate has no powers, got {exponent}; use repeat, inverse or design_pulse"
        )

    def _hold(self, rotation: Rotation) -> None:
        standard = [name for name, angle in GATE_ANGLES.items() if rotation.angle == angle]
        name = standard[0] if standard and rotation.axis == 0 else "r"
        # Qiskit's drawers print every parameter, so the pulse is not among them.
        Instruction.__init__(self, f"{name}_pulse", 1, 0, [])
        self._rotation = rotation

    def _define(self) -> None:
        # Of all the places where a definition can hold text, QPY keeps only a register's name.
        register = QuantumRegister(1, rotation_text(read_rotation(self)))
        self.definition = QuantumCircuit(register)
        self.definition.append(self._qasm_decomposition(), [0])

    def _qasm_decomposition(self) -> RGate:
        rotation = read_rotation(self)
        return RGate(rotation.angle, rotation.axis)

    _qasm2_decomposition = _qasm_decomposition

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Instruction)
            and other.name == self.name
            and read_rotation(other)._replace(qubit=None)
            == read_rotation(self)._replace(qubit=None)
            and getattr(other, "_condition", None) == getattr(self, "_condition", None)
        )


def gate_for(rotation: Rotation) -> PulseGate:
    """The gate that plays a rotation which is already checked."""
    gate = PulseGate.__new__(PulseGate)
    gate._hold(rotation)
    return gate


def gates_for(gates: GateSet, name: str) -> list[PulseGate]:
    """The one or two pulse gates that a gate set plays for "x" or "sx", in order."""
    return [gate_for(rotation) for rotation in gate_rotations(gates, name)]


def is_pulse_gate(name: str) -> bool:
    """Whether an instruction of this name holds a pulse."""
    return name in PULSE_GATE_NAMES or name in RENAMED_PULSE_GATES


def read_rotation(operation: Instruction) -> Rotation:
    """The pulse, angle, axis and frame of a pulse gate.

    It also reads the plain instruction that QPY loads, and the gates of earlier releases, which
    held these as parameters.
    """
    if (rotation := getattr(operation, "_rotation", None)) is not None:
        return rotation
    definition = operation._definition
    names = [] if definition is None else [register.name for register in definition.qregs]
    if names and names[0].startswith(TEXT_PREFIX):
        rotation = rotation_from_text(names[0])
    else:
        rotation = rotation_from_parameters(tuple(operation.params))
    return rotation.inverse() if "_dg" in operation.name else rotation
