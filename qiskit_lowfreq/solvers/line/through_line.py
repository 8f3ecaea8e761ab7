"""Solves single gates through a signal chain.

`Propagator` comes here when a line, a DAC or a predistortion spreads a pulse beyond its own time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, alone
from qiskit_lowfreq.pulses.phase_resolved import bandwidth, peak_drive
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.pulses.templates import Sampling, pointwise, template
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.convergence import (
    PROBE_PHASES,
    checked_hamiltonian,
    truncate,
    truncate_for_gate,
)
from qiskit_lowfreq.solvers.frames import frame_factors, frame_turns
from qiskit_lowfreq.solvers.line import resolution
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform
from qiskit_lowfreq.solvers.playing import logical_phases, play, play_gate

_SAMPLES_IN_A_PERIOD = 20  # Of the grid for a single gate, where no DAC sets one.
_TOLERABLE_TAIL = 1e-5  # Radians.


def gate_rate(chain: SignalChain, duration: float) -> float:
    """A sample rate for one gate: the DAC's, or one at which the gate fills whole samples."""
    if chain.converter is not None:
        return chain.converter.rate
    return math.ceil(_SAMPLES_IN_A_PERIOD * chain.frequency * duration) / duration


def checked_engine(
    cluster: Cluster, routes: tuple[Route, ...], gate: GateDefinition, rate: float
) -> Engine:
    """An engine on which this gate has converged, with warnings if it may not be the device's."""
    if cluster.indices == (gate.qubit,):
        # A lone qubit's leaks are weak beside its own gate. Without them, equal qubits share this.
        cluster, gate = Cluster.alone(cluster.qubits[0]), alone(gate.rotation)
        routes = (Route(0, 0, routes[0].chain),)
    engine, error = converged_for_gate(cluster.without_noise(), routes, gate, rate, resolution.AIM)
    resolution.warn_if_unresolved(engine, error)
    if gate.qubit not in cluster.indices:
        return engine
    if not cluster.qubits[0]._untruncated:
        played = play_gate(cluster, gate, PROBE_PHASES)
        checked_hamiltonian(cluster.qubits[0], played, resolution.AIM)
    chains = {route.port: route.chain for route in routes[: len(cluster.indices)]}
    for port, rotation in gate.sent:
        if port in chains:
            chains[port].warn_of_poor_sweeps(bandwidth(rotation.played))
            _warn_of_clipping(chains[port], rotation, rate)
    if len(cluster.indices) == 1:
        _warn_of_slow_tail(cluster, engine, gate)
    return engine


def quiet_engine(
    qubit: Qubit, chain: SignalChain, rotation: Rotation, rate: float, aim: float
) -> Engine:
    """An engine on which a lone qubit's gate has converged to `aim`, without any warning."""
    cluster = Cluster.alone(qubit.without_noise())
    return converged_for_gate(cluster, (Route(0, 0, chain),), alone(rotation), rate, aim)[0]


@lru_cache(maxsize=1024)
@one_blas_thread()
def converged_for_gate(
    cluster: Cluster, routes: tuple[Route, ...], gate: GateDefinition, rate: float, aim: float
) -> tuple[Engine, float]:
    """The result of `converged_engine` for one gate, of the cluster's qubits or of another."""
    for route in routes:
        if route.port == gate.qubit:
            route.chain.check_band(bandwidth(gate.rotation.played))
    # A neighbour's gate is weak here, and the search shortens the step if it must.
    peak, fewest_levels = 0.0, 0
    if gate.qubit in cluster.indices:
        peak = wanted_peak(gate)
        # The levels for a perfect wire are chosen cautiously, so the search starts from fewer.
        fewest_levels = _levels_on_a_wire(cluster, gate, 4 * aim)

    def solve(engine: Engine) -> ComplexArray:
        return columns_through(cluster, engine, [gate], PROBE_PHASES[None])

    accuracy = {"peak": peak, "aim": aim, "tolerance": aim / 4}
    return resolution.converged_engine(
        cluster, routes, rate, solve, **accuracy, fewest_levels=fewest_levels
    )


@lru_cache(maxsize=1024)
def wanted_peak(gate: GateDefinition) -> float:
    """The largest drive that a gate wants on any port, in Hz."""
    return max(peak_drive(each.played, each.frame_frequency) for _, each in gate.wanted)


