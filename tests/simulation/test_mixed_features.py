"""Random devices and circuits that mix the features, against tests/circuit_reference.py.

A seed fixes a case. Its id lists the features that it has, so a failure shows where to look.
"""

import math
from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import random_density_matrix

import qiskit_lowfreq as lf
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from tests import circuit_reference as plain
from tests import lines
from tests.reference import DT

FEATURES = (
    "line converter predistortion cz white_noise quasistatic_noise readout_error detuned_frame "
    "control_flow x_as_two_sx mid_circuit transpiled any_angle"
).split()
CLBITS = 4
SHOTS = 200_000
TOLERANCE = 1e-5  # The documented agreement with an independent solve through a line.


def random_pulse(rng, angle):
    """A pulse that is off the sample grid, and poor enough to depend on the carrier phase."""
    duration = rng.uniform(14e-9, 22e-9)
    amplitude = angle / (np.pi * duration) * rng.uniform(0.95, 1.05)
    quadrature, detuning, chirp = rng.uniform(-1, 1, 3) * [5e-10, 1e6, 1e-10]
    return plain.Pulse(duration, amplitude, quadrature, detuning, chirp)


def random_family(rng):
    duration, *parameters = random_pulse(rng, np.pi)
    return plain.Family(duration, *((each, rng.uniform(-0.1, 0.1) * each) for each in parameters))


def with_rx(rng, program):
    """The program with about half of its SX gates replaced by rotations by any angle."""

    def replaced(item):
        if isinstance(item, list):
            return [replaced(each) for each in item]
        if not isinstance(item, tuple):
            return item
        if item[0] == "sx" and rng.random() < 0.5:
            return ("rx", item[1], rng.uniform(-7, 7))
        return tuple(map(replaced, item))

    return replaced(program)


def random_qubit(rng, features):
    frequency = rng.uniform(80e6, 140e6)
    qubit = plain.Qubit(
        frequency, frequency, random_pulse(rng, np.pi / 2), random_pulse(rng, np.pi)
    )
    spacing = rng.uniform(1e-9, 3e-9)
    weights = rng.uniform(-0.05, 0.05, 4) + np.array([0, 1, 0, 0])
    changes = {
        "line": {"line": lines.Line(loss_db=rng.uniform(0.5, 3), delay=rng.uniform(3e-9, 9e-9))},
        "converter": {"held": True},
        "predistortion": {"taps": tuple(zip(weights, spacing * np.arange(-1, 3), strict=True))},
        "white_noise": {
            "t1": rng.uniform(3e-6, 6e-6),
            "t2": rng.uniform(2e-6, 4e-6),
            "thermal_population": rng.uniform(0, 0.1),
        },
        "quasistatic_noise": {"t2_star": rng.uniform(0.8e-6, 1.5e-6)},
        "readout_error": {"misread": tuple(rng.uniform(0, 0.08, 2))},
        "detuned_frame": {"frame": frequency + rng.uniform(-5e5, 5e5)},
        "x_as_two_sx": {"x": None},
    }
    for feature in features:
        qubit = qubit._replace(**changes.get(feature, {}))
    return qubit


def random_gates(rng, qubits):
    """One pulse on each of these qubits, after a virtual Z and perhaps a delay."""
    program = []
    for qubit in qubits:
        program.append(("rz", qubit, rng.uniform(-np.pi, np.pi)))
        if rng.random() < 0.3:
            program.append(("delay", qubit, rng.uniform(1e-9, 30e-9)))
        program.append(("x" if rng.random() < 0.35 else "sx", qubit))
    return program


def random_program(rng, features):
    def any_qubit():
        return int(rng.integers(2))

    def block():
        joins = "cz" in features and rng.random() < 0.4
        return random_gates(rng, [any_qubit(), any_qubit()]) + [("cz",)] * joins

    parts = [[("barrier",)], [("x", any_qubit())]]
    if "cz" in features:
        parts.append([("cz",)])
    if "mid_circuit" in features:
        parts.append([("measure", any_qubit(), 2)])
        if rng.random() < 0.5:
            parts.append([("reset", any_qubit())])
    if "control_flow" in features:
        condition = ("if", 3, block(), block() if rng.random() < 0.5 else [])
        parts.append([("measure", any_qubit(), 3), *random_gates(rng, [any_qubit()]), condition])
        parts.append([("for", 2, block())])
    program = [("sx", 0), ("sx", 1)]
    for index in rng.permutation(len(parts)):
        program += parts[index] + random_gates(rng, [any_qubit()])
    return program + random_gates(rng, [0, 1])


def append(circuit, program):
    for name, *arguments in program:
        match name, *arguments:
            case "rz", qubit, angle:
                circuit.rz(angle, qubit)
            case "rx", qubit, angle:
                circuit.rx(angle, qubit)
            case "delay", qubit, seconds:
                circuit.delay(seconds, qubit, unit="s")
            case ("cz",):
                circuit.cz(0, 1)
            case "for", count, body:
                with circuit.for_loop(range(count)):
                    append(circuit, body)
            case "if", bit, body, otherwise:
                with circuit.if_test((bit, 1)) as else_block:
                    append(circuit, body)
                if otherwise:
                    with else_block:
                        append(circuit, otherwise)
            case _:
                getattr(circuit, name)(*arguments)
    return circuit


