"""The stage plugins through which plain `transpile` lowers a circuit to pulses.

Both are registered as entry points under the name "lowfreq". The backends ask Qiskit for these
stages, so ``transpile(circuit, backend)`` needs no further arguments.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

if TYPE_CHECKING:
    from qiskit.transpiler import PassManagerConfig


class PulseSchedulingPlugin(PassManagerStagePlugin):
    """The scheduling stage "lowfreq"."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return a pass manager that runs `LowerToPulses` with the Target's gate sets.

        From optimisation level 1 on, it first merges runs of gates on the qubits that have an rx.
        """
        # Qiskit imports every plugin on any transpile, and other users should not wait for Numba.
        from qiskit_lowfreq.transpiler.lowering import LowerToPulses
        from qiskit_lowfreq.transpiler.one_pulse import MergeIntoOnePulse

        target = pass_manager_config.target
        if target is None or "x_pulse" not in target:
            raise TranspilerError(
                'the scheduling stage "lowfreq" needs a Target that holds gate sets; do not '
                "override the backend's basis_gates, coupling_map or dt"
            )
        # Experiments that repeat a gate to amplify its error rely on level 0 merging nothing.
        merging = [MergeIntoOnePulse(target)] if optimization_level else []
        return PassManager([*merging, LowerToPulses(target)])


class LegacyTranslationPlugin(PassManagerStagePlugin):
    """The translation stage "lowfreq": Qiskit's own, made safe for control flow and pulses."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return Qiskit's translation stage, after the check in `scheduling.routed_loops`.

        With a Target that holds gate sets, it writes each gate as one pulse where there is an rx,
        and keeps the pulses of loaded circuits that were inverted or reversed. On Qiskit 1.3 it
        also holds the passes of `legacy_translation`. Where Qiskit's own scheduler is to follow, it
        ends with the passes of `explicit_waits`.
        """
        from qiskit.transpiler.passes import BasisTranslator
        from qiskit.transpiler.preset_passmanagers.builtin_plugins import BasisTranslatorPassManager

        from qiskit_lowfreq import _compat
        from qiskit_lowfreq.scheduling.routed_loops import RefuseRoutedJumps
        from qiskit_lowfreq.transpiler.explicit_waits import passes_before_qiskits_scheduler
        from qiskit_lowfreq.transpiler.legacy_translation import ConditionsAsBlocks, TranslateBlocks
        from qiskit_lowfreq.transpiler.lowering import RestorePulseGates
        from qiskit_lowfreq.transpiler.one_pulse import TranslateToOnePulse
        from qiskit_lowfreq.transpiler.target import with_renamed_gates

        config = copy.copy(pass_manager_config)
        has_gate_sets = config.target is not None and "x_pulse" in config.target
        if has_gate_sets:
            config.target = with_renamed_gates(config.target)
            config.basis_gates = list(config.target.operation_names)
        stock = BasisTranslatorPassManager().pass_manager(config, optimization_level)
        passes = list(stock.to_flow_controller().tasks)
        if has_gate_sets:
            # It runs before unitaries are synthesised, and again once custom gates are unrolled.
            translator = [isinstance(each, BasisTranslator) for each in passes].index(True)
            for position in (translator, 0):
                passes.insert(position, TranslateToOnePulse(config.target))
        if _compat.has_legacy_features():
            basis = config.basis_gates or config.target.operation_names
            passes = [ConditionsAsBlocks(), *passes, TranslateBlocks(list(basis))]
        waits = passes_before_qiskits_scheduler(pass_manager_config, optimization_level)
        return PassManager([RefuseRoutedJumps(), *passes, RestorePulseGates(), *waits])
