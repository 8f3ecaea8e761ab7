"""Random devices and circuits that mix the features, against tests/circuit_reference.py.

A seed fixes a case. Its id lists the features that it has, so a failure shows where to look.

With "coupled" the qubits are a pair of fluxoniums, and otherwise they have two levels each. With
"cx" as well, each gate plays on both ports, and with "turns" those gates take turns. A pair without
"cx" plays the gates of lone qubits, which overlap.
"""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import random_density_matrix

import qiskit_lowfreq as lf
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from tests.circuit_reference import Simulator, dressed_levels
from tests.circuit_schedule import WIRE, Timing
from tests.pair_reference import MIXING, ReferencePair
from tests.reference import DT
from tests.simulation.random_circuits import random_program, random_qubit

FEATURES = (
    "line converter predistortion crosstalk cancellation cz white_noise quasistatic_noise "
    "readout_error detuned_frame control_flow x_as_two_sx mid_circuit reset transpiled any_angle"
).split()
CLBITS = 4
SHOTS = 200_000
TOLERANCE = 1e-5  # The documented agreement with an independent solve through a line.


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


def noise_of(qubit):
    noise = {name: getattr(qubit, name) for name in ("t1", "t2", "t2_star", "thermal_population")}
    return {name: value for name, value in noise.items() if value < math.inf}


def leak_of(taps):
    weights, delays = zip(*taps, strict=True)
    return lf.DriveLine.fir(weights, delays[1]) if len(taps) > 1 else weights[0]


def chip_of(qubits, coupled):
    crosstalk = {(k, 1 - k): leak_of(each.leak) for k, each in enumerate(qubits) if each.leak}
    if not coupled:
        models = [lf.Qubit.two_level(each.frequency, **noise_of(each)) for each in qubits]
        return lf.Chip(models, crosstalk)
    *circuits, inductive, capacitive, drive = MIXING
    models = [
        lf.Qubit.fluxonium(*circuit, drive=drive, **noise_of(qubit))
        for circuit, qubit in zip(circuits, qubits, strict=True)
    ]
    return lf.Chip(models, crosstalk, couplings={(0, 1): lf.Coupling(inductive, capacitive)})


def filter_of(taps):
    weights, delays = zip(*taps, strict=True)
    return None if taps == WIRE else lf.Predistortion(weights, -delays[0], lead=1)


def cancellation_of(qubits, port):
    own, other = qubits[port].cancellation
    return Cancellation(port, filter_of(own), ((1 - port, filter_of(other)),)) if other else None


