"""Error budgets: where a gate's error comes from, and which gate length is best.

The gates are designed on two levels, on the full model, and through the drive line if there is one.
The differences between their errors are the parts of the budget. Gates that already exist are split
in another way, by `given_gates.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.fits.methods import fitted
from qiskit_lowfreq.design.gates import predistorted
from qiskit_lowfreq.design.request import Request, checked_request
from qiskit_lowfreq.design.sweeps.best_length import tried_lengths
from qiskit_lowfreq.design.sweeps.budget_reports import BudgetSweep, ErrorBudget, GateBudget
from qiskit_lowfreq.design.sweeps.chunks import Directory, run_chunks
from qiskit_lowfreq.design.sweeps.given_gates import (
    CalibrationResult,
    calibration_budget,
    gate_set_budget,
)
from qiskit_lowfreq.metrics.error_parts import budget_phases
from qiskit_lowfreq.metrics.fidelity import coherence_limit, rx, unitary_error
from qiskit_lowfreq.metrics.gate_set_error import gate_columns, quasistatic_noise_error
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.quasistatic import t2_during
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration, default_sample_rate
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, check_lone_gates
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.solvers.comparison import leakage


def error_budget(
    qubit: Qubit,
    duration: float | None = None,
    method: str = "full",
    *,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    gates: GateSet | CalibrationResult | None = None,
    gain: float | str | None = None,
) -> ErrorBudget:
    """Split the errors of X and SX into their causes. Poor gates are reported, and are not refused.

    Args:
        qubit: The model, with its noise.
        duration: The length of the gates to design, as for `design_gates`.
        method: Their method, as for `design_gates`.
        line: The drive line.
        converter: The DAC before the line.
        gates: Existing gates, in place of `duration` and `method`. A `GateSet` is played in its own
            frame and with its own predistortion. A `Calibration` that learnt the line brings that
            line, its gain and its amplifier. The coherent parts are then no more certain than its
            `coherent_error`.
        gain: For a `GateSet`, the drive that reaches the qubit at its frequency, over the drive
            that the gates ask for. "fit" takes the gain that suits the gates best, which hides any
            error that their amplitudes share. By default it is 1.

    Returns:
        An `ErrorBudget`, which prints as a table. For X and for SX it holds a `GateBudget`, or a
        `GivenGateBudget` if `gates` were given.

    Raises:
        ValueError: If no `gain` is given and the gates seem scaled for another than 1, or if a
            calibration measured a much lower error than its gates have on `qubit`.

    Example:
        >>> budget = lf.error_budget(lf.presets.delft(), 26.7e-9, "chirp")
        >>> f"{budget.x.coherent:.1e} {budget.x.decoherence:.1e}"
        '1.2e-06 3.0e-04'
    """
    checks.instance("qubit", qubit, Qubit)
    if isinstance(duration, GateSet | CalibrationResult):
        kind = type(duration).__name__
        raise TypeError(f"duration must be in seconds, got a {kind}; pass it as gates=")
    if gates is not None:
        if duration is not None or method != "full":
            raise ValueError(
                f"duration and method must be left out for existing gates, got {duration} and "
                f"{method!r}"
            )
        if isinstance(gates, CalibrationResult):
            return calibration_budget(qubit, gates, (line, converter, gain))
        check_lone_gates(gates)
        return gate_set_budget(qubit, gates, SignalChain.of(qubit.frequency, line, converter), gain)
    if gain is not None:
        raise ValueError(f"gain must come with gates, got gain={gain!r} alone")
    sweep = budget_sweep(
        qubit,
        [
            default_duration(qubit.frequency)
            if duration is None
            else checks.duration("duration", duration)
        ],
        method,
        line=line,
        converter=converter,
        progress=False,
    )
    return sweep.budgets[0][0]


def budget_sweep(
    qubit: Qubit | Sequence[Qubit],
    durations: ArrayLike | None = None,
    method: str = "full",
    executor: Executor | None = None,
    *,
    periods: ArrayLike | None = None,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    checkpoint: Directory = None,
    progress: bool | None = None,
    max_peak: float | None = None,
    zero_area: bool = False,
) -> BudgetSweep:
    """Compute `error_budget` over gate lengths and devices, to find those with the lowest error.

    Args:
        qubit: A `Qubit`, or a list of them.
        durations: The gate lengths, in seconds. With neither these nor `periods`, the sweep looks
            for the length with the least total error, in whole samples. It then runs in this
            process, and needs one qubit, with a T1 or a T2.
        method: The design method, as for `design_gates`.
        executor: Any `concurrent.futures.Executor` to spread the work over.
        periods: In place of `durations`, the lengths in Larmor periods of each qubit. This suits
            qubits whose frequencies differ widely.
        line: The drive line, as for `design_gates`.
        converter: The DAC before the line.
        checkpoint: A directory in which to keep finished budgets, and from which to resume.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.
        max_peak: The largest drive in Hz, as for `design_gates`.
        zero_area: Whether the pulses must have zero area, as for `design_gates`.

    Returns:
        A `BudgetSweep`, with an `ErrorBudget` for each qubit and length. It prints as a table.

    Example:
        >>> sweep = lf.budget_sweep(lf.presets.delft(), [20e-9, 30e-9, 40e-9], "chirp")
        >>> f"{sweep.best.duration * 1e9:.0f} ns"
        '20 ns'
    """
    qubits = checks.one_or_many("qubit", qubit, Qubit)
    method = checked_method(method)
    if durations is not None and periods is not None:
        raise ValueError(
            f"at most one of durations and periods must be given, got {durations!r} and {periods!r}"
        )

    def budgets_at(lengths: list[tuple[Qubit, float]], *running: Any) -> list[ErrorBudget]:
        chunks = [_chunk(*each, method, line, converter, max_peak, zero_area) for each in lengths]
        results = run_chunks("error budgets", _parts, chunks, *running)
        return [
            ErrorBudget(each, length, method, _gate_budget(x), _gate_budget(sx))
            for (each, length), (x, sx) in zip(lengths, results, strict=True)
        ]

    if durations is None and periods is None:
        if len(qubits) > 1 or executor is not None or checkpoint is not None:
            raise ValueError(
                "durations or periods must be given for several qubits, an executor or a "
                "checkpoint, got neither"
            )
        (only,) = qubits
        rate = default_sample_rate(only.frequency) if converter is None else converter.rate
        tried = tried_lengths(
            only, rate, lambda length: budgets_at([(only, length)], None, None, False)[0], progress
        )
        return BudgetSweep((tried,))

    if periods is None:
        given = checks.vector("durations", durations)
        lengths = [(each, length) for each in qubits for length in given.tolist()]
    else:
        given = checks.vector("periods", periods)
        lengths = [(each, count / each.frequency) for each in qubits for count in given.tolist()]
    budgets = budgets_at(lengths, executor, checkpoint, progress)
    starts = range(0, len(budgets), len(given))
    return BudgetSweep(tuple(tuple(budgets[first : first + len(given)]) for first in starts))


def _chunk(
    qubit: Qubit,
    duration: float,
    method: str,
    line: DriveLine | None,
    converter: Converter | None,
    max_peak: float | None,
    zero_area: bool,
) -> tuple[Any, ...]:
    """The checked arguments of `_parts`. Defaults are left out, so that old checkpoints match."""
    chain = SignalChain.of(qubit.frequency, line, converter)
    for angle in GATE_ANGLES.values():
        limits: dict[str, Any] = {"max_peak": max_peak, "zero_area": zero_area, "chain": chain}
        request = checked_request(qubit, duration, angle, method, **limits)
    if request.max_peak or request.zero_area:
        return qubit, request.duration, method, chain, request.max_peak, request.zero_area
    return qubit, request.duration, method, *([chain] if chain else [])


def _gate_budget(row: Array) -> GateBudget:
    """The `GateBudget` for one row of the array that `_parts` returns."""
    budget = GateBudget(*row[:6].tolist())
    vars(budget).update(zip(("line", "slow_noise"), row[6:].tolist(), strict=False))
    return budget


def _parts(
    qubit: Qubit,
    duration: float,
    method: str,
    chain: SignalChain | None = None,
    max_peak: float | None = None,
    zero_area: bool = False,
) -> Array:
    """A row for X and one for SX: the fields of `GateBudget`, then any line and slow noise."""
    x = Request(duration, np.pi, method, max_peak=max_peak, zero_area=zero_area)
    full, leaked = _errors(qubit, x)
    on_two_levels = replace(x, method="quadrature") if method == "chirp" else x
    rotating = _errors(Qubit.two_level(qubit.frequency), on_two_levels)[0].mean(axis=1)
    higher = full.mean(axis=1) - leaked - rotating
    decoherence = np.full(2, coherence_limit(duration, qubit.t1, t2_during(qubit, duration)))
    played = _errors(qubit, x, chain)[0] if chain else full
    columns = [rotating, higher, leaked, decoherence, played.min(axis=1), played.max(axis=1)]
    if chain or qubit.t2_star:
        columns.append(played.mean(axis=1) - full.mean(axis=1))
    if qubit.t2_star:
        gates = _gates(qubit, x, SignalChain(qubit.frequency))
        columns.append(
            np.array([quasistatic_noise_error(qubit, gates, name) for name in GATE_ANGLES])
        )
    return np.array(columns).T


def _gates(qubit: Qubit, request: Request, chain: SignalChain) -> GateSet:
    """The gates of `design_gates` for a request of any angle, without warnings and refusals."""
    requests = [
        replace(request, angle=angle).through(chain, qubit) for angle in GATE_ANGLES.values()
    ]
    x, sx = (fitted(qubit, each)[0] for each in requests)
    return predistorted(qubit, GateSet(x, sx, qubit.frequency), request.method, chain)


def _errors(
    qubit: Qubit, request: Request, chain: SignalChain | None = None
) -> tuple[Array, Array]:
    """The errors of X and SX, of shape (2, phases), and their mean leakages, of shape (2,)."""
    chain = chain or SignalChain(qubit.frequency)
    gates = _gates(qubit, request, chain)
    phases = budget_phases(qubit.phase_period)
    errors = []
    leakages = []
    for name, angle in GATE_ANGLES.items():
        columns = gate_columns(qubit, gates, name, phases, chain)
        errors.append(unitary_error(columns, rx(angle)))
        leakages.append(leakage(columns).mean())
    return np.array(errors), np.array(leakages)
