"""Connects the package to a mock lab, and judges the gates that it finds there."""

import warnings
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.optimize import minimize_scalar

import qiskit_lowfreq as lf
from tests.lines import Line

# The largest drive at the qubit, in Hz, of gates of 1.32 Larmor periods on the default circuit.
SHAPED_PEAK = 58e6
PHASE_RESOLVED_PEAK = 75e6

# Options of `MockLab`, within the ranges that "auto" is to cope with.
IMPERFECTIONS = {
    "none": {},
    "flux-2e-4": {"flux_offset": 2e-4},
    "flux-1e-3": {"flux_offset": 1e-3},
    "wrong-drive": {"drive": "flux"},
    "echo-45ns": {"line": Line(late_echo=0.03, late_delay=45e-9)},
    "echo-95ns": {"line": Line(late_echo=0.03, late_delay=95e-9)},
    "compression-5%": {"compression": 0.05, "compression_at": SHAPED_PEAK},
    "compression-8%": {"compression": 0.08, "compression_at": SHAPED_PEAK},
    "gain-drift": {"gain_drift": 0.005},
    "together": {
        "flux_offset": 2e-4,
        "drive": "flux",
        "line": Line(late_echo=0.03, late_delay=45e-9, bias_tee=5e6),
        "compression": 0.05,
        "compression_at": PHASE_RESOLVED_PEAK,
        "gain_drift": 0.001,
        "drift": 10e3,
        "t2_star": 10e-6,
    },
}


def rough_model(lab, drive="charge"):
    """What a user might believe of the lab: half flux, this drive, and an EJ that is 2% high."""
    EJ, EC, EL = lab.circuit
    return lf.Qubit.fluxonium(1.02 * EJ, EC, EL, drive=drive)


def connect(lab, periods=1.32, offset=200e3, **options):
    """A backend with uncorrected pulses, which has the frequency wrong."""
    duration = round(periods * lab.rate / lab.frequency) / lab.rate
    start = lf.GateSet.rwa(lab.frequency + offset, duration)
    return lf.LabBackend(
        start.frame_frequency, lab.rate, lab.play, start, full_scale=lab.full_scale, **options
    )


def connect_chip(chip, gates=None, duration=16e-9):
    """A backend with a channel for each qubit of a `MockChip`, by default with plain pulses."""
    frequencies = [qubit.frequency for qubit in chip.qubits]
    gates = gates or [lf.GateSet.rwa(each + 200e3, duration) for each in frequencies]
    coherence = {name: [getattr(each, name) for each in chip.qubits] for name in ("t1", "t2")}
    options = {"full_scale": chip.full_scale, **coherence}
    return lf.LabBackend(frequencies, chip.rate, chip.play, gates, **options)


def calibrated(lab, method="auto", sequences=100, periods=1.32, **options):
    """The result of a calibration with a `rough_model`, and the `true_error` of its gates."""
    backend = connect(lab, periods, t1=lab.t1, t2=lab.t2)
    result = lf.calibrate(backend, method, model=rough_model(lab), seed=1, **options)
    backend.set_gates(result.gates)
    return result, true_error(lab, backend, sequences=sequences)


def is_understated(result, error):
    """Whether a true error passes the reported one by three of its standard deviations."""
    return error > result.coherent_error.n + 3 * result.coherent_error.s


def true_error(lab, backend, pulses=64, sequences=100, angles=None):
    """The coherent error a pulse of the backend's gates, on the lab as it is now.

    It is the mean over random sequences, each with its echoes and its leakage, and has a relative
    standard deviation of about 0.8 / sqrt(sequences). T1, T2 and T2* are not in it. It saturates
    as it nears 0.5 / pulses. No count can show a turn of all axes about z, so the one angle that
    suits all sequences best is taken out.

    The pulses are X and SX, or else rx at angles drawn evenly between the two `angles`.
    """
    rng = np.random.default_rng(99)
    pairs = [_random_sequence(lab, backend, pulses, rng, angles) for _ in range(sequences)]
    return _error_a_pulse(pairs, pulses)


def _error_a_pulse(pairs, pulses):
    ideals, blocks = np.swapaxes(pairs, 0, 1)
    kept = np.sum(np.abs(blocks) ** 2, axis=(1, 2))

    def error(angle):
        turned = blocks * np.exp(1j * angle * np.array([[0, -1], [1, 0]]))
        overlaps = np.sum(ideals.conj() * turned, axis=(1, 2))
        return np.mean(1 - (kept + np.abs(overlaps) ** 2) / 6) / pulses

    return minimize_scalar(error, bounds=(-np.pi, np.pi), options={"xatol": 1e-7}).fun


def errors_together(chip, backend, pulses=32, sequences=30):
    """As `true_error` for each qubit of a `MockChip`, while all of them play random sequences."""
    rng = np.random.default_rng(99)
    count = len(chip.qubits)
    pairs = [[] for _ in range(count)]
    for _ in range(sequences):
        parts = [_random_circuit(pulses, rng) for _ in range(count)]
        schedule = backend.schedule(reduce(QuantumCircuit.tensor, parts[::-1]), rng.uniform(0, 7))
        samples = np.array([_samples(chip, schedule, port) for port in range(count)])
        for index, qubit in enumerate(chip.qubits):
            block = _logical(qubit, qubit.unitary(samples), schedule, index)
            pairs[index].append((Operator(parts[index]).data, block))
    return np.array([_error_a_pulse(each, pulses) for each in pairs])


def _random_circuit(pulses, rng, angles=None):
    circuit = QuantumCircuit(1)
    for _ in range(pulses):
        circuit.rz(rng.uniform(0, 2 * np.pi), 0)
        if angles is None:
            (circuit.x if rng.random() < 0.5 else circuit.sx)(0)
        else:
            circuit.rx(rng.uniform(*angles), 0)
    return circuit


def _samples(lab, schedule, port=0):
    with warnings.catch_warnings():  # The export cannot know that this lab has a filter.
        warnings.simplefilter("ignore")
        return lf.export.samples(schedule, qubit=port, full_scale=lab.full_scale)


def _logical(lab, unitary, schedule, qubit=0):
    last = schedule.final_phase(qubit) - 2 * np.pi * lab.present_frequency * schedule.duration
    return np.exp([[0], [1j * last]]) * unitary * np.exp([0, -1j * schedule.carrier_phase])


def _random_sequence(lab, backend, pulses, rng, angles=None):
    """The unitary that a random sequence should make, and the qubit block that it does make."""
    circuit = _random_circuit(pulses, rng, angles)
    schedule = backend.schedule(circuit, rng.uniform(0, 2 * np.pi))
    return Operator(circuit).data, _logical(lab, lab.unitary(_samples(lab, schedule)), schedule)
