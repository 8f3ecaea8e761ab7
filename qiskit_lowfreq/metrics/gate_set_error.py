"""The errors of a gate set's gates, as the Target, the designs and the budgets report them.

Unlike `gate_error`, these play a gate as its gate set does: in its frame, with its predistortion,
and for some X gates as two SX pulses.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.metrics.fidelity import coherence_limit, ideal_gate, unitary_error
from qiskit_lowfreq.metrics.gate_error import averaging_phases, default_phases, propagator_for
from qiskit_lowfreq.model.chip.chip import Chip, clusters, routes_to
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.quasistatic import frequency_spread, mean_over_offsets, t2_during
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, alone, define
from qiskit_lowfreq.pulses.gate_set import GateSet, gate_duration, gate_rotations, played_as
from qiskit_lowfreq.pulses.rotation import Rotation

# The angles at which a family is judged, in radians. No design is fitted at any of them. They crowd
# towards pi, where a polynomial in the angle can turn fastest.
CHECK_ANGLES = np.pi * np.sin(np.pi / 2 * np.arange(1, 17) / 16)


def gate_columns(
    qubit: Qubit,
    gates: GateSet,
    name: str,
    phases: Array,
    chain: SignalChain | None = None,
    padding: float = 0.0,
) -> ComplexArray:
    """The states that levels 0 and 1 become under a gate, in the drive frame.

    Args:
        qubit: The model.
        gates: The gate set.
        name: "x" or "sx".
        phases: The carrier phases at which the gate starts, in radians.
        chain: The DAC and the line; a perfect wire by default.
        padding: The idle time between two pulses, in seconds.

    Returns:
        An array of shape (phases, solved levels, 2), up to a global phase.
    """
    rotations = gate_rotations(gates, name)
    gate = alone(rotations[0])
    propagator = propagator_for(*on_its_own(qubit, chain), [gate], padding)
    return propagator.gate_columns(gate, phases, len(rotations), padding)


def errors_by_phase(
    cluster: Cluster,
    routes: tuple[Route, ...],
    gates: Sequence[GateDefinition],
    phases: Array,
    repeats: int = 1,
    padding: float = 0.0,
) -> Array:
    """The coherent errors of a cluster as a whole under some gates, each played on its own.

    Args:
        cluster: The qubits. Their leakage and their ZZ count as error.
        routes: Every way by which a port's signal reaches them, their own ports' first.
        gates: One gate, or a family's gates at several angles. The gate of a qubit outside the
            cluster is meant to leave it as if it had idled.
        phases: The carrier phases at which each gate starts, in radians.
        repeats: How often each gate is played.
        padding: The idle time between two repeats, in seconds.

    Returns:
        An array of shape (gates, phases).
    """
    # A family is smooth in the angle, so a few of its gates settle the levels and the step for all.
    probes = sorted(gates, key=lambda gate: -abs(gate.rotation.angle))[:: max(len(gates) // 2, 1)]
    propagator = propagator_for(cluster, routes, probes, padding)
    errors = []
    for gate in gates:
        if gate.qubit in cluster.indices:
            target = ideal_gate(cluster.indices, gate.qubits, repeats * gate.rotation.angle)
        else:
            target = _idling(cluster, repeats * (gate.duration + padding))
        errors.append(
            unitary_error(propagator.gate_columns(gate, phases, repeats, padding), target)
        )
    return np.array(errors)


def _idling(cluster: Cluster, duration: float) -> ComplexArray:
    """A wait's propagator on the computational states in the logical frame, which is only ZZ."""
    hamiltonian = cluster.hamiltonian.truncated(cluster.states)
    detunings = hamiltonian.energies - np.dot(cluster.frequencies, hamiltonian.excitations)
    return np.diag(np.exp(-2j * np.pi * detunings * duration))


def on_its_own(qubit: Qubit, chain: SignalChain | None) -> tuple[Cluster, tuple[Route, ...]]:
    """The cluster and the route of a lone qubit. With no `chain`, it is on a perfect wire."""
    return Cluster.alone(qubit), (Route(0, 0, chain or SignalChain(qubit.frequency)),)


def family_rotations(gates: GateSet, angles: Array) -> list[Rotation]:
    """The fixed pulses that the family `gates.rx` plays at `angles`, in radians."""
    if gates.rx is None:
        raise ValueError("gates must have a family rx, got none; design them with any_angle=True")
    return [played_as(gates, gates.rx.at(angle), angle) for angle in angles.tolist()]


def family_errors_by_phase(
    qubit: Qubit,
    gates: GateSet,
    phases: Array,
    chain: SignalChain | None = None,
    angles: Array = CHECK_ANGLES,
) -> Array:
    """The errors of the family `gates.rx` without noise, in the shape (angles, phases)."""
    members = list(map(alone, family_rotations(gates, angles)))
    return errors_by_phase(*on_its_own(qubit, chain), members, phases)


def family_errors(
    qubit: Qubit, gates: GateSet, chain: SignalChain | None = None, angles: Array = CHECK_ANGLES
) -> Array:
    """The `gate_error` of the family `gates.rx` at each of `angles`, without noise.

    A negative angle is the same signal half a carrier period later, and so has the same error.
    """
    phases = averaging_phases(qubit.phase_period)
    return family_errors_by_phase(qubit, gates, phases, chain, angles).mean(axis=1)


