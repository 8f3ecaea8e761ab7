"""The error of one gate on a chip: on its own qubit, and on the idle qubits that it reaches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE, default_phases
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error, joint_idle_error, noise_error
from qiskit_lowfreq.metrics.pair_error import pair_errors
from qiskit_lowfreq.model.chip.chip import Chip, pair_of, routes_to
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.ports import ports_of
from qiskit_lowfreq.pulses.rotation import gate_rotation, gate_rotations
from qiskit_lowfreq.solvers.line.through_line import gate_rate, idle_columns_through
from qiskit_lowfreq.solvers.pair import PairPropagator
from qiskit_lowfreq.solvers.propagator import Propagator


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

    The noise in a gate of a coupled pair is taken to be that of a wait. That is right for T1 and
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
    pair = pair_of(chip, source)
    for drive in gates.partner_drives:
        if pair is None or drive.partner not in pair.indices:
            raise ValueError(
                f"gates of the coupled pair {drive.qubit, drive.partner} need a Chip with that "
                f"coupling, got couplings of {list(chip.couplings)}"
            )
    coherent = _coherent_error(chip, chains, source, gates, name, padding)
    if pair is None:
        return coherent + noise_error(chip.qubits[source], gates, name, duration)
    decohering = pair.qubits if name == "cx" else [chip.qubits[source]]
    return coherent + joint_idle_error(decohering, duration)


def _coherent_error(
    chip: Chip,
    chains: Sequence[SignalChain],
    source: int,
    gates: GateSet,
    name: str,
    padding: float,
) -> float:
    rotations = (
        [gate_rotation(gates, name)] if name in ("rx", "cx") else gate_rotations(gates, name)
    )
    rotation = rotations[0].at(rotations[0].angle)._replace(qubit=source)
    repeats = len(rotations)
    padding = padding if repeats > 1 else 0.0
    slot = rotation.pulse.duration + padding
    rate = gate_rate(chains[source], slot)
    ports = ports_of(rotation, source)

    own = 0.0
    if (name == "rx" or gates.cancellation is None) and pair_of(chip, source) is None:
        own = gate_set_error(chip.qubits[source], gates, name, chains[source], padding)
    others = 0.0
    for pair in chip.pairs.values():
        routes = routes_to(chip, chains, *pair.indices)
        if not ports.isdisjoint(route.port for route in routes):
            members = rotations[0].members() if source in pair.indices else [rotation]
            on_pair = PairPropagator(pair, routes, rate)
            # The errors of two SX in a row may add up as amplitudes.
            others += repeats**2 * max(pair_errors(on_pair, (source, r)).mean() for r in members)
    for index, qubit in enumerate(chip.qubits):
        if pair_of(chip, index) is not None:
            continue
        routes = routes_to(chip, chains, index)
        is_own = index == source
        if ports.isdisjoint(route.port for route in routes) or (is_own and len(ports) == 1):
            continue
        phases = default_phases(qubit, rotation.played)
        propagator = Propagator.for_gates(
            qubit, [rotation], chains[index], ERROR_TOLERANCE, rate, routes=routes
        )
        if is_own:
            columns = propagator.gate_columns(rotation, phases, repeats, padding)
            own = max(own, float(unitary_error(columns, rx(repeats * rotation.angle)).mean()))
        else:
            assert propagator.engine is not None
            columns = idle_columns_through(propagator.engine, rotation, phases, repeats, slot)
            others += float(unitary_error(columns, np.eye(2, dtype=complex)).mean())
    return float(own + others)
