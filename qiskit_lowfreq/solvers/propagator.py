"""Propagates gates on one qubit, on a perfect wire or through its signal chain.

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
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse, ResolvedPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian, truncate
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.evolution import batch_channels, batch_columns
from qiskit_lowfreq.solvers.frames import drive_frame_unitaries
from qiskit_lowfreq.solvers.gradients.drive_frame import Gradient
from qiskit_lowfreq.solvers.gradients.gates import fixed_gradient, line_gradient, resolved_gradient
from qiskit_lowfreq.solvers.line.through_line import (
    checked_engine,
    gate_channels_through,
    gate_columns_through,
    gate_rate,
    neighbour_engine,
    quiet_engine,
)
from qiskit_lowfreq.solvers.line.trains import train_columns
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import play, play_fixed, play_resolved

TOLERANCE = 1e-6
_COARSE = 1e-6  # A tolerance that often takes two levels fewer, and so half the time.


@dataclass(frozen=True)
class Propagator:
    """A qubit and its signal chain, on enough levels and short enough steps for some pulses.

    Make one with `for_gates` for results that are reported, or with `for_pulses` for a search. The
    levels and the step then stay fixed, so that results are smooth in a pulse's parameters.

    All results are in the drive frame and up to a global phase. "Columns" are the first two of a
    propagator: the states that levels 0 and 1 become. Carrier phases are in radians.

    Attributes:
        qubit: The model.
        hamiltonian: The qubit on the levels that are solved.
        tolerance: The solver's largest error in an amplitude, on a perfect wire.
        engine: What solves the waveform at the qubit. It is None on a perfect wire.
    """

    qubit: Qubit
    hamiltonian: Hamiltonian
    tolerance: float = TOLERANCE
    engine: Engine | None = None

    @classmethod
    def for_gates(
        cls,
        qubit: Qubit,
        rotations: Sequence[Rotation],
        chain: SignalChain,
        tolerance: float,
        rate: float,
        *,
        negligible: float = 0.0,
        cache: dict[Any, Any] | None = None,
        routes: tuple[Route, ...] = (),
    ) -> Propagator:
        """Converged for each of these gates, with warnings where results may not be the device's.

        Args:
            qubit: The model.
            rotations: The gates.
            chain: The DAC and the line.
            tolerance: The solver's. A waveform is solved to 1e-7 at best.
            rate: Samples per second of the grid on which pulses start.
            negligible: A truncation error for each pulse that the caller could not see. On a
                perfect wire, fewer levels than the tolerance asks for are kept if they meet it.
            cache: Keeps what each gate needs, between calls that differ only in `rotations` and
                `negligible`. Each gate is then probed, and warned of, only once.
            routes: Where signals are shared, every way by which a port reaches the qubit, its own
                first. Each gate's `qubit` must then say whose it is.

        Returns:
            The propagator, with the most levels and the shortest step that any of the gates needs.
        """
        known = {} if cache is None else cache
        if not routes and not _have_tails(rotations, chain):
            needed = [_levels_for(qubit, each, tolerance, negligible, known) for each in rotations]
            undriven = Hamiltonian.direct(qubit.energies, qubit.drive_matrix).truncated(2)
            hamiltonian = max(needed, key=lambda each: each.levels, default=undriven)
            return cls(qubit, hamiltonian, tolerance)

        for rotation in rotations:
            if ("engine", rotation) in known:
                continue
            if routes and rotation.qubit != routes[0].port:
                known["engine", rotation] = neighbour_engine(qubit, routes, rotation, rate)
            else:
                known["engine", rotation] = checked_engine(qubit, chain, rotation, rate)
        engines = [known["engine", rotation] for rotation in rotations]
        tallest = max(engines, key=lambda each: each.hamiltonian.levels)
        substeps = max(each.substeps for each in engines)
        step_tolerance = max(tolerance, tallest.tolerance)
        engine = replace(tallest, substeps=substeps, tolerance=step_tolerance, routes=routes)
        return cls(qubit, engine.hamiltonian, tolerance, engine)

    @classmethod
    def for_gate(
        cls,
        qubit: Qubit,
        rotation: Rotation,
        chain: SignalChain,
        tolerance: float,
        padding: float = 0.0,
    ) -> Propagator:
        """`for_gates` for one gate and `padding` seconds after it, on a grid that they fill."""
        rate = gate_rate(chain, rotation.pulse.duration + padding)
        return cls.for_gates(qubit, [rotation], chain, tolerance, rate)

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
            return cls(qubit, engine.hamiltonian, tolerance, engine)
        if fixed:
            played = play_fixed(fixed, PROBE_PHASES, qubit.frequency)
        else:
            played = play(pulses[0], PROBE_PHASES, qubit.frequency)
        return cls(qubit, truncate(qubit, played.drives, tolerance).hamiltonian, tolerance)

    @property
    def frequency(self) -> float:
        """The qubit's 0-1 frequency, in Hz."""
        return self.hamiltonian.frequency

    @property
    def period(self) -> float:
        """The period of a fixed pulse's gate in the carrier phase: pi at half flux, else 2 pi."""
        return self.qubit.phase_period

    @one_blas_thread()
    def gate_columns(
        self, rotation: Rotation, phases: Array, repeats: int = 1, padding: float = 0.0
    ) -> ComplexArray:
        """The columns of one gate at each starting carrier phase: (phases, levels, 2).

        The gate is played `repeats` times, with `padding` seconds of idling between each two.
        """
        pulse = rotation.played
        if self.engine is not None:
            slot = pulse.duration + padding
            return gate_columns_through(self.engine, rotation, phases, repeats, slot)

        hamiltonian = self.hamiltonian
        frame = rotation.frame_frequency
        levels = hamiltonian.levels
        played = play(pulse, phases, frame)
        columns = batch_columns(hamiltonian, played, self.tolerance).reshape(-1, levels, 2)
        for _ in range(repeats - 1):
            detunings = hamiltonian.energies - frame * np.arange(levels)
            idling = np.exp(-2j * np.pi * detunings * padding)[:, None]
            played = play(pulse, played.last_phases.ravel() + 2 * np.pi * frame * padding, frame)
            unitaries = drive_frame_unitaries(NativeSolver(), hamiltonian, played, self.tolerance)
            columns = unitaries.reshape(-1, levels, levels) @ (idling * columns)
        return columns

    @one_blas_thread()
    def gate_channels(self, rotation: Rotation, phases: Array) -> Array:
        """One gate with T1 and T2, as packed channels: (phases, levels^2, levels^2).

        Only the columns for inputs in the qubit block are sure to be filled.
        """
        noise = Noise.of(self.qubit, self.hamiltonian, rotation.pulse.duration)
        if self.engine is not None:
            return gate_channels_through(self.engine, noise, rotation, phases)
        played = play(rotation.played, phases, rotation.frame_frequency)
        return batch_channels(self.hamiltonian, noise, played, self.tolerance)

    def columns(self, pulses: Sequence[Pulse], phases: Array) -> ComplexArray:
        """The columns of pulses of one duration, each on its own: (pulses, phases, levels, 2)."""
        if self.engine is not None:
            rotations = [Rotation(pulse, 0.0, self.frequency) for pulse in pulses]
            return np.array([gate_columns_through(self.engine, each, phases) for each in rotations])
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
        """As `columns`, for each pulse in a long train with virtual Zs of `turn` radians."""
        if self.engine is None:
            return self.columns(pulses, phases)
        return train_columns(self.engine, pulses, phases, turn)

    def resolved_columns(self, resolved: Sequence[ResolvedPulse], phases: Array) -> ComplexArray:
        """For pulses with virtual Zs, each at one phase, on a perfect wire: (pulses, levels, 2)."""
        played = play_resolved(resolved, phases, self.frequency)
        return batch_columns(self.hamiltonian, played, self.tolerance)[:, 0]


def _have_tails(rotations: Sequence[Rotation], chain: SignalChain) -> bool:
    """Whether any of these gates reaches the qubit outside its own duration."""
    return any(chain or rotation.predistortion is not None for rotation in rotations)


def _levels_for(
    qubit: Qubit, rotation: Rotation, tolerance: float, negligible: float, known: dict[Any, Any]
) -> Hamiltonian:
    """The Hamiltonian for one gate on a perfect wire. See `Propagator.for_gates`."""
    pulse = rotation.played
    frame = rotation.frame_frequency
    if negligible and qubit._untruncated:
        if ("coarse", rotation) not in known:
            drives = play(pulse, PROBE_PHASES, frame).drives
            known["coarse", rotation] = truncate(qubit, drives, _COARSE)
        hamiltonian, error = known["coarse", rotation]
        if error < min(negligible, _COARSE):
            return hamiltonian
    if ("fine", rotation) not in known:
        played = play(pulse, PROBE_PHASES, frame)
        known["fine", rotation] = checked_hamiltonian(qubit, played, tolerance)
    return known["fine", rotation]
