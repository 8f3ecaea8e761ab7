"""Sets up a Qblox QCM so that it plays a `qblox.Program` as written.

A module keeps its settings from earlier use, so the upload resets those that would change the
signal. Only the other ports of the same schedule stay, since a gate may need them all.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from qiskit_lowfreq._utils import checks

OUTPUTS = 4
SEQUENCERS = 6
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


class Program(Protocol):
    """The attributes of a `qblox.Program` that an upload reads."""

    @property
    def sequences(self) -> list[dict[str, Any]]: ...
    @property
    def frequency(self) -> float: ...
    @property
    def port(self) -> int: ...
    @property
    def shots(self) -> int: ...
    @property
    def schedule_id(self) -> str: ...


# The program on each output of a module. The module itself cannot say what its sequences are for.
_UPLOADED: WeakKeyDictionary[Any, dict[int, Program]] = WeakKeyDictionary()


def upload(module: Any, output: int, program: Program) -> None:
    """Set up and arm one sequencer for each sequence, as `qblox.Program.upload` describes."""
    _check_module(module)
    output = checks.integer("output", output, 0, OUTPUTS - 1)
    programs = {**_other_ports(module, output, program), output: program}
    needed = {each.port: len(each.sequences) for each in programs.values()}
    if sum(needed.values()) > SEQUENCERS:
        raise ValueError(
            f"the ports on one module must need at most {SEQUENCERS} sequencers in all, got "
            f"{needed} by port; use another module, or make the programs with fewer sequencers"
        )
    if offset := module.get(f"out{output}_offset"):
        checks.warn(
            f"upload sets the offset of output {output} from {offset:g} V to 0; if that was the "
            "qubit's bias, set it again after the upload"
        )

    module.stop_sequencer()
    for sequencer in module.sequencers:
        sequencer.sync_en(False)  # One that joins the sync and never starts stalls all the others.
        for used in programs:
            sequencer.set(f"connect_out{used}", "off")
    _apply(module, {f"out{output}_{name}": value for name, value in _OUTPUT_SETTINGS.items()})

    loads = [
        (used, each.frequency, sequence)
        for used, each in sorted(programs.items())
        for sequence in each.sequences
    ]
    for index, (used, frequency, sequence) in enumerate(loads):
        sequencer = module.sequencers[index]
        _apply(sequencer, _SEQUENCER_SETTINGS)
        for each in range(OUTPUTS):
            sequencer.set(f"connect_out{each}", "I" if each == used else "off")
        sequencer.nco_freq(frequency)
        sequencer.sequence(sequence)
        module.arm_sequencer(index)
    _UPLOADED[module] = programs


def play_together(first: Program, second: Program) -> bool:
    """Whether two programs are different ports of one schedule, and can share each shot's sync."""
    same_shots = first.shots == second.shots
    return first.schedule_id == second.schedule_id and first.port != second.port and same_shots


def _other_ports(module: Any, output: int, program: Program) -> dict[int, Program]:
    """Return the programs on the module's other outputs that are to play along with this one."""
    live = [sequencer for sequencer in module.sequencers if sequencer.sync_en()]
    kept = {}
    for other, earlier in _UPLOADED.get(module, {}).items():
        # The user may have reset the module, or taken the port out, since that upload.
        is_live = any(sequencer.get(f"connect_out{other}") != "off" for sequencer in live)
        if other == output or not is_live:
            continue
        if play_together(earlier, program):
            kept[other] = earlier
        elif earlier.schedule_id == program.schedule_id and earlier.port != program.port:
            checks.warn(
                f"upload stops port {earlier.port}, whose program has {earlier.shots} shots; "
                f"upload it again with this port's {program.shots}"
            )
    return kept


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
