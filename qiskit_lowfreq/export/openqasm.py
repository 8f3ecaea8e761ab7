"""Writes OpenQASM 3 programs with OpenPulse calibrations.

`frame_steps` supplies the waits, phase shifts and waveforms. This module puts them into the syntax
tree of the reference `openpulse` package, which prints the text.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.export.frame_steps import (
    FULL_SCALE,
    FrameStep,
    check_single_gates,
    frame_steps,
    gate_steps,
)
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotations
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import MIDDLE
from qiskit_lowfreq.scheduling.schedule import Schedule

_OURS = re.compile(
    r"(frame|waveform)_\d+|sample_rate_hz|full_scale_hz|carrier_at|format_version|c|theta|r?[xz]|sx"
)
_BUILT_IN = {
    *"pi tau euler U true false pragma sizeof real imag".split(),
    *"arccos arcsin arctan ceiling cos exp floor log mod popcount pow".split(),
    *"rotl rotr sin sqrt tan".split(),
    *"newframe play capture get_phase set_phase shift_phase".split(),
    *"get_frequency set_frequency shift_frequency mix sum phase_shift scale".split(),
    *"constant drag gaussian gaussian_square sech sine".split(),
}
PROGRAM_VERSION = 2  # Version 1 gave its delays in ns.


def openpulse(
    schedule: Schedule,
    *,
    name: str = "circuit",
    ports: Sequence[str] | None = None,
    full_scale: float = FULL_SCALE,
    carrier_at: float = MIDDLE,
) -> str:
    """Write an entire schedule as an OpenQASM 3 program, for any kind of gate set.

    One defcal holds every wait, frame change and waveform, so that no compiler can shift a carrier
    phase by moving a gate. It plays every port to its last pulse, and its waits are in samples
    (dt). Final measurements follow it together, and use the defcal of whatever runs the program.
    This function needs the extra "openpulse".

    Args:
        schedule: A `Schedule` from `backend.schedule`, with no cz, reset or mid-circuit
            measurement.
        name: The name of the defcal. Characters that an identifier cannot hold become underscores.
        ports: The name of each qubit's port; "d0", "d1", ... by default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes.
        carrier_at: Where in a sample the instrument takes its frame's phase; see `envelopes`.

    Returns:
        The text of the program. Its waveforms are I - iQ, as fractions of `full_scale`.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = lf.FluxoniumBackend(lf.presets.delft()).schedule(circuit)
        >>> lf.export.openpulse(schedule).splitlines()[:2]
        ['OPENQASM 3.0;', 'defcalgrammar "openpulse";']
    """
    checks.instance("schedule", schedule, Schedule)
    qubits = range(checks.integer("the number of qubits", schedule.num_qubits, 1))
    ports = [f"d{qubit}" for qubit in qubits] if ports is None else ports
    if isinstance(ports, str):
        raise ValueError(f"ports must be a list of names, got {ports!r}")
    ports = _for_each_qubit("ports", ports, len(qubits))
    program = _Program(schedule.grid, full_scale, carrier_at)
    body = []
    for qubit, port in zip(qubits, ports, strict=True):
        program.add_frame(qubit, port, schedule.frame_frequency(qubit))
        body += program.statements(qubit, frame_steps(schedule, qubit, full_scale, carrier_at))
    ast = program.ast
    wires = [ast.Identifier(f"${qubit}") for qubit in qubits]
    gate = ast.Identifier(program.valid_name(name, avoiding_ports=True))
    program.body += [
        ast.CalibrationDefinition(gate, [], wires, None, body),
        ast.QuantumGate([], gate, [], wires),
    ]
    if schedule.events:
        bits = ast.Identifier("c")
        size = 1 + max(event.clbit or 0 for event in schedule.events)
        program.body.append(
            ast.ClassicalDeclaration(ast.BitType(ast.IntegerLiteral(size)), bits, None)
        )
        for event in schedule.events:
            bit = ast.IndexedIdentifier(bits, [[ast.IntegerLiteral(event.clbit)]])
            measurement = ast.QuantumMeasurement(wires[event.qubits[0]])
            program.body.append(ast.QuantumMeasurementStatement(measurement, bit))
    return program.text()


def defcals(
    gates: GateSet | Sequence[GateSet],
    qubit: int | Sequence[int] = 0,
    *,
    port: str | Sequence[str] | None = None,
    grid: SampleGrid | None = None,
    full_scale: float = FULL_SCALE,
    carrier_at: float = MIDDLE,
) -> str:
    """Write OpenQASM 3 definitions of x, sx and rz, to which you can append any circuit.

    This function needs the extra "openpulse".

    Args:
        gates: A gate set of fixed pulses without predistortion or `rx`, or a list of them for a
            program that drives several qubits.
        qubit: The qubit's index, or one for each gate set. With a list of gate sets it defaults to
            0, 1, ...
        port: The name of each qubit's port; "d0", "d1", ... by default.
        grid: The `SampleGrid`, with the sample rate and length rules; 2.4 GS/s by default.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes.
        carrier_at: Where in a sample the instrument takes its frame's phase; see `envelopes`.

    Returns:
        The text of a program that declares the ports, frames and waveforms, and has one defcal for
        each gate on each qubit.

    Examples:
        >>> text = lf.export.defcals(lf.GateSet.rwa(100e6, 20e-9))
        >>> "defcal sx $0" in text
        True
    """
    gate_sets = checks.one_or_many("gates", gates, GateSet)
    listed = np.atleast_1d(qubit).tolist()
    if len(gate_sets) > 1 and np.ndim(qubit) == 0 and qubit == 0:
        listed = list(range(len(gate_sets)))
    qubits = [checks.integer("qubit", each) for each in listed]
    if not len(set(qubits)) == len(qubits) == len(gate_sets):
        raise ValueError(f"qubit must name a different qubit for each gate set, got {qubit}")
    ports = [f"d{each}" for each in qubits] if port is None else port
    ports = _for_each_qubit("port", ports, len(qubits))
    grid = SampleGrid() if grid is None else grid
    checks.instance("grid", grid, SampleGrid)

    program = _Program(grid, full_scale, carrier_at)
    ast = program.ast
    for gate_set, index, port_name in zip(gate_sets, qubits, ports, strict=True):
        check_single_gates(gate_set)
        program.add_frame(index, port_name, gate_set.frame_frequency)
        for name in GATE_ANGLES:
            steps = gate_steps(gate_rotations(gate_set, name), grid, full_scale, carrier_at)
            program.define(name, [], index, program.statements(index, steps))
        theta = ast.Identifier("theta")
        arguments = [ast.ClassicalArgument(ast.AngleType(None), theta)]
        program.define("rz", arguments, index, [program.call("shift_phase", index, theta)])
    return program.text()


def _for_each_qubit(name: str, value: str | Sequence[str], count: int) -> list[str]:
    entries = checks.one_or_many(name, value, str)
    if len(entries) != count:
        raise ValueError(f"{name} must list one name for each of {count} qubits, got {value!r}")
    return entries


class _Program:
    """A program under construction, with declarations in one cal block and statements after it."""

    def __init__(self, grid: SampleGrid, full_scale: float, carrier_at: float) -> None:
        try:
            from openpulse import ast, parser, printer
        except ImportError as error:
            raise ImportError(
                'OpenQASM export needs its extra: pip install ".[openpulse]" in a clone '
                "of qiskit-lowfreq"
            ) from error
        self.ast: Any = ast
        self._dumps = printer.dumps
        self._taken = _BUILT_IN | {word.strip("'") for word in parser.openpulseLexer.literalNames}
        self._ports: dict[str, str] = {}  # The user's name for each identifier.
        self._waveforms: dict[bytes, Any] = {}
        self.body: list[Any] = []
        self._declarations = [
            ast.ConstantDeclaration(kind, ast.Identifier(name), value)
            for kind, name, value in [
                (ast.IntType(None), "format_version", ast.IntegerLiteral(PROGRAM_VERSION)),
                (ast.FloatType(None), "sample_rate_hz", ast.FloatLiteral(grid.rate)),
                (ast.FloatType(None), "full_scale_hz", ast.FloatLiteral(float(full_scale))),
                (
                    ast.FloatType(None),
                    "carrier_at",
                    ast.FloatLiteral(checks.carrier_at(carrier_at)),
                ),
            ]
        ]

    def valid_name(self, wanted: str, avoiding_ports: bool = False) -> str:
        """Return a user's name, changed only as needed to be a valid and unused identifier."""
        checks.instance("a name", wanted, str)
        name = re.sub(r"^(?=\d|$)|\W", "_", wanted, flags=re.ASCII)
        taken = self._taken | self._ports.keys() if avoiding_ports else self._taken
        while name in taken or _OURS.fullmatch(name):
            name += "_"
        return name

    def add_frame(self, qubit: int, port: str, frequency: float) -> None:
        """Declare a qubit's frame and its port. Qubits may share a port."""
        ast = self.ast
        name = self.valid_name(port)
        if name not in self._ports:
            self._ports[name] = port
            declaration = ast.ClassicalDeclaration(ast.PortType(), ast.Identifier(name), None)
            self._declarations.append(declaration)
        elif self._ports[name] != port:
            raise ValueError(
                f"ports must stay different as identifiers, got {self._ports[name]!r} and "
                f"{port!r}, which both become {name}"
            )
        arguments = [ast.Identifier(name), ast.FloatLiteral(frequency), ast.FloatLiteral(0.0)]
        frame = ast.FunctionCall(ast.Identifier("newframe"), arguments)
        self._declarations.append(
            ast.ClassicalDeclaration(ast.FrameType(), self._frame(qubit), frame)
        )

    def define(self, name: str, arguments: list[Any], qubit: int, body: list[Any]) -> None:
        ast = self.ast
        wires = [ast.Identifier(f"${qubit}")]
        self.body.append(
            ast.CalibrationDefinition(ast.Identifier(name), arguments, wires, None, body)
        )

    def statements(self, qubit: int, steps: list[FrameStep]) -> list[Any]:
        ast = self.ast
        statements = []
        for wait, shift, envelope in steps:
            if wait:
                # A number of samples is exact in dt. In ns it has to be rounded.
                length = ast.DurationLiteral(wait, ast.TimeUnit.dt)
                statements.append(ast.DelayInstruction(length, [self._frame(qubit)]))
            if shift:
                statements.append(self.call("shift_phase", qubit, ast.FloatLiteral(shift)))
            if envelope is not None:
                statements.append(self.call("play", qubit, self._waveform(envelope)))
        return statements

    def call(self, function: str, qubit: int, argument: Any) -> Any:
        call = self.ast.FunctionCall(self.ast.Identifier(function), [self._frame(qubit), argument])
        return self.ast.ExpressionStatement(call)

    def text(self) -> str:
        ast = self.ast
        head = [
            ast.CalibrationGrammarDeclaration("openpulse"),
            ast.CalibrationStatement(self._declarations),
        ]
        return self._dumps(ast.Program([*head, *self.body], version="3.0"))

    def _frame(self, qubit: int) -> Any:
        return self.ast.Identifier(f"frame_{qubit}")

    def _waveform(self, envelope: ComplexArray) -> Any:
        ast = self.ast
        key = envelope.tobytes()
        if key not in self._waveforms:
            self._waveforms[key] = ast.Identifier(f"waveform_{len(self._waveforms)}")
            values = [
                ast.BinaryExpression(
                    ast.BinaryOperator["-" if value.imag < 0 else "+"],
                    ast.FloatLiteral(value.real),
                    ast.ImaginaryLiteral(abs(value.imag)),
                )
                for value in envelope.tolist()
            ]
            self._declarations.append(
                ast.ClassicalDeclaration(
                    ast.WaveformType(), self._waveforms[key], ast.ArrayLiteral(values)
                )
            )
        return self._waveforms[key]
