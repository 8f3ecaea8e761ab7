"""The stage plugins through which plain `transpile` lowers a circuit to pulses.

Both are registered as entry points under the name "lowfreq". The backends ask Qiskit for these
stages, so ``transpile(circuit, backend)`` needs no further arguments.
"""

from __future__ import annotations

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
        """Return a pass manager that runs `LowerToPulses` with the Target's gate sets."""
        # Qiskit imports every plugin on any transpile, and other users should not wait for Numba.
        from qiskit_lowfreq.transpiler.lowering import LowerToPulses

        target = pass_manager_config.target
        if target is None or "x_pulse" not in target:
            raise TranspilerError(
                'the scheduling stage "lowfreq" needs a Target that holds gate sets; do not '
                "override the backend's basis_gates, coupling_map or dt"
            )
        return PassManager([LowerToPulses(target)])


class LegacyTranslationPlugin(PassManagerStagePlugin):
    """The translation stage "lowfreq": Qiskit's own, made safe for control flow."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return Qiskit's translation stage, after the check in `scheduling.routed_loops`.

        On Qiskit 1.3 it also holds the passes of `legacy_translation`.
        """
        from qiskit.transpiler.preset_passmanagers.builtin_plugins import BasisTranslatorPassManager

        from qiskit_lowfreq import _compat
        from qiskit_lowfreq.scheduling.routed_loops import RefuseRoutedJumps
        from qiskit_lowfreq.transpiler.legacy_translation import ConditionsAsBlocks, TranslateBlocks

        stock = BasisTranslatorPassManager().pass_manager(pass_manager_config, optimization_level)
        check = PassManager([RefuseRoutedJumps()])
        if not _compat.has_legacy_features():
            return check + stock
        basis = pass_manager_config.basis_gates or pass_manager_config.target.operation_names
        return check + ConditionsAsBlocks() + stock + TranslateBlocks(list(basis))
