"""`SpectrumFit`, which gives a fit's solutions in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from uncertainties import UFloat, correlated_values, ufloat

from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.spectrum.advice import fit_warnings
from qiskit_lowfreq.model.spectrum.half_flux import at_half_flux
from qiskit_lowfreq.model.spectrum.levels import EXTENDED, HARMONIC, SQUARE, UPPER
from qiskit_lowfreq.model.spectrum.plot import plot_solutions
from qiskit_lowfreq.model.spectrum.points import ASSUMED_UNCERTAINTY, Points
from qiskit_lowfreq.model.spectrum.solution import Solution, difference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = ("EJ", "EC", "EL", "half_flux", "period")
_UNFIXED = 0.05  # The relative uncertainty above which the linear error bars stop being reliable.
_STRAYS_SHOWN = 10


class Stray(NamedTuple):
    """A point that was set aside: its bias, and its frequency in Hz."""

    bias: float
    frequency: float


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumFit:
    """The fluxonium that `fit_spectrum` found. Print it for a summary.

    The parameters are correlated numbers of the `uncertainties` package: ``fit.EJ.n`` is the value,
    and ``fit.EJ.s`` its standard deviation. Those include what a bare fluxonium lacks, and are
    widened to reach any `alternatives`. The energies are those of `qubit`.

    Attributes:
        EJ: The Josephson energy in GHz.
        EC: The charging energy in GHz.
        EL: The inductive energy in GHz.
        half_flux: The bias of the half flux nearest to the middle of the data. It is None for
            transitions given at half flux alone.
        period: The change of bias per flux quantum at `half_flux`, or None likewise. It is
            positive.
        covariance: The covariance matrix of EJ, EC, EL, half_flux and period, in this order and in
            their units, with shape (5, 5). Without a bias its shape is (3, 3).
        qubit: The `Qubit` at half flux. It has the f01 that the points show there.
        strays: The points that were set aside, each with its `bias` and its `frequency` in Hz.
        scatter: The standard deviation of a typical point in Hz, as the uncertainties assume it.
        unfixed: The names of the parameters that are uncertain by more than 5%. For `half_flux`
            that is 5% of the period. Their uncertainties are only a rough guide.
        alternatives: Other circuits that fit as well, each a dictionary of the parameters.
        warnings: Sentences on what the data leave open, and on what to measure next. A fit that
            can be taken at face value has none.

    Examples:
        >>> known = {(0, 1): 99.0e6, (1, 2): 4.290e9, (0, 3): 5.559e9}
        >>> fit = lf.fit_spectrum(known, uncertainty=0.5e6)
        >>> round(fit.EC.n, 1), round(fit.qubit.frequency / 1e6)
        (0.9, 99)
    """

    EJ: UFloat
    EC: UFloat
    EL: UFloat
    half_flux: UFloat | None
    period: UFloat | None
    covariance: Array
    qubit: Qubit
    strays: tuple[Stray, ...]
    scatter: float
    unfixed: tuple[str, ...]
    alternatives: tuple[dict[str, float], ...]
    warnings: tuple[str, ...]
    _points: Points = field(kw_only=True)
    _solutions: list[Solution] = field(kw_only=True)

    @classmethod
    def from_solutions(
        cls, points: Points, solutions: list[Solution], **options: Any
    ) -> SpectrumFit:
        """The result for solutions in order of merit, with `options` for `Qubit.fluxonium`.

        :meta private:
        """
        best = solutions[0]
        device = at_half_flux(best, points)
        values, derivatives = _in_user_units(device.parameters, points)
        covariance = derivatives @ best.covariance @ derivatives.T
        # The circuit behind the departures has slightly other energies than the qubit.
        behind, _ = _in_user_units(best.parameters, points)
        covariance += np.outer(behind - values, behind - values)
        alternatives = []
        for others in _alternatives(points, solutions):
            covariance += np.outer(others - values, others - values)
            alternatives.append(dict(zip(_NAMES, others.tolist(), strict=False)))

        scales = np.r_[values[:3], values[-1], values[-1]]
        errors = np.sqrt(np.diag(covariance))
        loose = errors > _UNFIXED * scales[: len(errors)]
        unfixed = tuple(_NAMES[index] for index in np.flatnonzero(loose))
        EJ, EC, EL, *axis = correlated_values(values, covariance)
        half_flux, period = axis or (None, None)
        strays = points.take(~best.kept)
        return cls(
            EJ=EJ,
            EC=EC,
            EL=EL,
            half_flux=half_flux,
            period=period,
            covariance=covariance,
            qubit=Qubit.fluxonium(EJ.n, EC.n, EL.n, **options),
            strays=tuple(map(Stray, strays.bias.tolist(), (strays.frequency * 1e9).tolist())),
            scatter=best.scatter * 1e9,
            unfixed=unfixed,
            alternatives=tuple(alternatives),
            warnings=tuple(fit_warnings(points, solutions, unfixed, _frequency(points, solutions))),
            _points=points,
            _solutions=solutions,
        )

    @cached_property
    def frequency(self) -> UFloat:
        """The 0-1 frequency at half flux in Hz, with its standard deviation in ``.s``."""
        return _frequency(self._points, self._solutions)

    def qubit_covariance(self) -> Array:
        """As `covariance`, but for the bare fluxonium that acts as the device does at half flux.

        A second harmonic makes the circuit's own EJ uncertain, but not a measured f01. So the two
        differ unless the data rule out every departure from a bare fluxonium.

        :meta private:
        """
        device = at_half_flux(self._solutions[0], self._points)
        values, derivatives = _in_user_units(device.parameters, self._points)
        covariance = derivatives @ device.covariance @ derivatives.T
        for others in _alternatives(self._points, self._solutions):
            covariance += np.outer(others - values, others - values)
        return covariance

    def plot(self, axes: Any = None) -> Figure:
        """Plot the points on the fitted transitions, and below them the misses.

        Args:
            axes: A pair of matplotlib axes for the spectrum and the misses, or None for new ones.

        Returns:
            The figure that holds the axes. Any alternatives are drawn with dashed lines.
        """
        return plot_solutions(self._points, self._solutions, axes)

    def __repr__(self) -> str:
        points = self._points
        best = self._solutions[0]
        pairs, counts = np.unique(best.pairs[best.kept], axis=0, return_counts=True)
        used = ", ".join(f"{n} of f{i}{j}" for (i, j), n in zip(pairs, counts, strict=True))
        lines = [f"Fluxonium fitted to {counts.sum()} points ({used})"]
        for name in _NAMES[: points.unknowns]:
            unit = " GHz" if name in _NAMES[:3] else ""
            remark = "  (not fixed)" if name in self.unfixed else ""
            lines.append(f"  {name:<10}{getattr(self, name):.2u}{unit}{remark}")
        lines.append(f"  f01 at half flux is {self.frequency / 1e6:.2uf} MHz.")
        if causes := _departures(best):
            lines.append(f"  The fit and its uncertainties allow for {' and '.join(causes)}.")
        if points.assumed and self.scatter <= ASSUMED_UNCERTAINTY:
            lines.append("  Each frequency is assumed good to 1 MHz; pass `uncertainty` if not.")
        else:
            lines.append(f"  A point's standard deviation is {self.scatter / 1e6:.3g} MHz.")
        if points.shortest_period * np.exp(UPPER[4]) > 1:
            lines.append(
                f"  The period is assumed to exceed {points.shortest_period * points.span:.3g}, "
                "two steps of the bias; shorter aliases fit too."
            )
        if self.strays:
            lines.append(f"Set aside as strays: {len(self.strays)}")
        for bias, frequency in self.strays[:_STRAYS_SHOWN]:
            lines.append(f"  {frequency / 1e9:.4f} GHz at a bias of {bias:.5g}")
        if len(self.strays) > _STRAYS_SHOWN:
            lines.append("  and the rest of `strays`")
        near = np.abs(best.misses * points.weight) < 3 * best.scatter
        if np.any(near & ~best.kept & ~points.labelled):
            lines.append("  Some lie on an upper transition. Label them if they are the qubit's.")
        for other in self.alternatives:
            listed = ", ".join(f"{name}={value:.4g}" for name, value in other.items())
            lines.append(f"Fits as well: {listed}")
        return "\n".join([*lines, *self.warnings])


def _frequency(points: Points, solutions: list[Solution]) -> UFloat:
    """The best solution's f01 at half flux in Hz, with an uncertainty that reaches the others'."""
    best, *others = (at_half_flux(solution, points) for solution in solutions)
    variance = best.variance + sum((other.frequency - best.frequency) ** 2 for other in others)
    return ufloat(best.frequency * 1e9, np.sqrt(variance) * 1e9)


def _alternatives(points: Points, solutions: list[Solution]) -> list[Array]:
    """The values that `_NAMES` lists, for each solution but the best."""
    best = solutions[0].parameters
    circuits = [at_half_flux(other, points).parameters for other in solutions[1:]]
    return [_in_user_units(best + difference(other, best), points)[0] for other in circuits]


def _departures(solution: Solution) -> list[str]:
    """The departures from a bare fluxonium that a solution has, in words."""
    unknowns = solution.unknowns
    found = {
        f"a second harmonic of {unknowns[HARMONIC]:.2%} of EJ": unknowns[HARMONIC],
        "a flux that is not linear in the bias": unknowns[SQUARE],
        "smooth shifts of the levels": unknowns[EXTENDED:].any(),
    }
    return [words for words, size in found.items() if size]


def _in_user_units(parameters: Array, points: Points) -> tuple[Array, Array]:
    """The values that `_NAMES` lists, and their derivatives by the fitted parameters."""
    EC = np.exp(parameters[2])
    EJ, EL = EC * np.exp(parameters[:2])
    half_flux = points.centre + points.span * parameters[3]
    period = points.span * np.exp(-parameters[4])
    derivatives = np.array(
        [
            [EJ, 0, EJ, 0, 0],
            [0, 0, EC, 0, 0],
            [0, EL, EL, 0, 0],
            [0, 0, 0, points.span, 0],
            [0, 0, 0, 0, -period],
        ]
    )
    free = slice(points.unknowns)
    return np.array([EJ, EC, EL, half_flux, period])[free], derivatives[free, free]