def columns_through(
    cluster: Cluster,
    engine: Engine,
    gates: Sequence[GateDefinition],
    phases: Array,
    repeats: int = 1,
    slot: float = 0.0,
) -> ComplexArray:
    """What gates that start together make of the computational states, with all their tails.

    Args:
        cluster: The qubits that the engine solves.
        engine: It must have a route for each port that reaches them.
        gates: Gates of different qubits, inside the cluster or not.
        phases: Each gate's starting carrier phases, of shape (gates, phases).
        repeats: How often the gates are played.
        slot: The least time in seconds that each repeat takes. It is padded to whole samples.

    Returns:
        The columns in the logical frame, of shape (phases, levels, states).
    """
    waveform, samples, entering, leaving = _played(cluster, engine, gates, phases, repeats, slot)
    before, after = (frame_turns(engine.hamiltonian, each) for each in (entering, leaving))
    lab = engine.kets(waveform, 0, samples, cluster.states)
    return after[..., None] * lab * before[:, None, : cluster.states].conj()


def channels_through(
    cluster: Cluster, engine: Engine, gate: GateDefinition, phases: Array
) -> Array:
    """One gate with T1 and T2, as packed channels: (phases, levels^2, levels^2).

    Only inputs on levels 0 and 1 are solved for, and the other columns are 0.
    """
    hamiltonian = engine.hamiltonian
    noise = cluster.noise(hamiltonian, gate.duration)
    size = hamiltonian.levels**2
    inputs = packing.qubit_entries(hamiltonian.levels)
    channels = np.zeros((len(phases), size, size))
    for first in range(0, len(phases), LANES):
        lanes = np.resize(phases[first : first + LANES], (1, LANES))
        waveform, samples, entering, leaving = _played(cluster, engine, [gate], lanes)
        states = lane_array(len(inputs), size)
        states[:] = np.eye(size)[inputs, :, None]
        packing.rephase(states, frame_factors(hamiltonian, entering).T.conj())
        engine.advance(waveform, noise, 0, samples, states)
        packing.rephase(states, frame_factors(hamiltonian, leaving).T)
        channels[first : first + LANES][..., inputs] = states.T[: len(phases) - first]
    return channels


def _played(
    cluster: Cluster,
    engine: Engine,
    gates: Sequence[GateDefinition],
    phases: Array,
    repeats: int = 1,
    slot: float = 0.0,
) -> tuple[Waveform, int, Array, Array]:
    """The waveform of `columns_through`, its length in samples, and its `logical_phases`."""
    longest = max(slot, *(gate.duration for gate in gates))
    samples = math.ceil(longest * engine.sample_rate - 1e-6)
    slot = samples / engine.sample_rate
    indices, starts, angles = (
        np.zeros(repeats, int),
        samples * np.arange(repeats),
        np.zeros(repeats),
    )
    pulses = {}
    last_phases = []
    for gate, own_phases in zip(gates, phases, strict=True):
        rotation = gate.rotation.at(gate.rotation.angle)
        frame = rotation.frame_frequency
        padding = 2 * math.pi * frame * (slot - gate.duration)
        running = [own_phases]
        for _ in range(repeats):
            running.append(play(rotation.played, running[-1], frame).last_phases.ravel() + padding)
        pulses[gate.qubit] = Pulses((rotation,), indices, starts, np.array(running[:-1]), angles)
        last_phases.append(running[-1])
    frames = logical_phases(cluster, gates, phases, np.array(last_phases), repeats * slot, repeats)
    return engine.waveform(pulses), repeats * samples, *frames


def _levels_on_a_wire(cluster: Cluster, gate: GateDefinition, tolerance: float) -> int:
    if len(cluster.qubits) == 1:
        drives = play_gate(cluster, gate, PROBE_PHASES).drives
        return truncate(cluster.qubits[0], drives, tolerance).hamiltonian.levels
    if gate.rotation.pulse._follows_phase:
        return 0
    return truncate_for_gate(cluster, gate, tolerance).hamiltonian.levels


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


def _warn_of_slow_tail(cluster: Cluster, engine: Engine, gate: GateDefinition) -> None:
    """Warn if the part of a line's tail that is not simulated would still turn the qubit.

    Off half flux, a flux drive shifts the frequency to first order, however slow it is. The phase
    that is missed follows from the signal's area, which the line's gain at zero frequency gives.
    """
    coupling = engine.hamiltonian.coupling
    sensitivity = abs(coupling[1, 1] - coupling[0, 0])
    if engine.hamiltonian.in_flux_form or not sensitivity:
        return
    waveform = _played(cluster, engine, [gate], PROBE_PHASES[None])[0]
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
