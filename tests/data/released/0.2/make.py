"""Wrote the files in this directory, with release 0.2.0 (commit 87db245).

It ran on Qiskit 1.3, and once more on Qiskit 2 for the backends, whose pickles hold Qiskit's own
objects. The files stand for what users have saved, so never write them again with a later release.
"""

import gzip
import inspect
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
import qiskit
from qiskit import QuantumCircuit, qpy, transpile
from qiskit_experiments.framework import ExperimentEncoder
from qiskit_lowfreq.design.budgets import BudgetSweep, ErrorBudget, GateBudget
from qiskit_lowfreq.design.grids import GateErrorMap, PhaseErrorMap
from qiskit_lowfreq.experiments.preview import Preview

import qiskit_lowfreq as lf
from qiskit_lowfreq.backend.batch import LabSequence
from qiskit_lowfreq.experiments.learning.line_fit import LineFit

assert lf.__version__ == "0.2.0"
HERE = Path(__file__).parent
RATE = 2.4e9
STACK = qiskit.__version__[0]


def save_pickle(name, value):
    (HERE / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(value), mtime=0))


qubit = lf.presets.delft().replace(t2_star=20e-6, thermal_population=0.01)
frequencies = np.linspace(1e6, 2e9, 400)
line = (
    lf.DriveLine.cable(3, at=100e6)
    * lf.DriveLine.highpass(1e6)
    * lf.DriveLine.reflection(0.03, delay=7e-9)
    * lf.DriveLine.fir([1.0, 0.01], 1e-9)
    * lf.DriveLine.measured(frequencies, lf.DriveLine.lowpass(2e9).response(frequencies))
    * lf.DriveLine.lowpass(750e6)
)
converter = lf.Converter(RATE, bits=16, full_scale=2e8)
if STACK == "1":
    shaped = lf.design_gates(qubit, 32 / RATE, "shaped", line=line, converter=converter)
    shaped.save(HERE / "gates.json")
gates = lf.GateSet.load(HERE / "gates.json")
backend = lf.FluxoniumBackend(qubit, gates, line=line, converter=converter)

circuit = QuantumCircuit(1)
circuit.sx(0)
circuit.rz(0.7, 0)
circuit.delay(24, 0)
circuit.x(0)
circuit.sx(0)
circuit.measure_all()
lowered = transpile(circuit, backend, optimization_level=0)

two_level = lf.Qubit.two_level(100e6, t1=5e-5, t2=5e-5)
filtered = lf.DriveLine.lowpass(600e6) * lf.DriveLine.cable(2, at=100e6)
lab = lf.VirtualLab(two_level, line=filtered, seed=1)
start = lf.GateSet.rwa(100e6, 48 / RATE)
lab_backend = lf.LabBackend(100e6, RATE, lab.play, start, t1=5e-5, t2=5e-5)
save_pickle(
    f"backends_qiskit{STACK}", {"simulated": backend, "lab": lab_backend, "circuit": lowered}
)
if STACK != "1":
    sys.exit()

qubit.save(HERE / "qubit.json")
line.save(HERE / "line.json")
with open(HERE / "circuit.qpy", "wb") as file:
    qpy.dump(lowered, file)
envelopes = lf.GateSet(
    None, lf.Pulse(20e-9, 25e6, envelope=lf.Envelope.from_samples([0, 1, 1 + 0.1j, 0])), 99e6
)
envelopes.save(HERE / "gates_without_x.json")

map_arguments = two_level, lf.Pulse(32 / RATE, 70e6), np.pi, [-1e-9, 0.0], [0.0]
with tempfile.TemporaryDirectory() as directory:
    error_map = lf.gate_error_map(*map_arguments, line=filtered, checkpoint=directory)
    shutil.copy(next(Path(directory).glob("*.npz")), HERE / "checkpoint_map.npz")
with tempfile.TemporaryDirectory() as directory:
    sweep = lf.budget_sweep(two_level, [20e-9], "quadrature", line=filtered, checkpoint=directory)
    shutil.copy(next(Path(directory).glob("*.npz")), HERE / "checkpoint_sweep.npz")

learnt = lf.calibrate(lab_backend, "shaped", model=two_level, shots=1024, seed=1)
scanned = lf.calibrate(lf.FluxoniumBackend(two_level, start), "quadrature", seed=1)
for name, result in [("learnt", learnt), ("scanned", scanned)]:
    result.save(HERE / "plain.json")
    packed = gzip.compress((HERE / "plain.json").read_bytes(), mtime=0)
    (HERE / f"calibration_{name}.json.gz").write_bytes(packed)
    (HERE / "plain.json").unlink()

