"""Wrote the files in this directory, with release 0.1.0 (commit d92df0f) on Qiskit 1.3.

They stand for what users have saved, so never write them again with a later release.
"""

import inspect
import json
import pickle
import shutil
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np
from qiskit import QuantumCircuit, qpy, transpile
from qiskit_experiments.framework import ExperimentEncoder
from qiskit_lowfreq.design.budgets import BudgetSweep, ErrorBudget, GateBudget
from qiskit_lowfreq.design.grids import GateErrorMap, PhaseErrorMap
from qiskit_lowfreq.experiments.calibration import Calibration

import qiskit_lowfreq as lf

assert lf.__version__ == "0.1.0"
HERE = Path(__file__).parent

qubit = lf.presets.delft_as_published()
fixed = lf.design_gates(qubit, 64 / 2.4e9)
resolved = lf.design_gates(qubit, 32 / 2.4e9, "phase_resolved")
gates = fixed.replace(sx=resolved.sx)
gates.save(HERE / "gates.json")
backend = lf.FluxoniumBackend(qubit, gates)

circuit = QuantumCircuit(1)
circuit.sx(0)
circuit.rz(0.7, 0)
circuit.delay(10, 0, "ns")
circuit.x(0)
circuit.append(lf.PulseGate(fixed.sx, np.pi / 2, qubit.frequency, axis=0.4), [0])
circuit.measure_all()
lowered = transpile(circuit, backend, optimization_level=0)
with open(HERE / "circuit.qpy", "wb") as file:
    qpy.dump(lowered, file)

schedule = backend.schedule(lowered.remove_final_measurements(inplace=False), 0.3)
lf.export.save_samples(HERE / "samples.csv", schedule)
lf.export.save_samples(HERE / "samples.npz", schedule, iq=True, full_scale=1e8, bits=16)
(HERE / "circuit.qasm").write_text(lf.export.openpulse(schedule))
(HERE / "defcals.qasm").write_text(lf.export.defcals(fixed))

with tempfile.TemporaryDirectory() as directory:
    arguments = lf.presets.delft(), lf.Pulse(32 / 2.4e9, 70e6), np.pi, [-1e-9, 0.0], [0.0]
    lf.gate_error_map(*arguments, checkpoint=directory)
    shutil.copy(Path(directory) / "chunk-000000.npz", HERE / "checkpoint_delft.npz")

experiments = [
    lf.experiments.RoughAmplitude([0], "x", fixed),
    lf.experiments.AmplitudeError([0], "sx", fixed, [1, 2, 4]),
    lf.experiments.PhaseError([0], "x", fixed, [1, 2], "chirp", [0.0, 1e-9, 2e-9]),
    lf.experiments.PhaseErrorScan([0], [-2e-9, 0, 1e-9], [-1e6, 0, 1e6], fixed, [1]),
    lf.experiments.StandardRB([0], [1, 2, 3], fixed, 2, seed=1),
    lf.experiments.InterleavedRB([0], [1, 2, 3], "sx", fixed, 2, seed=1),
    lf.experiments.PurityRB([0], [1, 2, 3], fixed, 4, seed=1),
    lf.experiments.Orbit([0], fixed, length=3, seed=1),
]
data = experiments[1].run(backend, seed_simulator=1).block_for_results()
saved = {
    "configs": [experiment.config() for experiment in experiments],
    "analyses": [experiment.analysis.config() for experiment in experiments],
    "data": data.data(),
    "metadata": data.metadata,
    "signed_error": data.analysis_results("signed_error", dataframe=True).iloc[0].value.n,
}
(HERE / "experiments.json").write_text(json.dumps(saved, cls=ExperimentEncoder))

objects = {
    "qubit": lf.presets.delft(),
    "gates": gates,
    "readout": lf.Readout(0.01, 0.02),
    "grid": lf.SampleGrid.hdawg(),
    "schedule": schedule,
    "budget": lf.error_budget(qubit, 64 / 2.4e9, "chirp"),
    "map": lf.gate_error_map(*arguments),
    "calibration": Calibration(fixed, 0, "full"),
}
(HERE / "objects.pickle").write_bytes(pickle.dumps(objects))
(HERE / "backend_qiskit1.pickle").write_bytes(pickle.dumps(backend))
figures = {"probabilities": backend.probabilities(lowered, carrier_phase=0.3)}
(HERE / "figures.json").write_text(json.dumps(figures) + "\n")


def describe(thing):
    """Each argument as name, kind and default; for a class, those of its public members."""
    if not inspect.isclass(thing):
        return [
            f"{each.name} {each.kind.name} "
            + ("" if each.default is each.empty else repr(each.default))
            for each in inspect.signature(thing).parameters.values()
        ]
    members = dict.fromkeys(getattr(thing, "__dataclass_fields__", getattr(thing, "_fields", [])))
    for base in thing.__mro__:
        for name in vars(base) if base.__module__.startswith("qiskit_lowfreq") else []:
            member = getattr(thing, name, None)
            members.setdefault(
                name,
                describe(member)
                if inspect.isroutine(member)
                and (name == "__init__" or name[0] != "_")
                and name not in ("count", "index")
                else None,
            )
    return {name: value for name, value in members.items() if name == "__init__" or name[0] != "_"}


names = {}
for name in lf.__all__:
    thing = getattr(lf, name)
    if isinstance(thing, ModuleType):
        names |= {f"qiskit_lowfreq:{name}.{key}": getattr(thing, key) for key in thing.__all__}
    else:
        names[f"qiskit_lowfreq:{name}"] = thing
for kind in (Calibration, ErrorBudget, GateBudget, BudgetSweep, PhaseErrorMap, GateErrorMap):
    names[f"{kind.__module__}:{kind.__name__}"] = kind
api = {name: describe(thing) for name, thing in names.items()}
(HERE / "api.json").write_text(json.dumps(api, indent=1) + "\n")
