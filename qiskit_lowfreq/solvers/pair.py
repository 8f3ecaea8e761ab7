"""Solves gates on a coupled pair, on as many dressed levels as they need.

It is the counterpart of `Propagator`. Gates that reach the pair's two ports as plain pulses are
solved as such. All others are solved as a waveform, with their filters, lines and leaks.

The logical frame is exp(i c_a n_a + i c_b n_b), with the two carrier phases c. A gate plays on one
carrier, so in the lab frame it depends on that phase alone. This module stays in the lab frame, and
in the Hamiltonian's own gauge; `frame_factors` leads from there to the logical frame.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import cast

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route
from qiskit_lowfreq.pulses.phase_resolved import peak_drive
from qiskit_lowfreq.pulses.ports import sent
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.solvers.comparison import distance
from qiskit_lowfreq.solvers.convergence import TOLERABLE_AMPLITUDE_ERROR
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.line.resolution import (
    AIM,
    fewest_substeps,
    halved_until_converged,
    warn_if_unresolved,
)
from qiskit_lowfreq.solvers.line.waveform import Engine
from qiskit_lowfreq.solvers.playing import PulseSignal

STATES = 4  # The computational ones, which are the first dressed levels.
_LEVELS = (4, 8, 12, 16, 20, 24, 30, 36)
_PROBE_PHASES = np.array([0.3, 1.4, 2.9])

# A gate, with the index of the qubit that plays it.
Gate = tuple[int, Rotation]


def frame_factors(hamiltonian: Hamiltonian, phases: Array) -> ComplexArray:
    """Each level's factor from the lab to the logical frame, for carrier phases (2, ...).

    Returns:
        An array of shape (..., levels).
    """
    return hamiltonian.gauge * np.exp(1j * np.moveaxis(phases, 0, -1) @ hamiltonian.excitations)


@lru_cache(maxsize=256)
def plain_signals(pair: Pair, routes: tuple[Route, ...], gate: Gate) -> PortSignals | None:
    """What a gate plays on the pair's ports, or None if that takes a whole waveform."""
    qubit, rotation = gate
    parts = dict(sent(rotation, qubit))
    reaching = [route for route in routes if route.port in parts]
    if any(route.chain or route.port != pair.indices[route.drive] for route in reaching):
        return None
    if not all(map(_is_plain, parts.values())) or qubit not in pair.indices:
        return None
    silence = Pulse(rotation.pulse.duration, 0.0)
    pulses = [cast(Pulse, parts[port].pulse) if port in parts else silence for port in pair.indices]
    return PortSignals(tuple(PulseSignal(each, rotation.frame_frequency) for each in pulses))


def _is_plain(rotation: Rotation) -> bool:
    """Whether it is a fixed, unfiltered pulse that starts and ends at zero."""
    pulse = rotation.pulse
    if not isinstance(pulse, Pulse) or rotation.predistortion is not None:
        return False
    ends = PulseSignal(pulse, rotation.frame_frequency)(np.array([0.0, pulse.duration]))
    return bool(np.abs(ends).max() < 1e-9 * rotation.frame_frequency)


def lab_unitaries(
    hamiltonian: Hamiltonian,
    signals: PortSignals,
    phases: Array,
    tolerance: float,
    columns: int = STATES,
    solver: str = "native",
) -> ComplexArray:
    """The propagators of plain signals at each carrier phase: (phases, levels, columns)."""
    drives = Drives([signals], phases[None])
    return get_solver(solver).unitaries(hamiltonian, drives, tolerance, columns)[0]


@lru_cache(maxsize=256)
@one_blas_thread()
def levels_for(full: Hamiltonian, signals: PortSignals, aim: float) -> int:
    """How many dressed levels keep the amplitudes of plain signals within `aim`."""
    return _enough_levels(full, lambda each: _probe(each, signals), aim)


@lru_cache(maxsize=1024)
def _probe(hamiltonian: Hamiltonian, signals: PortSignals) -> ComplexArray:
    return lab_unitaries(hamiltonian, signals, _PROBE_PHASES, AIM / 10)


