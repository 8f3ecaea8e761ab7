"""Designs pulses and gate sets from the model.

A design has four steps. `request` checks the arguments, `fits` finds the pulses, `inverse_filter`
adds the predistortion that undoes a line, and `quality` warns of a poor result. A `Chip` goes to
`chip.gate_sets`, which comes back here for each of its uncoupled qubits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, overload

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq.design import quality
from qiskit_lowfreq.design.chip.gate_sets import design_chip
from qiskit_lowfreq.design.chip.pair_gates import design_pair
from qiskit_lowfreq.design.fits.methods import fitted, fitted_family
from qiskit_lowfreq.design.inverse_filter import design_predistortion
from qiskit_lowfreq.design.request import PREDISTORTED_METHODS, checked_request, feels_slope
from qiskit_lowfreq.design.request import checked_duration as checked_duration
from qiskit_lowfreq.model.chip.chip import Chip
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse


@overload
def design_gates(
    qubit: Qubit, duration: float | None = ..., method: str = ..., **options: Any
) -> GateSet: ...


@overload
def design_gates(
    qubit: Chip, duration: Any = ..., method: str = ..., **options: Any
) -> list[GateSet]: ...


def design_gates(  # type: ignore[misc]
    qubit: Qubit | Chip,
    duration: Any = None,
    method: str = "full",
    *,
    line: Any = None,
    converter: Converter | None = None,
    envelope: Envelope = SINE_SQUARED,
    max_peak: float | None = None,
    max_bandwidth: float | None = None,
    x_as_two_sx: bool = False,
    any_angle: bool = False,
    cx_duration: float | None = None,
    zero_area: bool = False,
) -> GateSet | list[GateSet]:
    """The X and SX pulses with the lowest coherent error that a method allows, from the model.

    The error is that of `gate_error`. The paper's four methods minimise its mean over the carrier
    phase, like the cost in Eq. (15) of the paper; the other two are judged at their worst phase.

    Args:
        qubit: The model. T1 and T2 matter only to the default lengths of a coupled pair's gates.
            For a `Chip`, each qubit gets a gate set that also cancels its crosstalk, and `duration`
            and `line` may be lists. The gates of a coupled pair are shaped pulses on both of its
            ports, and include a CX. For a chip with such a pair, only `duration` and `cx_duration`
            may be given, or a method of "shaped".
        duration: Of each pulse, in seconds, from 0.5 to 500 Larmor periods. By default about 2.6,
            but no less than 13.3 ns. "phase_resolved" goes down to about 0.29 periods with a flux
            drive, and 0.66 with a charge drive.
        method: What is fitted. The paper's names are accepted too.

            - "amplitude" (P1): the amplitude alone, so an uncorrected pulse.
            - "quadrature" (P2): amplitude and quadrature.
            - "chirp" (P3): amplitude and chirp, at a quadrature of 1 / (4 w01).
            - "full" (P4): amplitude, quadrature, detuning and chirp.
            - "shaped": one fixed pulse, with the fewest terms of `Pulse.shape` that bring its error
              under 5e-8 at every carrier phase.
            - "phase_resolved": a pulse and virtual Zs for each carrier phase.
        line: The drive line. The paper's four methods fit their parameters through it, as a lab's
            calibration would. For the other two, the gate set gets a predistortion that undoes it,
            with its amplifier if it has one.
        converter: The DAC before the line. A predistortion stays within its full scale.
        envelope: The pulses' shape. One that does not end flat is given a taper, or the quadrature
            would make the signal jump.
        max_peak: For the last two methods, the largest magnitude of D / 2 pi at the qubit, in Hz.
            By default "shaped" takes 1.2 times the RWA pulse's, and "phase_resolved" has no limit.
        max_bandwidth: For the same two, how far from the carrier the highest term may reach, in Hz.
        zero_area: For the same two, whether D must integrate to zero. "phase_resolved" asks for
            that by itself for a flux drive whose `line` passes no DC, as behind a bias tee.
        x_as_two_sx: Design only SX, and play it twice for X.
        any_angle: Also design `GateSet.rx`, a `PulseFamily` that plays any other angle as one
            pulse. It keeps to the limits of X. Every method but "phase_resolved" allows it.
        cx_duration: Of a coupled pair's CX, in seconds. By default each gate of a pair takes the
            length with nearly the least total error, T1 and T2 included.

    Returns:
        The gate set, in the frame of the qubit's frequency; for a chip, a list of them.

    Warns:
        AccuracyWarning: If a gate's error stays above 1e-3. "amplitude" is the uncorrected
            baseline, and warns only above 0.2; "shaped" and "phase_resolved" warn above 1e-6 at
            any phase. Also if the qubit's given levels, or a measured line, leave the error open.
            Off half flux, gates of the default length and method warn above 1e-5, and so do the
            gates of a pair. A pair that gets no CX warns too.

    Raises:
        ValueError: If "phase_resolved" is asked for a length below a physical bound, finds no gate
            below 1e-4 at every carrier phase, or comes with `any_angle`. Also if a chip's gates,
            played all at once, could pass full scale.

    Example:
        >>> qubit = lf.presets.delft()
        >>> gates = lf.design_gates(qubit, 26.7e-9)
        >>> lf.gate_error(qubit, gates.x, np.pi) < 2e-8
        True
    """
    if cx_duration is not None and not (isinstance(qubit, Chip) and qubit.couplings):
        raise ValueError(f"cx_duration needs a Chip with couplings, got {cx_duration} without one")
    if isinstance(qubit, Chip):
        options: dict[str, Any] = {"method": method, "converter": converter, "envelope": envelope}
        options |= {"max_peak": max_peak, "max_bandwidth": max_bandwidth, "zero_area": zero_area}
        options |= {"x_as_two_sx": x_as_two_sx, "any_angle": any_angle}
        return design_chip(qubit, duration, cx_duration, line, options, design_gates)
    names = ["sx"] if checks.flag("x_as_two_sx", x_as_two_sx) else list(GATE_ANGLES)
    if checks.flag("any_angle", any_angle):
        if checked_method(method) == "phase_resolved":
            raise ValueError(
                'method must be "shaped" or one of the paper\'s four for any_angle=True, since a '
                "family has one pulse for all carrier phases, got 'phase_resolved'"
            )
        names.insert(0, "rx")  # The slowest fit starts first.
    checks.instance("qubit", qubit, Qubit)
    chain = SignalChain.of(qubit.frequency, line, converter)
    limits = envelope, max_peak, max_bandwidth, zero_area, chain
    requests = {
        name: checked_request(qubit, duration, GATE_ANGLES.get(name, math.pi), method, *limits)
        for name in names
    }
    method = requests["sx"].method

    def fit(name: str) -> tuple[Any, float]:
        return (fitted_family if name == "rx" else fitted)(qubit, requests[name])

    found = dict(zip(names, thread_map(fit, names), strict=True))
    # The fits run at once, but their warnings belong in the caller's thread.
    for name, (gate, error) in found.items():
        quality.check_design(qubit, requests[name], gate, error)
    pulses = {name: gate for name, (gate, _) in found.items()}
    largest_error = max(error for _, error in found.values())
    gates = GateSet(pulses.get("x"), pulses["sx"], qubit.frequency, rx=pulses.get("rx"))
    gates = predistorted(qubit, gates, method, chain)
    if gates.predistortion is not None:
        quality.warn_of_poor_predistortion(qubit, gates, names, chain, largest_error)
    if duration is None and method == "full":
        quality.warn_off_half_flux(qubit, largest_error)
    return gates


def with_default_gates(chip: Chip, given: Sequence[GateSet | None]) -> list[GateSet]:
    """Fill each None in a list of gate sets with default gates, which cancel no crosstalk."""
    found = {index: gates for index, gates in enumerate(given) if gates is not None}
    for pair in chip.pairs.values():
        if not found.keys() >= set(pair.indices):
            found = design_pair(pair, (None, None), None) | found
    return [found.get(index) or design_gates(qubit) for index, qubit in enumerate(chip.qubits)]


def design_pulse(
    qubit: Qubit,
    duration: float | None,
    angle: float,
    method: str = "full",
    *,
    envelope: Envelope = SINE_SQUARED,
    max_peak: float | None = None,
    max_bandwidth: float | None = None,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    zero_area: bool = False,
) -> AnyPulse:
    """One pulse for Rx(angle). Corrections do not scale with the angle, so each needs its own.

    The arguments are those of `design_gates`, with `angle` in radians. A `line` or a `converter`
    goes only with the paper's four methods, since the other two need a gate set's predistortion.

    Returns:
        A `PhaseResolvedPulse` for the method "phase_resolved", and otherwise a `Pulse`.

    Example:
        >>> qubit = lf.presets.delft()
        >>> pulse = lf.design_pulse(qubit, 26.7e-9, np.pi / 4)
        >>> lf.gate_error(qubit, pulse, np.pi / 4) < 1e-8
        True
    """
    limits = envelope, max_peak, max_bandwidth, zero_area
    request = checked_request(qubit, duration, angle, method, *limits)
    chain = SignalChain.of(qubit.frequency, line, converter)
    if chain and request.method in PREDISTORTED_METHODS:
        raise ValueError(
            f"line and converter must go to design_gates for {method!r}, since its pulses stay as "
            "they are and the gate set's predistortion undoes the line"
        )
    request = request.through(chain, qubit)
    pulse, error = fitted(qubit, request)
    quality.check_design(qubit, request, pulse, error)
    return pulse


def predistorted(qubit: Qubit, gates: GateSet, method: str, chain: SignalChain) -> GateSet:
    """Add the predistortion that undoes `chain` to gates that were fitted on a perfect wire.

    Gates of the paper's methods come back unchanged, since they are fitted through the chain.
    """
    if not chain or method not in PREDISTORTED_METHODS:
        return gates
    full_scale = None if chain.converter is None else chain.converter.full_scale
    return gates.replace(
        predistortion=design_predistortion(chain, gates, feels_slope(qubit), full_scale)
    )
