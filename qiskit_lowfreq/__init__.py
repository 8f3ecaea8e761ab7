"""Single-qubit gates beyond the rotating-wave approximation, for fluxonium in Qiskit.

The package is usually imported as ``lf``. The main steps and their entry points are these:

- `Qubit` describes a device, `Chip` several qubits, and `presets` holds published devices.
- `design_gates` finds its X and SX pulses from the model, and `gate_error` evaluates them.
- `FluxoniumBackend` simulates Qiskit circuits at the level of these pulses.
- `calibrate` finds the pulses from measured counts, on a simulator or through a `LabBackend`.
  `recalibrate` mends their drift on a later day. `start_calibration` does either one job at a time.
- `export` and `instruments` turn a circuit's `Schedule` into samples and instrument programs.

Times are in seconds, frequencies and drive amplitudes in Hz, and angles in radians. The circuit
energies EJ, EC and EL are in GHz. "The paper" is Zwanenburg et al., arXiv:2503.08238.

Every public name loads its module on first use, so importing the package is quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qiskit_lowfreq import _aliases
from qiskit_lowfreq._version import __version__ as __version__

if TYPE_CHECKING:
    from qiskit_lowfreq import experiments as experiments
    from qiskit_lowfreq import export as export
    from qiskit_lowfreq import instruments as instruments
    from qiskit_lowfreq import plots as plots
    from qiskit_lowfreq import presets as presets
    from qiskit_lowfreq import theory as theory
    from qiskit_lowfreq._utils.checks import AccuracyWarning as AccuracyWarning
    from qiskit_lowfreq.backend.batch import Batch as Batch
    from qiskit_lowfreq.backend.batch import UploadLimits as UploadLimits
    from qiskit_lowfreq.backend.fluxonium import FluxoniumBackend as FluxoniumBackend
    from qiskit_lowfreq.backend.lab import LabBackend as LabBackend
    from qiskit_lowfreq.backend.lab import LabError as LabError
    from qiskit_lowfreq.backend.virtual_lab import VirtualLab as VirtualLab
    from qiskit_lowfreq.calibration.calibrate import calibrate as calibrate
    from qiskit_lowfreq.calibration.preview import preview_calibration as preview_calibration
    from qiskit_lowfreq.calibration.recalibrate import recalibrate as recalibrate
    from qiskit_lowfreq.calibration.report import Calibration as Calibration
    from qiskit_lowfreq.calibration.running import CalibrationError as CalibrationError
    from qiskit_lowfreq.design.gates import design_gates as design_gates
    from qiskit_lowfreq.design.gates import design_pulse as design_pulse
    from qiskit_lowfreq.design.sweeps.budgets import budget_sweep as budget_sweep
    from qiskit_lowfreq.design.sweeps.budgets import error_budget as error_budget
    from qiskit_lowfreq.design.sweeps.maps import gate_error_map as gate_error_map
    from qiskit_lowfreq.design.sweeps.maps import phase_error_map as phase_error_map
    from qiskit_lowfreq.design.theory.first_order import magnus_pulse as magnus_pulse
    from qiskit_lowfreq.metrics.error_spread import gate_error_spread as gate_error_spread
    from qiskit_lowfreq.metrics.gate_error import gate_error as gate_error
    from qiskit_lowfreq.model.chip.chip import Chip as Chip
    from qiskit_lowfreq.model.chip.coupling import Coupling as Coupling
    from qiskit_lowfreq.model.line import DriveLine as DriveLine
    from qiskit_lowfreq.model.line.amplifier import Amplifier as Amplifier
    from qiskit_lowfreq.model.line.signal_chain import Converter as Converter
    from qiskit_lowfreq.model.qubit import Qubit as Qubit
    from qiskit_lowfreq.model.spectrum.fit import fit_spectrum as fit_spectrum
    from qiskit_lowfreq.model.spectrum.result import SpectrumFit as SpectrumFit
    from qiskit_lowfreq.offline.run import CalibrationRun as CalibrationRun
    from qiskit_lowfreq.offline.run import start_calibration as start_calibration
    from qiskit_lowfreq.pulses.envelope import Envelope as Envelope
    from qiskit_lowfreq.pulses.gate_set import GateSet as GateSet
    from qiskit_lowfreq.pulses.phase_resolved import PhaseResolvedPulse as PhaseResolvedPulse
    from qiskit_lowfreq.pulses.predistortion import Predistortion as Predistortion
    from qiskit_lowfreq.pulses.pulse import Pulse as Pulse
    from qiskit_lowfreq.pulses.pulse_family import PulseFamily as PulseFamily
    from qiskit_lowfreq.scheduling.pulse_gate import PulseGate as PulseGate
    from qiskit_lowfreq.scheduling.sample_grid import SampleGrid as SampleGrid
    from qiskit_lowfreq.scheduling.schedule import Schedule as Schedule
    from qiskit_lowfreq.simulation.sampling.readout import Readout as Readout
    from qiskit_lowfreq.solvers.evolution import propagators as propagators
    from qiskit_lowfreq.transpiler.lowering import LowerToPulses as LowerToPulses
    from qiskit_lowfreq.transpiler.target import add_to_target as add_to_target

_MODULES = ("experiments", "export", "instruments", "plots", "presets", "theory")
_HOMES = {
    "AccuracyWarning": "_utils.checks",
    "Amplifier": "model.line.amplifier",
    "Batch": "backend.batch",
    "UploadLimits": "backend.batch",
    "Calibration": "calibration.report",
    "CalibrationError": "calibration.running",
    "CalibrationRun": "offline.run",
    "Chip": "model.chip.chip",
    "Coupling": "model.chip.coupling",
    "Envelope": "pulses.envelope",
    "Converter": "model.line.signal_chain",
    "DriveLine": "model.line.drive_line",
    "Predistortion": "pulses.predistortion",
    "VirtualLab": "backend.virtual_lab",
    "FluxoniumBackend": "backend.fluxonium",
    "GateSet": "pulses.gate_set",
    "LabBackend": "backend.lab",
    "LabError": "backend.lab",
    "LowerToPulses": "transpiler.lowering",
    "PhaseResolvedPulse": "pulses.phase_resolved",
    "Pulse": "pulses.pulse",
    "PulseFamily": "pulses.pulse_family",
    "PulseGate": "scheduling.pulse_gate",
    "Qubit": "model.qubit",
    "Readout": "simulation.sampling.readout",
    "SampleGrid": "scheduling.sample_grid",
    "Schedule": "scheduling.schedule",
    "SpectrumFit": "model.spectrum.result",
    "add_to_target": "transpiler.target",
    "budget_sweep": "design.sweeps.budgets",
    "calibrate": "calibration.calibrate",
    "design_gates": "design.gates",
    "design_pulse": "design.gates",
    "error_budget": "design.sweeps.budgets",
    "fit_spectrum": "model.spectrum.fit",
    "gate_error": "metrics.gate_error",
    "gate_error_map": "design.sweeps.maps",
    "gate_error_spread": "metrics.error_spread",
    "magnus_pulse": "design.theory.first_order",
    "phase_error_map": "design.sweeps.maps",
    "preview_calibration": "calibration.preview",
    "propagators": "solvers.evolution",
    "recalibrate": "calibration.recalibrate",
    "start_calibration": "offline.run",
}
__all__ = sorted([*_HOMES, *_MODULES])

_aliases.install()

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"{__name__}.{name}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
