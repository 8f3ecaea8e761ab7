"""Chooses the levels and the time step for waveforms, by trying finer ones on a short probe.

A converter's images reach the upper transitions, so no estimate from a pulse's own band serves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers.comparison import leakage, phase_aligned_difference
from qiskit_lowfreq.solvers.convergence import TOLERABLE_DOUBT
from qiskit_lowfreq.solvers.line.waveform import Engine

Probe = Callable[[Engine], ComplexArray]

AIM = 4e-7  # For the change in a probe's qubit block under more levels or shorter steps.
_MOST_LEVELS = 16
_MOST_HALVINGS = 4
# Radians in the first step tried. They are wider than a pulse's own, so that a sample often serves.
_DRIVE_TURN = 2.0
_CARRIER_TURN = 0.35
_STATIC_TURN = 60.0


def fewest_substeps(hamiltonian: Hamiltonian, path: SignalChain, rate: float, peak: float) -> int:
    """The steps in a sample at which to start, for a signal of about `peak` Hz."""
    needed = max(
        peak * hamiltonian.coupling_norm / _DRIVE_TURN,
        path.frequency / _CARRIER_TURN,
        hamiltonian.energies[-1] / _STATIC_TURN,
    )
    return math.ceil(2 * math.pi * needed / rate)


def resolved(qubit: Qubit, engine: Engine, probe: Probe, aim: float = AIM) -> tuple[Engine, float]:
    """An engine from this one upwards on which the probe has converged, and the doubt that is left.

    `probe` returns the first two columns of a few propagators.
    """
    whole = qubit._circuit.hamiltonian if qubit._circuit and qubit._untruncated else None
    most_levels = engine.hamiltonian.levels if whole is None else min(_MOST_LEVELS, whole.levels)
    # An image can skip a pair of levels and be resonant with the next.
    more_levels = 2 if engine.path.converter is None else 4
    most_substeps = engine.substeps * 2**_MOST_HALVINGS
    found = probe(engine)
    while True:
        shorter = replace(engine, substeps=2 * engine.substeps)
        with_shorter = probe(shorter)
        step_doubt = _distance(found, with_shorter)
        if step_doubt > aim and engine.substeps < most_substeps:
            engine = shorter
            found = with_shorter
            continue
        levels = engine.hamiltonian.levels
        if whole is None or levels >= whole.levels:
            return engine, step_doubt
        taller = replace(engine, hamiltonian=whole.truncated(levels + more_levels))
        level_doubt = _distance(found, probe(taller))
        if level_doubt <= aim or levels >= most_levels:
            return engine, step_doubt + level_doubt
        engine = replace(engine, hamiltonian=whole.truncated(levels + 2))
        found = probe(engine)


def warn_of_doubt(engine: Engine, doubt: float) -> None:
    """Warn if a waveform's results may not be those of the whole circuit."""
    if doubt > TOLERABLE_DOUBT:
        checks.warn(
            f"this signal has power beyond what {engine.hamiltonian.levels} levels and "
            f"{engine.substeps} steps a sample resolve: amplitudes may be off by {doubt:.0e} a "
            "pulse; add the line's low-pass filter"
        )


def _distance(first: ComplexArray, second: ComplexArray) -> float:
    in_qubit_block = np.abs(phase_aligned_difference(first, second)).max()
    in_leakage = np.abs(leakage(first) - leakage(second)).max()
    return float(in_qubit_block + in_leakage)
