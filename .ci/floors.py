"""Uses each dependency that the quickstart does not, on its lowest allowed version."""

import numpy as np
from distributed import Client

import qiskit_lowfreq as lf

qubit = lf.Qubit.fluxonium(4.92, 0.88, 0.5, t1=75e-6, t2=37e-6)
backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 64 / 2.4e9))
result = lf.calibrate(backend, "full", seed=1, longest_sequence=16, budget=600, progress=False)
assert lf.gate_error(qubit, result.gates.x, np.pi) < 1e-4, result
assert "defcal sx" in lf.export.defcals(result.gates)
with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as client:
    print(lf.budget_sweep(qubit, [26e-9], "chirp", client))
