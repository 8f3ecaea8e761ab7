"""Warns of a designed gate that is poor, or refuses it, and says what to try instead."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.design.request import Request, shortest_found
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error
from qiskit_lowfreq.model.gauge import has_parity
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, bandwidth
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.playing import play
from qiskit_lowfreq.solvers.propagator import TOLERANCE

_POOR_ERRORS = {"amplitude": 0.2, "phase_resolved": 1e-6, "shaped": 1e-6}
_POOR_ERROR = 1e-3  # For the other methods.
_USELESS_RESOLVED = 1e-4
_POOR_PREDISTORTION = 1e-5
_POOR_OFF_HALF_FLUX = 1e-5


def check_design(
    qubit: Qubit, request: Request, gate: AnyPulse | PulseFamily, error: float
) -> None:
    """Warn if a fitted gate's error is high, or if the model or the line leaves it uncertain.

    Raises:
        ValueError: If a phase-resolved pulse is too poor to use.
    """
    method = request.method
    others = {"phase_resolved": "", "shaped": ', wider limits, or method="phase_resolved"'}
    what = f"pulse for an angle of {request.angle:.4g}"
    if isinstance(gate, PulseFamily):
        gate, what = gate.at(math.pi), "family for any angle"  # X is its strongest pulse.
        others["shaped"] = " or wider limits"
    checked_hamiltonian(qubit, play(gate, PROBE_PHASES, qubit.frequency), TOLERANCE)
    if request.chain:
        request.chain.warn_of_poor_sweeps(bandwidth(gate))
    found = (
        f"the {method!r} {what} stays poor, with an error of {error:.1e} at {request.duration:g} s "
        f"({request.duration * qubit.frequency:.3g} Larmor periods)"
    )
    if method == "phase_resolved" and error > _USELESS_RESOLVED:
        remedy = "allow a higher max_peak" if request.max_peak else shortest_found(qubit, request)
        raise ValueError(f"duration must be long enough for a good gate, but {found}; {remedy}")
    if error > _POOR_ERRORS.get(method, _POOR_ERROR):
        other = others.get(method, ', or method="shaped"')
        checks.warn(f"{found}; try a longer duration{other}")


def warn_of_poor_predistortion(
    qubit: Qubit, gates: GateSet, names: Sequence[str], chain: SignalChain, on_a_wire: float
) -> None:
    """Warn if the named gates are much worse through `chain` than their error `on_a_wire`."""
    error = max(gate_set_error(qubit, gates, name, chain) for name in names)
    if error > max(_POOR_PREDISTORTION, 2 * on_a_wire):
        checks.warn(
            f"the predistorted gates stay poor, with an error of {error:.1e}; the line is hard "
            "to undo, full scale is tight, or the converter's images need a low-pass filter"
        )


def warn_off_half_flux(qubit: Qubit, error: float) -> None:
    """Warn if the default gates, whose larger error is given, are poor and the flux may be why."""
    is_off_half_flux = qubit.circuit is not None and not has_parity(qubit.drive_matrix)
    # Above `_POOR_ERROR`, the gate has had a warning already.
    if is_off_half_flux and _POOR_OFF_HALF_FLUX < error <= _POOR_ERROR:
        checks.warn(
            f"the default gates have an error of up to {error:.1e}; the qubit is off half flux, "
            "where no fixed pulse suits every carrier phase, so try design_gates with "
            'method="phase_resolved"'
        )
