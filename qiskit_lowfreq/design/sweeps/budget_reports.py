"""What `error_budget` and `budget_sweep` return, with their tables and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.display import html_table
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.model.qubit import Qubit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DESIGNED_PARTS = ("counter_rotating", "higher_levels", "leakage", "decoherence")
_GIVEN_PARTS = ("rotation_angle", "rotation_axis", "phase_dependence", "leakage", "decoherence")
_OPTIONAL_PARTS = ("line", "slow_noise", "unexplained")
_SWEEP_HEADER = ("f01 (MHz)", "length (ns)", "coherent", "total", "")
_CIRCUIT_LABELS = {"EJ": "EJ (GHz)", "EC": "EC (GHz)", "EL": "EL (GHz)", "flux": "flux (quanta)"}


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
            it is the error of "quadrature".
        higher_levels: The error that the full model adds to that, apart from leakage. It is
            negative where the higher levels happen to help.
        leakage: The population that leaves levels 0 and 1, Eq. (21) of the paper.
        decoherence: The error from T1 and T2, 1 - F_decoh from Eq. (24) of the paper.
        best_phase: The coherent error at the best carrier phase.
        worst_phase: The coherent error at the worst carrier phase.
        line: The coherent error that the drive line and the DAC add, after the design has allowed
            for them. It can be negative.
        slow_noise: The error that quasi-static noise, set by `Qubit.t2_star`, adds to the total.

    Example:
        >>> budget = lf.error_budget(lf.presets.delft(), 26.7e-9, "chirp")
        >>> f"{budget.x.counter_rotating:.1e} of {budget.x.total:.1e}"
        '9.7e-07 of 3.0e-04'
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


class GivenGateBudget(NamedTuple):
    """The parts of the error of a gate that was given to `error_budget`.

    All are average gate errors, without units, and none is negative.

    Attributes:
        rotation_angle: From turning too far or not far enough, on average over the carrier phase.
        rotation_axis: From a tilted axis or an extra Z rotation, on average over that phase.
        phase_dependence: From the gate's variation with the carrier phase, which the
            counter-rotating terms cause.
        leakage: The population that leaves levels 0 and 1.
        best_phase: The modelled coherent error at the best carrier phase.
        worst_phase: The modelled coherent error at the worst carrier phase.
        decoherence: The error from T1 and T2.
        slow_noise: The error that quasi-static noise adds.
        without_line: For comparison, the coherent error of the same pulses on a perfect wire and
            without their predistortion. It is None if there is no line and no DAC.
        unexplained: The coherent error that a calibration measured beyond the modelled parts.
            It was measured as a mean over the pulses, so each pulse is given the same.

    Example:
        >>> qubit = lf.presets.delft()
        >>> gates = lf.design_gates(qubit, 26.7e-9, "chirp")
        >>> f"{lf.error_budget(qubit, gates=gates, gain=1.01).x.rotation_angle:.1e}"
        '1.3e-04'
    """

    rotation_angle: float
    rotation_axis: float
    phase_dependence: float
    leakage: float
    best_phase: float
    worst_phase: float
    decoherence: float
    slow_noise: float
    without_line: float | None
    unexplained: float = 0.0

    @property
    def coherent(self) -> float:
        """The sum of all parts but `decoherence` and `slow_noise`."""
        rotation = self.rotation_angle + self.rotation_axis + self.phase_dependence
        return rotation + self.leakage + self.unexplained

    @property
    def total(self) -> float:
        """The sum of all parts, which is `coherent` plus `decoherence` plus `slow_noise`."""
        return self.coherent + self.decoherence + self.slow_noise


@dataclass(frozen=True, repr=False)
class ErrorBudget:
    """The result of `error_budget`, with a `GateBudget` in `x` and in `sx`. It prints as a table.

    `qubit`, `duration` in seconds and `method` say what the gates were designed for. For gates that
    were given, `x` and `sx` are each a `GivenGateBudget`, `duration` is that of SX, `method` is
    "given" or "calibrated", and `gain` is the gain with which they were played.

    Example:
        >>> budget = lf.error_budget(lf.presets.delft(), 26.7e-9, "chirp")
        >>> f"{budget.coherent:.1e} of {budget.total:.1e}"
        '7.4e-07 of 3.0e-04'
    """

    qubit: Qubit
    duration: float
    method: str
    x: GateBudget | GivenGateBudget
    sx: GateBudget | GivenGateBudget
    gain: float = 1.0

    @property
    def coherent(self) -> float:
        """The mean coherent error of X and SX."""
        return (self.x.coherent + self.sx.coherent) / 2

    @property
    def total(self) -> float:
        """The mean total error of X and SX."""
        return (self.x.total + self.sx.total) / 2

    def plot(self, axes: Any = None) -> Figure:
        """Draw a bar for each part, on new axes or the given ones.

        Negative parts are hatched. A black line spans the coherent error over the carrier phase.

        Returns:
            The Matplotlib figure.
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
        present = [p for p in _OPTIONAL_PARTS if getattr(self.x, p, 0) or getattr(self.sx, p, 0)]
        return [*(_DESIGNED_PARTS if isinstance(self.x, GateBudget) else _GIVEN_PARTS), *present]

    def _title(self) -> str:
        return f"{self.method}, {self.duration * 1e9:.3g} ns"

    def _rows(self) -> list[tuple[str, str, str]]:
        names = [*self._parts(), "total", "coherent", "best_phase", "worst_phase"]
        if getattr(self.x, "without_line", None) is not None:
            names.append("without_line")
        gains = [("at a gain of", f"{self.gain:.5g}", f"{self.gain:.5g}")] if self.gain != 1 else []
        errors = [
            (
                name.replace("_", " "),
                f"{getattr(self.x, name):.2e}",
                f"{getattr(self.sx, name):.2e}",
            )
            for name in names
        ]
        return errors + gains

    def __repr__(self) -> str:
        rows = [(self._title(), "X", "SX"), *self._rows()]
        return "\n".join(f"{name:<24}{x:>11}{sx:>11}" for name, x, sx in rows)

    def _repr_html_(self) -> str:
        return html_table(self._title(), ["error", "X", "SX"], self._rows())


