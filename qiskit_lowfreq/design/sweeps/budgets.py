"""Where a gate's error comes from, and which gate length is best."""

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
from qiskit_lowfreq.metrics.gate_set_error import gate_columns, slow_noise_error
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
    """One gate's errors, averaged over the carrier phase, as the paper defines them.

    Attributes:
        counter_rotating: The protocol's error on two levels. "chirp" takes that of "quadrature".
        higher_levels: What the full model adds to that, leakage apart. It is negative where the
            higher levels happen to help.
        leakage: The population that leaves the qubit, Eq. (21) of the paper.
        decoherence: 1 - F_decoh, from Eq. (24) of the paper.
        best_phase: The coherent error at the best carrier phase.
        worst_phase: The coherent error at the worst.
        line: What the drive line adds to the coherent error, after the design has allowed for it.
            It is not among the tuple's entries, and can be negative.
        slow_noise: What `t2_star` adds to the total. It is not among the entries either.
    """

    line: float = 0.0
    slow_noise: float = 0.0

    @property
    def coherent(self) -> float:
        """All but decoherence and slow noise: what `gate_error` gives."""
        return self.counter_rotating + self.higher_levels + self.leakage + self.line

    @property
    def total(self) -> float:
        """All parts."""
        return self.coherent + self.decoherence + self.slow_noise


def _gate_budget(row: list[float]) -> GateBudget:
    """From a row of `_parts`."""
    budget = GateBudget(*row[:6])
    vars(budget).update(zip(_OPTIONAL_PARTS, row[6:], strict=False))
    return budget


@dataclass(frozen=True, repr=False)
class ErrorBudget:
    """The budgets `x` and `sx` of one protocol at one length. It prints as a table."""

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
        """Bars for the parts, hatched where negative, and the spread over the carrier phase."""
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
    """`budgets[i][j]` belongs to the i-th qubit and the j-th duration. It prints as a table."""

    budgets: tuple[tuple[ErrorBudget, ...], ...]

    @property
    def best(self) -> ErrorBudget:
        """The budget with the lowest total error."""
        return min((budget for row in self.budgets for budget in row), key=lambda b: b.total)

    def plot(self, axes: Any = None) -> Figure:
        """The coherent and the total error against the gate length."""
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
    """The error budget of the gates that `design_gates` finds, however poor they are.

    The arguments are those of `design_gates`.

    Returns:
        A `GateBudget` for X and one for SX. It prints as a table.

    Example:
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
    """Error budgets over gate lengths in seconds, for one qubit or a list of devices.

    `executor`, `checkpoint` and `progress` are as for `phase_error_map`, and `line` and
    `converter` as for `design_gates`.

    Returns:
        An `ErrorBudget` for each qubit and each length. It prints as a table.
    """
    qubits = checks.one_or_many("qubit", qubit, Qubit)
    method = checked_method(method)
    lengths = checks.vector("durations", durations).tolist()
    chunks: list[tuple[Any, ...]] = []
    for each in qubits:
        path = SignalChain.of(each.frequency, line, converter)
        # Without a line, a chunk is what it was in earlier checkpoints.
        extra = [path] if path else []
        chunks += [(each, checked_duration(each, length), method, *extra) for length in lengths]
    results = run_chunks("error budgets", _parts, chunks, executor, checkpoint, progress)
    budgets = [
        ErrorBudget(*chunk[:3], *map(_gate_budget, result.tolist()))
        for chunk, result in zip(chunks, results, strict=True)
    ]
    starts = range(0, len(budgets), len(lengths))
    return BudgetSweep(tuple(tuple(budgets[first : first + len(lengths)]) for first in starts))


def _parts(qubit: Qubit, duration: float, method: str, path: SignalChain | None = None) -> Array:
    """One row a gate: the fields of `GateBudget`, and then any `_OPTIONAL_PARTS`."""
    full, leaked = _errors(qubit, duration, method)
    two_level_method = "quadrature" if method == "chirp" else method
    rotating = _errors(Qubit.two_level(qubit.frequency), duration, two_level_method)[0].mean(axis=1)
    higher = full.mean(axis=1) - leaked - rotating
    decoherence = np.full(2, coherence_limit(duration, qubit.t1, qubit.t2))
    played = _errors(qubit, duration, method, path)[0] if path else full
    columns = [rotating, higher, leaked, decoherence, played.min(axis=1), played.max(axis=1)]
    if path or qubit.t2_star:
        columns.append(played.mean(axis=1) - full.mean(axis=1))
    if qubit.t2_star:
        gates = _gates(qubit, duration, method, SignalChain(qubit.frequency))
        columns.append(np.array([slow_noise_error(qubit, gates, name) for name in GATE_ANGLES]))
    return np.array(columns).T


def _gates(qubit: Qubit, duration: float, method: str, path: SignalChain) -> GateSet:
    requests = [through(Request(duration, angle, method), path) for angle in GATE_ANGLES.values()]
    x, sx = (fitted(qubit, request)[0] for request in requests)
    return predistorted(qubit, GateSet(x, sx, qubit.frequency), method, path)


def _errors(
    qubit: Qubit, duration: float, method: str, path: SignalChain | None = None
) -> tuple[Array, Array]:
    """The errors of X and SX against the carrier phase, and the mean leakage of each."""
    path = path or SignalChain(qubit.frequency)
    gates = _gates(qubit, duration, method, path)
    # The offset keeps off the phases that the fit used.
    phases = fourier.grid(_PHASES, qubit.phase_period) + math.pi / 1000
    errors = []
    leakages = []
    for name, angle in GATE_ANGLES.items():
        columns = gate_columns(qubit, gates, name, phases, path)
        errors.append(unitary_error(columns, rx(angle)))
        leakages.append(leakage(columns).mean())
    return np.array(errors), np.array(leakages)
