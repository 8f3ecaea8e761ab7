"""Uses each dependency that the quickstart does not, on its lowest allowed version."""

from pathlib import Path

import numpy as np
from distributed import Client
from qiskit import QuantumCircuit, transpile

import qiskit_lowfreq as lf

qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, t1=75e-6, t2=37e-6)
backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 64 / 2.4e9))
result = lf.calibrate(backend, "full", seed=1, longest_sequence=16, budget=600, progress=False)
assert lf.gate_error(qubit, result.gates.x, np.pi) < 1e-4, result
assert "defcal sx" in lf.export.defcals(result.gates)
with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
    print(lf.budget_sweep(qubit, [26e-9], "chirp", client))

pair = lf.FluxoniumBackend([qubit] * 2, coupling_map=[(0, 1)])
bell = QuantumCircuit(2)
bell.h(0)
bell.cx(0, 1)
counts = (
    pair.run(transpile(bell.measure_all(inplace=False), pair), engine="aer").result().get_counts()
)
assert counts["00"] + counts["11"] > 950, counts

Path("line.s2p").write_text(
    "# MHz S MA R 50\n" + "".join(f"{f} 0 0 0.5 0 0.5 0 0 0\n" for f in "1234")
)
assert abs(lf.DriveLine.from_touchstone("line.s2p").response(2e6) - 0.5) < 1e-9
