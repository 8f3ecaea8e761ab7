"""Gates and schedules in the formats of other tools and of instruments.

`samples`, `envelopes` and `save_samples` give arrays and files for a waveform generator.
`openpulse` and `defcals` write OpenQASM 3. `schedule_block`, `gate_blocks`, `LowerToCalibrations`
and `dynamics_backend` serve Qiskit Pulse and qiskit-dynamics, on Qiskit 1.3. `channels` gives noise
models for gate-level simulators. Every exported signal is taken from a `Schedule`.
"""

from qiskit_lowfreq.export.channels import channels
from qiskit_lowfreq.export.openqasm import defcals, openpulse
from qiskit_lowfreq.export.qiskit_pulse import LowerToCalibrations, gate_blocks, schedule_block
from qiskit_lowfreq.export.stock_dynamics import dynamics_backend
from qiskit_lowfreq.export.waveforms import envelopes, samples, save_samples

__all__ = [
    "LowerToCalibrations",
    "channels",
    "defcals",
    "dynamics_backend",
    "envelopes",
    "gate_blocks",
    "openpulse",
    "samples",
    "save_samples",
    "schedule_block",
]
