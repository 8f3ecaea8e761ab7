"""`PulseGate`: the circuit instruction that plays a pulse.

Its data is a `pulses.rotation.Rotation`. QPY loads such a gate as a plain `Instruction`, so other
modules use `is_pulse_gate` and `read_rotation`, which accept both, and never `isinstance`.
"""

from __future__ import annotations

import math
from typing import Any, NoReturn

from qiskit.circuit import Gate, Instruction, ParameterExpression, QuantumCircuit, QuantumRegister
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import CXGate, RGate

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotation, gate_rotations
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_playable
from qiskit_lowfreq.pulses.predistortion import Predistortion, check_predistortion
from qiskit_lowfreq.pulses.rotation import (
    TEXT_PREFIX,
    Rotation,
    rotation_from_parameters,
    rotation_from_text,
    rotation_text,
)

RX_PULSE = "rx_pulse"
PULSE_GATE_NAMES = ("x_pulse", "sx_pulse", "r_pulse", RX_PULSE)
CX_PULSE = "cx_pulse"
# QPY gives back a plain instruction, which Qiskit renames when it inverts or reverses a circuit.
_SUFFIXES = ("_dg", "_reverse", "_dg_reverse", "_reverse_dg")
RENAMED_PULSE_GATES = tuple(name + suffix for name in PULSE_GATE_NAMES for suffix in _SUFFIXES)
CX_NAMES = ("cx", CX_PULSE, *(CX_PULSE + suffix for suffix in _SUFFIXES))

_Base: Any = Gate if _compat.saves_by_base_class() else Instruction


