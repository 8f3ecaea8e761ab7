"""The stage plugins through which plain `transpile` lowers to pulses."""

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
        """`LowerToPulses` with the gate sets in the Target."""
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
        """See `routed_loops`, and for Qiskit 1.3 `legacy_translation`."""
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