def gate_set_error(
    qubit: Qubit, gates: GateSet, name: str, chain: SignalChain | None = None, padding: float = 0.0
) -> float:
    """The `gate_error` of "x", of "sx", or of "rx" at its worst angle, without noise.

    The arguments are those of `gate_columns`.
    """
    played = list(map(alone, gate_rotations(gates, name)))
    return _coherent_error(*on_its_own(qubit, chain), played, padding)


def error_on_chip(
    chip: Chip,
    chains: Sequence[SignalChain],
    source: int,
    gates: GateSet,
    name: str,
    duration: float,
    padding: float = 0.0,
) -> float:
    """The whole error of a gate: its coherent error on all that feel it, and its own qubits' noise.

    The noise in a gate of coupled qubits is taken to be that of a wait. That is right for T1 and
    T2, and overstates quasi-static noise, which a rotation partly undoes.

    Args:
        chip: The device.
        chains: Each port's DAC and line.
        source: The index of the qubit that plays the gate, while all others idle.
        gates: Its gate set.
        name: "x", "sx", "rx" or "cx". For "rx", the other qubits are judged at its largest angle.
        duration: The time that the gate takes, in seconds.
        padding: The idle time between two pulses, in seconds.
    """
    (own,) = (cluster for cluster in clusters(chip) if source in cluster.indices)
    for partner in gates._partners.difference(own.indices):
        raise ValueError(
            f"gates of the coupled pair {source, partner} need a Chip with that coupling, got "
            f"couplings of {list(chip.couplings)}"
        )
    played = [define(rotation, source) for rotation in gate_rotations(gates, name)]
    coherent = 0.0
    for cluster in clusters(chip):
        routes = routes_to(chip, chains, *cluster.indices)
        if not played[0].ports.isdisjoint(route.port for route in routes):
            coherent += _coherent_error(cluster, routes, played, padding)
    if not own.couplings:
        return coherent + noise_error(chip.qubits[source], gates, name, duration)
    return coherent + joint_idle_error([chip.qubits[each] for each in played[0].qubits], duration)


def _coherent_error(
    cluster: Cluster, routes: tuple[Route, ...], played: list[GateDefinition], padding: float
) -> float:
    """The mean error over the carrier phase of equal gates in a row; a family's at its worst."""
    gate, repeats = played[0], len(played)
    angles = CHECK_ANGLES if gate.qubit in cluster.indices else CHECK_ANGLES[-1:]
    members = list(dict.fromkeys(gate.at(angle) for angle in angles.tolist()))
    phases = default_phases(cluster, gate.rotation.played)
    between_pulses = padding if repeats > 1 else 0.0
    errors = errors_by_phase(cluster, routes, members, phases, repeats, between_pulses)
    return float(errors.mean(axis=1).max())


def quasistatic_noise_error(qubit: Qubit, gates: GateSet, name: str) -> float:
    """What quasi-static frequency noise adds to the error of a gate, on a perfect wire.

    For "rx" it is that of the smallest angle, since a rotation refocuses some of the noise.
    """
    if not frequency_spread(qubit):
        return 0.0
    plain = gates.replace(predistortion=None)

    def error(frame: float) -> float:
        detuned = plain.replace(frame_frequency=frame)
        if name == "rx":
            return float(family_errors(qubit, detuned, angles=CHECK_ANGLES[:1])[0])
        return gate_set_error(qubit, detuned, name)

    frame = gates.frame_frequency
    mean = mean_over_offsets(qubit, gate_duration(gates, name), frame, error)
    return max(mean - error(frame), 0.0)


def noise_error(qubit: Qubit, gates: GateSet, name: str, duration: float) -> float:
    """The error that T1, T2 and quasi-static noise add to the gate `name` of a lone qubit.

    `duration` is the gate's length in seconds, with its padding to the sample grid.
    """
    limit = coherence_limit(duration, qubit.t1, t2_during(qubit, duration))
    return limit + quasistatic_noise_error(qubit, gates, name)


def idle_error(qubit: Qubit, duration: float) -> float:
    """The error of waiting for `duration` seconds, from T1, T2 and quasi-static noise."""
    phase_spread = 2 * math.pi * frequency_spread(qubit) * duration
    # A Gaussian phase of spread s shrinks the coherence by exp(-s^2 / 2). The gate error is a third
    # of the coherence that is lost.
    quasistatic_error = -math.expm1(-(phase_spread**2) / 2) / 3
    return coherence_limit(duration, qubit.t1, qubit.t2) + quasistatic_error


def joint_idle_error(qubits: Sequence[Qubit], duration: float) -> float:
    """The average gate error of several qubits together, which wait for `duration` seconds."""
    # Process fidelities multiply. With d states, 1 - process fidelity = (d + 1) error / d.
    fidelity = math.prod(1 - 3 / 2 * idle_error(qubit, duration) for qubit in qubits)
    states = 2 ** len(qubits)
    return states / (states + 1) * (1 - fidelity)
