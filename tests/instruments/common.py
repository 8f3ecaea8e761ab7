import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_lowfreq as lf

FULL_SCALE = 200e6


def rig(rate, predistorted):
    """A virtual lab, and gates that are good in it."""
    qubit = lf.presets.delft().without_noise()
    line = lf.DriveLine.lowpass(0.3 * rate)
    if predistorted:
        line = line * lf.DriveLine.cable(3, at=100e6) * lf.DriveLine.reflection(0.03, delay=7e-9)
    lab = lf.VirtualLab(qubit, rate, line=line, full_scale=FULL_SCALE, seed=1)
    method, duration = ("shaped", 16e-9) if predistorted else ("full", 32e-9)
    return lab, lf.design_gates(qubit, duration, method, line=line, converter=lf.Converter(rate))


def long_circuit(pulses=2000):
    """A random circuit, and the chance that it ends in 1, which is far from a half."""
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(1)
    for index in range(pulses - 2):
        circuit.rz(rng.uniform(0, 2 * np.pi), 0)
        getattr(circuit, rng.choice(["x", "sx"]))(0)
        if index == 10:
            circuit.delay(1.001e-6, unit="s")
    zero, one = Statevector(circuit).data
    circuit.rz(np.angle(zero) - np.angle(one), 0)
    circuit.sx(0)
    circuit.rz(np.pi + 2.2 - 2 * np.arctan2(abs(one), abs(zero)), 0)
    circuit.sx(0)
    return circuit.measure_all(inplace=False), Statevector(circuit).probabilities()[1]