experiments = [
    lf.experiments.SignedRamsey([0], start),
    lf.experiments.LineScan([0], start, seed=1),
    lf.experiments.LineScan([0], start, 4, seed=1, earlier=learnt.line_fit, model=two_level),
    lf.experiments.RoughAmplitude([0], "x", start),
    lf.experiments.AmplitudeError([0], "sx", start, [1, 2, 4]),
    lf.experiments.PhaseError([0], "x", start, [1, 2], "chirp", [0.0, 1e-9, 2e-9]),
    lf.experiments.PhaseErrorScan([0], [-2e-9, 0, 1e-9], [-1e6, 0, 1e6], start, [1]),
    lf.experiments.StandardRB([0], [1, 2, 3], start, 2, seed=1),
    lf.experiments.InterleavedRB([0], [1, 2, 3], "sx", start, 2, seed=1),
    lf.experiments.PurityRB([0], [1, 2, 3], start, 4, seed=1),
    lf.experiments.Orbit([0], start, length=3, seed=1),
]
runs = [each.run(lab_backend).block_for_results() for each in experiments[:2]]
saved = {
    "configs": [experiment.config() for experiment in experiments],
    "analyses": [experiment.analysis.config() for experiment in experiments],
    "runs": [{"data": each.data(), "metadata": each.metadata} for each in runs],
    "line_fit": learnt.line_fit,
}
text = json.dumps(saved, cls=ExperimentEncoder)
(HERE / "experiments.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))

objects = {
    "qubit": qubit,
    "line": line,
    "converter": converter,
    "gates": gates,
    "envelopes": [lf.Envelope.gaussian(), lf.Envelope.flat_top(), envelopes.sx.envelope],
    "resolved": lf.design_gates(two_level, 32 / RATE, "phase_resolved"),
    "readout": lf.Readout(0.01, 0.02),
    "grid": lf.SampleGrid.qblox(),
    "limits": lf.UploadLimits(),
    "schedule": backend.schedule(lowered, 0.3),
    "lab": lab,
    "budget": lf.error_budget(two_level, 48 / RATE, "quadrature", line=filtered),
    "sweep": sweep,
    "map": error_map,
    "line_fit": learnt.line_fit,
    "preview": lf.preview_calibration(lab_backend, "quadrature"),
    "calibration": lf.Calibration(learnt.gates, 0, "shaped", _settings=learnt._settings),
    "program": lf.instruments.qblox.program(
        lf.FluxoniumBackend(two_level, grid=lf.SampleGrid.qblox()).schedule(circuit), 2e8
    ),
    "warning": lf.AccuracyWarning("a warning"),
    "error": lf.CalibrationError("an error"),
}
save_pickle("objects", objects)

figures = {
    "probabilities": backend.probabilities(lowered, carrier_phase=0.3),
    "line_at_100_mhz": [line.response(100e6).real, line.response(100e6).imag],
    "learnt_at_100_mhz": [learnt.line.response(100e6).real, learnt.line.response(100e6).imag],
    "learnt": {"error": learnt.error.n, "shots": learnt.shots, "steps": learnt.steps},
    "scanned": {"error": scanned.error.n, "shots": scanned.shots, "steps": scanned.steps},
    "drive": objects["schedule"].drive(np.linspace(0, 60e-9, 13)).tolist(),
}
(HERE / "figures.json").write_text(json.dumps(figures, indent=1) + "\n")


def arguments(function):
    """Each argument as name, kind and default."""
    return [
        f"{each.name} {each.kind.name} "
        + ("" if each.default is each.empty else repr(each.default))
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public members of a class, with the arguments of those that are methods."""
    found = dict.fromkeys(getattr(kind, "__dataclass_fields__", getattr(kind, "_fields", [])))
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith("qiskit_lowfreq") else []:
            member = getattr(kind, name, None)
            is_method = inspect.isroutine(member) and (name == "__init__" or name[0] != "_")
            found.setdefault(name, arguments(member) if is_method and callable(member) else None)
    return {name: value for name, value in found.items() if name == "__init__" or name[0] != "_"}


def public(module, prefix=""):
    for name in module.__all__:
        thing = getattr(module, name)
        if isinstance(thing, ModuleType):
            yield from public(thing, f"{prefix}{name}.")
        else:
            yield prefix + name, thing


names = {f"qiskit_lowfreq:{name}": thing for name, thing in public(lf)}
returned = [ErrorBudget, GateBudget, BudgetSweep, PhaseErrorMap, GateErrorMap]
for kind in [*returned, LineFit, Preview, LabSequence]:
    names[f"{kind.__module__}:{kind.__name__}"] = kind
api = {
    name: (members if inspect.isclass(each) else arguments)(each) for name, each in names.items()
}
(HERE / "api.json").write_text(json.dumps(api, indent=1) + "\n")
# The reference of this release showed each name under the module that defined it.
homes = {name: f"{each.__module__}:{each.__qualname__}" for name, each in names.items()}
(HERE / "homes.json").write_text(json.dumps(homes, indent=1) + "\n")