class PulseGate(_Base):
    """A circuit instruction that plays a given pulse, to rotate about an axis in the XY plane.

    The gate holds its pulse but no carrier phase. That phase is computed whenever the circuit is
    scheduled, so it stays right when the circuit is edited. Other tools see the ideal rotation
    ``RGate(angle, axis)`` as the gate's definition. The transpiler treats it as an `Instruction`
    and not as a `Gate`, so that the optimiser does not merge it with its neighbours.

    A gate named ``rx_pulse`` holds a gate set's whole `PulseFamily`. Its one parameter is the
    angle, which may be bound later. `transpile` and `from_gate_set` make such gates. They also
    make the two-qubit gate ``cx_pulse`` of a coupled pair, whose qubits are (control, target).

    Args:
        pulse: A pulse made for this angle, as by `design_pulse`.
        angle: The rotation angle, in radians.
        frame_frequency: The qubit frequency that the controller assumes in Hz, as for `GateSet`.
        axis: The azimuth of the rotation axis in radians: 0 for X, pi / 2 for Y.
        predistortion: The filter through which the pulse is sent, if any. The predistortion of
            the backend's gate set is never applied to this gate.
        cancellation: A gate set's `Cancellation`, if other ports are to cancel this pulse's
            crosstalk.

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
        cancellation: Cancellation | None = None,
    ) -> None:
        frame = checks.frequency("frame_frequency", frame_frequency)
        check_playable("pulse", pulse, frame)
        check_predistortion(predistortion)
        angle = checks.angle("angle", angle)
        axis = checks.angle("axis", axis)
        checks.instance("cancellation", cancellation, Cancellation, type(None))
        self._hold(Rotation(pulse, angle, frame, axis, None, predistortion, cancellation))

    @classmethod
    def from_gate_set(
        cls, gates: GateSet, name: str, angle: float | ParameterExpression | None = None
    ) -> PulseGate:
        """The gate that plays one of a gate set's pulses, through the set's filters.

        Args:
            gates: The gate set.
            name: "x" or "sx"; or "rx" or "cx", if the set has that gate.
            angle: For "rx" only: the angle in radians, or a Qiskit parameter.

        Returns:
            A `PulseGate` to append to a circuit. It acts on two qubits for "cx", and otherwise on
            one.
        """
        checks.instance("gates", gates, GateSet)
        names = (*GATE_ANGLES, "rx", "cx") if gates.cx else (*GATE_ANGLES, "rx")
        if checks.choice("name", name, names) != "rx":
            if angle is not None:
                raise ValueError(f'angle must be None unless name is "rx", got {angle} for {name}')
            return gate_for(gate_rotation(gates, name))
        if gates.rx is None:
            raise ValueError(
                "gates must have a family rx, got none; design them with any_angle=True"
            )
        if not isinstance(angle, ParameterExpression):
            angle = checks.real("angle", angle)
        return gate_for(gate_rotation(gates, name)._replace(angle=angle))

    @property
    def base_class(self) -> type[Instruction]:
        """The class `Instruction`, so that the transpiler and QPY do not treat this as a gate."""
        return Instruction

    def to_matrix(self) -> ComplexArray:
        """The matrix of the ideal gate, which Qiskit's dynamical decoupling asks for.

        Returns:
            A unitary of shape (2, 2), or (4, 4) for a CX.
        """
        return self._ideal().to_matrix()

    def inverse(self, annotated: bool = False) -> PulseGate:
        """Invert the ideal rotation, as `QuantumCircuit.inverse` asks.

        Returns:
            A `PulseGate` that plays the same pulse about the opposite axis. A CX is its own
            inverse.
        """
        return gate_for(_inverse(read_rotation(self)))

    def reverse_ops(self) -> PulseGate:
        """Reverse the order of operations, as `QuantumCircuit.reverse_ops` asks.

        Returns:
            This same gate, since a single pulse has no order to reverse.
        """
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
        if rotation.pulse._takes_angle:
            # Qiskit binds the parameter, so that is the only place where the angle is kept.
            Instruction.__init__(self, RX_PULSE, 1, 0, [rotation.angle])
            self._rotation = rotation._replace(angle=math.pi)
            return
        standard = [name for name, angle in GATE_ANGLES.items() if rotation.angle == angle]
        name = standard[0] if standard and rotation.axis == 0 else "r"
        # Qiskit's drawers print every parameter, so the pulse is not among them.
        name, width = ("cx", 2) if rotation.is_cx else (name, 1)
        Instruction.__init__(self, f"{name}_pulse", width, 0, [])
        self._rotation = rotation

    def _define(self) -> None:
        # Of all the places where a definition can hold text, QPY keeps only a register's name.
        register = QuantumRegister(self.num_qubits, rotation_text(_held_rotation(self)))
        self.definition = QuantumCircuit(register)
        self.definition.append(self._ideal(), register)

    def _ideal(self) -> Gate:
        rotation = read_rotation(self)
        return CXGate() if rotation.is_cx else RGate(rotation.angle, rotation.axis)

    def _qasm_decomposition(self) -> Gate:
        if self.num_qubits == 1:
            return self._ideal()
        # The exporters define whatever they get here, and a second definition of cx is an error.
        circuit = QuantumCircuit(2, name="ideal_cx")
        circuit.cx(0, 1)
        return circuit.to_gate()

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
    held these as parameters. The angle of an ``rx_pulse`` is its parameter as it stands, which may
    be unbound or beyond pi.
    """
    rotation = _held_rotation(operation)
    if rotation.pulse._takes_angle:
        angle = operation.params[0]
        rotation = rotation._replace(angle=angle if operation.is_parameterized() else float(angle))
    return _inverse(rotation) if "_dg" in operation.name else rotation


def _held_rotation(operation: Instruction) -> Rotation:
    """The rotation that a gate was made with. That of a family has the angle pi."""
    if (rotation := getattr(operation, "_rotation", None)) is not None:
        return rotation
    definition = operation._definition
    names = [] if definition is None else [register.name for register in definition.qregs]
    if names and names[0].startswith(TEXT_PREFIX):
        return rotation_from_text(names[0])
    return rotation_from_parameters(tuple(operation.params))


def _inverse(rotation: Rotation) -> Rotation:
    """The inverse rotation. A family negates its angle, so that a drawing shows the change."""
    if rotation.pulse._takes_angle:
        return rotation._replace(angle=-rotation.angle)
    return rotation.inverse()
