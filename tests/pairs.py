"""The package's chips for the pairs of `tests.pair_reference`, and circuits for them."""

import numpy as np
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from tests.pair_reference import MIXING


def chip_of(first, second, inductive, capacitive, drive, **noise):
    """Each kind of noise is a list with a value for each qubit."""
    qubits = [
        lf.Qubit.fluxonium(*each, drive=drive, **{name: both[k] for name, both in noise.items()})
        for k, each in enumerate([first, second])
    ]
    return lf.Chip(qubits, couplings={(0, 1): lf.Coupling(inductive, capacitive)})


def quiet_gates():
    """The usual gates of the mixing pair. Strong noise would start a search for shorter ones."""
    return lf.design_gates(chip_of(*MIXING))


def mixed_circuit(seed=1, cx=True):
    """Every gate of a pair, with virtual Zs and a delay that is off the grid."""
    angles = iter(np.random.default_rng(seed).uniform(-3, 3, 4))
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(next(angles), 0)
    circuit.rz(next(angles), 1)
    if cx:
        circuit.cx(0, 1)
    circuit.sx(1)
    circuit.delay(1.3, 0, unit="ns")
    circuit.x(0)
    circuit.rz(next(angles), 0)
    if cx:
        circuit.cx(1, 0)
    circuit.rz(next(angles), 1)
    return circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


def as_array(probabilities, bits=2):
    return np.array([probabilities.get(format(key, f"0{bits}b"), 0.0) for key in range(2**bits)])
