"""The error budget of gates that already exist, for `error_budget(qubit, gates=...)`.

A simulated line has a gain of 1 at the qubit's frequency, but calibrated gates are scaled for the
gain of their lab. This module puts that gain back, and refuses to give a figure where the gain is
in doubt, or where the model contradicts what a calibration measured.
"""

from __future__ import annotations

import math
from typing import Any, Protocol, runtime_checkable

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.sweeps.budget_reports import ErrorBudget, GivenGateBudget
from qiskit_lowfreq.metrics.error_parts import amplified, best_gain, error_parts
from qiskit_lowfreq.metrics.fidelity import coherence_limit
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error, quasistatic_noise_error
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.quasistatic import t2_during
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_duration
from qiskit_lowfreq.pulses.pulse import rwa_amplitude

_NEGLIGIBLE = 1e-6  # A gate error.
_NOTABLE_SHARE = 0.2  # Of the coherent error.


@runtime_checkable
class CalibrationResult(Protocol):
    """The attributes of a `Calibration` that a budget reads. This layer may not import it."""

    gates: GateSet
    line_fit: Any
    coherent_error: Any


def gate_set_budget(
    qubit: Qubit, gates: GateSet, chain: SignalChain, gain: float | str | None
) -> ErrorBudget:
    """The budget of a gate set that is played through `chain`, with `gain` as for `error_budget`.

    Raises:
        ValueError: If `gain` is None, and the rotation angles suggest that it is not 1.
    """
    if isinstance(gain, str):
        checks.choice("gain", gain, ["fit"])
        factor = best_gain(qubit, gates, chain)
    else:
        factor = 1.0 if gain is None else checks.between("gain", gain, 1e-3, 1e3)
    budget = _budget(qubit, gates, chain, factor)
    x, sx = _x_and_sx(budget)
    angle_error = (x.rotation_angle + sx.rotation_angle) / 2
    if gain is None and angle_error > max(_NEGLIGIBLE, _NOTABLE_SHARE * budget.coherent):
        raise ValueError(
            f"gain must be given for these gates, whose angles are off by an error of "
            f"{angle_error:.1e} at a gain of 1, as they are when gates were calibrated for a "
            'lab\'s gain; pass that gain, or gain="fit" for the one that suits them best, or '
            "gain=1 to count this as their error"
        )
    offset = gates.frame_frequency - qubit.frequency
    frame_error = (2 * math.pi * offset * gates.sx.duration) ** 2 / 6
    if frame_error > max(_NEGLIGIBLE / 10, _NOTABLE_SHARE * budget.coherent):
        checks.warn(
            f"the gates' frame is {offset / 1e3:+.4g} kHz from the qubit's frequency, which the "
            "budget counts as an error of their rotation axis; if the frame was measured, it is "
            "the model that is off, so give it that frequency"
        )
    return budget


def calibration_budget(
    qubit: Qubit, result: CalibrationResult, others: tuple[Any, ...]
) -> ErrorBudget:
    """The budget of a calibration's gates, through the line and at the gain that it learnt.

    Args:
        qubit: The model of the calibrated device.
        result: A finished calibration that learnt the line.
        others: The `line`, `converter` and `gain` of `error_budget`, which must all be None.

    Raises:
        ValueError: If the gates are much worse on `qubit` than the calibration measured.
    """
    fit, measured, gates = result.line_fit, result.coherent_error, result.gates
    if fit is None or measured is None:
        raise ValueError(
            "gates must be a finished calibration that learnt the line, got one that has no line "
            'or no coherent_error; pass gates=result.gates with your line, and gain="fit"'
        )
    if any(other is not None for other in others):
        raise ValueError(
            "line, converter and gain must be left out for a Calibration, which brings its own; "
            "to use yours, pass gates=result.gates"
        )
    chain = SignalChain.of(qubit.frequency, _learnt_line(fit, gates))
    budget = _budget(qubit, gates, chain, fit.gain)
    x, sx = _x_and_sx(budget)
    modelled = sx.coherent if gates.x is None else budget.coherent
    if modelled > 2 * (max(measured.nominal_value, 0.0) + 3 * measured.std_dev) + _NEGLIGIBLE:
        raise ValueError(
            f"qubit must describe the calibrated device, but the gates have a coherent error of "
            f"{modelled:.1e} on it, where {measured:.1ueS} was measured; check its frequency "
            f"({qubit.frequency / 1e6:.4f} MHz, against a frame of "
            f"{gates.frame_frequency / 1e6:.4f} MHz), its drive ({fit.drive!r} was found), its "
            "flux against the result's flux_offset, and its EJ, EC and EL"
        )
    # The gates were fitted on this line, so it flatters them. The measurement does not.
    unexplained = max(measured.nominal_value - modelled, 0.0)
    x = x._replace(unexplained=unexplained * len(gates.spelling("x")))
    sx = sx._replace(unexplained=unexplained)
    return ErrorBudget(qubit, budget.duration, "calibrated", x, sx, fit.gain)


def _learnt_line(fit: Any, gates: GateSet) -> DriveLine:
    """The learnt response, after the learnt amplifier if there is any sign of one."""
    arriving_peak = rwa_amplitude(gates.sx.duration, math.pi, gates.sx.envelope)
    compression = fit.compression(arriving_peak / fit.gain)
    if abs(compression.nominal_value) <= 3 * compression.std_dev:
        return fit.line
    return DriveLine.amplifier(compression.nominal_value, arriving_peak) * fit.line


def _x_and_sx(budget: ErrorBudget) -> tuple[GivenGateBudget, GivenGateBudget]:
    assert isinstance(budget.x, GivenGateBudget) and isinstance(budget.sx, GivenGateBudget)
    return budget.x, budget.sx


def _budget(qubit: Qubit, gates: GateSet, chain: SignalChain, gain: float) -> ErrorBudget:
    arriving = amplified(gates, gain)
    bare = arriving.replace(predistortion=None)

    def of_gate(name: str) -> GivenGateBudget:
        parts = error_parts(qubit, arriving, name, chain)._asdict()
        del parts["overrotation"]
        duration = gate_duration(gates, name)
        return GivenGateBudget(
            **parts,
            decoherence=coherence_limit(duration, qubit.t1, t2_during(qubit, duration)),
            slow_noise=quasistatic_noise_error(qubit, arriving, name),
            without_line=gate_set_error(qubit, bare, name) if chain else None,
        )

    x, sx = map(of_gate, GATE_ANGLES)
    return ErrorBudget(qubit, gates.sx.duration, "given", x, sx, gain)
