"""A calibration step and randomized benchmarking, with qiskit-dynamics solving every pulse.

It needs the extra "dynamics".
"""

import numpy as np

import qiskit_lowfreq as lf

qubit = lf.presets.delft()
designed = lf.design_gates(qubit, method="chirp")
start = designed.replace(x=designed.x.replace(amplitude=1.01 * designed.x.amplitude))
backend = lf.FluxoniumBackend(qubit, start, solver="dynamics", tolerance=1e-6)


def result(experiment, name):
    data = experiment.run(backend, seed_simulator=1).block_for_results()
    return data.analysis_results(name, dataframe=True).iloc[0].value


amplitudes = start.x.amplitude * np.array([0.98, 0.99, 1.0])
scan = lf.experiments.AmplitudeError([0], "x", parameter="amplitude", values=amplitudes)
tuned = start.replace(x=start.x.replace(amplitude=result(scan, "optimum").nominal_value))
backend.set_gates(tuned)
before, after = (lf.gate_error(qubit, gates.x, np.pi) for gates in (start, tuned))
print(f"Coherent X error: {before:.1e} before the amplitude scan, {after:.1e} after it")

benchmark = lf.experiments.StandardRB([0], [1, 200, 600, 1500, 3000], num_samples=5, seed=1)
print(f"Error per Clifford, with T1 and T2: {result(benchmark, 'EPC'):.1ue}")
