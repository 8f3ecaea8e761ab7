"""From poor gates to the paper's, using nothing but counts, and a benchmark before and after."""

import argparse
from pathlib import Path

import numpy as np

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--quick", action="store_true", help="a smaller map and fewer sequences")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

qubit = lf.presets.delft_as_published()
start = lf.GateSet.rwa(qubit.frequency, 64 / 2.4e9)
backend = lf.FluxoniumBackend(qubit, start, readout=lf.Readout(0.03, 0.03))


def run(experiment):
    return experiment.run(backend, seed_simulator=1).block_for_results()


def save(data, name):
    data.figure(0).figure.savefig(arguments.output / f"calibration_{name}.png", dpi=90)


def benchmark(lengths):
    data = run(
        lf.experiments.PurityRB([0], lengths, num_samples=4 if arguments.quick else 20, seed=1)
    )
    print(
        data.analysis_results(dataframe=True)[["name", "value", "quality"]].to_string(index=False)
    )
    return data


print("Before:")
benchmark([1, 10, 30, 60, 100])

result = lf.calibrate(backend, "chirp", seed=1)
print(result.step_table(), result, result.gates, sep="\n")
save(result.data[result.steps.index("x chirp, 16 gates")], "scan")

backend.set_gates(result.gates)
print("After:")
save(benchmark([1, 100, 300, 600, 1000]), "purity")

# Only a simulation can tell the true errors.
errors = (
    lf.gate_error(qubit, result.gates.x, np.pi),
    lf.gate_error(qubit, result.gates.sx, np.pi / 2),
)
print(f"True coherent errors: X {errors[0]:.2e}, SX {errors[1]:.2e}, mean {np.mean(errors):.2e}")

# The paper's map: without a chirp, the low-error contours of X and SX cross near zero detuning.
cells = 7 if arguments.quick else 25
scan = lf.experiments.PhaseErrorScan(
    [0],
    quadratures=np.linspace(-2e-9, 1e-9, cells),
    detunings=np.linspace(-20e6, 20e6, cells),
    gates=lf.design_gates(qubit, start.x.duration, "quadrature"),
)
data = run(scan)
print(data.analysis_results(dataframe=True)[["name", "value", "quality"]].to_string(index=False))
save(data, "map")
