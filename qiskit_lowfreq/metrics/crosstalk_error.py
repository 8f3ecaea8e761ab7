"""The error of one gate on a chip: on its own qubit, and on the idle qubits that it reaches."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import ERROR_TOLERANCE, default_phases
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error
from qiskit_lowfreq.model.chip.chip import Chip, routes_to
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.ports import ports_of
from qiskit_lowfreq.pulses.rotation import gate_rotation, gate_rotations
from qiskit_lowfreq.solvers.line.through_line import gate_rate, idle_columns_through
from qiskit_lowfreq.solvers.propagator import Propagator


def error_on_chip(
    chip: Chip,
    chains: Sequence[SignalChain],
    source: int,
    gates: GateSet,
    name: str,
    padding: float = 0.0,
) -> float:
    """The coherent error of a qubit's "x", "sx" or "rx", summed over all the qubits that feel it.

    Args:
        chip: The device.
        chains: Each port's DAC and line.
        source: The index of the qubit that plays the gate, while all others idle.
        gates: Its gate set.
        name: The gate. For "rx", the other qubits are judged at its largest angle.
        padding: The idle time between two pulses, in seconds.
    """
    rotations = [gate_rotation(gates, name)] if name == "rx" else gate_rotations(gates, name)
    rotation = rotations[0].at(rotations[0].angle)._replace(qubit=source)
    repeats = len(rotations)
    padding = padding if repeats > 1 else 0.0
    slot = rotation.pulse.duration + padding
    rate = gate_rate(chains[source], slot)
    ports = ports_of(rotation, source)

    own = 0.0
    if name == "rx" or gates.cancellation is None:
        own = gate_set_error(chip.qubits[source], gates, name, chains[source], padding)
    others = 0.0
    for index, qubit in enumerate(chip.qubits):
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
    return own + others
