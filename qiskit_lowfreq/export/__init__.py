"""Gates and schedules for other tools and for instruments. Every signal comes from a `Schedule`."""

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
