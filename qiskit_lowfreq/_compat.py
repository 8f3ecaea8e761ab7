"""Everything that differs between Qiskit 1.3 and Qiskit 2.

The package supports both, because qiskit-dynamics and Qiskit Pulse need Qiskit 1.3. Other modules
call the functions here and do not compare version numbers themselves.
"""

from __future__ import annotations

import re
import warnings
from functools import cache
from importlib import import_module, metadata
from types import ModuleType
from typing import Any


@cache
def version(distribution: str) -> tuple[int, ...]:
    """The major and minor version of an installed distribution, or () if there is none."""
    try:
        return tuple(int(part) for part in re.findall(r"\d+", metadata.version(distribution))[:2])
    except metadata.PackageNotFoundError:
        return ()


def import_dynamics(feature: str) -> ModuleType:
    """Return the module `qiskit_dynamics`, or raise an ImportError that says how to install it."""
    return _import_legacy("qiskit_dynamics", feature)


def import_pulse(feature: str) -> ModuleType:
    """Return the module `qiskit.pulse`, or raise an ImportError that says how to install it."""
    return _import_legacy("qiskit.pulse", feature)


def _import_legacy(module: str, feature: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module}, which comes only with Qiskit 1.3. Install the extra "
            '"dynamics", best in an environment of its own: pip install ".[dynamics]" in a clone '
            "of qiskit-lowfreq"
        ) from error


def avoid_parallel_transpiling_fault() -> None:
    """Keep Qiskit 1.3.0 from transpiling lists of circuits in worker processes.

    Its basis translator corrupts the copy of the equivalence library that workers receive, so they
    silently return wrong rz angles. Qiskit 1.3.1 fixes this, but qiskit-dynamics cannot be
    installed with it.
    """
    import qiskit

    if qiskit.__version__ == "1.3.0":
        qiskit.utils.parallel.CONFIG["parallel_enabled"] = False


def has_legacy_features() -> bool:
    """Whether this Qiskit still has `c_if` and pulse calibrations."""
    return version("qiskit") < (2,)


def saves_by_base_class() -> bool:
    """Whether QPY tells a gate from an instruction by `base_class`, as the transpiler does.

    Only then can a pulse gate be a `Gate` to the OpenQASM 3 exporter, and still be safe from the
    optimiser once it has been saved and loaded.
    """
    from qiskit.qpy import common

    return hasattr(common, "QPY_RUST_WRITE_MIN_VERSION")


def drop_unbindable_phase(dag: Any) -> None:
    """Set a global phase with parameters to 0 on Qiskit 1.3.0, where it would never be bound.

    The circuit would otherwise get those parameters back from a QPY file, and then not run.
    """
    if getattr(dag.global_phase, "parameters", None) and metadata.version("qiskit") == "1.3.0":
        dag.global_phase = 0.0


def box_class() -> type | None:
    """Qiskit's `BoxOp`, or None on Qiskit 1.3, which has no boxes."""
    return getattr(import_module("qiskit.circuit"), "BoxOp", None)


def is_conditioned(instruction: Any) -> bool:
    """Whether a circuit instruction or a DAG node carries a `c_if`. Qiskit 1.3 only."""
    return instruction.condition is not None


def with_c_if_as_blocks(dag: Any) -> Any:
    """A DAG with each `c_if` as an `if_else`, which no later pass can drop. Qiskit 1.3 only."""
    from qiskit.transpiler.passes import ConvertConditionsToIfOps

    if not any(is_conditioned(node) or node.is_control_flow() for node in dag.op_nodes()):
        return dag
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return ConvertConditionsToIfOps().run(dag)


def substitute(dag: Any, node: Any, operation: Any) -> None:
    """Replace a node by an operation that brings its own condition."""
    options = {"propagate_condition": False} if has_legacy_features() else {}
    dag.substitute_node(node, operation, **options)


def calibrated_names(circuit: Any) -> set[str]:
    """The gates to which a circuit attaches Qiskit Pulse schedules."""
    return set(circuit._calibrations_prop) if has_legacy_features() else set()