def _enough_levels(
    full: Hamiltonian, solve: Callable[[Hamiltonian], ComplexArray], aim: float
) -> int:
    """The fewest levels that agree with both of the next two numbers of them."""
    solved = cache(lambda levels: solve(full.truncated(levels)))
    for position, levels in enumerate(_LEVELS[:-1]):
        taller = _LEVELS[position + 1 : position + 3]
        if all(distance(solved(levels), solved(each), STATES) <= aim for each in taller):
            return levels
    change = distance(solved(_LEVELS[-2]), solved(_LEVELS[-1]), STATES)
    if change > TOLERABLE_AMPLITUDE_ERROR:
        checks.warn(
            f"this signal has power beyond what {_LEVELS[-1]} levels of a pair resolve: amplitudes "
            f"may be off by {change:.0e} a pulse; lengthen the gates, or add a low-pass filter"
        )
    return _LEVELS[-1]


@lru_cache(maxsize=64)
@one_blas_thread()
def engine_for(
    full: Hamiltonian, routes: tuple[Route, ...], gates: tuple[Gate, ...], rate: float, aim: float
) -> Engine:
    """An engine whose levels and time step keep each of these gates within `aim`."""
    aim = max(aim, AIM)
    chain = routes[0].chain
    peaks: dict[int, float] = {}
    for qubit, rotation in gates:
        for _, part in sent(rotation, qubit):
            peaks[qubit] = max(peaks.get(qubit, 0.0), peak_drive(part.played, part.frame_frequency))
    peak = sum(peaks.values())  # Different qubits' gates may overlap.

    def engine(hamiltonian: Hamiltonian) -> Engine:
        substeps = fewest_substeps(hamiltonian, chain, rate, peak)
        return Engine(hamiltonian, chain, rate, substeps, tolerance=aim / 4, routes=routes)

    def solve(engine: Engine) -> ComplexArray:
        return np.array([_through(engine, [gate], _PROBE_PHASES[None]) for gate in gates])

    hamiltonian = full.truncated(_enough_levels(full, lambda each: solve(engine(each)), aim))
    solved, error = halved_until_converged(engine(hamiltonian), cache(solve), aim, STATES)
    warn_if_unresolved(solved, error)
    return solved


def _through(engine: Engine, gates: Sequence[Gate], phases: Array) -> ComplexArray:
    """The columns of gates that start together, each at its row of phases, with all their tails.

    They are in the interaction picture: the free evolution since the start is undone.
    """
    first = np.zeros(1, dtype=int)
    pulses = {
        qubit: Pulses((rotation,), first, first, own[None], np.zeros(1))
        for (qubit, rotation), own in zip(gates, phases, strict=True)
    }
    columns = engine.kets(engine.waveform(pulses), 0, 0, STATES)
    gauge = engine.hamiltonian.gauge
    return gauge.conj()[:, None] * columns * gauge[:STATES]


@dataclass(frozen=True)
class PairPropagator:
    """Single gates on a pair, to a given accuracy.

    Attributes:
        pair: The device.
        routes: Every way by which a port's signal reaches it.
        rate: The sample rate.
        aim: The error allowed in an amplitude.
    """

    pair: Pair
    routes: tuple[Route, ...]
    rate: float
    aim: float = AIM

    @one_blas_thread()
    def columns(self, gates: Sequence[Gate], phases: Array) -> tuple[Hamiltonian, ComplexArray]:
        """Solve gates of different qubits that start together, until the longest ends.

        Args:
            gates: One gate or more.
            phases: Each one's carrier phases, of shape (gates, phases).

        Returns:
            The levels that were solved, and the lab-frame columns (phases, levels, 4) on them.
        """
        full = self.pair._hamiltonian
        signals = plain_signals(self.pair, self.routes, gates[0])
        if signals is not None and len(gates) == 1:
            hamiltonian = full.truncated(levels_for(full, signals, self.aim))
            return hamiltonian, lab_unitaries(hamiltonian, signals, phases[0], self.aim / 10)
        engine = engine_for(full, self.routes, tuple(gates), self.rate, self.aim)
        duration = max(rotation.pulse.duration for _, rotation in gates)
        free = np.exp(-2j * np.pi * (engine.hamiltonian.energies * duration % 1))
        return engine.hamiltonian, free[:, None] * _through(engine, gates, phases)
