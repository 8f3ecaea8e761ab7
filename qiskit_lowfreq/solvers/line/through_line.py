"""Solves single gates through a signal chain.

`Propagator` comes here when a line, a DAC or a predistortion spreads a pulse beyond its own time.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import bandwidth, peak_drive
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.pulses.templates import Sampling, pointwise, template
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian, truncate
from qiskit_lowfreq.solvers.line import resolution
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform
from qiskit_lowfreq.solvers.playing import play

_SAMPLES_IN_A_PERIOD = 20  # Of the grid for a single gate, where no DAC sets one.
_TOLERABLE_TAIL = 1e-5  # Radians.


def gate_rate(chain: SignalChain, duration: float) -> float:
    """A sample rate for one gate: the DAC's, or one at which the gate fills whole samples."""
    if chain.converter is not None:
        return chain.converter.rate
    return math.ceil(_SAMPLES_IN_A_PERIOD * chain.frequency * duration) / duration


def checked_engine(qubit: Qubit, chain: SignalChain, rotation: Rotation, rate: float) -> Engine:
    """An engine on which this gate has converged, with warnings if it may not be the device's."""
    engine, error = _engine(qubit.without_noise(), chain, rotation, rate, resolution.AIM)
    if not qubit._untruncated:
        played = play(rotation.played, PROBE_PHASES, rotation.frame_frequency)
        checked_hamiltonian(qubit, played, resolution.AIM)
    resolution.warn_if_unresolved(engine, error)
    chain.warn_of_poor_sweeps(bandwidth(rotation.played))
    _warn_of_clipping(chain, rotation, rate)
    _warn_of_slow_tail(engine, rotation)
    return engine


def neighbour_engine(
    qubit: Qubit, routes: tuple[Route, ...], rotation: Rotation, rate: float
) -> Engine:
    """An engine that has converged on what `routes` bring of a gate on `rotation.qubit`."""
    engine, error = _neighbour_engine(qubit.without_noise(), routes, rotation, rate)
    resolution.warn_if_unresolved(engine, error)
    return engine


def quiet_engine(
    qubit: Qubit, chain: SignalChain, rotation: Rotation, rate: float, aim: float
) -> Engine:
    """An engine on which the gate's amplitudes have converged to `aim`, without any warning."""
    return _engine(qubit.without_noise(), chain, rotation, rate, aim)[0]


def gate_columns_through(
    engine: Engine,
    rotation: Rotation,
    phases: Array,
    repeats: int = 1,
    slot: float = 0.0,
) -> ComplexArray:
    """The first two columns of the drive-frame propagators, with all tails: (phases, levels, 2).

    The gate is played `repeats` times, each padded to whole samples and to at least `slot` seconds.
    """
    waveform, samples, last_phases = _gate_waveform(engine, rotation, phases, repeats, slot)
    ladder = 1j * np.arange(engine.hamiltonian.levels)
    entering = np.exp(-np.outer(phases, ladder[:2]))[:, None]
    leaving = np.exp(np.outer(last_phases, ladder))[..., None]
    return leaving * engine.kets(waveform, 0, samples, 2) * entering


def idle_columns_through(
    engine: Engine, rotation: Rotation, phases: Array, repeats: int = 1, slot: float = 0.0
) -> ComplexArray:
    """As `gate_columns_through`, for another qubit's gate, and in the idle qubit's own frame."""
    waveform, samples, _ = _gate_waveform(engine, rotation, phases, repeats, slot)
    cycles = engine.hamiltonian.energies * samples / engine.sample_rate
    return np.exp(2j * np.pi * cycles)[:, None] * engine.kets(waveform, 0, samples, 2)


def gate_channels_through(engine: Engine, noise: Noise, rotation: Rotation, phases: Array) -> Array:
    """One gate with T1 and T2, as packed channels: (phases, levels^2, levels^2).

    Only inputs in the qubit block are solved for, and the other columns are 0.
    """
    hamiltonian = engine.hamiltonian
    size = hamiltonian.levels**2
    inputs = packing.qubit_entries(hamiltonian.levels)
    channels = np.zeros((len(phases), size, size))
    for first in range(0, len(phases), LANES):
        lanes = np.resize(phases[first : first + LANES], LANES)
        waveform, samples, last_phases = _gate_waveform(engine, rotation, lanes, 1)
        states = lane_array(len(inputs), size)
        states[:] = np.eye(size)[inputs, :, None]
        to_lab(hamiltonian, states, lanes)
        engine.advance(waveform, noise, (0, 0, samples), states)
        from_lab(hamiltonian, states, last_phases)
        channels[first : first + LANES][..., inputs] = states.T[: len(phases) - first]
    return channels


def to_lab(hamiltonian: Hamiltonian, states: Array, phases: Array) -> None:
    """Take packed states from the logical frame, at each lane's carrier phase, to the solver's."""
    packing.rephase(states, _logical_factors(hamiltonian, phases).conj())


def from_lab(hamiltonian: Hamiltonian, states: Array, phases: Array) -> None:
    """The inverse of `to_lab`."""
    packing.rephase(states, _logical_factors(hamiltonian, phases))