def model_of(qubit):
    times = {name: getattr(qubit, name) for name in ("t1", "t2", "t2_star")}
    times = {name: value for name, value in times.items() if value < math.inf}
    return lf.Qubit.two_level(qubit.frequency, thermal_population=qubit.thermal_population, **times)


def gates_of(qubit):
    weights, delays = zip(*qubit.taps, strict=True)
    predistortion = lf.Predistortion(weights, -delays[0], lead=1) if len(weights) > 1 else None
    x = qubit.x and lf.Pulse(*qubit.x)
    rx = qubit.rx and PulseFamily(*qubit.rx)
    return lf.GateSet(x, lf.Pulse(*qubit.sx), qubit.frame, predistortion=predistortion, rx=rx)


def line_of(qubit):
    line = qubit.line
    return line and (
        lf.DriveLine.cable(line.loss_db, at=line.at)
        * lf.DriveLine.lowpass(line.cutoff, order=4)
        * lf.DriveLine.reflection(line.echo, delay=line.delay)
    )


class Case:
    """One device and one circuit, for the reference and for the package."""

    def __init__(self, seed, features):
        rng = np.random.default_rng(seed)
        self.features = features
        self.phase = rng.uniform(0, 2 * np.pi)
        qubits = random_qubit(rng, features), random_qubit(rng, features)
        timing = plain.Timing(*rng.integers(5, 100, 3).tolist())
        cz_error = rng.uniform(0, 0.05)
        self.program = random_program(rng, features)
        if "any_angle" in features:
            qubits = tuple(qubit._replace(rx=random_family(rng)) for qubit in qubits)
            self.program = with_rx(rng, self.program)
        self.reference = plain.Simulator(qubits, timing, cz_error)
        self.backend = lf.FluxoniumBackend(
            [model_of(qubit) for qubit in qubits],
            [gates_of(qubit) for qubit in qubits],
            line=[line_of(qubit) for qubit in qubits],
            converter=lf.Converter() if "converter" in features else None,
            readout=[lf.Readout(*qubit.misread) for qubit in qubits],
            coupling_map=[(0, 1)],
            cz_error=self.reference.cz_error,
            cz_duration=timing.cz * DT,
            measure_duration=timing.measure * DT,
            feedback_latency=timing.latency * DT,
        )

    def circuit(self, program):
        circuit = append(QuantumCircuit(2, CLBITS), program)
        if "transpiled" in self.features:
            return transpile(circuit, self.backend, optimization_level=0)
        return circuit

    def check_operator(self):
        gates = [each for each in self.program if each[0] not in ("measure", "reset", "if")]
        operator = self.backend.operator(self.circuit(gates), self.phase)
        density = random_density_matrix(4, rank=1, seed=0).data
        expected = self.reference.evolve(gates, density, self.phase)
        assert np.abs(operator @ density @ operator.conj().T - expected).max() < TOLERANCE

    def check_outcomes(self, carrier_phase, phases):
        """The package at `carrier_phase`, against the reference's mean over `phases`."""
        program = [*self.program, ("measure", 0, 0), ("measure", 1, 1)]
        totals = Counter()
        for phase in phases:
            totals.update(self.reference.probabilities(program, CLBITS, phase))
        keys = [format(value, f"0{CLBITS}b") for value in range(2**CLBITS)]
        expected = np.array([totals[key] for key in keys]) / len(phases)

        circuit = self.circuit(program)
        exact = self.backend.probabilities(circuit, carrier_phase=carrier_phase)
        assert np.abs([exact.get(key, 0) for key in keys] - expected).max() < TOLERANCE

        job = self.backend.run(circuit, shots=SHOTS, carrier_phase=carrier_phase, seed_simulator=1)
        counts = job.result().get_counts()
        misses = [counts.get(key, 0) for key in keys] - SHOTS * expected
        assert np.all(np.abs(misses) < 4.5 * np.sqrt(SHOTS * expected * (1 - expected) + 1))


def case(seed, features, marks=()):
    if "line" not in features:  # The reference needs the line's filter to smooth held samples.
        features = [name for name in features if name != "converter"]
    return pytest.param(seed, features, id="-".join([str(seed), *features]), marks=marks)


def random_cases(seeds, always=()):
    for seed in seeds:
        draws = np.random.default_rng([seed, 1]).random(len(FEATURES))
        chosen = dict(zip(FEATURES, draws < 0.6, strict=True))
        features = [name for name in FEATURES if chosen[name] or name in always]
        yield case(seed, features, pytest.mark.long)


def all_but(*names):
    return [name for name in FEATURES if name not in names]


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "features"),
    [
        case(0, FEATURES),
        case(1, all_but("line", "predistortion", "x_as_two_sx")),
        case(2, all_but("converter", "cz", "quasistatic_noise", "transpiled")),
        *random_cases(range(3, 33)),
    ],
)
def test_run_probabilities_and_operator_agree_with_the_reference(seed, features):
    mixed = Case(seed, features)
    mixed.check_operator()
    mixed.check_outcomes(mixed.phase, [mixed.phase])


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        case(100, ["cz", "white_noise", "detuned_frame", "control_flow"]),
        *random_cases(range(101, 104), always=["cz"]),
    ],
)
def test_joined_qubits_average_over_one_carrier_phase(seed, features):
    # On two levels, every result repeats after half a turn of the carrier phase.
    Case(seed, features).check_outcomes(None, np.arange(10) * np.pi / 10)