@dataclass(frozen=True, repr=False)
class BudgetSweep:
    """The result of `budget_sweep`. It prints as a table.

    ``budgets[i][j]`` is the `ErrorBudget` of the i-th qubit at the j-th duration. The table has
    a column for each of EJ, EC, EL and flux in which the qubits differ.

    Example:
        >>> sweep = lf.budget_sweep(lf.presets.delft(), [20e-9, 30e-9, 40e-9], "chirp")
        >>> [f"{budget.total:.1e}" for budget in sweep.budgets[0]]
        ['2.5e-04', '3.4e-04', '4.5e-04']
    """

    budgets: tuple[tuple[ErrorBudget, ...], ...]

    @property
    def best(self) -> ErrorBudget:
        """The budget with the lowest total error."""
        return min((budget for row in self.budgets for budget in row), key=lambda b: b.total)

    def plot(self, axes: Any = None, *, against: str = "duration") -> Figure:
        """Return a figure of the coherent and the total error, on new axes or the given ones.

        Args:
            axes: Matplotlib axes.
            against: With "duration", each qubit has a curve over the gate length. With "EJ", "EC",
                "EL" or "flux", each qubit is a point, at the length that is best for it. Qubits
                that differ in another of these four lie on separate curves.

        Returns:
            The Matplotlib figure, in which a star marks the lowest total error.
        """
        checks.choice("against", against, ["duration", *_CIRCUIT_LABELS])
        if against != "duration" and against not in self._varied():
            raise ValueError(
                "against must be a parameter in which the sweep's fluxoniums differ, of which "
                f"there are {self._varied()}, got {against!r}"
            )

        def position(budget: ErrorBudget) -> float:
            if against == "duration":
                return budget.duration * 1e9
            return _circuit_value(budget, against)

        axes = new_figure(size=(8, 4))[1] if axes is None else axes
        for name, curve in self._curves(against):
            places = [position(budget) for budget in curve]
            (line,) = axes.semilogy(places, [b.total for b in curve], "o-", label=f"{name}total")
            coherent = [budget.coherent for budget in curve]
            axes.plot(places, coherent, ".--", color=line.get_color(), label=f"{name}coherent")
        axes.plot(position(self.best), self.best.total, "k*", markersize=14, label="lowest")
        # A negligible coherent error would otherwise flatten the curve of the total.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-4 * self.best.total))
        xlabel = _CIRCUIT_LABELS.get(against, "gate length (ns)")
        axes.set(xlabel=xlabel, ylabel="mean error of X and SX", title=self.best.method)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return axes.figure

    def _curves(self, against: str) -> list[tuple[str, list[ErrorBudget]]]:
        """The budgets on each curve of the plot, with the start of its label."""
        others = [name for name in self._varied() if name != against]

        def label(budget: ErrorBudget) -> str:
            return "".join(f"{name} = {_circuit_value(budget, name):.8g}, " for name in others)

        if against == "duration":
            return [
                (f"{label(row[0])}{row[0].qubit.frequency / 1e6:.4g} MHz, ", list(row))
                for row in self.budgets
            ]
        bests = [min(row, key=lambda budget: budget.total) for row in self.budgets]
        curves: dict[str, list[ErrorBudget]] = {}
        for budget in sorted(bests, key=lambda each: _circuit_value(each, against)):
            curves.setdefault(label(budget), []).append(budget)
        return list(curves.items())

    def _varied(self) -> list[str]:
        """The parameters in which the qubits differ, if all of them have a circuit."""
        firsts = [row[0] for row in self.budgets]
        if any(budget.qubit.circuit is None for budget in firsts):
            return []
        return [n for n in _CIRCUIT_LABELS if len({_circuit_value(b, n) for b in firsts}) > 1]

    def _header(self) -> tuple[str, ...]:
        return (*(_CIRCUIT_LABELS[name] for name in self._varied()), *_SWEEP_HEADER)

    def _rows(self) -> list[tuple[str, ...]]:
        best = self.best
        varied = self._varied()
        return [
            (
                *(f"{_circuit_value(budget, name):.8g}" for name in varied),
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
        layout = "{:>13} " * len(self._varied()) + "{:>10}{:>13}{:>11}{:>11}  {}"
        return "\n".join(layout.format(*row).rstrip() for row in [self._header(), *self._rows()])

    def _repr_html_(self) -> str:
        caption = f"{self.best.method}: mean error of X and SX"
        return html_table(caption, self._header(), self._rows())


def _circuit_value(budget: ErrorBudget, name: str) -> float:
    return getattr(budget.qubit.circuit, name)
