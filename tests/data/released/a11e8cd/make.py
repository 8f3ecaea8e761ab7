"""Wrote the files in this directory, with the release at commit a11e8cd.

That release still called itself 0.2.0. The script ran on Qiskit 1.3, and once more on Qiskit 2 for
the files that hold Qiskit's own objects. The files stand for what users have saved, so never write
them again with a later release.
"""

import gzip
import inspect
import json
import pickle
import re
import sys
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import qiskit
from qiskit import QuantumCircuit, qpy, transpile
from qiskit_experiments.framework import ExperimentEncoder

import qiskit_lowfreq as lf

assert lf.__version__ == "0.2.0" and hasattr(lf, "Chip")
HERE = Path(__file__).parent
RATE = 2.4e9
STACK = qiskit.__version__[0]


def save_packed(name, content):
    (HERE / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


def save_json(name, value):
    value.save(HERE / "plain.json")
    save_packed(f"{name}.json", (HERE / "plain.json").read_bytes())
    (HERE / "plain.json").unlink()


def load_gates(name):
    packed = (HERE / f"{name}.json.gz").read_bytes()
    return lf.GateSet.__json_decode__(json.loads(gzip.decompress(packed)))


late = lf.DriveLine.fir([0, 0.04], 1.5e-9)
two_levels = [lf.Qubit.two_level(frequency, t1=2e-4, t2=2e-4) for frequency in (99e6, 132e6)]
leaky_chip = lf.Chip(two_levels, {(0, 1): late, (1, 0): -0.03})
pair = lf.presets.example_pair()
leaky_pair = pair.replace(crosstalk={(0, 1): 0.02})
lone = lf.Qubit.fluxonium(4.92, 0.88, 0.5, loss_tangent=2e-6, temperature=0.02, flux_noise=2e-6)
line = lf.DriveLine.amplifier(0.02, at=1e8) * lf.DriveLine.lowpass(750e6)
converter = lf.Converter(RATE)

devices = {"pair": pair, "leaky_pair": leaky_pair, "cancelled": leaky_chip}
if STACK == "1":
    for name, chip in devices.items():
        options = {} if chip.couplings else {"duration": 16e-9, "method": "shaped"}
        for index, gates in enumerate(lf.design_gates(chip, **options)):
            save_json(f"gates_{name}_{index}", gates)
    family = lf.design_gates(lone, 20e-9, "shaped", any_angle=True, line=line, converter=converter)
    save_json("gates_any_angle", family)

backends = {
    name: lf.FluxoniumBackend(chip, [load_gates(f"gates_{name}_{index}") for index in range(2)])
    for name, chip in devices.items()
}
backends["any_angle"] = lf.FluxoniumBackend(
    lone, load_gates("gates_any_angle"), line=line, converter=converter
)


def circuit_for(backend):
    circuit = QuantumCircuit(backend.num_qubits)
    circuit.sx(circuit.qubits)
    circuit.rz(0.7, 0)
    if "cx" in backend.target:
        circuit.cx(0, 1)
    if "rx" in backend.target:
        circuit.rx(1.1, 0)
    circuit.delay(24, 0)
    circuit.x(0)
    circuit.rz(-1.2, -1)
    circuit.sx(circuit.qubits)
    circuit.measure_all()
    return transpile(circuit, backend, optimization_level=0)


circuits = {name: circuit_for(backend) for name, backend in backends.items()}
figures = {
    name: backend.probabilities(circuits[name], carrier_phase=0.3)
    for name, backend in backends.items()
}
virtual = lf.VirtualLab(leaky_chip, seed=1)
alone = [lf.design_gates(qubit, 16e-9, "shaped") for qubit in two_levels]
lab = lf.LabBackend([99e6, 132e6], RATE, virtual.play, alone, t1=2e-4, t2=2e-4)
with open(HERE / f"circuits_qiskit{STACK}.qpy", "wb") as file:
    qpy.dump(list(circuits.values()), file)
with_qiskit = {"simulated": backends, "lab": lab, "circuits": circuits}
save_packed(f"backends_qiskit{STACK}.pickle", pickle.dumps(with_qiskit))
if STACK != "1":
    sys.exit()

save_json("chip_leaky_pair", leaky_pair)
save_json("chip_cancelled", leaky_chip)
save_json("qubit", lone)
save_json("line", line)

crosstalk = lf.calibrate(lab, "crosstalk", qubit=[0, 1], seed=1, longest_sequence=16)
cable = lf.DriveLine.lowpass(600e6) * lf.DriveLine.cable(2, at=100e6)
start = lf.GateSet.rwa(99e6, 48 / RATE)
behind_cable = lf.VirtualLab(two_levels[0], line=cable, seed=1)
lone_lab = lf.LabBackend(99e6, RATE, behind_cable.play, start, t1=2e-4, t2=2e-4)
learnt = lf.calibrate(lone_lab, "auto", model=two_levels[0], seed=1, longest_sequence=32)
scanned = lf.calibrate(lf.FluxoniumBackend(two_levels[0], start), "quadrature", seed=1)
results = {"crosstalk": crosstalk[1], "learnt": learnt, "scanned": scanned}
for name, result in results.items():
    save_json(f"calibration_{name}", result)

experiment = lf.experiments.SimultaneousRB([0, 1], [1, 2, 3], num_samples=4, seed=1)
text = json.dumps({"experiment": experiment.config(), "chip": leaky_pair}, cls=ExperimentEncoder)
save_packed("experiments.json", text.encode())

bias = np.linspace(0.05, 0.55, 12)
spectrum = [lf.Qubit.fluxonium(4.92, 0.88, 0.5, flux).frequency for flux in bias]
fit = lf.fit_spectrum(bias, spectrum + np.random.default_rng(1).normal(0, 1e5, 12), (0, 1))
schedules = {name: backends[name].schedule(circuits[name], 0.3) for name in backends}
objects = {
    "chips": devices,
    "qubit": lone,
    "line": line,
    "gates": {name: backend.gate_sets for name, backend in backends.items()},
    "schedules": schedules,
    "lab": virtual,
    "fit": fit,
    "spread": lf.gate_error_spread(fit, lf.design_gates(fit.qubit), draws=16),
    "budget": lf.error_budget(two_levels[0], gates=alone[0]),
    "leaks": crosstalk[1].crosstalk,
    "line_fit": learnt.line_fit,
    "calibration": lf.Calibration(
        learnt.gates, 0, "auto", error=learnt.error, _settings=learnt._settings
    ),
}
save_packed("objects.pickle", pickle.dumps(objects))

times = np.linspace(0, 120e-9, 25)
figures = {
    "probabilities": figures,
    "drives": {
        name: [schedule.drive(times, port).tolist() for port in range(schedule.num_qubits)]
        for name, schedule in schedules.items()
    },
    "errors": {
        name: {gate: [each.error for each in backend.target[gate].values()] for gate in ("x", "sx")}
        for name, backend in backends.items()
    },
    "calibrations": {
        name: {"error": each.error.n, "shots": each.shots, "steps": each.steps, "good": each.good}
        for name, each in results.items()
    },
    "zz": pair.pairs[0, 1].zz,
    "EJ": [fit.EJ.n, fit.EJ.s],
}
(HERE / "figures.json").write_text(json.dumps(figures) + "\n")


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


pages = sorted((Path(lf.__file__).parents[1] / "docs" / "reference").glob("*.md"))
names = re.findall(r"\.\. auto\w+:: (\S+)", "".join(page.read_text() for page in pages))
names = [":".join(name.rsplit(".", 1)) for name in names]
things = {name: resolve_name(name) for name in names}
api = {
    name: (members if inspect.isclass(each) else arguments)(each) for name, each in things.items()
}
(HERE / "api.json").write_text(json.dumps(api, indent=1) + "\n")