def gates_of(qubits, index):
    qubit = qubits[index]
    gates = {name: getattr(qubit, name) for name in ("x", "sx", "cx") if getattr(qubit, name)}
    drives = []
    if qubit.cx:
        cancellation = cancellation_of(qubits, 1 - index)
        for name, (own, partner, virtual_z, takes_turns) in gates.items():
            half = name, index, 1 - index, lf.Pulse(*partner), virtual_z
            drives.append(PartnerDrive(*half, takes_turns=takes_turns, cancellation=cancellation))
            gates[name] = own
    pulses = {name: lf.Pulse(*pulse) for name, pulse in gates.items()}
    return lf.GateSet(
        pulses.get("x"),
        pulses["sx"],
        qubit.frame,
        predistortion=filter_of(qubit.taps),
        rx=qubit.rx and PulseFamily(*qubit.rx),
        cancellation=cancellation_of(qubits, index),
        cx=pulses.get("cx"),
        partner_drives=tuple(drives),
    )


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
        frequencies, coupled = rng.uniform(80e6, 140e6, 2), None
        if "coupled" in features:
            pair = ReferencePair(*MIXING, levels=18)
            frequencies, coupled = pair.frequencies_and_zz[:2], dressed_levels(pair)
        qubits = tuple(random_qubit(rng, features, each) for each in frequencies)
        if "quasistatic_noise_on_one" in features:
            qubits = qubits[0], qubits[1]._replace(t2_star=8e-6)
        timing = Timing(*rng.integers(5, 100, 3).tolist())
        self.program = random_program(rng, features)
        self.reference = Simulator(qubits, timing, rng.uniform(0, 0.05), coupled)
        self.backend = lf.FluxoniumBackend(
            chip_of(qubits, coupled),
            [gates_of(qubits, index) for index in range(2)],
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
        each = [self.reference.probabilities(program, CLBITS, phase) for phase in phases]
        expected = np.mean(each, axis=0)
        keys = [format(value, f"0{CLBITS}b") for value in range(2**CLBITS)]

        circuit = self.circuit(program)
        exact = self.backend.probabilities(circuit, carrier_phase=carrier_phase)
        assert np.abs([exact.get(key, 0) for key in keys] - expected).max() < TOLERANCE

        job = self.backend.run(circuit, shots=SHOTS, carrier_phase=carrier_phase, seed_simulator=1)
        counts = job.result().get_counts()
        misses = [counts.get(key, 0) for key in keys] - SHOTS * expected
        assert np.all(np.abs(misses) < 4.5 * np.sqrt(SHOTS * expected * (1 - expected) + 1))


def case(seed, features, marks=pytest.mark.long):
    """The case with those of the features that can go together."""
    features = features.split() if isinstance(features, str) else features
    impossible = {
        "converter": "line" not in features,  # The reference needs a filter to smooth held samples.
        "cancellation": "crosstalk" not in features,
        "predistortion": "cx" in features,
        "any_angle": "cx" in features,
        "transpiled": "turns"
        in features,  # It reorders the gates, and so changes whose turn it is.
    }
    features = [name for name in features if not impossible.get(name)]
    return pytest.param(seed, features, id="-".join([str(seed), *features]), marks=marks)


def random_cases(seeds, always="", never=""):
    for seed in seeds:
        draws = np.random.default_rng([seed, 1]).random(len(FEATURES))
        drawn = [name for name, draw in zip(FEATURES, draws, strict=True) if draw < 0.6]
        yield case(seed, always.split() + [name for name in drawn if name not in always + never])


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        case(0, FEATURES),
        case(1, "crosstalk cancellation cz white_noise control_flow mid_circuit", marks=()),
        case(2, "cz white_noise quasistatic_noise control_flow mid_circuit reset"),
        *random_cases([3, 4, 5, 6, 8, 9, 10], never="crosstalk"),
        *random_cases(range(20, 23), always="crosstalk"),
        # A noisy pair is slow to solve as one waveform, so a pair's features are chosen for cost.
        case(30, "coupled cx turns cz readout_error control_flow mid_circuit reset", marks=()),
        case(31, "coupled cx turns cz white_noise quasistatic_noise detuned_frame control_flow"),
        case(32, "coupled cx turns line converter crosstalk cancellation mid_circuit"),
        case(33, "coupled cx cz white_noise x_as_two_sx transpiled"),
        case(34, "coupled quasistatic_noise_on_one detuned_frame"),
        case(35, "coupled line predistortion white_noise mid_circuit"),
    ],
)
def test_run_probabilities_and_operator_agree_with_the_reference(seed, features):
    mixed = Case(seed, features)
    mixed.check_operator()
    mixed.check_outcomes(mixed.phase, [mixed.phase])


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        case(100, "cz white_noise detuned_frame control_flow", marks=()),
        case(101, "cz line converter predistortion white_noise mid_circuit"),
        case(102, "crosstalk quasistatic_noise mid_circuit"),
        case(103, "coupled cx turns control_flow"),
    ],
)
def test_joined_qubits_average_over_one_carrier_phase(seed, features):
    # On two levels or at half flux, every result repeats after half a turn of the carrier phase.
    Case(seed, features).check_outcomes(None, np.arange(10) * np.pi / 10)
