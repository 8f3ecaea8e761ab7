"""Propagates gates on a cluster of qubits, on perfect wires or through their signal chains.

On a perfect wire a pulse ends when its duration does, and is solved on its own. A line, a DAC or a
predistortion gives it tails, and then the waveform that reaches the qubit is solved instead. Gate
errors, designs, maps and the circuit simulator all leave that choice to `Propagator`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import GateDefinition, alone
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.convergence import (
    PROBE_PHASES,
    checked_hamiltonian,
    truncate,
    truncate_for_gate,
    warn_if_truncated,
)
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.evolution import batch_channels, batch_columns
from qiskit_lowfreq.solvers.frames import drive_frame_unitaries, frame_turns
from qiskit_lowfreq.solvers.gradients.drive_frame import Gradient
from qiskit_lowfreq.solvers.gradients.gates import fixed_gradient, line_gradient, resolved_gradient
from qiskit_lowfreq.solvers.line.resolution import AIM, fewest_substeps
from qiskit_lowfreq.solvers.line.through_line import (
    channels_through,
    checked_engine,
    columns_through,
    gate_rate,
    quiet_engine,
    wanted_peak,
)
from qiskit_lowfreq.solvers.line.trains import train_columns
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import (
    logical_phases,
    play,
    play_fixed,
    play_gate,
    play_resolved,
)

TOLERANCE = 1e-6
_COARSE = 1e-6  # A tolerance that often takes two levels fewer, and so half the time.


@dataclass(frozen=True)
class Propagator:
    """A cluster and its signal chains, on enough levels and short enough steps for some pulses.

    Make one with `for_gates` for results that are reported, or with `for_pulses` for a search. The
    levels and the step then stay fixed, so that results are smooth in a pulse's parameters.

    All results are in the logical frame and up to a global phase. "Columns" are the first ones of a
    propagator: the states that the computational states become. Carrier phases are in radians.

    Attributes:
        cluster: The qubits.
        hamiltonian: The cluster on the levels that are solved.
        tolerance: The solver's largest error in an amplitude, on a perfect wire.
        engine: What solves the waveform at the qubit. It is None on a perfect wire.
    """

    cluster: Cluster
    hamiltonian: Hamiltonian
    tolerance: float = TOLERANCE
    engine: Engine | None = None

    @classmethod
    def for_gates(
        cls,
        cluster: Cluster,
        routes: tuple[Route, ...],
        gates: Sequence[GateDefinition],
        tolerance: float,
        rate: float,
        *,
        overlapping: bool = False,
        negligible: float = 0.0,
        cache: dict[Any, Any] | None = None,
    ) -> Propagator:
        """A `Propagator` with enough levels, and short enough steps, for each of these gates.

        It warns where its results may not be the device's.

        Args:
            cluster: The qubits.
            routes: Every way by which a port's signal reaches them, their own ports' first.
            gates: The gates that reach them, whether theirs or a neighbour's.
            tolerance: The solver's tolerance. A waveform is solved to 1e-7 at best.
            rate: Samples per second of the grid on which pulses start.
            overlapping: Whether the gates must be solved as a waveform, even if they have no tails.
            negligible: A truncation error for each pulse that the caller could not see. On a
                perfect wire, fewer levels than the tolerance asks for are kept if they meet it.
            cache: Keeps what each gate needs, between calls for one cluster and its routes. Each
                gate is then probed, and warned of, only once.

        Returns:
            The propagator, with the most levels and the shortest step that any of the gates needs.
        """
        known = {} if cache is None else cache
        playing = {port for gate in gates for port in gate.ports}
        routes = tuple(each for each in routes if each.port in playing or not each.chain.leak)
        if not overlapping and all(_is_on_a_wire(cluster, routes, gate) for gate in gates):
            needed = [_levels_for(cluster, gate, tolerance, negligible, known) for gate in gates]
            undriven = cluster.hamiltonian.truncated(cluster.states)
            hamiltonian = max(needed, key=lambda each: each.levels, default=undriven)
            return cls(cluster, hamiltonian, tolerance)

        for gate in gates:
            if ("engine", gate) not in known:
                known["engine", gate] = checked_engine(cluster, routes, gate, rate)
        engines = [known["engine", gate] for gate in gates]
        tallest = max(engines, key=lambda each: each.hamiltonian.levels)
        substeps = max(each.substeps for each in engines)
        # Where gates of several qubits are played at once, their drives add up.
        players = {gate.qubit for gate in gates}.intersection(cluster.indices)
        if len(players) > 1:
            peak = sum(max(wanted_peak(g) for g in gates if g.qubit == each) for each in players)
            substeps = max(substeps, fewest_substeps(tallest.hamiltonian, tallest.path, rate, peak))
        step_tolerance = max(tolerance, tallest.tolerance)
        engine = replace(tallest, substeps=substeps, tolerance=step_tolerance, routes=routes)
        return cls(cluster, engine.hamiltonian, tolerance, engine)

    @classmethod
    def for_pulses(
        cls,
        qubit: Qubit,
        pulses: Sequence[AnyPulse],
        chain: SignalChain | None = None,
        tolerance: float = TOLERANCE,
    ) -> Propagator:
        """Converged for the trial pulses of a search, in the qubit's own frame, without warnings.

        Args:
            qubit: The model.
            pulses: Fixed pulses of one duration, or on a perfect wire one phase-resolved pulse.
            chain: The DAC and the line; a perfect wire by default.
            tolerance: The largest error in an amplitude.

        Returns:
            The propagator, which also serves pulses that are no stronger than these.
        """
        fixed = [pulse for pulse in pulses if isinstance(pulse, Pulse)]
        if chain:
            strongest = max(
                fixed, key=lambda p: abs(p.amplitude) * (p.duration + abs(p.quadrature))
            )
            rotation = Rotation(strongest, 0.0, qubit.frequency)
            rate = gate_rate(chain, strongest.duration)
            engine = quiet_engine(qubit, chain, rotation, rate, tolerance)
            return cls(Cluster.alone(qubit), engine.hamiltonian, tolerance, engine)
        if fixed:
            played = play_fixed(fixed, PROBE_PHASES, qubit.frequency)
        else:
            played = play(pulses[0], PROBE_PHASES, qubit.frequency)
        hamiltonian = truncate(qubit, played.drives, tolerance).hamiltonian
        return cls(Cluster.alone(qubit), hamiltonian, tolerance)

    @property
    def frequency(self) -> float:
        """The qubit's 0-1 frequency, in Hz."""
        return self.hamiltonian.frequency

    @property
    def period(self) -> float:
        """The period of a fixed pulse's gate in the carrier phase: pi at half flux, else 2 pi."""
        return self.cluster.phase_period

    @one_blas_thread()
    def gate_columns(
        self, gate: GateDefinition, phases: Array, repeats: int = 1, padding: float = 0.0
    ) -> ComplexArray:
        """The columns of one gate at each starting carrier phase: (phases, levels, states).

        The gate is played `repeats` times, with `padding` seconds of idling between each two.
        """
        cluster, hamiltonian = self.cluster, self.hamiltonian
        if self.engine is not None:
            slot = gate.duration + padding
            return columns_through(cluster, self.engine, [gate], phases[None], repeats, slot)

        played = play_gate(cluster, gate, phases)
        columns = batch_columns(hamiltonian, played, self.tolerance)
        for _ in range(repeats - 1):
            turn = 2 * np.pi * gate.rotation.frame_frequency * padding
            idling = frame_turns(hamiltonian, np.array([turn]))
            idling *= np.exp(-2j * np.pi * hamiltonian.energies * padding)
            played = play_gate(cluster, gate, played.last_phases.ravel() + turn)
            unitaries = drive_frame_unitaries(NativeSolver(), hamiltonian, played, self.tolerance)
            columns = unitaries.reshape(*columns.shape[:-1], -1) @ (idling[:, None] * columns)
        # So far all qubits' frames have followed the gate's carrier. Give the others their own.
        last = played.last_phases.reshape(1, -1)
        duration = repeats * (gate.duration + padding) - padding
        _, leaving = logical_phases(cluster, [gate], phases[None], last, duration, repeats)
        turns = frame_turns(hamiltonian, leaving - last.T)
        return turns[..., None] * columns.reshape(len(phases), hamiltonian.levels, -1)

    @one_blas_thread()
    def gate_channels(self, gate: GateDefinition, phases: Array) -> Array:
        """A lone qubit's gate with T1 and T2, as packed channels: (phases, levels^2, levels^2).

        Only the columns for inputs in the qubit block are sure to be filled.
        """
        if self.engine is not None:
            return channels_through(self.cluster, self.engine, gate, phases)
        noise = self.cluster.noise(self.hamiltonian, gate.duration)
        played = play_gate(self.cluster, gate, phases)
        return batch_channels(self.hamiltonian, noise, played, self.tolerance)

    def columns(self, pulses: Sequence[Pulse], phases: Array) -> ComplexArray:
        """The columns of pulses of one duration, each on its own: (pulses, phases, levels, 2)."""
        if self.engine is not None:
            gates = [alone(Rotation(pulse, 0.0, self.frequency)) for pulse in pulses]
            return np.array([self.gate_columns(gate, phases) for gate in gates])
        played = play_fixed(pulses, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)

    def gradient(self, pulse: Pulse, parameters: Sequence[str], phases: Array) -> Gradient:
        """One pulse's columns at each phase, with their exact derivatives by its `parameters`."""
        if self.engine is not None:
            return line_gradient(self.engine, pulse, parameters, phases)
        return fixed_gradient(self.hamiltonian, pulse, parameters, phases, self.tolerance)

    def resolved_gradient(self, resolved: Sequence[ResolvedPulse], phases: Array) -> Gradient:
        """`resolved_columns`, with their derivatives by each row of `PhaseResolvedPulse.table`."""
        return resolved_gradient(self.hamiltonian, resolved, phases, self.tolerance)

    def columns_in_a_train(
        self, pulses: Sequence[Pulse], phases: Array, turn: float
    ) -> ComplexArray:
        """The propagator's first two columns for each pulse, in a long train of its repeats.

        A virtual Z of `turn` radians lies between each two pulses. The result has the shape
        (pulses, phases, levels, 2), as for `columns`.
        """
        if self.engine is None:
            return self.columns(pulses, phases)
        return train_columns(self.engine, pulses, phases, turn)

    def resolved_columns(self, resolved: Sequence[ResolvedPulse], phases: Array) -> ComplexArray:
        """The propagator's first two columns for pulses with virtual Zs, each at its one phase.

        It assumes a perfect wire. The result has the shape (pulses, levels, 2).
        """
        played = play_resolved(resolved, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)[:, 0]


