"""Sets up a Qblox QCM so that it plays a `qblox.Program` as written.

A module keeps its settings from earlier use, so the upload resets those that would change the
signal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit_lowfreq._utils import checks

_OUTPUTS = 4
_SEQUENCER_SETTINGS = {
    "real_mode_en": False,  # This goes first, since real mode locks the mixer's settings.
    "mixer_corr_gain_ratio": 1.0,
    "mixer_corr_phase_offset_degree": 0.0,
    "mod_en_awg": True,
    "nco_phase_offs": 0.0,
    "nco_prop_delay_comp_en": False,
    "gain_awg_path0": 1.0,
    "gain_awg_path1": 1.0,
    "offset_awg_path0": 0.0,
    "offset_awg_path1": 0.0,
    "cont_mode_en_awg_path0": False,
    "cont_mode_en_awg_path1": False,
    "upsample_rate_awg_path0": 0,
    "upsample_rate_awg_path1": 0,
    "sync_en": True,
}
# The gates hold their own predistortion, so the output's filters must neither shape nor delay them.
_OUTPUT_SETTINGS = {
    "offset": 0.0,
    "net_zero_pulse_en": False,
    "fir_config": "bypassed",
    "ihp_config": "bypassed",
    "exp0_config": "bypassed",
    "exp1_config": "bypassed",
    "exp2_config": "bypassed",
    "exp3_config": "bypassed",
}


def upload(module: Any, output: int, sequences: Sequence[dict[str, Any]], frequency: float) -> None:
    """Set up and arm one sequencer for each sequence, as `qblox.Program.upload` describes."""
    _check_module(module)
    output = checks.integer("output", output, 0, _OUTPUTS - 1)
    if offset := module.get(f"out{output}_offset"):
        checks.warn(
            f"upload sets the offset of output {output} from {offset:g} V to 0; if that was the "
            "qubit's bias, set it again after the upload"
        )

    module.stop_sequencer()
    for sequencer in module.sequencers:
        sequencer.sync_en(False)  # One that joins the sync and never starts stalls all the others.
        sequencer.set(f"connect_out{output}", "off")
    _apply(module, {f"out{output}_{name}": value for name, value in _OUTPUT_SETTINGS.items()})

    for index, sequence in enumerate(sequences):
        sequencer = module.sequencers[index]
        _apply(sequencer, _SEQUENCER_SETTINGS)
        for each in range(_OUTPUTS):
            sequencer.set(f"connect_out{each}", "I" if each == output else "off")
        sequencer.nco_freq(frequency)
        sequencer.sequence(sequence)
        module.arm_sequencer(index)


def _check_module(module: Any) -> None:
    """Refuse all but a baseband QCM.

    An RF module would mix the pulses up to GHz, and a QRM has less memory and a lower voltage.
    """
    if not hasattr(module, "sequencers"):
        raise TypeError(f"module must be a QCM, such as cluster.module2, got {module!r}")
    if not module.is_qcm_type or module.is_rf_type:
        kind = "an RF module" if module.is_rf_type else module.module_type
        raise ValueError(f"module must be a baseband QCM, got {kind}")


def _apply(part: Any, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if name in part.parameters:  # Older firmware and the simulator lack some of the features.
            part.set(name, value)
