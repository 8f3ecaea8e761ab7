"""The levels and the time step that a waveform needs, found by solving a short piece more finely.

A DAC's images reach the upper transitions, so the bound of `solvers/convergence.py`, which knows
only the pulse's own band, does not serve here.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.solvers.comparison import distance
from qiskit_lowfreq.solvers.convergence import TOLERABLE_AMPLITUDE_ERROR, truncate_by_comparison
from qiskit_lowfreq.solvers.line.waveform import Engine

AIM = 4e-7  # For the change in the qubit block under more levels or shorter steps.
_MOST_HALVINGS = 4
# The radians by which the drive, the carrier and the highest level may turn in the first step that
# is tried. They are generous, so that one step for each sample is often enough.
_DRIVE_TURN = 2.0
_CARRIER_TURN = 0.35
_STATIC_TURN = 60.0


def converged_engine(
    cluster: Cluster,
    routes: tuple[Route, ...],
    rate: float,
    solve: Callable[[Engine], ComplexArray],
    *,
    peak: float,
    aim: float,
    tolerance: float,
    fewest_levels: int = 0,
) -> tuple[Engine, float]:
    """Halve the time step and add levels until a trial waveform's propagators stop changing.

    Args:
        cluster: The model. Levels that the user gave are kept as they are.
        routes: The ways by which the ports' signals reach it, its own ports' first.
        rate: Samples per second.
        solve: Returns the trial propagators' columns for the computational states, on an engine.
        peak: Roughly the largest drive D / 2 pi, in Hz.
        aim: The change in an amplitude to accept, from the step and from the levels each.
        tolerance: The solver's tolerance, which must be well below the aim.
        fewest_levels: A number that is known to be needed, from which to start.

    Returns:
        The engine, and the estimated error of its amplitudes from the step and the levels together.
    """
    chain = routes[0].chain
    coarsest = cluster.hamiltonian.truncated(max(cluster.fewest_levels, fewest_levels))
    substeps = fewest_substeps(coarsest, chain, rate, peak)
    engine = Engine(coarsest, chain, rate, substeps, tolerance=tolerance, routes=routes)
    solve = cache(solve)

    def with_short_steps(engine: Engine) -> tuple[Engine, float]:
        while True:
            halved = replace(engine, substeps=2 * engine.substeps)
            change = distance(solve(engine), solve(halved), cluster.states)
            if change <= aim or engine.substeps >= substeps * 2**_MOST_HALVINGS:
                return engine, change
            engine = halved

    def with_enough_levels(engine: Engine) -> tuple[Engine, float]:
        hamiltonian, change = truncate_by_comparison(
            cluster,
            lambda each: solve(replace(engine, hamiltonian=each)),
            aim,
            engine.hamiltonian.levels,
            may_skip_levels=chain.converter is not None or len(cluster.qubits) > 1,
        )
        return replace(engine, hamiltonian=hamiltonian), change

    # More levels may need a shorter step, and a shorter step may show that more levels matter.
    engine, _ = with_short_steps(engine)
    while True:
        taller, level_error = with_enough_levels(engine)
        engine, step_error = with_short_steps(taller)
        if engine == taller:
            return engine, step_error + level_error


def warn_if_unresolved(engine: Engine, error: float) -> None:
    """Warn if the error estimate of `converged_engine` is too large for results to be trusted."""
    if error > TOLERABLE_AMPLITUDE_ERROR:
        checks.warn(
            f"this signal has power beyond what {engine.hamiltonian.levels} levels and "
            f"{engine.substeps} steps a sample resolve: amplitudes may be off by {error:.0e} a "
            "pulse; add the line's low-pass filter"
        )


def fewest_substeps(hamiltonian: Hamiltonian, chain: SignalChain, rate: float, peak: float) -> int:
    """The steps in a sample at which to start, for a signal of about `peak` Hz."""
    needed = max(
        # Each further port multiplies the terms of a step's polynomial, unless the step is shorter.
        peak * hamiltonian.coupling_norm * hamiltonian.ports / _DRIVE_TURN,
        chain.frequency / _CARRIER_TURN,
        hamiltonian.energies[-1] / _STATIC_TURN,
    )
    return math.ceil(2 * math.pi * needed / rate)
