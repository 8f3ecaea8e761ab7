"""OpenQASM 3 programs with OpenPulse, built as the reference syntax tree."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from qiskit_lowfreq import _checks
from qiskit_lowfreq.export.frames import FULL_SCALE, Step, frame_steps, gate_steps
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.transpiler.pulse_gate import gate_rotation
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.schedule import Schedule

_OURS = re.compile(
    r"(frame|waveform)_\d+|sample_rate_hz|full_scale_hz|format_version|c|theta|r?[xz]|sx"
)
_BUILT_IN = {"newframe", "play", "shift_phase", "pi", "tau", "euler", "U"}
PROGRAM_VERSION = 1


def openpulse(
    schedule: Schedule,
    *,
    name: str = "circuit",
    ports: Sequence[str] | None = None,
    full_scale: float = FULL_SCALE,
) -> str:
    """A whole circuit as an OpenQASM 3 program, for any kind of gate set.

    One defcal holds every wait, frame change and waveform, so no compiler can move a carrier
    phase. Final measurements follow it, and use the consumer's own defcal.

    Args:
        schedule: From `backend.schedule`, with no cz, reset or mid-circuit measurement.
        name: Of the defcal. Characters that an identifier cannot hold become underscores.
        ports: The name of each qubit's port; "d0", "d1", ... by default.
        full_scale: The drive in Hz that a sample of 1 makes.
    """
    _checks.instance("schedule", schedule, Schedule)
    qubits = range(_checks.integer("the number of qubits", schedule.num_qubits, 1))
    ports = [f"d{qubit}" for qubit in qubits] if ports is None else ports
    if len(_checks.one_or_many("ports", ports, str)) != len(qubits) or isinstance(ports, str):
        raise ValueError(
            f"ports must list one name for each of {len(qubits)} qubits, got {ports!r}"
        )
    program, body = _Program(schedule.grid, full_scale), []
    for qubit, port in zip(qubits, ports, strict=True):
        program.add_frame(qubit, port, schedule.frame_frequency(qubit))
        body += program.statements(qubit, frame_steps(schedule, qubit, full_scale))
    ast, wires = program.ast, [program.ast.Identifier(f"${qubit}") for qubit in qubits]
    gate = program.own_identifier(name)
    program.body += [
        ast.CalibrationDefinition(gate, [], wires, None, body),
        ast.QuantumGate([], gate, [], wires),
    ]
    if schedule.events:
        bits, size = ast.Identifier("c"), 1 + max(event.clbit or 0 for event in schedule.events)
        program.body.append(
            ast.ClassicalDeclaration(ast.BitType(ast.IntegerLiteral(size)), bits, None)
        )
        for event in schedule.events:
            bit = ast.IndexedIdentifier(bits, [[ast.IntegerLiteral(event.clbit)]])
            measurement = ast.QuantumMeasurement(wires[event.qubits[0]])
            program.body.append(ast.QuantumMeasurementStatement(measurement, bit))
    return program.text()


def defcals(
    gates: GateSet,
    qubit: int = 0,
    *,
    port: str | None = None,
    grid: SampleGrid | None = None,
    full_scale: float = FULL_SCALE,
) -> str:
    """OpenQASM 3 text that defines x, sx and rz of a fixed gate set; append a circuit to it.

    `port` is "d0", "d1", ... by default, and `grid` 2.4 GS/s. See also `openpulse`.
    """
    qubit, grid = _checks.integer("qubit", qubit), SampleGrid() if grid is None else grid
    steps = {name: gate_steps(gate_rotation(gates, name), grid, full_scale) for name in GATE_ANGLES}
    program = _Program(grid, full_scale)
    program.add_frame(qubit, f"d{qubit}" if port is None else port, gates.frame_frequency)
    ast, wires = program.ast, [program.ast.Identifier(f"${qubit}")]
    for name, each in steps.items():
        body = program.statements(qubit, each)
        program.body.append(ast.CalibrationDefinition(ast.Identifier(name), [], wires, None, body))
    theta = ast.Identifier("theta")
    arguments = [ast.ClassicalArgument(ast.AngleType(None), theta)]
    body = [program.call("shift_phase", qubit, theta)]
    program.body.append(
        ast.CalibrationDefinition(ast.Identifier("rz"), arguments, wires, None, body)
    )
    return program.text()


class _Program:
    """Declarations in one cal block, and the statements after it."""

    def __init__(self, grid: SampleGrid, full_scale: float) -> None:
        try:
            from openpulse import ast, parser, printer
        except ImportError as error:
            raise ImportError(
                'OpenQASM export needs its extra: pip install ".[openpulse]" in a clone '
                "of qiskit-lowfreq"
            ) from error
        self.ast: Any = ast
        self._dumps, self._rate = printer.dumps, grid.rate
        self._taken = _BUILT_IN | {word.strip("'") for word in parser.openpulseLexer.literalNames}
        self._taken |= {"true", "false", "pragma"}
        self._waveforms: dict[bytes, Any] = {}
        self.body: list[Any] = []
        self._declarations = [
            ast.ConstantDeclaration(kind, ast.Identifier(name), value)
            for kind, name, value in [
                (ast.IntType(None), "format_version", ast.IntegerLiteral(PROGRAM_VERSION)),
                (ast.FloatType(None), "sample_rate_hz", ast.FloatLiteral(grid.rate)),
                (ast.FloatType(None), "full_scale_hz", ast.FloatLiteral(float(full_scale))),
            ]
        ]

    def own_identifier(self, wanted: str) -> Any:
        """A user's name, changed as little as makes it valid and unique."""
        _checks.instance("a name", wanted, str)
        name = re.sub(r"^(?=\d|$)|\W", "_", wanted, flags=re.ASCII)
        while name in self._taken or _OURS.fullmatch(name):
            name += "_"
        self._taken.add(name)
        return self.ast.Identifier(name)

    def add_frame(self, qubit: int, port: str, frequency: float) -> None:
        ast, identifier = self.ast, self.own_identifier(port)
        arguments = [identifier, ast.FloatLiteral(frequency), ast.FloatLiteral(0.0)]
        frame = ast.FunctionCall(ast.Identifier("newframe"), arguments)
        self._declarations += [
            ast.ClassicalDeclaration(ast.PortType(), identifier, None),
            ast.ClassicalDeclaration(ast.FrameType(), self._frame(qubit), frame),
        ]

    def statements(self, qubit: int, steps: list[Step]) -> list[Any]:
        ast, statements = self.ast, []
        for wait, shift, envelope in steps:
            if wait:
                length = ast.DurationLiteral(wait / self._rate * 1e9, ast.TimeUnit.ns)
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

    def _waveform(self, envelope: Any) -> Any:
        ast, key = self.ast, envelope.tobytes()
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
