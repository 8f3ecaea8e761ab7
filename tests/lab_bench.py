"""Connects the package to a mock lab, and judges the gates that it finds there."""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

import qiskit_lowfreq as lf


def connect(lab, periods=1.32, offset=200e3, **options):
    """A backend with uncorrected pulses, which has the frequency wrong."""
    duration = round(periods * lab.rate / lab.frequency) / lab.rate
    start = lf.GateSet.rwa(lab.frequency + offset, duration)
    return lf.LabBackend(
        start.frame_frequency, lab.rate, lab.play, start, full_scale=lab.full_scale, **options
    )


def true_error(lab, backend, pulses=100, sequences=16):
    """The coherent error a pulse of the backend's gates on this lab, in random sequences."""
    rng = np.random.default_rng(99)
    errors = []
    for _ in range(sequences):
        circuit = QuantumCircuit(1)
        for _ in range(pulses):
            circuit.rz(rng.uniform(0, 2 * np.pi), 0)
            getattr(circuit, rng.choice(["x", "sx"]))(0)
        first = rng.uniform(0, 2 * np.pi)
        schedule = backend.schedule(circuit, first)
        with warnings.catch_warnings():  # The export cannot know that this lab has a filter.
            warnings.simplefilter("ignore")
            samples = lf.export.samples(schedule, full_scale=lab.full_scale)
        last = schedule.final_phase() - 2 * np.pi * lab.frequency * schedule.duration
        block = np.exp([[0], [1j * last]]) * lab.unitary(samples) * np.exp([0, -1j * first])
        overlap = np.vdot(Operator(circuit).data, block)
        errors.append(1 - (np.vdot(block, block).real + abs(overlap) ** 2) / 6)
    return np.mean(errors) / pulses
