"""Error budgets: where a gate's error comes from, and which gate length is best.

The gates are designed on two levels, on the full model, and through the drive line if there is one.
The differences between their errors are the parts of the budget.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.display import html_table
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.gates import checked_duration, fitted, predistorted, through
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.design.sweeps.chunks import Directory, run_chunks
from qiskit_lowfreq.metrics.fidelity import coherence_limit, rx, unitary_error
from qiskit_lowfreq.metrics.gate_set_error import gate_columns, quasistatic_noise_error
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.solvers.comparison import leakage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PHASES = 96
_PARTS = ("counter_rotating", "higher_levels", "leakage", "decoherence")
_SWEEP_HEADER = ("f01 (MHz)", "length (ns)", "coherent", "total", "")
_OPTIONAL_PARTS = ("line", "slow_noise")


class _Fields(NamedTuple):
    counter_rotating: float
    higher_levels: float
    leakage: float
    decoherence: float
    best_phase: float
    worst_phase: float


class GateBudget(_Fields):
    """The parts of one gate's error, averaged over the carrier phase as in the paper.

    It is a named tuple of the first six attributes. All are average gate errors, without units.

    Attributes:
        counter_rotating: The method's error on two levels. For "chirp", which needs higher levels,
            it is that of "quadrature".
        higher_levels: The error that the full model adds to that, apart from leakage. It is
            negative where the higher levels happen to help.
        leakage: The population that leaves levels 0 and 1, Eq. (21) of the paper.
        decoherence: The error from T1 and T2, 1 - F_decoh from Eq. (24) of the paper.
        best_phase: The coherent error at the best carrier phase.
        worst_phase: The coherent error at the worst carrier phase.
        line: The coherent error that the drive line and the DAC add, after the design has allowed
            for them. It can be negative.
        slow_noise: The error that quasi-static noise, set by `Qubit.t2_star`, adds to the total.
    """

    line: float = 0.0
    slow_noise: float = 0.0

    @property
    def coherent(self) -> float:
        """The sum of all parts but `decoherence` and `slow_noise`, as `gate_error` gives it."""
        return self.counter_rotating + self.higher_levels + self.leakage + self.line

    @property
    def total(self) -> float:
        """The sum of all parts, which is `coherent` plus `decoherence` plus `slow_noise`."""
        return self.coherent + self.decoherence + self.slow_noise


def _gate_budget(row: list[float]) -> GateBudget:
    """The budget in one row of the array that `_parts` returns."""
    budget = GateBudget(*row[:6])
    vars(budget).update(zip(_OPTIONAL_PARTS, row[6:], strict=False))
    return budget


@dataclass(frozen=True, repr=False)
class ErrorBudget:
    """The result of `error_budget`, with a `GateBudget` in `x` and in `sx`. It prints as a table.

    `qubit`, `duration` in seconds and `method` say what the gates were designed for.
    """

    qubit: Qubit
    duration: float
    method: str
    x: GateBudget
    sx: GateBudget

    @property
    def coherent(self) -> float:
        """The mean coherent error of X and SX."""
        return (self.x.coherent + self.sx.coherent) / 2

    @property
    def total(self) -> float:
        """The mean total error of X and SX."""
        return (self.x.total + self.sx.total) / 2

    def plot(self, axes: Any = None) -> Figure:
        """Return a figure with a bar for each part, drawn on new axes or the given ones.

        Negative parts are hatched. A black line spans the coherent error over the carrier phase.
        """
        axes = new_figure()[1] if axes is None else axes
        parts = self._parts()
        count = len(parts) + 1
        for offset, name, gate in [(-0.2, "X", self.x), (0.2, "SX", self.sx)]:
            values = np.array([*(getattr(gate, part) for part in parts), gate.coherent])
            hatches = ["///" if value < 0 else "" for value in values]
            axes.bar(np.arange(count) + offset, np.abs(values), 0.4, label=name, hatch=hatches)
            axes.plot([count - 1 + offset] * 2, [gate.best_phase, gate.worst_phase], "k_-")
        labels = [*(part.replace("_", "\n") for part in parts), "coherent\n(spread)"]
        axes.set_xticks(range(count), labels, fontsize="small")
        axes.set(yscale="log", ylabel="gate error", title=self._title())
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return axes.figure

    def _parts(self) -> list[str]:
        present = [p for p in _OPTIONAL_PARTS if getattr(self.x, p) or getattr(self.sx, p)]
        return [*_PARTS, *present]

    def _title(self) -> str:
        return f"{self.method}, {self.duration * 1e9:.3g} ns"

    def _rows(self) -> list[tuple[str, str, str]]:
        names = (*self._parts(), "total", "coherent", "best_phase", "worst_phase")
        return [
            (
                name.replace("_", " "),
                f"{getattr(self.x, name):.2e}",
                f"{getattr(self.sx, name):.2e}",
            )
            for name in names
        ]

    def __repr__(self) -> str:
        rows = [(self._title(), "X", "SX"), *self._rows()]
        return "\n".join(f"{name:<24}{x:>11}{sx:>11}" for name, x, sx in rows)

    def _repr_html_(self) -> str:
        return html_table(self._title(), ["error", "X", "SX"], self._rows())


@dataclass(frozen=True, repr=False)
class BudgetSweep:
    """The result of `budget_sweep`. It prints as a table.

    ``budgets[i][j]`` is the `ErrorBudget` of the i-th qubit at the j-th duration.
    """

    budgets: tuple[tuple[ErrorBudget, ...], ...]

    @property
    def best(self) -> ErrorBudget:
        """The budget with the lowest total error."""
        return min((budget for row in self.budgets for budget in row), key=lambda b: b.total)

    def plot(self, axes: Any = None) -> Figure:
        """Return a figure of the coherent and the total error against the gate length."""
        axes = new_figure(size=(8, 4))[1] if axes is None else axes
        for row in self.budgets:
            lengths = [budget.duration * 1e9 for budget in row]
            name = f"{row[0].qubit.frequency / 1e6:.4g} MHz"
            (line,) = axes.semilogy(lengths, [b.total for b in row], "o-", label=f"{name}, total")
            coherent = [budget.coherent for budget in row]
            axes.plot(lengths, coherent, ".--", color=line.get_color(), label=f"{name}, coherent")
        axes.plot(self.best.duration * 1e9, self.best.total, "k*", markersize=14, label="lowest")
        axes.set(xlabel="gate length (ns)", ylabel="mean error of X and SX", title=self.best.method)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return axes.figure

    def _rows(self) -> list[tuple[str, ...]]:
        best = self.best
        return [
            (
                f"{budget.qubit.frequency / 1e6:.3f}",
                f"{budget.duration * 1e9:.2f}",
                f"{budget.coherent:.2e}",
                f"{budget.total:.2e}",
                "lowest" if budget is best else "",
            )
            for row in self.budgets
            for budget in row
        ]

    def __repr__(self) -> str:
        rows = [_SWEEP_HEADER, *self._rows()]
        return "\n".join("{:>10}{:>13}{:>11}{:>11}  {}".format(*row).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        caption = f"{self.best.method}: mean error of X and SX"
        return html_table(caption, _SWEEP_HEADER, self._rows())


def error_budget(
    qubit: Qubit,
    duration: float | None = None,
    method: str = "full",
    *,
    line: DriveLine | None = None,
    converter: Converter | None = None,
) -> ErrorBudget:
    """Split the errors of the gates that `design_gates` would find into their causes.

    The arguments are those of `design_gates`. Poor gates are reported, and are not refused.

    Returns:
        An `ErrorBudget`, which holds a `GateBudget` for X and one for SX and prints as a table.

    Examples:
        >>> budget = lf.error_budget(lf.presets.delft(), 26.7e-9, "chirp")
        >>> f"{budget.x.coherent:.1e} {budget.x.decoherence:.1e}"
        '1.2e-06 3.0e-04'
    """
    checks.instance("qubit", qubit, Qubit)
    sweep = budget_sweep(
        qubit,
        [checked_duration(qubit, duration)],
        method,
        line=line,
        converter=converter,
        progress=False,
    )
    return sweep.budgets[0][0]


def budget_sweep(
    qubit: Qubit | Sequence[Qubit],
    durations: ArrayLike,
    method: str = "full",
    executor: Executor | None = None,
    *,
    line: DriveLine | None = None,
    converter: Converter | None = None,
    checkpoint: Directory = None,
    progress: bool | None = None,
) -> BudgetSweep:
    """Compute `error_budget` over gate lengths, to find the length with the lowest error.

    Args:
        qubit: A `Qubit`, or a list of them.
        durations: The gate lengths, in seconds.
        method: The design method, as for `design_gates`.
        executor: Any `concurrent.futures.Executor` to spread the work over.
        line: The drive line, as for `design_gates`.
        converter: The DAC before the line.
        checkpoint: A directory in which to keep finished budgets, and from which to resume.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.

    Returns:
        A `BudgetSweep`, with an `ErrorBudget` for each qubit and length. It prints as a table.
    """
    qubits = checks.one_or_many("qubit", qubit, Qubit)
    method = checked_method(method)
    lengths = checks.vector("durations", durations).tolist()
    chunks: list[tuple[Any, ...]] = []
    for each in qubits:
        chain = SignalChain.of(each.frequency, line, converter)
        # A perfect wire is left out of the chunk, so that older checkpoints still match.
        extra = [chain] if chain else []
        chunks += [(each, checked_duration(each, length), method, *extra) for length in lengths]
    results = run_chunks("error budgets", _parts, chunks, executor, checkpoint, progress)
    budgets = [
        ErrorBudget(*chunk[:3], *map(_gate_budget, result.tolist()))
        for chunk, result in zip(chunks, results, strict=True)
    ]
    starts = range(0, len(budgets), len(lengths))
    return BudgetSweep(tuple(tuple(budgets[first : first + len(lengths)]) for first in starts))


def _parts(qubit: Qubit, duration: float, method: str, chain: SignalChain | None = None) -> Array:
    """A row for X and one for SX: the fields of `GateBudget`, then any `_OPTIONAL_PARTS`."""
    full, leaked = _errors(qubit, duration, method)
    two_level_method = "quadrature" if method == "chirp" else method
    rotating = _errors(Qubit.two_level(qubit.frequency), duration, two_level_method)[0].mean(axis=1)
    higher = full.mean(axis=1) - leaked - rotating
    decoherence = np.full(2, coherence_limit(duration, qubit.t1, qubit.t2))
    played = _errors(qubit, duration, method, chain)[0] if chain else full
    columns = [rotating, higher, leaked, decoherence, played.min(axis=1), played.max(axis=1)]
    if chain or qubit.t2_star:
        columns.append(played.mean(axis=1) - full.mean(axis=1))
    if qubit.t2_star:
        gates = _gates(qubit, duration, method, SignalChain(qubit.frequency))
        columns.append(
            np.array([quasistatic_noise_error(qubit, gates, name) for name in GATE_ANGLES])
        )
    return np.array(columns).T


def _gates(qubit: Qubit, duration: float, method: str, chain: SignalChain) -> GateSet:
    requests = [through(Request(duration, angle, method), chain) for angle in GATE_ANGLES.values()]
    x, sx = (fitted(qubit, request)[0] for request in requests)
    return predistorted(qubit, GateSet(x, sx, qubit.frequency), method, chain)


def _errors(
    qubit: Qubit, duration: float, method: str, chain: SignalChain | None = None
) -> tuple[Array, Array]:
    """The errors of X and SX, of shape (2, phases), and their mean leakages, of shape (2,)."""
    chain = chain or SignalChain(qubit.frequency)
    gates = _gates(qubit, duration, method, chain)
    # The offset avoids the phases at which the pulses were fitted.
    phases = fourier.grid(_PHASES, qubit.phase_period) + math.pi / 1000
    errors = []
    leakages = []
    for name, angle in GATE_ANGLES.items():
        columns = gate_columns(qubit, gates, name, phases, chain)
        errors.append(unitary_error(columns, rx(angle)))
        leakages.append(leakage(columns).mean())
    return np.array(errors), np.array(leakages)