def _logical_factors(hamiltonian: Hamiltonian, phases: Array) -> ComplexArray:
    return hamiltonian.gauge[:, None] * np.exp(1j * np.outer(range(hamiltonian.levels), phases))


def _gate_waveform(
    engine: Engine, rotation: Rotation, phases: Array, repeats: int, slot: float = 0.0
) -> tuple[Waveform, int, Array]:
    """A gate that is padded to whole samples and repeated; its samples; and the phases after it."""
    pulse = rotation.played
    frame = rotation.frame_frequency
    samples = math.ceil(max(pulse.duration, slot) * engine.sample_rate - 1e-6)
    padding = 2 * math.pi * frame * (samples / engine.sample_rate - pulse.duration)
    running = [phases]
    for _ in range(repeats):
        running.append(play(pulse, running[-1], frame).last_phases.ravel() + padding)
    indices = np.zeros(repeats, dtype=int)
    starts = samples * np.arange(repeats)
    gate = rotation._replace(pulse=pulse)
    source = (rotation.qubit or 0) if engine.routes else 0
    if not engine.routes:  # A lone qubit has no crosstalk to cancel.
        gate = gate._replace(cancellation=None)
    pulses = Pulses((gate,), indices, starts, np.array(running[:-1]), np.zeros(repeats))
    return engine.waveform({source: pulses}), samples * repeats, running[-1]


@lru_cache(maxsize=256)
def _engine(
    qubit: Qubit, chain: SignalChain, rotation: Rotation, rate: float, aim: float
) -> tuple[Engine, float]:
    chain.check_band(bandwidth(rotation.played))
    drives = play(rotation.played, PROBE_PHASES, rotation.frame_frequency).drives
    return resolution.converged_engine(
        qubit,
        chain,
        rate,
        lambda engine: gate_columns_through(engine, rotation, PROBE_PHASES),
        peak=peak_drive(rotation.played, rotation.frame_frequency),
        aim=aim,
        tolerance=aim / 4,
        # The bound for a perfect wire is cautious, so it is relaxed; the search then checks it.
        fewest_levels=truncate(qubit, drives, 4 * aim).hamiltonian.levels,
    )


@lru_cache(maxsize=1024)
def _neighbour_engine(
    qubit: Qubit, routes: tuple[Route, ...], rotation: Rotation, rate: float
) -> tuple[Engine, float]:
    for route in routes:
        if route.port == rotation.qubit:
            route.chain.check_band(bandwidth(rotation.played))
    return resolution.converged_engine(
        qubit,
        routes[0].chain,
        rate,
        lambda engine: idle_columns_through(replace(engine, routes=routes), rotation, PROBE_PHASES),
        peak=0.0,  # A leak is weak, and the search shortens the step if it must.
        aim=resolution.AIM,
        tolerance=resolution.AIM / 4,
    )


def _warn_of_clipping(chain: SignalChain, rotation: Rotation, rate: float) -> None:
    """Warn if the DAC or the amplifier cuts off the top of a gate's signal."""
    if chain.is_linear:
        return
    converter = chain.converter
    amplifier = chain.amplifier
    peak = np.abs(template(rotation, Sampling(rate)).at(PROBE_PHASES)).max()
    if rotation.amplifier is not None:
        peak = rotation.amplifier.inverse(min(peak, rotation.amplifier.saturation))
    if converter is not None and converter.full_scale is not None and peak > converter.full_scale:
        checks.warn(
            f"a pulse with a peak of {peak:.4g} Hz is clipped at the DAC's full scale of "
            f"{converter.full_scale:.4g} Hz"
        )
    elif amplifier is not None and amplifier.slope(peak) == 0:
        checks.warn(
            f"a pulse with a peak of {peak:.4g} Hz saturates the amplifier, whose output stops at "
            f"{amplifier.saturation:.4g} Hz"
        )


def _warn_of_slow_tail(engine: Engine, rotation: Rotation) -> None:
    """Warn if the part of a line's tail that is not simulated would still turn the qubit.

    Off half flux, a flux drive shifts the frequency to first order, however slow it is. The phase
    that is missed follows from the signal's area, which the line's gain at zero frequency gives.
    """
    coupling = engine.hamiltonian.coupling
    sensitivity = abs(coupling[1, 1] - coupling[0, 0])
    if engine.hamiltonian.in_flux_form or not sensitivity:
        return
    waveform = _gate_waveform(engine, rotation, PROBE_PHASES, 1)[0]
    signals = waveform.renders[0](waveform.firsts[0], waveform.stops[0])
    if (amplifier := engine.path.amplifier) is not None:
        signals = pointwise(amplifier.output, signals)
    sent = signals[..., 0].sum(axis=1)
    total = 2 * np.pi * sent / engine.sampling.rate * engine.path.line_response(np.zeros(1)).real
    followed = sum(block[..., 0].sum(axis=1) for _, block in engine.responses(waveform))
    missing = sensitivity * np.abs(total - followed).max()
    if missing > _TOLERABLE_TAIL:
        checks.warn(
            "this line has a slow tail, which shifts the frequency of a qubit off half flux for "
            f"longer than it is followed: the phase after a last pulse may be off by "
            f"{missing:.0e} rad"
        )
