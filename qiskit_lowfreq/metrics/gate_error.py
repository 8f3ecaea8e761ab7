"""A pulse's average gate error, and the carrier phases over which it is averaged.

Without the rotating-wave approximation a gate depends on the carrier phase at which it starts.
`Propagator` solves it at each phase, and `metrics/fidelity.py` compares the result with the target.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.metrics.fidelity import channel_error, rx, unitary_error
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, Route, SignalChain
from qiskit_lowfreq.model.quasistatic import mean_over_offsets
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, alone
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, check_pulse
from qiskit_lowfreq.pulses.predistortion import Predistortion, check_predistortion
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.line.through_line import gate_rate
from qiskit_lowfreq.solvers.propagator import Propagator

ERROR_TOLERANCE = 1e-8  # The solver's, wherever a gate error is reported.
_PHASES_IN_PI = 12  # N + 1 in Eq. (15) of the paper.


def averaging_phases(period: float) -> Array:
    """The phases k pi / 12 over one period: 12 at half flux, otherwise 24."""
    return fourier.grid(round(_PHASES_IN_PI * period / math.pi), period)


def default_phases(qubit: Qubit | Cluster, pulse: AnyPulse) -> Array:
    """The carrier phases, in radians, that a pulse's error is averaged over."""
    if not pulse._follows_phase:
        return averaging_phases(qubit.phase_period)
    # The error has twice the harmonics of the pulse's series. An odd number of phases, off the
    # origin, shares none with the grid that the series were fitted on.
    period = max(qubit.phase_period, pulse._phase_period)
    per_pulse_period = 2 * max(_PHASES_IN_PI, 2 * np.size(pulse.amplitude))
    count = per_pulse_period * round(period / pulse._phase_period) + 1
    return fourier.grid(count, period) + 0.1


def propagator_for(
    cluster: Cluster,
    routes: tuple[Route, ...],
    gates: Sequence[GateDefinition],
    padding: float = 0.0,
    overlapping: bool = False,
) -> Propagator:
    """The `Propagator` on which gates' errors are reported.

    Its sample grid is one that the longest gate fills, with `padding` seconds after it.
    """
    longest = max(gates, key=lambda gate: gate.duration)
    route = next((each for each in routes if each.port == longest.qubit), routes[0])
    rate = gate_rate(route.chain, longest.duration + padding)
    return Propagator.for_gates(
        cluster, routes, gates, ERROR_TOLERANCE, rate, overlapping=overlapping
    )


def gate_error(
    qubit: Qubit,
    pulse: AnyPulse,
    angle: float,
    *,
    carrier_phases: ArrayLike | None = None,
    frame_frequency: float | None = None,
    noise: bool = False,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    predistortion: Predistortion | None = None,
) -> float:
    r"""The pulse's average gate error as Rx(angle), leakage included.

    .. math::

        \mathrm{error} = 1 - \frac{\mathrm{Tr}\, M M^\dagger + |\mathrm{Tr}\, M|^2}{6},
        \qquad M = R_x(\mathrm{angle})^\dagger\, U

    U is the block of the propagator on levels 0 and 1. Without leakage the error is 1 - F, with F
    from Eq. (14) of the paper. It is averaged over the carrier phase, where Eq. (15) takes the sum.

    Args:
        qubit: The model.
        pulse: The pulse.
        angle: The intended rotation, in radians.
        carrier_phases: The phases to average over; by default k pi / 12 over one period, or a
            finer grid for a phase-resolved pulse.
        frame_frequency: The gate set's frame in Hz; the qubit's frequency by default.
        noise: Whether T1, T2 and quasi-static noise act.
        line: The drive line. The error is then that of the gate on its own, its tails included.
        converter: The DAC before the line.
        predistortion: The filter through which the pulse is sent, such as `gates.predistortion`.

    Returns:
        The error, from 0 to 1.

    Example:
        >>> round(lf.gate_error(lf.Qubit.two_level(80e6), lf.Pulse(25e-9, 40e6), np.pi), 5)
        0.00827
    """
    checks.instance("qubit", qubit, Qubit)
    target = rx(checks.angle("angle", angle))
    check_pulse("pulse", pulse)
    if carrier_phases is None:
        carrier_phases = default_phases(qubit, pulse)
    phases = checks.vector("carrier_phases", carrier_phases)
    if frame_frequency is None:
        frame_frequency = qubit.frequency
    frame_frequency = checks.frequency("frame_frequency", frame_frequency)
    noise = checks.flag("noise", noise)
    check_predistortion(predistortion)
    chain = SignalChain.of(qubit.frequency, line, converter)

    def error_in(frame: float) -> float:
        gate = alone(Rotation(pulse, angle, frame, predistortion=predistortion))
        propagator = propagator_for(Cluster.alone(qubit), (Route(0, 0, chain),), [gate])
        if noise:
            return float(channel_error(propagator.gate_channels(gate, phases), target).mean())
        return float(unitary_error(propagator.gate_columns(gate, phases), target).mean())

    if noise and qubit.t2_star is not None:
        return mean_over_offsets(qubit, pulse.duration, frame_frequency, error_in)
    return error_in(frame_frequency)
