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
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.truncation import choose_levels
from qiskit_lowfreq.solvers.comparison import distance
from qiskit_lowfreq.solvers.convergence import TOLERABLE_AMPLITUDE_ERROR, available_levels
from qiskit_lowfreq.solvers.line.waveform import Engine

AIM = 4e-7  # For the change in the qubit block under more levels or shorter steps.
_MOST_LEVELS = 16
_MOST_HALVINGS = 4
# The radians by which the drive, the carrier and the highest level may turn in the first step that
# is tried. They are generous, so that one step for each sample is often enough.
_DRIVE_TURN = 2.0
_CARRIER_TURN = 0.35
_STATIC_TURN = 60.0


def converged_engine(
    qubit: Qubit,
    chain: SignalChain,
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
        qubit: The model. Levels that the user gave are kept as they are.
        chain: The DAC and the line.
        rate: Samples per second.
        solve: Returns the first two columns of the trial waveform's propagators on an engine.
        peak: Roughly the largest drive D / 2 pi, in Hz.
        aim: The change in an amplitude to accept, from the step and from the levels each.
        tolerance: The solver's, which must be well below the aim.
        fewest_levels: A number that is known to be needed, from which to start.

    Returns:
        The engine, and the estimated error of its amplitudes from the step and the levels together.
    """
    full, fewest = available_levels(qubit)
    fewest = max(fewest, fewest_levels)
    coarsest = full.truncated(fewest)
    substeps = fewest_substeps(coarsest, chain, rate, peak)
    most_substeps = substeps * 2**_MOST_HALVINGS
    engine = Engine(coarsest, chain, rate, substeps, tolerance=tolerance)
    step_error = 0.0
    # An image can skip a pair of levels and be resonant with the next.
    more_levels = 2 if chain.converter is None else 4
    solve = cache(solve)

    def probe(candidate: Hamiltonian) -> float:
        # More levels never allow a longer step, so each candidate starts from the last one's.
        nonlocal engine, step_error
        engine = replace(engine, hamiltonian=candidate)
        engine, step_error = halved_until_converged(engine, solve, aim, 2, most_substeps)
        if candidate.levels == full.levels:
            return 0.0
        taller = replace(engine, hamiltonian=full.truncated(candidate.levels + more_levels))
        return distance(solve(engine), solve(taller))

    truncation = choose_levels(full, probe, aim, fewest, max(fewest, _MOST_LEVELS))
    return engine, step_error + truncation.error


def halved_until_converged(
    engine: Engine,
    solve: Callable[[Engine], ComplexArray],
    aim: float,
    states: int,
    most_substeps: float | None = None,
) -> tuple[Engine, float]:
    """The engine with a step short enough for `aim`, and the change that one more halving makes."""
    most_substeps = most_substeps or engine.substeps * 2**_MOST_HALVINGS
    while True:
        halved = replace(engine, substeps=2 * engine.substeps)
        change = distance(solve(engine), solve(halved), states)
        if change <= aim or engine.substeps >= most_substeps:
            return engine, change
        engine = halved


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
        peak * hamiltonian.coupling_norm / _DRIVE_TURN,
        chain.frequency / _CARRIER_TURN,
        hamiltonian.energies[-1] / _STATIC_TURN,
    )
    return math.ceil(2 * math.pi * needed / rate)
