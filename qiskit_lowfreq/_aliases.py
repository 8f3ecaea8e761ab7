"""Lets the module paths of earlier releases load.

Pickles and saved experiments name each class by its module. When a module moves, or a class that a
file can hold is renamed, add a line to one of the two tables. Never remove one.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PREFIX = "qiskit_lowfreq."

MOVED_MODULES = {
    "_cache": "_utils.cache",
    "_checks": "_utils.checks",
    "_compiled": "_utils.compiled",
    "_display": "_utils.display",
    "_documents": "_utils.documents",
    "_figures": "_utils.figures",
    "_files": "_utils.files",
    "_lanes": "_utils.lanes",
    "_notebook_figure": "_utils.notebook_figure",
    "_progress": "_utils.progress",
    "_types": "_utils.types",
    "backend.readout": "simulation.sampling.readout",
    "design.bench": "solvers.propagator",
    "design.budgets": "design.sweeps.budgets",
    "design.checkpoints": "design.sweeps.checkpoints",
    "design.grids": "design.sweeps.grids",
    "design.maps": "design.sweeps.maps",
    "experiments.benchmarking": "experiments.randomized.benchmarking",
    "experiments.calibration": "calibration.calibrate",
    "experiments.calibration_file": "calibration.file_format",
    "experiments.cliffords": "experiments.randomized.cliffords",
    "experiments.driver": "calibration.driver",
    "experiments.error_check": "experiments.randomized.error_check",
    "experiments.learning.learning_protocol": "calibration.learning.learning_protocol",
    "experiments.learning.polishing": "calibration.learning.polishing",
    "experiments.orbit": "experiments.randomized.orbit",
    "experiments.orbit_analysis": "experiments.randomized.orbit_analysis",
    "experiments.preview": "calibration.preview",
    "experiments.protocol": "calibration.protocol",
    "experiments.purity": "experiments.randomized.purity",
    "experiments.report": "calibration.report",
    "experiments.scan_protocol": "calibration.scan_protocol",
    "experiments.settings": "calibration.settings",
    "model.line_elements": "model.line.elements",
    "model.remembered": "model.preset_cache",
    "model.signal_path": "model.line.signal_chain",
    "model.touchstone": "model.line.touchstone",
    "model.whole_circuit": "model.untruncated",
    "simulation.averaging": "simulation.sampling.averaging",
    "simulation.execution": "simulation.sampling.execution",
    "simulation.feedback": "simulation.sampling.feedback",
    "simulation.groups": "simulation.sampling.groups",
    "simulation.model": "simulation.propagation.model",
    "simulation.offsets": "model.quasistatic",
    "simulation.outcomes": "simulation.sampling.outcomes",
    "simulation.readout": "simulation.sampling.readout",
    "simulation.states": "simulation.sampling.states",
    "simulation.stretch_maps": "simulation.propagation.segment_maps",
    "simulation.table_kernel": "simulation.propagation.table_kernel",
    "simulation.tabulated": "simulation.propagation.tabulated",
    "simulation.whole_waveform": "simulation.propagation.whole_waveform",
    "simulation.wide": "simulation.sampling.wide",
    "solvers.collocation": "solvers.dyson.collocation",
    "solvers.density": "solvers.dyson.density",
    "solvers.errors": "metrics.gate_error",
    "solvers.fidelity": "metrics.fidelity",
    "solvers.filtering": "solvers.line.filtering",
    "solvers.kernel": "solvers.dyson.kernel",
    "solvers.kicks": "solvers.gradients.split_operator",
    "solvers.lindblad": "solvers.dyson.lindblad",
    "solvers.native": "solvers.dyson.native",
    "solvers.resolution": "solvers.line.resolution",
    "solvers.sequences": "metrics.gate_set_error",
    "solvers.step_polynomial": "solvers.dyson.step_polynomial",
    "solvers.stepping": "solvers.dyson.stepping",
    "solvers.through_line": "solvers.line.through_line",
    "solvers.trains": "solvers.line.trains",
    "solvers.waveform": "solvers.line.waveform",
    "transpiler.carrier": "scheduling.carrier",
    "transpiler.classical": "scheduling.classical",
    "transpiler.delays": "scheduling.delays",
    "transpiler.paths": "scheduling.control_flow",
    "transpiler.pulse_gate": "scheduling.pulse_gate",
    "transpiler.sample_grid": "scheduling.sample_grid",
    "transpiler.sampling": "scheduling.sampling",
    "transpiler.schedule": "scheduling.schedule",
    "transpiler.timeline": "scheduling.timeline",
    "transpiler.track": "scheduling.track",
}
RENAMED_CLASSES = {
    "Bench": "Propagator",
    "SignalPath": "SignalChain",
    "Stretch": "Segment",
    "WholeCircuit": "UntruncatedModel",
}


class _MovedModules(MetaPathFinder, Loader):
    """Answers for an old path with a module that looks each name up in the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED_MODULES
        return ModuleSpec(name, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_PREFIX + MOVED_MODULES[module.__name__.removeprefix(_PREFIX)])

        def look_up(name: str) -> Any:
            return getattr(home, RENAMED_CLASSES.get(name, name))

        vars(module)["__getattr__"] = look_up


def install() -> None:
    """Add the old paths to those that `import` finds. Real modules come first."""
    sys.meta_path.append(_MovedModules())
