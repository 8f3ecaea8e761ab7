"""A noisy circuit with X and SX on `delft`, solved by qiskit-dynamics."""

from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from benchmarks.timing import timed


def main():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.x(0)
    circuit.sx(0)
    circuit.measure_all()
    native = lf.FluxoniumBackend(lf.presets.delft()).probabilities(circuit)
    backend = lf.FluxoniumBackend(lf.presets.delft(), solver="dynamics")
    seconds, found = timed(lambda: backend.probabilities(circuit))
    difference = abs(found["0"] - native["0"])
    print(f"\nqiskit-dynamics: {seconds:.1f} s against a limit of 30, {difference:.0e} from native")