def _is_on_a_wire(cluster: Cluster, routes: tuple[Route, ...], gate: GateDefinition) -> bool:
    """Whether a gate reaches the cluster just as it is wanted, and so can be solved on its own."""
    if gate.qubit not in cluster.indices or gate.sent != gate.wanted:
        return False
    if any(route.chain for route in routes if route.port in gate.ports):
        return False
    # A pulse that follows the carrier's phase would move the qubits' frames apart by that phase.
    return len(cluster.indices) == 1 or not gate.rotation.pulse._follows_phase


def _levels_for(
    cluster: Cluster,
    gate: GateDefinition,
    tolerance: float,
    negligible: float,
    known: dict[Any, Any],
) -> Hamiltonian:
    """The Hamiltonian for one gate on a perfect wire. See `Propagator.for_gates`."""
    if len(cluster.qubits) > 1:
        aim = _COARSE if negligible >= _COARSE else AIM
        truncation = truncate_for_gate(cluster.without_noise(), gate, aim)
        warn_if_truncated(truncation)
        return truncation.hamiltonian
    (qubit,) = cluster.qubits
    if negligible and qubit._untruncated:
        if ("coarse", gate) not in known:
            drives = play_gate(cluster, gate, PROBE_PHASES).drives
            known["coarse", gate] = truncate(qubit, drives, _COARSE)
        hamiltonian, error = known["coarse", gate]
        if error < min(negligible, _COARSE):
            return hamiltonian
    if ("fine", gate) not in known:
        played = play_gate(cluster, gate, PROBE_PHASES)
        known["fine", gate] = checked_hamiltonian(qubit, played, tolerance)
    return known["fine", gate]
