"""Design pulses and gate sets from the model."""

from __future__ import annotations

from functools import lru_cache

from qiskit_lowfreq import _checks
from qiskit_lowfreq._compiled import thread_map
from qiskit_lowfreq.design.bench import TOLERANCE, Bench
from qiskit_lowfreq.design.fitting import PulseFit
from qiskit_lowfreq.design.phase_resolved import GOOD_ERROR, USELESS_ERROR, fit_phase_resolved
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.fidelity import unitary_error
from qiskit_lowfreq.solvers.playing import play

_POOR_ERRORS = {"amplitude": 0.2, "phase_resolved": GOOD_ERROR}
_POOR_ERROR = 1e-3
_PERIODS = (0.5, 500)


def design_gates(qubit: Qubit, duration: float | None = None, method: str = "full") -> GateSet:
    """The X and SX pulses with the lowest coherent error that a method allows, from the model.

    Args:
        qubit: The model. Its T1 and T2 play no part.
        duration: Of each pulse, in seconds, from 0.5 to 500 Larmor periods. By default about 2.6.
        method: What is fitted. The paper's names are accepted too.
            "amplitude" (P1): the amplitude alone, so an uncorrected pulse.
            "quadrature" (P2): amplitude and quadrature.
            "chirp" (P3): amplitude and chirp, at a quadrature of 1 / (4 w01).
            "full" (P4): amplitude, quadrature, detuning and chirp.
            "phase_resolved": a pulse and virtual Zs for each carrier phase.

    Warns:
        AccuracyWarning: If a gate's error stays above 1e-3. "amplitude" is the uncorrected
            baseline, and warns only above 0.2; "phase_resolved" warns above 1e-6 at any phase.

    Raises:
        ValueError: If "phase_resolved" finds no gate below 1e-4 at every carrier phase.

    Example:
        >>> qubit = lf.presets.delft()
        >>> gates = lf.design_gates(qubit, 26.7e-9)
        >>> lf.gate_error(qubit, gates.x, np.pi) < 2e-8
        True
    """
    _checks.instance("qubit", qubit, Qubit)
    duration, method = checked_duration(qubit, duration), checked_method(method)
    angles = list(GATE_ANGLES.values())
    # Both fits run at once here; `design_pulse` then finds them cached, and warns in this thread.
    thread_map(lambda angle: fitted(qubit, duration, angle, method), angles)
    x, sx = (design_pulse(qubit, duration, angle, method) for angle in angles)
    return GateSet(x, sx, qubit.frequency)


def design_pulse(
    qubit: Qubit, duration: float | None, angle: float, method: str = "full"
) -> AnyPulse:
    """One pulse for Rx(angle); see `design_gates`. Corrections do not scale with the angle."""
    _checks.instance("qubit", qubit, Qubit)
    method, angle = checked_method(method), _checks.angle("angle", angle)
    duration = checked_duration(qubit, duration)
    if abs(rwa_amplitude(duration, angle)) < 1e3:
        raise ValueError(f"angle must need an amplitude of at least 1 kHz, got {angle:g}")
    pulse, error = fitted(qubit, duration, angle, method)
    checked_hamiltonian(qubit, play(pulse, PROBE_PHASES, qubit.frequency), TOLERANCE)
    found = (
        f"the {method!r} pulse for an angle of {angle:.4g} stays poor, with an error of "
        f"{error:.1e} at {duration:g} s ({duration * qubit.frequency:.3g} Larmor periods)"
    )
    if method == "phase_resolved" and error > USELESS_ERROR:
        raise ValueError(f"duration must be long enough for a good gate, but {found}")
    if error > _POOR_ERRORS.get(method, _POOR_ERROR):
        other = "" if method == "phase_resolved" else ', or method="phase_resolved"'
        _checks.warn(f"{found}; try a longer duration{other}")
    return pulse


def checked_duration(qubit: Qubit, duration: float | None) -> float:
    """A gate length that can be designed for, or the default."""
    if duration is None:
        return default_duration(qubit.frequency)
    duration = _checks.duration("duration", duration)
    low, high = (periods / qubit.frequency for periods in _PERIODS)
    if not low <= duration <= high:
        raise ValueError(
            f"duration must be {_PERIODS[0]} to {_PERIODS[1]} Larmor periods, {low:.3g} to "
            f"{high:.3g} s on this qubit, got {duration:g}"
        )
    return duration


def fitted(qubit: Qubit, duration: float, angle: float, method: str) -> tuple[AnyPulse, float]:
    """The pulse and its error, however poor, for checked arguments."""
    return _fitted(qubit.without_noise(), duration, angle, method)


@lru_cache(maxsize=256)
def _fitted(qubit: Qubit, duration: float, angle: float, method: str) -> tuple[AnyPulse, float]:
    def bench_for(pulse: AnyPulse) -> Bench:
        return Bench.for_gates(qubit, play(pulse, PROBE_PHASES, qubit.frequency))

    bench = bench_for(Pulse(duration, rwa_amplitude(duration, angle)))
    while True:
        pulse, error = _fit(bench, duration, angle, method)
        # A pulse that needs more levels than it was fitted on may have fitted their absence.
        needed = bench_for(pulse)
        if needed.hamiltonian.levels <= bench.hamiltonian.levels:
            return pulse, error
        bench = needed


def _fit(bench: Bench, duration: float, angle: float, method: str) -> tuple[AnyPulse, float]:
    if method == "phase_resolved":
        return fit_phase_resolved(bench, duration, angle)
    fit = PulseFit(bench, duration, angle)
    pulse = fit.best(method)
    return pulse, float(unitary_error(bench.columns([pulse], fit.phases), fit.target).mean())
