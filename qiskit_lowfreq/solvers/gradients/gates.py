"""The derivatives of a gate by its pulse's parameters, on a perfect wire or through a line.

These chain `pulses.derivatives` with the solver's generators. The fits reach them through
`Propagator`. Parameters are named as for `signal_derivatives`, and count in SI units.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.pulses.derivatives import advance_derivatives, signal_derivatives
from qiskit_lowfreq.pulses.phase_resolved import ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.templates import on_steps, pointwise
from qiskit_lowfreq.solvers.gradients.drive_frame import (
    Gradient,
    Tangents,
    at_phases,
    drive_frame_gradient,
    entering_states,
    in_drive_frame,
)
from qiskit_lowfreq.solvers.gradients.dyson import sweep
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform
from qiskit_lowfreq.solvers.playing import play_fixed, play_resolved


def fixed_gradient(
    hamiltonian: Hamiltonian,
    pulse: Pulse,
    parameters: Sequence[str],
    phases: Array,
    tolerance: float,
) -> Gradient:
    """The `Gradient` of one pulse at each carrier phase, on a perfect wire."""
    played = play_fixed([pulse], phases, hamiltonian.frequency)
    tangents = _tangents(pulse, parameters, hamiltonian.frequency)
    return drive_frame_gradient(hamiltonian, played, tangents, tolerance)


def resolved_gradient(
    hamiltonian: Hamiltonian, resolved: Sequence[ResolvedPulse], phases: Array, tolerance: float
) -> Gradient:
    """The `Gradient` of pulses with virtual Zs, each at its own carrier phase.

    The parameters are the rows of `PhaseResolvedPulse.table`.
    """
    frequency = hamiltonian.frequency

    def signals(times: Array) -> ComplexArray:
        rows = []
        for _, pulse, _ in resolved:
            own = signal_derivatives(pulse, ("amplitude", "quadrature", "shape"), times, frequency)
            # The first virtual Z turns the carrier, and with no chirp z = amplitude dz/damplitude.
            by_z_before = 1j * pulse.amplitude * own[:1]
            rows.append(np.concatenate([by_z_before, np.zeros_like(by_z_before), own]))
        return np.array(rows)

    unmoved = np.zeros((len(resolved), 4 + 2 * len(resolved[0].pulse.shape), 1))
    last_phases = unmoved.copy()
    last_phases[:, :2] = 1.0
    played = play_resolved(resolved, phases, frequency)
    tangents = Tangents(signals, unmoved, last_phases)
    return drive_frame_gradient(hamiltonian, played, tangents, tolerance)


def line_gradient(
    engine: Engine, pulse: Pulse, parameters: Sequence[str], phases: Array
) -> Gradient:
    """The `Gradient` of one pulse at each carrier phase through a signal chain, tails included.

    The derivatives of the signal go through the linear part of the chain as the signal does.
    Before that, an amplifier multiplies them by its slope.

    Raises:
        ValueError: If the DAC rounds or clips, and so has no derivative.
    """
    if not engine.path.without_amplifier().is_linear:
        raise ValueError(f"a gradient must have a linear signal chain, got {engine.path.converter}")
    hamiltonian = engine.hamiltonian
    frequency = hamiltonian.frequency
    tangents = _tangents(pulse, parameters, frequency)

    def signals(times: Array) -> ComplexArray:
        # Like the pulse, its derivatives are off outside it.
        moves = tangents.signals(times)[0] * ((times >= 0) & (times < pulse.duration))
        return np.concatenate([pulse.analytic_signal(times, frequency)[None], moves])

    length = math.ceil(pulse.duration * engine.sampling.rate - 1e-9)
    kinks = pulse.duration * engine.sampling.rate * np.array([0, *pulse.envelope.breakpoints, 1])
    sent = on_steps(signals, kinks, engine.sampling, length)
    if (amplifier := engine.path.amplifier) is None:
        # The real and the imaginary part then serve every carrier phase.
        first_step, (real, imag) = _filtered(engine, np.stack([sent.real, sent.imag]))
        arrived = at_phases((real + 1j * imag)[None], phases[None])
    else:
        amplified = _amplified(amplifier, at_phases(sent[None], phases[None]))
        first_step, arrived = _filtered(engine, amplified)

    # The response starts before the pulse and ends after it, and that extra idling is taken back.
    # So is the difference between the idle qubit and its frame over the padding to whole samples.
    step = 1 / (engine.sample_rate * engine.substeps)
    samples = math.ceil(pulse.duration * engine.sample_rate - 1e-6)
    early = first_step * step
    late = early + arrived.shape[2] * step - samples / engine.sample_rate
    padding = 2 * np.pi * frequency * (samples / engine.sample_rate - pulse.duration)
    played = play_fixed([pulse], phases, frequency)
    played = played._replace(last_phases=played.last_phases + padding)
    rates = 2j * np.pi * hamiltonian.energies[:, None]
    start = np.exp(-rates * early) * entering_states(hamiltonian, played)
    evolved, generators = sweep(
        hamiltonian, step, arrived[:, 0], arrived[:, 1:], start, engine.tolerance
    )
    return in_drive_frame(hamiltonian, played, tangents, np.exp(rates * late) * evolved, generators)


def _amplified(amplifier: Amplifier, signals: Array) -> Array:
    """Signals and their derivatives, (phases, 1 + parameters, steps, coefficients), amplified."""

    def chain_rule(values: Array) -> Array:
        inputs, moves = values[:, :1], values[:, 1:]
        return np.concatenate([amplifier.output(inputs), amplifier.slope(inputs) * moves], axis=1)

    return pointwise(chain_rule, signals)


def _filtered(engine: Engine, signals: Array) -> tuple[int, Array]:
    """The first step of the chain's linear response to (..., steps, coefficients), and that."""
    flat = signals.reshape(-1, *signals.shape[-2:])
    firsts, stops = np.array([0]), np.array([flat.shape[1]])
    renders = {0: lambda first, stop: flat[:, first:stop]}
    waveform = Waveform(renders, firsts, stops, np.eye(len(flat)))
    blocks = list(engine.without_amplifiers().responses(waveform))
    responses = np.concatenate([block for _, block in blocks], axis=1)
    return blocks[0][0], responses.reshape(*signals.shape[:-2], *responses.shape[1:])


def _tangents(pulse: Pulse, parameters: Sequence[str], frequency: float) -> Tangents:
    def signals(times: Array) -> ComplexArray:
        return signal_derivatives(pulse, parameters, times, frequency)[None]

    advances = advance_derivatives(pulse, parameters)[None, :, None]
    return Tangents(signals, np.zeros_like(advances), advances)
