"""Designs pulses and gate sets from the model.

This module checks a request, hands it to the fit of its method (`fitting`, `shaped` or
`phase_resolved_fit`), caches the result, and warns if it is poor. For the last two methods it then
adds the predistortion that undoes a line. A family for any angle comes from `family_fit`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar, overload

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq.design.chip.gate_sets import design_chip
from qiskit_lowfreq.design.chip.pair_gates import design_pair
from qiskit_lowfreq.design.family_fit import check_allows_any_angle, fit_family
from qiskit_lowfreq.design.fitting import fit_protocol
from qiskit_lowfreq.design.inverse_filter import design_predistortion
from qiskit_lowfreq.design.phase_resolved_fit import GOOD_ERROR, USELESS_ERROR, fit_phase_resolved
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.design.shaped import fit_shaped
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error
from qiskit_lowfreq.model.chip.chip import Chip
from qiskit_lowfreq.model.gauge import has_parity
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.envelope import SINE_SQUARED, Envelope, check_envelope
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, bandwidth
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.playing import play
from qiskit_lowfreq.solvers.propagator import TOLERANCE, Propagator

Designed = TypeVar("Designed", bound=AnyPulse | PulseFamily)

_FITS: dict[str, Callable[[Propagator, Request], tuple[AnyPulse, float]]] = {
    "phase_resolved": fit_phase_resolved,
    "shaped": fit_shaped,
}
_POOR_ERRORS = {"amplitude": 0.2, "phase_resolved": GOOD_ERROR, "shaped": GOOD_ERROR}
_POOR_ERROR = 1e-3
_POOR_PREDISTORTION = 1e-5
_POOR_OFF_HALF_FLUX = 1e-5
_PERIODS = (0.5, 500)
_FAMILY = "family for any angle"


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
) -> GateSet | list[GateSet]:
    """The X and SX pulses with the lowest coherent error that a method allows, from the model.

    The error is that of `gate_error`. The paper's four methods minimise its mean over the carrier
    phase, like the cost in Eq. (15) of the paper; the other two are judged at their worst phase.

    Args:
        qubit: The model. T1 and T2 matter only to the default lengths of a coupled pair's gates.
            For a `Chip`, each qubit gets a gate set
            that also cancels its crosstalk, and `duration` and `line` may be lists. The gates of
            a coupled pair are shaped pulses on both of its ports, and include a CX. For a chip with
            such a pair, only `duration` and `cx_duration` may be given, or a method of "shaped".
        duration: Of each pulse, in seconds, from 0.5 to 500 Larmor periods. By default about 2.6,
            but no less than 13.3 ns.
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
        max_peak: For "shaped", the largest magnitude of D / 2 pi, in Hz; by default 1.2 times the
            RWA pulse's.
        max_bandwidth: For "shaped", how far from the carrier its highest term may reach, in Hz.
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
        ValueError: If "phase_resolved" finds no gate below 1e-4 at every carrier phase, or comes
            with `any_angle`. Also if a chip's gates, played all at once, could pass full scale.

    Example:
        >>> qubit = lf.presets.delft()
        >>> gates = lf.design_gates(qubit, 26.7e-9)
        >>> lf.gate_error(qubit, gates.x, np.pi) < 2e-8
        True
    """
    if isinstance(qubit, Chip) and qubit.couplings:
        given = {"line": line, "converter": converter, "max_peak": max_peak}
        given |= {"max_bandwidth": max_bandwidth, "x_as_two_sx": x_as_two_sx}
        given |= {"any_angle": any_angle, "envelope": envelope != SINE_SQUARED and envelope}
        given["method"] = checked_method(method) not in ("full", "shaped") and method
        for name, value in given.items():
            if value is not None and value is not False:
                raise ValueError(
                    f"{name} must keep its default for a chip with a coupled pair, got {value}"
                )
    elif cx_duration is not None:
        raise ValueError(f"cx_duration needs a Chip with couplings, got {cx_duration} without one")
    if isinstance(qubit, Chip):
        design_alone = partial(
            design_gates,
            method=method,
            converter=converter,
            envelope=envelope,
            max_peak=max_peak,
            max_bandwidth=max_bandwidth,
            x_as_two_sx=x_as_two_sx,
            any_angle=any_angle,
        )
        return design_chip(qubit, duration, cx_duration, line, converter, design_alone)
    names = ["sx"] if checks.flag("x_as_two_sx", x_as_two_sx) else list(GATE_ANGLES)
    if checks.flag("any_angle", any_angle):
        check_allows_any_angle(checked_method(method))
        names.insert(0, "rx")  # The slowest fit starts first.
    limits = envelope, max_peak, max_bandwidth
    requests = {
        name: checked_request(qubit, duration, GATE_ANGLES.get(name, math.pi), method, *limits)
        for name in names
    }
    method = requests["sx"].method
    chain = SignalChain.of(qubit.frequency, line, converter)
    requests = {name: through(request, chain) for name, request in requests.items()}

    def fitted_error(name: str) -> float:
        return (fitted_family if name == "rx" else fitted)(qubit, requests[name])[1]

    # The fits run at once here; `_designed` then finds them cached, and warns in this thread.
    largest_error = max(thread_map(fitted_error, names))
    pulses = {name: _designed(qubit, requests[name]) for name in names if name != "rx"}
    family = _designed_family(qubit, requests["rx"]) if any_angle else None
    gates = GateSet(pulses.get("x"), pulses["sx"], qubit.frequency, rx=family)
    gates = predistorted(qubit, gates, method, chain)
    if gates.predistortion is not None:
        error = max(gate_set_error(qubit, gates, name, chain) for name in names)
        if error > max(_POOR_PREDISTORTION, 2 * largest_error):
            checks.warn(
                f"the predistorted gates stay poor, with an error of {error:.1e}; the line is hard "
                "to undo, full scale is tight, or the converter's images need a low-pass filter"
            )
    if duration is None and method == "full":
        _warn_off_half_flux(qubit, largest_error)
    return gates


def with_default_gates(chip: Chip, given: Sequence[GateSet | None]) -> list[GateSet]:
    """A gate set for each qubit: the given one, or else one that corrects for no crosstalk."""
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
) -> AnyPulse:
    """One pulse for Rx(angle). Corrections do not scale with the angle, so each needs its own.

    The arguments are those of `design_gates`, with `angle` in radians. A `line` or a `converter`
    goes only with the paper's four methods, since the other two need a gate set's predistortion.

    Returns:
        A `PhaseResolvedPulse` for the method "phase_resolved", and otherwise a `Pulse`.
    """
    request = checked_request(qubit, duration, angle, method, envelope, max_peak, max_bandwidth)
    chain = SignalChain.of(qubit.frequency, line, converter)
    if chain and request.method in _FITS:
        raise ValueError(
            f"line and converter must go to design_gates for {method!r}, since its pulses stay as "
            "they are and the gate set's predistortion undoes the line"
        )
    return _designed(qubit, through(request, chain))


def through(request: Request, chain: SignalChain) -> Request:
    """The request with the signal chain added, if its method fits the pulse through the chain."""
    if not chain or request.method in _FITS:
        return request
    # Rounding to bits would make the fit's derivatives noisy.
    held = None if chain.converter is None else Converter(chain.converter.rate)
    return replace(request, chain=replace(chain, converter=held))


def predistorted(qubit: Qubit, gates: GateSet, method: str, chain: SignalChain) -> GateSet:
    """The gates, with the predistortion that their method needs on this signal chain."""
    if not chain or method not in _FITS:
        return gates
    by_slope = qubit._circuit is not None and qubit._circuit.flux_matrix is not None
    full_scale = None if chain.converter is None else chain.converter.full_scale
    return gates.replace(predistortion=design_predistortion(chain, gates, by_slope, full_scale))


def checked_request(
    qubit: Qubit,
    duration: float | None,
    angle: float,
    method: str,
    envelope: Envelope = SINE_SQUARED,
    max_peak: float | None = None,
    max_bandwidth: float | None = None,
) -> Request:
    """The arguments of `design_pulse`, checked."""
    checks.instance("qubit", qubit, Qubit)
    check_envelope(envelope)
    duration = checked_duration(qubit, duration)
    request = Request(duration, checks.angle("angle", angle), checked_method(method), envelope)
    amplitude = abs(request.rwa_amplitude)
    if amplitude < 1e3:
        raise ValueError(f"angle must need an amplitude of at least 1 kHz, got {angle:g}")
    if request.method != "shaped" and (max_peak, max_bandwidth) != (None, None):
        raise ValueError(f'max_peak and max_bandwidth must come with "shaped", got {method!r}')
    if max_peak is not None:
        # Even a square pulse needs this much to make the angle.
        least = amplitude * envelope.area
        request = replace(
            request, max_peak=checks.between("max_peak (in Hz)", max_peak, least, 1e12)
        )
    if max_bandwidth is not None:
        bandwidth = checks.between("max_bandwidth (in Hz)", max_bandwidth, 1 / duration, 1e12)
        request = replace(request, max_bandwidth=bandwidth)
    return request


def checked_duration(qubit: Qubit, duration: float | None) -> float:
    """The duration in seconds, checked to be one that can be designed for, or the default."""
    if duration is None:
        return default_duration(qubit.frequency)
    duration = checks.duration("duration", duration)
    low, high = (periods / qubit.frequency for periods in _PERIODS)
    if not low <= duration <= high:
        raise ValueError(
            f"duration must be {_PERIODS[0]} to {_PERIODS[1]} Larmor periods, {low:.3g} to "
            f"{high:.3g} s on this qubit, got {duration:g}"
        )
    return duration


def fitted(qubit: Qubit, request: Request) -> tuple[AnyPulse, float]:
    """The cached pulse and its gate error, without a warning however poor it is."""
    return _fitted(qubit.without_noise(), request)


def fitted_family(qubit: Qubit, request: Request) -> tuple[PulseFamily, float]:
    """The cached family for the request of an X, and its error at its worst angle, likewise."""
    return _fitted_family(qubit.without_noise(), request)


def _designed(qubit: Qubit, request: Request) -> AnyPulse:
    """The fitted pulse, with a warning or an error if it is not to be trusted."""
    pulse, error = fitted(qubit, request)
    _check_design(qubit, request, pulse, error, f"pulse for an angle of {request.angle:.4g}")
    return pulse


def _designed_family(qubit: Qubit, request: Request) -> PulseFamily:
    """The fitted family, with the same warnings."""
    family, error = fitted_family(qubit, request)
    _check_design(qubit, request, family.at(math.pi), error, _FAMILY)
    return family


def _check_design(qubit: Qubit, request: Request, pulse: AnyPulse, error: float, what: str) -> None:
    """Warn of a design, or refuse it, from its strongest pulse and its largest error."""
    checked_hamiltonian(qubit, play(pulse, PROBE_PHASES, qubit.frequency), TOLERANCE)
    if request.chain:
        request.chain.warn_of_poor_sweeps(bandwidth(pulse))
    method = request.method
    found = (
        f"the {method!r} {what} stays poor, with an error of "
        f"{error:.1e} at {request.duration:g} s ({request.duration * qubit.frequency:.3g} Larmor "
        "periods)"
    )
    if method == "phase_resolved" and error > USELESS_ERROR:
        raise ValueError(f"duration must be long enough for a good gate, but {found}")
    if error > _POOR_ERRORS.get(method, _POOR_ERROR):
        others = {"phase_resolved": "", "shaped": ', wider limits, or method="phase_resolved"'}
        other = others.get(method, ', or method="shaped"')
        if method == "shaped" and what == _FAMILY:
            other = " or wider limits"
        checks.warn(f"{found}; try a longer duration{other}")


def _warn_off_half_flux(qubit: Qubit, error: float) -> None:
    """Warn if the default gates, whose larger error is given, are poor and the flux may be why."""
    is_off_half_flux = qubit.circuit is not None and not has_parity(qubit.drive_matrix)
    # Above `_POOR_ERROR`, the gate has had a warning already.
    if is_off_half_flux and _POOR_OFF_HALF_FLUX < error <= _POOR_ERROR:
        checks.warn(
            f"the default gates have an error of up to {error:.1e}; the qubit is off half flux, "
            "where no fixed pulse suits every carrier phase, so try design_gates with "
            'method="phase_resolved"'
        )


@lru_cache(maxsize=256)
def _fitted(qubit: Qubit, request: Request) -> tuple[AnyPulse, float]:
    return _on_enough_levels(qubit, request, _FITS.get(request.method, fit_protocol))


@lru_cache(maxsize=64)
def _fitted_family(qubit: Qubit, request: Request) -> tuple[PulseFamily, float]:
    return _on_enough_levels(qubit, request, fit_family)


@one_blas_thread()
def _on_enough_levels(
    qubit: Qubit, request: Request, fit: Callable[[Propagator, Request], tuple[Designed, float]]
) -> tuple[Designed, float]:
    """The result of `fit`, repeated on more levels for as long as that result needs more."""

    def propagator_for(result: AnyPulse | PulseFamily) -> Propagator:
        pulses = result._members() if isinstance(result, PulseFamily) else [result]
        return Propagator.for_pulses(qubit, pulses, request.chain)

    # A corrected pulse drives harder than a plain one, and this guess spares most second fits.
    strong = Pulse(request.duration, 1.5 * request.rwa_amplitude, envelope=request.envelope)
    propagator = propagator_for(strong)
    while True:
        result, error = fit(propagator, request)
        # A pulse that needs more levels than it was fitted on may have fitted their absence.
        needed = propagator_for(result)
        if needed.hamiltonian.levels <= propagator.hamiltonian.levels:
            return result, error
        propagator = needed
